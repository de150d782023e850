"""Converts terms to a common type explicitly, as engines differ in their implicit conversions, some of them silent."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

from dbconnector.builder.dialect import Binder
from dbconnector.builder.values import digits_of
from dbconnector.model.columns import Column, Kind
from dbconnector.model.values import Value
from dbconnector.translate.refusals import Untranslatable, differs
from dbconnector.translate.scopes import Scope
from dbconnector.translate.terms import (
    BOOLEAN,
    DATETIMES,
    ENGINE_SPECIFIC,
    EXACT,
    FLOAT,
    FLOAT_DIGITS,
    FLOATS,
    NUMBERS,
    TEXT,
    WIDEST_DECIMAL,
    Term,
    Type,
    integer,
    source_among,
)

_DECIMAL = Column("constant", Kind.DECIMAL, "numeric", precision=FLOAT_DIGITS)
_OFFSET = re.compile(r":\d\d([.,]\d+)? ?([AP]M ?)?[+-](?!00:?00)\d", re.IGNORECASE)


def constant(scope: Scope, value: Value, type: Type) -> Term:
    engine = scope.engine
    assert type.kind is not None
    if type.kind in (Kind.TEXT, *EXACT, *ENGINE_SPECIFIC):
        sql = engine.dialect.literal(value)
        sql = f"({sql})" if sql.startswith("-") else sql
    else:
        sql = engine.cast(Binder(engine.dialect, inline=True).stored(Column("", type.kind), value), type.kind)
    return Term(sql, type, value, nullable=False)


def string(scope: Scope, text: str) -> Term:
    return constant(scope, text, Type(Kind.TEXT, max(len(text), 1)))


def common_type(scope: Scope, terms: Sequence[Term], *, compares: bool = False) -> Type:
    """Returns the type that the terms share as results of one expression, or with `compares` in a comparison."""
    types = [term.type for term in terms if term.kind]
    fixed = [term.type for term in terms if term.kind and term.string is None]
    if fixed and fixed[0].kind is not Kind.TEXT and (compares or scope.spoken.strings_adapt):
        types = fixed
    kinds = {each.kind for each in types}
    if Kind.ANY in kinds and (compares or len(kinds) > 1):
        raise untyped()
    if kinds == {Kind.TEXT}:
        return Type(Kind.TEXT, None if any(not each.length for each in types) else max(t.length or 0 for t in types))
    if len(set(types)) <= 1:
        return types[0] if types else Type(None)
    family = next((each for each in (NUMBERS, DATETIMES, (Kind.BINARY,)) if kinds.issubset(each)), None)
    if family is None:
        raise differs()
    kind = max((each for each in kinds if each), key=family.index)
    if kind not in EXACT:
        return Type(kind)
    sizes = [(each.precision, each.scale or 0) for each in types if each.kind in EXACT]
    if any(precision is None for precision, _ in sizes):
        return Type(kind)
    whole, scale = max((precision or 0) - scale for precision, scale in sizes), max(scale for _, scale in sizes)
    return Type(kind, precision=min(whole + scale, WIDEST_DECIMAL), scale=scale)


def converted(scope: Scope, term: Term, type: Type) -> Term:
    """Returns the term in a type that `common_type` has chosen for it."""
    engine = scope.engine
    if term.kind is None or type.kind is None:
        return Term(engine.null(type.kind), type)
    if term.kind is type.kind:
        return replace(term, type=type)
    if term.value is not None:
        column = Column("constant", Kind.FLOAT if type.kind in FLOATS else type.kind, scale=type.scale)
        return constant(scope, _constant_value(scope, column, term), Type(column.kind) if type.kind in FLOATS else type)
    if term.kind is Kind.BOOLEAN:
        return converted(scope, as_number(scope, term), type)
    if type.kind in FLOATS:
        return Term(engine.cast(term.sql, Kind.FLOAT), type)
    sql = engine.cast(null_if_mistyped(scope, term), Kind.TIMESTAMP) if term.kind is Kind.DATE else term.sql
    return Term(engine.timestamp_as_instant.format(sql) if type.kind is Kind.INSTANT else sql, type)


def unified(scope: Scope, terms: Sequence[Term]) -> tuple[list[Term], Type]:
    """Returns the terms converted to their common type, and that type."""
    type = common_type(scope, terms)
    return [converted(scope, term, type) for term in terms], type


def comparer(scope: Scope, terms: Sequence[Term]) -> Callable[[Term], str]:
    """Returns a function that gives the SQL by which each of the terms is compared with the others."""
    dialect, type = scope.engine.dialect, common_type(scope, terms, compares=True)
    if any(term.kind is Kind.BOOLEAN for term in terms) and all(
        term.kind in (Kind.BOOLEAN, None) or term.count in (0, 1) or term.string for term in terms
    ):
        type = BOOLEAN
    elif type.kind is Kind.DATE and not scope.spoken.strings_adapt and any(":" in (t.string or "") for t in terms):
        type = Type(Kind.TIMESTAMP)
    source = source_among(terms, type.kind)
    is_plain = type.kind in (None, Kind.INTEGER, Kind.TEXT) or (type.kind in FLOATS and not source)
    column = source or (_DECIMAL if type.kind is Kind.DECIMAL else Column("constant", type.kind or Kind.ANY))

    def side(term: Term) -> str:
        if term.value is not None and not is_plain:
            return Binder(dialect, inline=True).compared(column, _constant_value(scope, column, term))
        sql = converted(scope, term, type).sql
        if is_plain or term.kind is None:
            return dialect.comparable(term.source, sql) if term.source and term.kind is Kind.TEXT else sql
        return dialect.comparable(column, sql)

    return side


def order_guards(scope: Scope, terms: Sequence[Term]) -> list[str]:
    """Returns conditions that fail for a stored value not of its column's type, which is neither less nor greater."""
    if any(term.kind is Kind.OPAQUE for term in terms):
        raise untyped()
    return [guard for term in terms if term.source and (guard := scope.engine.orderable_test(term.source, term.sql))]


