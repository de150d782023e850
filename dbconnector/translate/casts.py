"""Conversions that may lose something: casts, and values on their way into a column."""

from decimal import Decimal

from sqlglot import exp

from dbconnector.builder.dialect import Binder
from dbconnector.model.columns import Column, Kind
from dbconnector.translate.conversions import (
    as_float,
    as_number,
    as_text,
    check_offset,
    converted,
    null_if_mistyped,
    untyped,
)
from dbconnector.translate.refusals import differs, unknown
from dbconnector.translate.scopes import Handlers, Scope
from dbconnector.translate.terms import (
    BIGINT,
    DATETIMES,
    ENGINE_SPECIFIC,
    EXACT,
    FLOAT,
    FLOATS,
    NUMBERS,
    SPACE,
    TEXT,
    Term,
    Type,
    integer,
    one_of,
)

_DType = exp.DType
_TYPES = {
    **dict.fromkeys((_DType.TINYINT, _DType.UTINYINT), integer(3)),
    _DType.SMALLINT: integer(5),
    _DType.INT: integer(),
    _DType.BIGINT: BIGINT,
    _DType.DOUBLE: FLOAT,
    _DType.TEXT: TEXT,
    _DType.DATE: Type(Kind.DATE),
    **dict.fromkeys((_DType.DATETIME2, _DType.TIMESTAMP), Type(Kind.TIMESTAMP)),
}
# The sizes of a bare varchar and a bare decimal, in a dialect with `has_default_type_sizes`.
_DEFAULT_LENGTH, _DEFAULT_PRECISION = 30, 18
# float(n) is single precision up to this n.
_REAL_BITS = 24


def _cast(scope: Scope, node: exp.Cast | exp.Convert) -> Term:
    operand, named = (node.this, node.to) if isinstance(node, exp.Cast) else (node.expression, node.this)
    term = scope.value(operand)
    type = _type_named(scope, named, term)
    # SQLite reads any other type name, even DATE, as a numeric type.
    if scope.spoken.decimals_are_floats and type.kind not in (Kind.INTEGER, Kind.FLOAT, Kind.TEXT):
        raise differs()
    return cast_to(scope, term, type)


def _type_named(scope: Scope, node: exp.Expr, term: Term) -> Type:
    """Returns the type that a cast of `term` names. Refuses a type on which engines differ."""
    has_defaults, words = scope.spoken.has_default_type_sizes, [each.name.upper() for each in node.expressions]
    sizes = [int(word) for word in words if word.isdecimal()]
    if not isinstance(node, exp.DataType) or (len(sizes) < len(words) and words != ["MAX"]):
        raise unknown()
    if node.this in (_DType.VARCHAR, _DType.NVARCHAR):
        if scope.spoken.decimals_are_floats:
            return TEXT
        return Type(Kind.TEXT, sizes[0] if sizes else _DEFAULT_LENGTH if has_defaults and not words else None)
    if node.this is _DType.DECIMAL and (sizes or has_defaults):
        precision, scale, *_ = (*(sizes or [_DEFAULT_PRECISION]), 0)
        return Type(Kind.DECIMAL, precision=precision, scale=scale)
    if node.this is _DType.FLOAT and has_defaults and all(size > _REAL_BITS for size in sizes):
        return FLOAT
    if node.this is _DType.CHAR and not words and scope.spoken.bare_char_is_text:
        return TEXT
    if node.this is _DType.DATETIME and words == ["6"]:
        return Type(Kind.TIMESTAMP)
    if words:
        raise differs()
    if node.this is (_DType.BIT if scope.spoken.booleans_are_bits else _DType.BOOLEAN):
        return Type(Kind.BOOLEAN)
    # DATETIME rounds fractions of a second, so it is translated only for a value that has none.
    if node.this is _DType.DATETIME and (term.kind is Kind.DATE or "." not in (term.string or ".")):
        return Type(Kind.TIMESTAMP)
    if node.this not in _TYPES:
        raise differs()
    return _TYPES[node.this]


