"""SQLite's SQL. The dbc_ functions and collation are registered by the engine.

Any column can hold anything here. A value counts as what a reply shows for it, and one that is not of its column's
type is neither less nor greater than one that is.
"""

from collections.abc import Callable, Sequence
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any

from dbconnector.builder.bounds import Bound, among_doubles, side_of
from dbconnector.builder.dialect import Binder, Chunk, Dialect, Keys, WriteParts, escaped_pattern
from dbconnector.builder.syntax import BACKTICK, DOUBLE, Syntax
from dbconnector.builder.values import digits_of
from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import Table
from dbconnector.model.values import Stored, Value
from dbconnector.wire.reading import read_number

# SQLite keeps a decimal as a float, which holds this many digits.
_FLOAT_DIGITS = 15
# Other programs store these kinds in forms of their own, so a function normalizes them before they are compared.
NORMALIZED = {
    kind: f"dbc_{kind.name.lower()}" for kind in (Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.UUID, Kind.BOOLEAN)
}
# Collations that normalize in the same way, for comparisons with a saved statement's arguments.
COLLATIONS = {Kind.DATE: "dbc_moment", Kind.TIMESTAMP: "dbc_moment", Kind.UUID: "dbc_uuid"}
# Common forms that plain SQL normalizes several times as fast as the Python function.
_USUAL_FORMS = {
    Kind.UUID: "WHEN length({0}) = 36 AND substr({0}, 9, 1) = '-' THEN UPPER({0})",
    Kind.BOOLEAN: "WHEN {0} IN (0, 1) THEN {0}",
}
COUNTING = " RETURNING 1 AS dbc_counted"
_IS_NUMBER = "typeof({}) IN ('integer', 'real')"
_IS_OF_TYPE = {
    **dict.fromkeys((Kind.INTEGER, Kind.FLOAT), _IS_NUMBER),
    Kind.TEXT: "typeof({}) <> 'blob'",
    Kind.BINARY: "typeof({}) = 'blob'",
    **{kind: f"dbc_is('{kind.name}', {{}})" for kind in (*NORMALIZED, Kind.DECIMAL)},
}


