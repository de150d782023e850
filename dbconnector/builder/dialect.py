"""The base class for each engine's SQL dialect, and the binder that collects a statement's parameters.

A dialect's defaults are standard SQL. An engine overrides those in which it differs.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from typing import Any, ClassVar

from dbconnector.builder.bounds import PLACED_KINDS, Bound, among_decimals, place
from dbconnector.builder.bulk import convert_all
from dbconnector.builder.datetimes import as_local, timestamp_text
from dbconnector.builder.syntax import Syntax
from dbconnector.builder.values import convert, digits_of, fit
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.tables import Table
from dbconnector.model.values import Added, Shape, Staged, Stored, Value
from dbconnector.wire.reading import read_number

# Rows, as a list of values for each column.
Chunk = Sequence[Sequence[Value]]
# For each row, its values in some columns, as the driver gave them.
Keys = Sequence[Sequence[Any]]

# The column that holds a key's position in `Dialect.numbered_keys`.
NUMBER = Column("", Kind.INTEGER, "int")

_GARBLED = re.compile("[\ufffd\ud800-\udfff]")


@dataclass(frozen=True)
class WriteParts:
    """The pieces of an INSERT, UPDATE or DELETE, which `Dialect.write` puts together."""

    verb: str
    # The statement is `head` and `tail` together. T-SQL puts its OUTPUT clause between them.
    head: str
    tail: str
    # The select list to give back for each row, and the columns that it reads.
    returned: str
    needed: Sequence[Column]
    identity: Column | None
    table: Table


class Binder:
    """Collects a statement's parameters. Call it in the order in which the placeholders stand in the SQL."""

    def __init__(self, dialect: "Dialect", *, inline: bool = False) -> None:
        self.dialect = dialect
        self.parameters: list[Value] = []
        self._room = 0 if inline else dialect.max_parameters

    def plain(self, value: Value) -> str:
        """Binds the value and returns `?`. Returns an escaped literal if inlining, or past the limit on parameters."""
        if len(self.parameters) >= self._room:
            return self.dialect.literal(value)
        self.parameters.append(value)
        return "?"

    def stored(self, column: Column, value: Value) -> str:
        """Returns SQL for a value in the column's type."""
        # NULL is never bound: drivers must guess its type, and some guess badly.
        if value is None:
            return "NULL"
        if type(value) is Staged:
            return value.sql
        if type(value) is Added:
            return self.dialect.added(column, value.amount, self)
        return self.dialect.typed(column, self.plain(self.dialect.wire(column, value)), value)

    def compared(self, column: Column, value: Value) -> str:
        """Returns SQL for a value that the column is compared with."""
        return self.plain(value.value) if isinstance(value, Stored) else self.dialect.compared(column, value, self)


