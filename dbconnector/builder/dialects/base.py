"""What an engine's SQL may differ in. The defaults are standard SQL."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

from dbconnector.builder.bulk import convert_all
from dbconnector.builder.catalog import Column, Kind, Table
from dbconnector.builder.names import Name
from dbconnector.builder.statement import Binder
from dbconnector.builder.values import Value, convert, fit
from dbconnector.errors import ApiError, Problem

# Rows, as a list of values for each column.
Chunk = Sequence[Sequence[Value]]


@dataclass(frozen=True)
class WriteParts:
    verb: str
    # The statement is `head` and `tail` together. T-SQL puts its OUTPUT clause between them.
    head: str
    tail: str
    # The select list to give back for each row, and the columns that it reads.
    returned: str
    needed: Sequence[Column]
    identity: Column | None


class Dialect:
    name: ClassVar[str]
    sqlglot_name: ClassVar[str]
    max_parameters: ClassVar[int]
    # For each INSERT … VALUES. Past some size, compiling one costs more than it saves.
    insert_parameters: ClassVar[int] = 2000
    quotes: ClassVar[str] = '""'
    count: ClassVar[str] = "COUNT"
    compares_rows: ClassVar[bool] = False
    # After INSERT or UPDATE, to overrule a table that settles a conflict by deleting the other row.
    or_abort: ClassVar[str] = ""
    for_update: ClassVar[str] = ""
    # Values beyond the common range of a kind, which replies give and so requests may hold.
    special_values: ClassVar[Mapping[Kind, re.Pattern[str]]] = {}

    # Names

    def quote(self, name: str) -> str:
        opening, closing = self.quotes[0], self.quotes[1]
        return f"{opening}{name.replace(closing, closing * 2)}{closing}"

    def qualified(self, name: Name) -> str:
        return ".".join(self.quote(part) if part else "" for part in name)

    def as_if_bare(self, name: str) -> str:
        """Quoted, and still meaning what it would without the quotes."""
        return self.quote(name)

    # Values

    def convert(self, column: Column, value: object) -> Value:
        try:
            return None if value is None else self._convert(column, value)
        except ValueError as error:
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"it {error}") from None

    def convert_to_store(self, column: Column, values: Sequence[object], first: int | None = None) -> list[Value]:
        """`first` is the position of the first value's row, where the request has rows."""
        if len(values) > 1 and (at_once := convert_all(column, values)) is not None:
            return at_once
        converted: list[Value] = []
        try:
            for value in values:
                converted.append(None if value is None else fit(column, self._convert(column, value)))
        except ValueError as error:
            subject = "it" if first is None else f"in row {first + len(converted) + 1} it"
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"{subject} {error}") from None
        return converted

    def _convert(self, column: Column, value: object) -> Value:
        special = self.special_values.get(column.kind)
        if special and isinstance(value, str) and special.fullmatch(value):
            return value
        return convert(column, value)

    def wire(self, column: Column, value: Value) -> Value:
        """The form in which a driver carries the value without loss."""
        return format(value, "f") if isinstance(value, Decimal) else value

    def typed(self, column: Column, sql: str, value: Value) -> str:
        """Turns the wire form back into the column's type."""
        return sql

    def literal(self, value: Value) -> str:
        if value is None:
            return "NULL"
        if isinstance(value, str):
            return self.text_literal(value)
        if isinstance(value, bytes):
            return f"X'{value.hex()}'"
        if isinstance(value, bool):
            return "TRUE" if value else "FALSE"
        if isinstance(value, float):
            return f"{value:.17e}"
        return format(value, "f") if isinstance(value, Decimal) else str(value)

    def text_literal(self, text: str) -> str:
        return "'" + text.replace("'", "''") + "'"

    def text_argument(self, text: str) -> str:
        """As `text_literal`, with a ValueError for a text that the engine cannot hold."""
        return self.literal(self._convert(Column("", Kind.TEXT), text))

    # Reading and comparing

    def read(self, column: Column, sql: str) -> str:
        """An expression that the driver can fetch without loss."""
        return sql

    def read_exactly(self, column: Column) -> str:
        """As `read`, with whatever a reply leaves out and a cursor needs."""
        return self.read(column, self.quote(column.name))

    def comparable(self, column: Column, sql: str) -> str:
        return self.read(column, sql) if column.kind is Kind.OPAQUE else sql

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        """A value, for the other side of `comparable`."""
        return binder.stored(as_compared(column), value)

    def compare(self, column: Column, sign: str, value: Value, binder: Binder) -> str:
        return f"{self.comparable(column, self.quote(column.name))} {sign} {binder.compared(column, value)}"

    def among(self, table: Table, column: Column, values: Sequence[Value], binder: Binder) -> tuple[str, str]:
        """Both sides of IN."""
        listed = ", ".join(binder.compared(column, value) for value in values)
        return self.comparable(column, self.quote(column.name)), listed

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        raise NotImplementedError

    def order(self, sql: str, descending: bool, nullable: bool) -> str:
        return f"{sql} DESC" if descending else sql

    def breaks_ties(self, column: Column) -> bool:
        """Whether it helps to order a table that has no key."""
        return True

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        """SUM, or AVG to `scale` decimals, of integers or decimals."""
        raise NotImplementedError

    def as_double(self, sql: str) -> str:
        return sql

    # Statements

    def select(self, rest: str, limit: int | None, offset: int) -> str:
        paging = "" if limit is None else f" LIMIT {limit}" + (f" OFFSET {offset}" if offset else "")
        return f"SELECT {rest}{paging}"

    def column_count_check(self, table: Table) -> str:
        """A prefix that makes a select fail once the table has gained a column, where that comes free."""
        return ""

    def write(self, parts: WriteParts) -> str:
        return parts.head + parts.tail + (f" RETURNING {parts.returned}" if parts.returned else "")

    def rows_from_json(self, table: Table, columns: Sequence[Column], chunk: Chunk, binder: Binder) -> str | None:
        """A SELECT of many rows from few parameters, if these rows can travel so."""
        return None


def as_compared(column: Column) -> Column:
    return Column(column.name, Kind.TEXT) if column.kind is Kind.OPAQUE else column


def escaped_pattern(pieces: Sequence[str]) -> str:
    """For LIKE … ESCAPE '!'."""
    return "%".join(re.sub("[!%_]", r"!\g<0>", piece) for piece in pieces)
