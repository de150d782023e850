"""SQLite's SQL. The dbc_ functions and collation are registered by the engine."""

from collections.abc import Sequence
from decimal import Decimal

from dbconnector.builder.catalog import Column, Kind
from dbconnector.builder.dialects.base import Dialect, escaped_pattern
from dbconnector.builder.statement import Binder
from dbconnector.builder.values import Value, digits_of

# SQLite keeps a decimal as a float, which holds this many digits.
_FLOAT_DIGITS = 15
_MOMENTS = {Kind.DATE: "dbc_date", Kind.TIME: "dbc_time", Kind.TIMESTAMP: "dbc_timestamp"}


class Sqlite(Dialect):
    name = "sqlite"
    sqlglot_name = "sqlite"
    max_parameters = 20_000
    # In double quotes, a name that does not exist would be taken for a string.
    quotes = "``"
    compares_rows = True
    or_abort = " OR ABORT"

    def wire(self, column: Column, value: Value) -> Value:
        if not isinstance(value, Decimal):
            return value
        if column.kind is Kind.ANY:
            return float(value)
        whole, fraction = digits_of(value)
        if not fraction and -(2**63) <= value < 2**63:
            return int(value)
        # A blob is the one thing that a numeric column keeps as it is.
        return float(value) if whole + fraction <= _FLOAT_DIGITS else format(value, "f").encode()

    def text_literal(self, text: str) -> str:
        return f"CAST(X'{text.encode().hex()}' AS TEXT)" if "\0" in text else super().text_literal(text)

    def comparable(self, column: Column, sql: str) -> str:
        """Other programs write dates and UUIDs in forms of their own, so these are compared by meaning."""
        if column.kind in _MOMENTS:
            return f"{_MOMENTS[column.kind]}({sql})"
        if column.kind is Kind.UUID:
            return f"UPPER({sql})"
        return f"CAST({sql} AS TEXT) COLLATE dbc_decimal" if _is_wide_decimal(column) else sql

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        if isinstance(value, Decimal) and column.kind is Kind.DECIMAL:
            return binder.plain(format(value, "f") if _is_wide_decimal(column) else float(value))
        return super().compared(column, value, binder)

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        # SQLite's own LIKE folds ASCII letters alone.
        pattern, text = escaped_pattern(pieces), f"CAST({self.quote(column.name)} AS TEXT)"
        if not pattern.isascii():
            pattern, text = lower_each(pattern), f"dbc_lower({text})"
        return f"{text} LIKE {binder.plain(pattern)} ESCAPE '!'"

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        text = f"CAST({self.quote(column.name)} AS TEXT)"
        return f"dbc_sum({text})" if function == "SUM" else f"dbc_avg({text}, {scale})"


def lower_each(text: str) -> str:
    """Letter by letter, as str.lower treats a sigma by its place in the word."""
    return text.replace("Σ", "σ").lower()


def _is_wide_decimal(column: Column) -> bool:
    return column.kind is Kind.DECIMAL and (column.precision is None or column.precision > _FLOAT_DIGITS)