def cast_to(scope: Scope, term: Term, type: Type) -> Term:
    """Returns the term as an explicit cast to the type would give it in the caller's dialect."""
    engine = scope.engine
    if term.kind is Kind.ANY and type.kind is not Kind.ANY:
        raise untyped()
    if term.kind is not None and type.kind is Kind.TEXT:
        return _as_text_of_length(scope, term, type)
    if term.kind is None or term.string is not None:
        return converted(scope, term, type)
    if term.kind in NUMBERS and type.kind in NUMBERS:
        return _as_number_of_type(scope, term, type)
    if term.kind is type.kind:
        return term
    if term.kind not in DATETIMES or type.kind not in DATETIMES:
        raise differs()
    if DATETIMES.index(term.kind) < DATETIMES.index(type.kind):
        return converted(scope, term, type)
    sql = null_if_mistyped(scope, term)
    return Term(
        engine.cast(engine.instant_as_timestamp.format(sql) if term.kind is Kind.INSTANT else sql, type.kind), type
    )


def _as_text_of_length(scope: Scope, term: Term, type: Type) -> Term:
    engine, text, length = scope.engine, as_text(scope, term), type.length
    if length is None:
        return Term(text.sql, type) if term.kind is not Kind.TEXT else text
    if term.kind in EXACT and scope.spoken.has_fixed_size_numbers:
        # T-SQL gives an asterisk or an error, and never the first digits.
        may_overflow = (term.type.precision or length) + 2 > length
        bad = f"{engine.length.format(text.sql)} > {length}"
        sql = engine.checked(text.sql, bad, "a number is too long for its text") if may_overflow else text.sql
        return Term(sql, type)
    fits = text.type.length is not None and text.type.length <= length
    return Term(text.sql if fits else engine.substring.format(text.sql, 1, length), type)


def _as_number_of_type(scope: Scope, term: Term, type: Type) -> Term:
    engine = scope.engine
    if type.kind in FLOATS:
        return as_float(scope, term)
    if type.kind is Kind.BOOLEAN:
        return term if term.kind is Kind.BOOLEAN else scope.truth(f"({as_number(scope, term).sql} <> 0)")
    if term.kind is Kind.BOOLEAN:
        term = as_number(scope, term)
    if term.kind in EXACT and (type.scale is None or (term.type.scale is not None and term.type.scale <= type.scale)):
        widens = (type.precision or 0) > (term.type.precision or 0)
        if type.kind is Kind.INTEGER and (term.kind is Kind.DECIMAL or widens):
            return Term(engine.cast(term.sql, Kind.INTEGER), type)
        return one_of(term.sql, [term], type)
    sql = as_number(scope, term).sql
    if type.kind is Kind.DECIMAL:
        return Term(engine.as_decimal(sql, type.scale), type)
    if scope.spoken.cast_truncates:
        toward_zero = f"CASE WHEN {sql} < 0 THEN {engine.ceiling.format(sql)} ELSE {engine.floor.format(sql)} END"
        return Term(engine.cast(toward_zero, Kind.INTEGER), type)
    if term.kind in FLOATS:
        raise differs()
    return Term(engine.cast(engine.round.format(sql, 0), Kind.INTEGER), type)


def assigned(scope: Scope, column: Column, term: Term) -> str:
    """Returns the SQL for a value that is written to the column."""
    dialect = scope.engine.dialect
    if term.kind is None:
        return "NULL"
    if term.value is not None:
        check_offset(column, term)
        # Each engine has its own bytes for a text, and its own text for a float or a timestamp.
        if column.kind is Kind.BINARY or (column.kind is Kind.TEXT and term.kind not in (Kind.TEXT, *EXACT, Kind.DATE)):
            raise differs()
        value = Decimal(repr(term.value)) if isinstance(term.value, float) else term.value
        (stored,) = dialect.convert_to_store(column, [value])
        return Binder(dialect, inline=True).stored(column, stored)
    if column.kind is Kind.ANY or (column.kind in ENGINE_SPECIFIC and term.kind in (Kind.TEXT, column.kind)):
        return term.sql
    if column.kind is Kind.TEXT:
        return _length_checked(scope, column, as_text(scope, term))
    if column.kind is Kind.INTEGER and term.kind in (Kind.DECIMAL, *FLOATS) and term.type.scale != 0:
        raise differs()
    return cast_to(scope, term, scope.engine.assigned_type(column)).sql


def _length_checked(scope: Scope, column: Column, text: Term) -> str:
    """Returns the text's SQL, with a check of its length if the engine would store one that is too long."""
    engine, length = scope.engine, column.length
    if engine.refuses_long_texts or not length or (text.type.length or length + 1) <= length:
        return text.sql
    bad = f"{engine.length.format(engine.trim(text.sql, 'TRAILING', SPACE))} > {length}"
    return engine.checked(text.sql, bad, "a text is too long for its column")


HANDLERS: Handlers = {exp.Cast: _cast, exp.Convert: _cast}