class Sqlite(Dialect):
    name = "sqlite"
    syntax = Syntax(
        quoted_name=rf"{DOUBLE}|{BACKTICK}|\[[^\]]*+\]",
        openers="'\"`[",
        word=r"[\w$]",
        line_comment=r"--[^\n]*+",
        quotes_texts_as_names=True,
    )
    sqlglot_name = "sqlite"
    max_parameters = 20_000
    # In double quotes, a name that does not exist would be taken for a string.
    quotes = "``"
    compares_rows = True
    materialize_suffix = " LIMIT -1 OFFSET 0"
    join_in_order = "CROSS JOIN"
    returning_reflects_view = False
    or_abort = " OR ABORT"

    def wire(self, column: Column, value: Value) -> Value:
        if not isinstance(value, Decimal):
            return value
        if column.kind is Kind.ANY:
            return float(value)
        if _is_integer(value):
            return int(value)
        # A blob is the one thing that a numeric column keeps as it is.
        return float(value) if sum(digits_of(value)) <= _FLOAT_DIGITS else format(value, "f").encode()

    def text_literal(self, text: str) -> str:
        return f"CAST(X'{text.encode().hex()}' AS TEXT)" if "\0" in text else super().text_literal(text)

    def check_argument(self, kind: Kind, value: Value) -> None:
        if isinstance(value, Decimal) and isinstance(self.wire(Column("", kind), value), bytes):
            raise ValueError(f"has more than the {_FLOAT_DIGITS} digits that SQLite calculates with")

    def argument_type(self, kind: Kind, value: Value) -> str | None:
        # Else 7 / {n} would be cut to a whole number whenever the decimal is one.
        return "REAL" if isinstance(value, Decimal) and abs(value) < 2**53 else None

    def argument(self, kind: Kind, value: Value, binder: Binder) -> str:
        sql = super().argument(kind, value, binder)
        return f"({sql} COLLATE {COLLATIONS[kind]})" if kind in COLLATIONS else sql

    def argument_list(self, kind: Kind, values: tuple[Value, ...], write: Callable[[Value], str]) -> str:
        if kind not in COLLATIONS:
            return super().argument_list(kind, values, write)
        # A plain list is compared by the collation of its left side alone.
        return f"SELECT column1 COLLATE {COLLATIONS[kind]} FROM (VALUES ({'), ('.join(map(write, values))}))"

    def _place(self, column: Column, value: object) -> Bound:
        bound = super()._place(column, value)
        is_inexact = column.kind is Kind.INTEGER and bound.side
        if is_inexact and not 2**53 <= abs(number := read_number(value)) <= 2**63 + 1024:
            # An INTEGER column can hold floats too. Only from 2**53 to 2**63 are integers closer together than floats.
            near = among_doubles(column, value).nearest
            return Bound(near, side_of(number, Decimal(repr(near))))
        is_float = column.kind is Kind.DECIMAL and not _is_wide_decimal(column)
        if is_float and not _is_integer(number := read_number(value)):
            nearest = Context(prec=_FLOAT_DIGITS, rounding=ROUND_FLOOR, Emin=-290, Emax=290, traps=[]).plus(number)
            return Bound(nearest, side_of(number, nearest)) if nearest.is_finite() else Bound(Decimal("-1e300"), -1)
        return bound

    def mistyped_value(self, column: Column, value: object) -> Stored | None:
        if isinstance(value, Decimal):
            return Stored(float(value))
        return Stored(value) if isinstance(value, str) or (type(value) is int and abs(value) < 2**63) else None

    def comparable(self, column: Column, sql: str) -> str:
        if column.zone and not column.is_utc:
            return f"dbc_local({sql})"
        if column.kind in NORMALIZED:
            normal = f"{NORMALIZED[column.kind]}({sql})"
            shortcut = _USUAL_FORMS.get(column.kind)
            return f"CASE {shortcut.format(sql)} ELSE {normal} END" if shortcut else normal
        if _is_wide_decimal(column):
            return f"CAST({sql} AS TEXT) COLLATE dbc_decimal"
        if column.kind is Kind.DECIMAL and column.scale:
            return f"CASE typeof({sql}) WHEN 'real' THEN CAST(CAST({sql} AS TEXT) AS REAL) ELSE {sql} END"
        return sql

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        if not (isinstance(value, Decimal) and column.kind is Kind.DECIMAL):
            return super().compared(column, value, binder)
        if _is_wide_decimal(column):
            return binder.plain(format(value, "f"))
        # Read as the column's value is, which need not give the nearest float.
        return binder.plain(int(value)) if _is_integer(value) else f"+CAST({binder.plain(str(value))} AS REAL)"

    def orderable_test(self, column: Column, sql: str) -> str | None:
        is_float = column.kind is Kind.DECIMAL and not _is_wide_decimal(column)
        test = _IS_NUMBER if is_float else _IS_OF_TYPE.get(column.kind)
        return test and test.format(sql)

    def shown_as_null(self, column: Column, sql: str) -> str | None:
        if column.kind in NORMALIZED or column.kind is Kind.DECIMAL:
            return f"{sql} IN ('', X'')"
        return f"{sql} IN (9e999, -9e999)" if column.kind is Kind.FLOAT else None

    def read_exactly(self, column: Column) -> str:
        return self.comparable(column, self.quote(column.name))

    def to_position(self, column: Column, value: Any) -> Any:
        return {type(value).__name__: value.hex() if isinstance(value, bytes | float) else value}

    def from_position(self, column: Column, carried: Any) -> Value:
        if not isinstance(carried, dict):
            return super().from_position(column, carried)
        ((kind, value),) = carried.items()
        if kind in ("bytes", "float"):
            return Stored(bytes.fromhex(value) if kind == "bytes" else float.fromhex(value))
        return None if value is None else Stored(value)

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        # SQLite's own LIKE folds ASCII letters alone.
        name = self.quote(column.name)
        shown = self.comparable(column, name) if column.kind is Kind.UUID else name
        pattern, text = escaped_pattern(pieces), f"CAST({shown} AS TEXT)"
        if not pattern.isascii():
            pattern, text = lower_each(pattern), f"dbc_lower({text})"
        return f"{text} LIKE {binder.plain(pattern)} ESCAPE '!'"

    def added(self, column: Column, amount: Value, binder: Binder) -> str:
        """Returns an exact sum. SQLite's own would go through floats, take a text for 0, and fit any column."""
        sizes = ", ".join(map(self.literal, (column.name, column.kind.name, column.precision, column.scale)))
        return f"dbc_add({self.quote(column.name)}, {binder.plain(str(amount))}, {sizes})"

    def sha256(self, table: Table, sql: str) -> str:
        return f"dbc_sha256(CAST({sql} AS BLOB))"

    def bytes_from(self, table: Table, sql: str, offset: int, length: int) -> str:
        return f"substr(CAST({sql} AS BLOB), {offset + 1}, {length})"

    def read_key(self, column: Column) -> str:
        """Returns SQL that reads the key as it is stored. Text comes as hex, as it need not be valid UTF-8."""
        name = self.quote(column.name)
        return f"CASE typeof({name}) WHEN 'text' THEN hex({name}) ELSE {name} END"

    def numbered_keys(self, table: Table, columns: Sequence[Column], keys: Keys, binder: Binder) -> str:
        def stored(value: Any) -> str:
            return f"CAST(X'{value}' AS TEXT) || ''" if isinstance(value, str) else binder.plain(value)

        rows = (f"({number}, {', '.join(map(stored, key))})" for number, key in enumerate(keys))
        return f"SELECT * FROM (VALUES {', '.join(rows)})"

    def can_join_by(self, key: Column) -> bool:
        return key.kind in (Kind.INTEGER, Kind.TEXT)

    def rows_as_table(
        self, table: Table, columns: Sequence[Column], chunk: Chunk, names: Sequence[str], binder: Binder, keys: int
    ) -> str:
        rows = (", ".join(map(binder.stored, columns, row)) for row in zip(*chunk, strict=True))
        listed = ", ".join(f"column{number} AS {name}" for number, name in enumerate(names, 1))
        return f"(SELECT {listed} FROM (VALUES ({'), ('.join(rows)}))) AS dbc_given"

    def write(self, parts: WriteParts) -> str:
        # Only the rows that come back tell how many of a view's were written.
        return super().write(parts) + (COUNTING if parts.table.is_view else "")

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        text = f"CAST({self.quote(column.name)} AS TEXT)"
        return f"dbc_sum({text})" if function == "SUM" else f"dbc_avg({text}, {scale})"


def lower_each(text: str) -> str:
    """Lowers each letter on its own. str.lower alone would treat a sigma by its place in the word."""
    return text.replace("Σ", "σ").lower()


def _is_integer(number: Decimal) -> bool:
    return not digits_of(number)[1] and -(2**63) <= number < 2**63


def _is_wide_decimal(column: Column) -> bool:
    """Returns whether the column is a decimal that can have more digits than a float holds."""
    return column.kind is Kind.DECIMAL and (column.precision is None or column.precision > _FLOAT_DIGITS)