class Dialect:
    name: ClassVar[str]
    syntax: ClassVar[Syntax]
    sqlglot_name: ClassVar[str]
    max_parameters: ClassVar[int]
    # The most parameters in one INSERT … VALUES. Past some size, compiling it costs more than it saves.
    insert_parameters: ClassVar[int] = 2000
    # The most values in one `rows_as_table`.
    joined_values: ClassVar[int] = 16_000
    # Whether UPDATE can take its values from another table, after FROM.
    has_update_from: ClassVar[bool] = True
    quotes: ClassVar[str] = '""'
    count: ClassVar[str] = "COUNT"
    # Whether to page with a row comparison, such as (a, b) > (?, ?).
    compares_rows: ClassVar[bool] = False
    # Follows INSERT or UPDATE, to overrule a table that resolves a conflict by deleting the other row.
    or_abort: ClassVar[str] = ""
    # These end a count, and a select of rows, that lock what they read.
    for_update: ClassVar[str] = ""
    row_lock: ClassVar[str] = ""
    default_values: ClassVar[str] = " DEFAULT VALUES"
    # Follows an INSERT's column list, to let it set a GENERATED ALWAYS column.
    overriding_identity: ClassVar[str] = ""
    # The largest precision and scale of a decimal.
    widest_decimal: ClassVar[tuple[int, int] | None] = None
    # Values outside a kind's usual range. Replies can contain them, so requests may too.
    special_values: ClassVar[Mapping[Kind, re.Pattern[str]]] = {}
    # Ends a derived table that must be materialized, and not merged into the outer statement.
    materialize_suffix: ClassVar[str] = ""
    # An inner join that reads its left side first, on an engine that would not choose to.
    join_in_order: ClassVar[str] = "JOIN"
    # Whether the rows that come back from a write to a view are as the view now shows them.
    returning_reflects_view: ClassVar[bool] = True
    # The statements that set a savepoint, roll back to it, and release it.
    savepoint: ClassVar[tuple[str, str, str]] = ("SAVEPOINT dbc", "ROLLBACK TO SAVEPOINT dbc", "RELEASE SAVEPOINT dbc")
    # Whether a script's values can be sent as parameters.
    binds_arguments: ClassVar[bool] = True

    # Names

    def quote(self, name: str) -> str:
        opening, closing = self.quotes[0], self.quotes[1]
        return f"{opening}{name.replace(closing, closing * 2)}{closing}"

    def qualified(self, name: Name) -> str:
        return ".".join(self.quote(part) if part else "" for part in name)

    def source(self, table: Table, *, locked: bool = False) -> str:
        """Returns the table as it follows FROM or UPDATE. `locked` is for engines that have no `for_update`."""
        return self.qualified(table.name) + table.hint

    def as_if_bare(self, name: str) -> str:
        """Quotes a name so that it still means what it would without the quotes."""
        return self.quote(name)

    # Values

    def convert(self, column: Column, value: object) -> Value:
        """Converts a caller's value to the column's type. Raises an ApiError for an invalid one."""
        try:
            return None if value is None else self._convert(column, value)
        except ValueError as error:
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"it {error}") from None

    def convert_to_store(self, column: Column, values: Sequence[object], first: int | None = None) -> list[Value]:
        """Applies `to_store` to each value. Raises an ApiError for an invalid one.

        If the request has rows, `first` is the position of the first value's row, so that the error can name a row.
        """
        if len(values) > 1 and (at_once := convert_all(column, values)) is not None:
            return at_once
        converted: list[Value] = []
        try:
            for value in values:
                converted.append(self.to_store(column, value))
        except ValueError as error:
            subject = "it" if first is None else f"in row {first + len(converted) + 1} it"
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"{subject} {error}") from None
        return converted

    def to_store(self, column: Column, value: object) -> Value:
        """Converts a value and fits it to the column. Raises a ValueError that says what the value must be."""
        return None if value is None else fit(column, self._convert(column, value))

    def _convert(self, column: Column, value: object) -> Value:
        return str(value) if self._is_special(column, value) else convert(column, value)

    def _is_special(self, column: Column, value: object) -> bool:
        special = self.special_values.get(column.kind)
        return bool(special and isinstance(value, str) and special.fullmatch(value))

    def place(self, column: Column, value: object) -> Bound:
        """Returns the bound for a filter's value, which need not be one that the column can hold."""
        try:
            return self._place(column, value)
        except ValueError as error:
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"it {error}") from None

    def _place(self, column: Column, value: object) -> Bound:
        if column.kind is Kind.DECIMAL and self.widest_decimal and column.precision and column.scale is not None:
            number = read_number(value)
            whole, scale = map(max, digits_of(number), (column.precision - column.scale, column.scale))
            is_comparable = whole + scale <= self.widest_decimal[0] and scale <= self.widest_decimal[1]
            return Bound(number) if is_comparable else among_decimals(number, column.precision, column.scale)
        if column.kind in PLACED_KINDS and not self._is_special(column, value):
            return place(column, value)
        return Bound(self._convert(column, value))

    def mistyped_value(self, column: Column, value: object) -> Stored | None:
        """Returns a value of the wrong type in its stored form, or None if the column cannot hold such a value."""
        return None

    def wire(self, column: Column, value: Value) -> Value:
        """Returns the value in a form that the driver can send without loss."""
        return format(value, "f") if isinstance(value, Decimal) else value

    def typed(self, column: Column, sql: str, value: Value) -> str:
        """Returns an expression that turns the form from `wire` back into the column's type."""
        return sql

    def stored_type(self, column: Column) -> str | None:
        """Returns a type whose cast rounds or pads a value as the column does, or None if the column does neither."""
        return None

    def as_stored(self, column: Column, value: Value, binder: Binder) -> str:
        """Returns SQL for the value as the column would store it, rounded or padded."""
        sql, rounding = binder.stored(column, value), self.stored_type(column)
        return f"CAST({sql} AS {rounding})" if rounding else sql

    def for_writing(self, column: Column) -> Column:
        """Returns the type in which values are sent to the column. The server rounds them by its present type."""
        return column

    def assigned(self, column: Column, value: Value, binder: Binder) -> str:
        """Returns the right side of an UPDATE's assignment, which may refer to the column's old value."""
        if isinstance(value, Shape) and value.as_sent:
            # A reply shows these two SRIDs alike, so a row that has either keeps it.
            srid = self.srid_of(column)
            kept = self.shape(column, binder.plain(self.wire(column, value.as_sent)), srid, value.as_sent)
            return f"CASE WHEN {srid} IN (0, 4326) THEN {kept} ELSE {binder.stored(column, value)} END"
        return binder.stored(self.for_writing(column), value)

    def added(self, column: Column, amount: Value, binder: Binder) -> str:
        """Returns the sum of a column and an amount. Storing it rounds it, or fails if it does not fit."""
        # The amount can be one that the column could not hold, such as -1 for an unsigned one.
        is_whole = column.kind is Kind.INTEGER
        sql = self.argument(column.kind, amount, binder) if is_whole else binder.stored(column, amount)
        return f"{self.quote(column.name)} + {sql}"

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

    def translatable_literal(self, value: Value) -> str:
        """Returns a literal in a form that the SQL translator can read."""
        return self.literal(value)

    def text_argument(self, text: str) -> str:
        """Returns a string literal. Raises a ValueError for a text that the engine cannot hold."""
        return self.literal(self._convert(Column("", Kind.TEXT), text))

    def local_argument(self, text: str, zone: tzinfo) -> object:
        """Returns a query's argument in local time, if it is a timestamp with an offset."""
        local = as_local(text, zone)
        return text if local is text else timestamp_text(local, 6)

    def text_of(self, literal: str) -> str:
        """Returns the text that a script's string literal stands for."""
        prefix, _, quoted = literal.partition("'")
        if prefix not in ("", "N", "n"):
            raise ValueError("stands in a string that is not in plain single quotes")
        return quoted[:-1].replace("''", "'")

    # A saved statement's arguments, which have a type and no column

    def check_argument(self, kind: Kind, value: Value) -> None:
        """Raises a ValueError for a value that the engine cannot hold."""
        # Every engine holds a 64-bit integer and a boolean.
        if kind not in (Kind.INTEGER, Kind.BOOLEAN):
            self._convert(Column("", kind), value)

    def argument_type(self, kind: Kind, value: Value) -> str | None:
        """Returns the type to cast an argument to, or None if it needs no cast."""
        return None

    def argument(self, kind: Kind, value: Value, binder: Binder) -> str:
        sql = "NULL" if value is None else binder.plain(self.wire(Column("", kind), value))
        cast = self.argument_type(kind, value)
        return f"CAST({sql} AS {cast})" if cast else sql

    def argument_list(self, kind: Kind, values: tuple[Value, ...], write: Callable[[Value], str]) -> str:
        """Returns the SQL between the parentheses of IN, for an argument that is a list."""
        return ", ".join(map(write, values))

    # Reading and comparing

    def read(self, column: Column, sql: str) -> str:
        """Returns an expression for the column that the driver can fetch without loss."""
        return sql

    def read_exactly(self, column: Column) -> str:
        """Returns an expression like `read`, but with any detail that a reply leaves out and a cursor needs."""
        return self.read(column, self.quote(column.name))

    def to_position(self, column: Column, value: Any) -> Any:
        """Converts a value from `read_exactly` to JSON for a cursor. `from_position` converts it back."""
        return value

    def from_position(self, column: Column, carried: Any) -> Value:
        return self.convert(column, carried)

    def can_seek_to(self, value: Any) -> bool:
        """Returns whether a cursor can resume from this value. It cannot from a text that was garbled in decoding."""
        return not isinstance(value, str) or not _GARBLED.search(value)

    def shown_as_null(self, column: Column, sql: str) -> str | None:
        """Returns a test for the stored values, other than NULL, that a reply shows as null, if there are any."""
        return None

    def orderable_test(self, column: Column, sql: str) -> str | None:
        """Returns a test that excludes from < and > the values that have no order, such as NaN, if there are any."""
        return None

    def comparable(self, column: Column, sql: str) -> str:
        """Returns an expression by which the column can be compared, sorted and grouped."""
        return self.read(column, sql) if column.kind is Kind.OPAQUE else sql

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        """Returns SQL for a value that is compared with the expression from `comparable`."""
        return binder.stored(as_compared(column), value)

    def compare(self, column: Column, sign: str, value: Value, binder: Binder) -> str:
        return f"{self.comparable(column, self.quote(column.name))} {sign} {binder.compared(column, value)}"

    def in_operands(self, table: Table, column: Column, values: Sequence[Value], binder: Binder) -> tuple[str, str]:
        """Returns the left side of IN, and the SQL between its parentheses."""
        listed = ", ".join(binder.compared(column, value) for value in values)
        return self.comparable(column, self.quote(column.name)), listed

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        """Returns a LIKE test. `pieces` are the literal texts between the wildcards."""
        raise NotImplementedError

    def order(self, sql: str, descending: bool, nullable: bool) -> str:
        """Returns one term of ORDER BY. NULL must sort as the lowest value."""
        return f"{sql} DESC" if descending else sql

    def tie_breakers(self, columns: Sequence[Column]) -> list[tuple[Column, str]]:
        """Returns expressions that order the rows of a table that has no key, each with its column."""
        return [(column, self.comparable(column, self.quote(column.name))) for column in columns]

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        """Returns SQL for the exact SUM of an integer or decimal column, or for its AVG to `scale` decimals."""
        raise NotImplementedError

    def as_double(self, sql: str) -> str:
        return sql

    def sha256(self, table: Table, sql: str) -> str | None:
        """Returns an expression for the SHA-256 of a binary value, as bytes, or None if the server has none."""
        return f"sha256({sql})"

    def bytes_from(self, table: Table, sql: str, offset: int, length: int) -> str | None:
        """Returns an expression for a part of a binary value, or None if the server cannot cut one."""
        return f"SUBSTRING({sql}, {offset + 1}, {length})"

    # Shapes, on an engine that has them

    def srid_of(self, column: Column) -> str:
        return f"ST_SRID({self.quote(column.name)})"

    def shape(self, column: Column, sql: str, srid: object, value: Value) -> str:
        """Returns an expression that turns the value's form from `wire` into a shape with this SRID."""
        raise NotImplementedError

    def intersects(self, column: Column, shape: str) -> str:
        """Returns a test, which a spatial index can serve, of whether the column's shape meets another."""
        return f"ST_Intersects({self.quote(column.name)}, {shape})"

    # Joining

    def joinable(self, column: Column, sql: str) -> str:
        """Returns an expression by which the column can be joined."""
        return self.read(column, sql) if column.kind is Kind.OPAQUE else sql

    def collate_clause(self, leading: Column, column: Column) -> str:
        """Returns a COLLATE clause for `column` if the engine needs one to compare it with `leading`, or else ""."""
        return ""

    def read_key(self, column: Column) -> str:
        """Returns an expression for a join column, whose value `numbered_keys` can send back without loss."""
        return self.read_exactly(column)

    def numbered_keys(self, table: Table, columns: Sequence[Column], keys: Keys, binder: Binder) -> str:
        """Returns a SELECT with a row for each key: its position from 0, and then its values."""
        rows = (", ".join(map(self.literal, (number, *key))) for number, key in enumerate(keys))
        return " UNION ALL ".join(f"SELECT {row}" for row in rows)

    # Statements

    def select(self, rest: str, limit: int | None, offset: int) -> str:
        paging = "" if limit is None else f" LIMIT {limit}" + (f" OFFSET {offset}" if offset else "")
        return f"SELECT {rest}{paging}"

    def shape_check(self, table: Table, columns: Sequence[Column], *, is_all: bool = False) -> str:
        """Returns a prefix that makes a select fail if the columns no longer match their description.

        Returns "" on an engine that has no such check at no cost.
        """
        return ""

    def write(self, parts: WriteParts) -> str:
        return parts.head + parts.tail + (f" RETURNING {parts.returned}" if parts.returned else "")

    def rows_from_json(self, table: Table, columns: Sequence[Column], chunk: Chunk, binder: Binder) -> str | None:
        """Returns a SELECT that unpacks many rows from few parameters, or None if these rows cannot be sent so."""
        return None

    def can_join_by(self, key: Column) -> bool:
        """Returns whether a key in `rows_as_table` finds the same rows as one in a parameter, and uses their index."""
        return key.kind is Kind.INTEGER

    def rows_as_table(
        self, table: Table, columns: Sequence[Column], chunk: Chunk, names: Sequence[str], binder: Binder, keys: int
    ) -> str | None:
        """Returns the rows as a derived table whose columns have these names, or None if they cannot be sent so.

        The first `keys` columns are those to join by.
        """
        rows = self.rows_from_json(table, columns, chunk, binder)
        return rows and f"({rows}) AS dbc_given({', '.join(names)})"


def as_compared(column: Column) -> Column:
    """Returns the column with the type that it is compared in, which is text for an opaque one."""
    return Column(column.name, Kind.TEXT) if column.kind is Kind.OPAQUE else column


def escaped_pattern(pieces: Sequence[str]) -> str:
    """Returns a pattern for LIKE … ESCAPE '!', with a wildcard between the pieces."""
    return "%".join(re.sub("[!%_]", r"!\g<0>", piece) for piece in pieces)
