"""Builds the columns of a reply: plain ones, grouped ones and aggregates."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from dbconnector.builder.dialect import Dialect
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import NUMBER_KINDS, Column, Kind
from dbconnector.model.tables import Table

_AGGREGATE = re.compile(r"(count|sum|avg|min|max)\s*\((.+)\)", re.IGNORECASE | re.DOTALL)
_ORDERED = (*NUMBER_KINDS, Kind.TEXT, Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT, Kind.ANY)
# Engines differ in how many decimals they give an average, so all are held to this many.
AVERAGE_SCALE = 10


@dataclass(frozen=True)
class Output:
    """A column of a reply. `column` gives its name and type, `sql` selects it, and `order` sorts by it."""

    column: Column
    sql: str
    order: str


def plain_output(dialect: Dialect, column: Column) -> Output:
    name = dialect.quote(column.name)
    return Output(column, dialect.read(column, name), dialect.comparable(column, name))


def plain_outputs(dialect: Dialect, columns: Iterable[Column]) -> list[Output]:
    """Returns an output for each distinct column."""
    return [plain_output(dialect, column) for column in {each.name: each for each in columns}.values()]


def grouped_output(dialect: Dialect, column: Column) -> Output:
    order = dialect.comparable(column, dialect.quote(column.name))
    return Output(column, order if column.kind is Kind.OPAQUE else dialect.read(column, order), order)


def aggregate_output(dialect: Dialect, table: Table, name: str, text: str) -> Output:
    """Parses an aggregate such as `sum(price)`, and returns it as the output `name`."""
    match = _AGGREGATE.fullmatch(text.strip()) if len(text) < 1000 else None
    if match is None:
        raise _invalid(f"'{name}' must be count(*), or count, sum, avg, min or max of a column")
    function, argument = match[1].upper(), match[2].strip()
    if function == "COUNT":
        counted = "*" if argument == "*" else plain_output(dialect, table.column(argument)).order
        sql = f"{dialect.count}({counted})"
        return Output(Column(name, Kind.INTEGER, nullable=False), sql, sql)
    column = table.column(argument)
    if column.kind not in (_ORDERED if function in ("MIN", "MAX") else (*NUMBER_KINDS, Kind.ANY)):
        raise _invalid(f"{function.lower()} does not apply to '{column.name}', of type {column.declared}")
    if function in ("MIN", "MAX"):
        result = replace(column, name=name, nullable=True)
        sql = f"{function}({dialect.comparable(column, dialect.quote(column.name))})"
    elif column.kind in (Kind.INTEGER, Kind.DECIMAL):
        result = Column(name, Kind.DECIMAL)
        sql = dialect.exact_total(function, column, max(AVERAGE_SCALE, column.scale or 0))
    else:
        result = Column(name, Kind.FLOAT)
        sql = f"{function}({dialect.as_double(dialect.quote(column.name))})"
    return Output(result, dialect.read(result, sql), dialect.comparable(result, sql))


def select_list(dialect: Dialect, outputs: Sequence[Output]) -> str:
    """Returns the select list, with an alias for each expression and each repeated column.

    If one of those kept a column's name, ORDER BY could sort by it in place of the column.
    """
    listed, unused = [], {dialect.quote(output.column.name) for output in outputs}
    for position, output in enumerate(outputs):
        listed.append(output.sql if output.sql in unused else f"{output.sql} AS dbc_{position}")
        unused.discard(output.sql)
    return ", ".join(listed)


def _invalid(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_FIELD, key="aggregate", reason=reason)