def null_if_mistyped(scope: Scope, term: Term) -> str:
    """Returns the term's SQL, made to give NULL where the stored value is not of the column's type."""
    guards = order_guards(scope, [term])
    return f"CASE WHEN {guards[0]} THEN {term.sql} END" if guards else term.sql


def key(scope: Scope, term: Term, *, orders: bool = False) -> str:
    """Returns the SQL by which to group the term, or with `orders` to sort it. Refuses a type that has no such key."""
    if term.kind is Kind.ANY or (orders and term.kind is Kind.OPAQUE):
        raise untyped()
    return scope.engine.key(term)


def distinct(scope: Scope, term: Term) -> Term:
    """Returns the term normalized for where the engine compares values itself, as in DISTINCT, UNION and MIN."""
    key(scope, term)
    return scope.engine.normalized(term)


def as_number(scope: Scope, term: Term) -> Term:
    if term.kind is None:
        return Term(scope.engine.null(Kind.INTEGER), integer())
    if term.kind not in NUMBERS:
        raise Untranslatable("the types in {} decide what it means")
    return scope.engine.operand(term)


def as_float(scope: Scope, term: Term) -> Term:
    return converted(scope, term if term.kind in NUMBERS else as_number(scope, term), FLOAT)


def as_text(scope: Scope, term: Term) -> Term:
    """Returns the term as a text. Refuses a type that engines would format differently."""
    engine, spoken = scope.engine, scope.spoken
    if term.kind is Kind.TEXT:
        return replace(term, sql=engine.padded(term)) if spoken.pads_texts else term
    if term.kind is None:
        return Term(engine.null(Kind.TEXT), TEXT)
    if term.kind in ENGINE_SPECIFIC and term.source:
        return Term(engine.dialect.read(term.source, term.sql), TEXT)
    is_digit = term.kind is Kind.BOOLEAN and (spoken.booleans_are_bits or spoken.truth_is_a_number)
    if term.kind is Kind.INTEGER or is_digit:
        return Term(engine.integer_text.format(as_number(scope, term).sql), TEXT)
    if term.kind is Kind.DECIMAL and term.type.scale is not None and not spoken.decimals_are_floats:
        return Term(engine.decimal_text.format(term.sql, term.type.scale), TEXT)
    if term.kind is Kind.DATE:
        return Term(engine.date_text.format(term.sql), TEXT)
    raise untyped() if term.kind is Kind.ANY else differs()


def untyped() -> Untranslatable:
    return Untranslatable("{} depends on a type that is not known")


def check_offset(column: Column, term: Term) -> None:
    """Refuses a literal with a UTC offset for a type that has none, as some engines drop it and others apply it."""
    if column.kind in (Kind.DATE, Kind.TIME, Kind.TIMESTAMP) and _OFFSET.search(term.string or ""):
        raise differs()


def _constant_value(scope: Scope, column: Column, term: Term) -> Value:
    """Returns a constant's value, converted to the column's type."""
    check_offset(column, term)
    plain = int(term.value) if isinstance(term.value, bool) and column.kind is not Kind.BOOLEAN else term.value
    value = scope.engine.dialect.convert(column, Decimal(repr(plain)) if isinstance(plain, float) else plain)
    # Only T-SQL would round the string to the other operand's scale.
    if term.string and isinstance(value, Decimal) and column.scale is not None and digits_of(value)[1] > column.scale:
        raise differs()
    return value
