"""MySQL's and MariaDB's SQL."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import ClassVar

from dbconnector.builder.calls import Call
from dbconnector.builder.catalog import Column, Kind, Mode
from dbconnector.builder.dialects.base import Dialect, escaped_pattern
from dbconnector.builder.statement import Binder
from dbconnector.builder.values import Value, digits_of

SHAPES = frozenset(
    "geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection "
    "geomcollection".split()
)
_WIDEST_DECIMAL = 65


class MySql(Dialect):
    name = "mysql"
    sqlglot_name = "mysql"
    max_parameters = 4000
    quotes = "``"
    for_update = " FOR UPDATE"
    # A TIME is a duration here.
    special_values: ClassVar = {Kind.TIME: re.compile(r"(-\d{1,3}|2[4-9]|[3-9]\d|\d{3}):[0-5]\d:[0-5]\d(\.\d{1,6})?")}

    def _convert(self, column: Column, value: object) -> Value:
        if column.kind is Kind.BOOLEAN and column.type_name == "tinyint" and type(value) is int:
            return super()._convert(replace(column, kind=Kind.INTEGER), value)
        converted = super()._convert(column, value)
        if isinstance(converted, Decimal) and sum(digits_of(converted)) > _WIDEST_DECIMAL:
            raise ValueError(f"has more than {_WIDEST_DECIMAL} digits")
        return converted

    def wire(self, column: Column, value: Value) -> Value:
        if isinstance(value, int):
            return int(value) if value < 2**63 else str(value)
        return super().wire(column, value)

    def typed(self, column: Column, sql: str, value: Value) -> str:
        # Text compared with a number would go through a float.
        if isinstance(value, Decimal):
            return f"CAST({sql} AS DECIMAL({_WIDEST_DECIMAL}, {min(digits_of(value)[1], 30)}))"
        if isinstance(value, int) and value >= 2**63:
            return f"CAST({sql} AS UNSIGNED)"
        if column.kind is Kind.TIME:
            return f"CAST({sql} AS TIME(6))"
        return f"ST_GeomFromText({sql})" if column.type_name in SHAPES else sql

    def text_literal(self, text: str) -> str:
        # Sessions start without NO_BACKSLASH_ESCAPES. With it, this would still end where it should.
        return super().text_literal(text.replace("\\", "\\\\").replace("\0", "\\0"))

    def read(self, column: Column, sql: str) -> str:
        if column.type_name in SHAPES:
            return f"ST_AsText({sql})"
        if column.kind is Kind.UUID:
            return f"UPPER({sql})"
        if column.type_name == "bit" and column.kind is Kind.INTEGER:
            return f"CAST({sql} AS UNSIGNED)"
        return f"CAST({sql} AS CHAR)" if column.kind is Kind.OPAQUE else sql

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        # The usual collations would also ignore accents, and take any emoji for any other.
        text = f"LOWER(CONVERT({self.read(column, self.quote(column.name))} USING utf8mb4))"
        return f"{text} COLLATE utf8mb4_bin LIKE LOWER({binder.plain(escaped_pattern(pieces))}) ESCAPE '!'"

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        name = self.quote(column.name)
        if function == "SUM":
            return f"SUM({name})"
        return f"ROUND(AVG(CAST({name} AS DECIMAL({_WIDEST_DECIMAL}, {min(scale + 6, 30)}))), {scale})"

    def call(self, call: Call) -> tuple[str | None, str, str | None]:
        """The statements that set the output variables, make the call, and read them."""
        variables = {
            argument.name: f"@dbc_{position}"
            for position, argument in enumerate(call.arguments)
            if argument.parameter.mode is not Mode.IN
        }
        # As literals: a prepared CALL would send its outputs as one more result.
        values = {argument.name: argument.sql(Binder(self, inline=True)) for argument in call.arguments}
        prepare = ", ".join(f"{variable} = {values[name]}" for name, variable in variables.items())
        name = call.procedure.name
        invocation = f"{self.qualified(name)}({', '.join((values | variables).values())})"
        outputs = ", ".join(_from_variable(each.column, variables[each.name]) for each in call.outputs)
        return (
            f"SET {prepare}" if prepare else None,
            f"SELECT {invocation} AS {self.quote(name[-1])}" if call.procedure.is_function else f"CALL {invocation}",
            f"SELECT {outputs}" if outputs else None,
        )


def _from_variable(column: Column, variable: str) -> str:
    """A user variable holds a date or a time as text."""
    types = {Kind.DATE: "DATE", Kind.TIME: "TIME(6)", Kind.TIMESTAMP: "DATETIME(6)"}
    return f"CAST({variable} AS {types[column.kind]})" if column.kind in types else variable
