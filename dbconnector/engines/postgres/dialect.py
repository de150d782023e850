"""PostgreSQL's SQL."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timezone, tzinfo
from functools import partial
from typing import ClassVar

import orjson

from dbconnector.builder.calls import Call
from dbconnector.builder.datetimes import as_local, timestamp_text
from dbconnector.builder.dialect import NUMBER, Binder, Chunk, Dialect, Keys, WriteParts, as_compared, escaped_pattern
from dbconnector.builder.statement import Statement
from dbconnector.builder.syntax import DOUBLE, SINGLE, SINGLE_WITH_BACKSLASHES, Syntax
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import JsonInput, Mode, Table
from dbconnector.model.values import Value
from dbconnector.wire.reading import read_json, read_text
from dbconnector.wire.writing import to_json

_LONGEST_LIST = 100
_FAR_DATES = re.compile(r"-?infinity|[\d :.+-]{10,40} BC|\d{5,7}-[\d :.+-]{5,35}", re.ASCII)
_NOT_FINITE = re.compile(r"NaN|-?Infinity")
_ARGUMENT_TYPES = {
    Kind.INTEGER: "integer",
    Kind.DECIMAL: "numeric",
    Kind.BOOLEAN: "boolean",
    Kind.DATE: "date",
    Kind.TIMESTAMP: "timestamp",
    Kind.UUID: "uuid",
}
_ASCII_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


class Postgres(Dialect):
    name = "postgres"
    syntax = Syntax(
        string=f"[Nn]?{SINGLE}",
        escaping=f"[Ee]{SINGLE_WITH_BACKSLASHES}|[Uu]&{SINGLE}",
        quoted_name=DOUBLE,
        openers="'\"",
        word=r"[\w$\x80-\U0010ffff]",
        line_comment=r"--[^\r\n]*+",
        nests_comments=True,
        has_dollar_quotes=True,
        functions_may_write=True,
        idle_functions=frozenset({"PG_SLEEP"}),
    )
    sqlglot_name = "postgres"
    max_parameters = 7000
    compares_rows = True
    row_lock = " FOR UPDATE"
    # The driver takes the operator ? for a parameter, and the server binds none in a cursor or a utility statement.
    binds_arguments = False
    overriding_identity = " OVERRIDING SYSTEM VALUE"
    special_values: ClassVar = {
        Kind.DATE: _FAR_DATES,
        Kind.TIMESTAMP: _FAR_DATES,
        Kind.INSTANT: _FAR_DATES,
        Kind.TIME: re.compile(r"24:00:00(\.0+)?"),
        Kind.DECIMAL: _NOT_FINITE,
        Kind.FLOAT: _NOT_FINITE,
        Kind.REAL: _NOT_FINITE,
    }

    def as_if_bare(self, name: str) -> str:
        return self.quote(name.translate(_ASCII_LOWER))

    def _convert(self, column: Column, value: object) -> Value:
        if column.element and isinstance(value, str) and value.startswith("[") and value.endswith("]"):
            # This is the native form, as CSV holds it.
            value = self._array_text(column.element, read_json(value), is_native=True)
        elif column.element and isinstance(value, list):
            value = self._array_text(column.element, value, column.takes_native)
        elif column.element and not str(value).lstrip().startswith(("{", "[")):
            raise ValueError("must be an array. In a filter a list holds alternatives, so write one array as [[1, 2]]")
        if isinstance(value, str) and "\0" in value and column.kind is not Kind.BINARY:
            raise ValueError("holds the character U+0000, which PostgreSQL cannot store")
        if column.kind is Kind.INSTANT and self._is_special(column, value) and not re.search(r"[+y]|:.*-", str(value)):
            # A reply gives a far date in UTC, and the session may be in another zone.
            return f"{value} UTC"
        return super()._convert(column, value)

    def _array_text(self, element: Column, values: Sequence[object], is_native: bool) -> str:
        def written(value: object) -> str:
            if value is None:
                return "NULL"
            if element.is_json and is_native:
                text = to_json(value).decode()
            elif isinstance(value, list):
                return self._array_text(element, value, is_native)
            elif element.kind is Kind.BINARY or element.zone or element.is_shape:
                text = str(self.wire(element, self._convert(element, value)))
            else:
                text = to_json(value).decode() if isinstance(value, bool | dict) else read_text(value)
            return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'

        return "{" + (":" if element.is_shape else ",").join(map(written, values)) + "}"

    def wire(self, column: Column, value: Value) -> Value:
        # All as text: the driver would round floats, and give each size of integer a statement of its own.
        if isinstance(value, bytes):
            return f"\\x{value.hex()}"
        return str(super().wire(column, value))

    def typed(self, column: Column, sql: str, value: Value) -> str:
        # The type is named without its sizes, as a cast to varchar(5) would silently cut a longer text.
        if column.type_name == "money":
            return f"CAST(CAST({sql} AS numeric) AS money)"
        return f"CAST({sql} AS {column.type_name})" if column.type_name else sql

    def stored_type(self, column: Column) -> str | None:
        is_temporal = column.type_name.startswith(("time", "interval"))
        return column.declared if is_temporal and column.declared != column.type_name else None

    def text_literal(self, text: str) -> str:
        # An E string reads the same whatever standard_conforming_strings says.
        plain = super().text_literal(text)
        return "E" + plain.replace("\\", "\\\\") if "\\" in text else plain

    def translatable_literal(self, value: Value) -> str:
        return super().text_literal(value) if isinstance(value, str) else self.literal(value)

    def local_argument(self, text: str, zone: tzinfo) -> object:
        """Keeps an offset, which a timestamp ignores and a timestamptz needs."""
        local = as_local(text, zone)
        if local is text:
            return text
        offset = datetime.fromisoformat(timestamp_text(local, 6)) - datetime.fromisoformat(timestamp_text(text, 6))
        return datetime.fromisoformat(timestamp_text(local, 6)).replace(tzinfo=timezone(offset)).isoformat(" ")

    def argument_type(self, kind: Kind, value: Value) -> str | None:
        """Returns the type to cast to.

        Text gets none, so that it compares with an enum, citext or char(n) as a literal does.
        """
        is_long = isinstance(value, int) and not -(2**31) <= value < 2**31
        return "bigint" if is_long else _ARGUMENT_TYPES.get(kind)

    def read(self, column: Column, sql: str) -> str:
        """Returns SQL that reads the value exactly.

        The driver gets infinite and BC dates wrong, and reads money as a float.
        """
        if column.kind is Kind.DATE:
            return _in_range(sql, f"""to_char(CAST({sql} AS timestamp), 'YYYY-MM-DD"T00:00:00.000Z"')""")
        if column.kind in (Kind.TIMESTAMP, Kind.INSTANT):
            sql = f"({sql} AT TIME ZONE 'UTC')" if column.kind is Kind.INSTANT else sql
            return _in_range(sql, _with_fraction(sql, 'YYYY-MM-DD"T"HH24:MI:SS', '"Z"'))
        if column.kind is Kind.TIME:
            return _with_fraction(sql, "HH24:MI:SS", "")
        if column.type_name in ("money", "oid"):
            return f"CAST({sql} AS {'numeric' if column.type_name == 'money' else 'bigint'})"
        return f"CAST({sql} AS text)" if column.kind in (Kind.OTHER, Kind.OPAQUE) else sql

    def read_exactly(self, column: Column) -> str:
        if column.kind in (Kind.DECIMAL, Kind.FLOAT, Kind.REAL):
            return f"CAST({super().read_exactly(column)} AS text)"
        return super().read_exactly(column)

    def shown_as_null(self, column: Column, sql: str) -> str | None:
        # As text, since servers before version 14 have no infinite numeric.
        return f"CAST({sql} AS text) IN ('NaN', 'Infinity', '-Infinity')" if _may_be_nan(column) else None

    def orderable_test(self, column: Column, sql: str) -> str | None:
        return f"{sql} <> 'NaN'" if _may_be_nan(column) else None

    def comparable(self, column: Column, sql: str) -> str:
        # A value that is cast to money is rounded.
        return self.read(column, sql) if column.type_name == "money" else super().comparable(column, sql)

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        return super().compared(_as_numeric(column), value, binder)

    def in_operands(self, table: Table, column: Column, values: Sequence[Value], binder: Binder) -> tuple[str, str]:
        if len(values) > _LONGEST_LIST:
            listed = self.rows_from_json(table, [as_compared(_as_numeric(column))], [values], binder)
            if listed:
                return self.comparable(column, self.quote(column.name)), listed
        return super().in_operands(table, column, values, binder)

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        pattern = binder.plain(escaped_pattern(pieces))
        return f"CAST({self.quote(column.name)} AS text) ILIKE CAST({pattern} AS text) ESCAPE '!'"

    def order(self, sql: str, descending: bool, nullable: bool) -> str:
        nulls = "" if not nullable else " NULLS LAST" if descending else " NULLS FIRST"
        return super().order(sql, descending, nullable) + nulls

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        name = self.quote(column.name)
        total = f"SUM(CAST({name} AS numeric))" if column.type_name == "money" else f"SUM({name})"
        if function == "SUM":
            return total
        return f"ROUND(ROUND(CAST({total} AS numeric), {scale + 10}) / NULLIF(COUNT({name}), 0), {scale})"

    def as_double(self, sql: str) -> str:
        return f"CAST({sql} AS double precision)"

    def srid_of(self, column: Column) -> str:
        return f"{_schema_of_postgis(column)}ST_SRID({self.quote(column.name)})"

    def shape(self, column: Column, sql: str, srid: object, value: Value) -> str:
        return f"{_schema_of_postgis(column)}ST_SetSRID({self.typed(column, sql, value)}, {srid})"

    def intersects(self, column: Column, shape: str) -> str:
        return _schema_of_postgis(column) + super().intersects(column, shape)

    def collate_clause(self, leading: Column, column: Column) -> str:
        is_clash = leading.collation and column.collation not in ("", leading.collation)
        return f" COLLATE {leading.collation}" if is_clash else ""

    def read_key(self, column: Column) -> str:
        name = self.quote(column.name)
        return f"CAST({self.read(column, name) if column.type_name == 'money' else name} AS text)"

    def numbered_keys(self, table: Table, columns: Sequence[Column], keys: Keys, binder: Binder) -> str:
        listed = [NUMBER, *(replace(as_compared(each), kind=Kind.TEXT) for each in columns)]
        rows = self.rows_from_json(table, listed, [list(range(len(keys))), *zip(*keys, strict=True)], binder)
        return rows or super().numbered_keys(table, columns, keys, binder)

    def shape_check(self, table: Table, columns: Sequence[Column], *, is_all: bool = False) -> str:
        # Nothing refers to this CTE, so it is parsed and never run.
        return f"WITH dbc_shape AS ({self.shape_query(table, columns, is_all=is_all)}) "

    def shape_query(self, table: Table, columns: Sequence[Column], *, is_all: bool = False) -> str:
        """Returns a query that the server refuses if the table's columns no longer match their description."""
        names = "*" if is_all else ", ".join(self.quote(column.name) for column in columns)
        # A type off the search path can be in a schema that the login may not name.
        nulls = ", ".join("NULL" if "." in column.type_name else self.typed(column, "NULL", None) for column in columns)
        # A union lets a date pass for a timestamp. Arrays compare only within one type.
        exact = " AND ".join(
            f"ARRAY[{self.quote(column.name)}, NULL] = CAST(NULL AS {column.type_name}[])"
            for column in columns
            if column.type_name and column.kind in (Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT)
        )
        return f"SELECT {names} FROM {self.qualified(table.name)}{exact and ' WHERE '}{exact} UNION ALL SELECT {nulls}"

    def write(self, parts: WriteParts) -> str:
        if parts.identity is None:
            return super().write(parts)
        returned = ", ".join(filter(None, [parts.returned, f"{self.quote(parts.identity.name)} AS dbc_identity"]))
        return f"{parts.head}{parts.tail} RETURNING {returned}"

    def rows_from_json(self, table: Table, columns: Sequence[Column], chunk: Chunk, binder: Binder) -> str | None:
        if table.json_input is JsonInput.NONE:
            return None
        names = [f"c{position}" for position in range(len(columns))]
        arrays = [
            f"json_array_elements_text(CAST({binder.plain(self._json_array(column, values))} AS json))"
            for column, values in zip(columns, chunk, strict=True)
        ]
        typed = ", ".join(self.typed(column, name, None) for column, name in zip(columns, names, strict=True))
        return f"SELECT {typed} FROM ROWS FROM ({', '.join(arrays)}) AS dbc_rows({', '.join(names)})"

    def can_join_by(self, key: Column) -> bool:
        return key.kind in (Kind.INTEGER, Kind.TEXT, Kind.UUID)

    def _json_array(self, column: Column, values: Sequence[Value]) -> str:
        # orjson calls `default` only for decimals and bytes.
        return orjson.dumps(values, default=partial(self.wire, column) if column.kind is Kind.BINARY else str).decode()

    def call(self, call: Call) -> Statement:
        procedure, binder = call.procedure, Binder(self)
        passed = [
            argument
            for argument in call.arguments
            if (argument.parameter.mode is not Mode.OUT or not procedure.is_function)
            and (argument.is_given or not (argument.parameter.mode is Mode.IN or argument.parameter.optional))
        ]
        # A parameter without a name goes by its position, and so must all before it.
        last_unnamed = max((call.arguments.index(each) for each in passed if each.name.isdigit()), default=-1)
        by_position = call.arguments[: last_unnamed + 1]
        if gap := next((each for each in by_position if each not in passed and each.parameter.optional), None):
            reason = f"'{gap.name}' is missing, and a parameter without a name follows it"
            raise ApiError(Problem.INVALID_FIELD, key="params", reason=reason)
        values = [
            "VARIADIC " * argument.parameter.is_variadic
            + ("" if argument in by_position else f"{self.quote(argument.name)} => ")
            + (self.typed(argument.column, "NULL", None) if argument.value is None else argument.sql(binder))
            for argument in passed
        ]
        verb = "SELECT * FROM" if procedure.is_function else "CALL"
        return Statement(f"{verb} {self.qualified(procedure.name)}({', '.join(values)})", binder.parameters)


def _may_be_nan(column: Column) -> bool:
    return column.kind in (Kind.DECIMAL, Kind.FLOAT, Kind.REAL) and column.type_name != "money"


def _as_numeric(column: Column) -> Column:
    return replace(column, type_name="numeric") if column.type_name == "money" else column


def _schema_of_postgis(column: Column) -> str:
    """Returns the schema and the dot that stand before the name of a spatial type that is off the search path."""
    return "".join(column.type_name.rpartition(".")[:2])


def _in_range(sql: str, formatted: str) -> str:
    """Returns SQL that gives `formatted` for the years 1 to 9999, and the server's own text for other dates."""
    return f"CASE WHEN {sql} >= '0001-01-01' AND {sql} < '10000-01-01' THEN {formatted} ELSE CAST({sql} AS text) END"


def _with_fraction(sql: str, pattern: str, suffix: str) -> str:
    """Returns SQL that formats a time with three decimals, or six where it needs them."""
    is_whole = f"CAST(date_part('microseconds', {sql}) AS integer) % 1000 = 0"
    return f"to_char({sql}, CASE WHEN {is_whole} THEN '{pattern}.MS{suffix}' ELSE '{pattern}.US{suffix}' END)"
