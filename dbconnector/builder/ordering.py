"""Builds sort orders, and the condition that finds the rows after a cursor's position."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.outputs import Output, plain_output, plain_outputs
from dbconnector.model.columns import Column
from dbconnector.model.names import split_direction, split_list
from dbconnector.model.predicates import Condition, Node, joined
from dbconnector.model.tables import Table
from dbconnector.model.values import Value


@dataclass(frozen=True)
class Sort:
    output: Output
    descending: bool


def read_sort(
    entries: Sequence[str],
    is_name: Callable[[str], bool],
    output_named: Callable[[str], Output],
    tie_breakers: Sequence[Output],
) -> list[Sort]:
    """Parses a request's sort entries, and appends the tie breakers.

    A repeated column is dropped, because SQL Server refuses one.
    """
    sorts: dict[str, Sort] = {}
    for entry in entries:
        whole = is_name(entry) or is_name(split_direction(entry)[0])
        for each in [entry] if whole else split_list(entry) or [entry]:
            name, descending = (each, False) if is_name(each) else split_direction(each)
            output = output_named(name)
            sorts.setdefault(output.order, Sort(output, descending))
    # Ties follow the last direction, so that one index can serve the whole order.
    descending = bool(sorts) and list(sorts.values())[-1].descending
    for output in tie_breakers:
        sorts.setdefault(output.order, Sort(output, descending))
    return list(sorts.values())


class OtherColumns(Protocol):
    """Columns that a sort may name besides its table's own."""

    def has(self, name: str) -> bool: ...

    def column(self, name: str) -> Column | None: ...


def plain_sort(
    dialect: Dialect, table: Table, entries: Sequence[str], others: OtherColumns | None = None
) -> list[Sort]:
    """Returns the sort order for rows that are not grouped. Ties are broken by the table's key, if it has one."""

    def output_named(name: str) -> Output:
        return plain_output(dialect, table.find(name) or (others and others.column(name)) or table.column(name))

    ties = plain_outputs(dialect, table.row_key) or [
        Output(column, "", order) for column, order in dialect.tie_breakers(table.columns)
    ]
    return read_sort(entries, lambda name: bool(table.find(name) or (others and others.has(name))), output_named, ties)


def order_terms(dialect: Dialect, sorts: Sequence[Sort]) -> list[str]:
    return [dialect.order(sort.output.order, sort.descending, sort.output.column.nullable) for sort in sorts]


def order_clause(dialect: Dialect, sorts: Sequence[Sort]) -> str:
    return f" ORDER BY {', '.join(order_terms(dialect, sorts))}" if sorts else ""


def row_comparison(sorts: Sequence[Sort], position: Sequence[Value], binder: Binder) -> str | None:
    """Returns a test such as (a, b) > (?, ?), or None if the engine, the order or the position rules it out.

    An index serves this form better than that of `rows_after`.
    """
    descending = sorts[0].descending
    # NULL sorts first, so only in ascending order is it right that a comparison with NULL drops the row.
    usable = all(sort.descending == descending and not (descending and sort.output.column.nullable) for sort in sorts)
    if not (binder.dialect.compares_rows and usable and len(sorts) > 1) or None in position:
        return None
    values = [binder.compared(sort.output.column, value) for sort, value in zip(sorts, position, strict=True)]
    return f"({', '.join(sort.output.order for sort in sorts)}) {'<' if descending else '>'} ({', '.join(values)})"


def rows_after(sorts: Sequence[Sort], position: Sequence[Value]) -> Node | None:
    """Returns a condition for the rows after `position`.

    It has the form a >= x AND (a > x OR …), so that an index on the first column can seek.
    """
    rest: Node | None = None
    for sort, value in reversed(list(zip(sorts, position, strict=True))):
        beyond = _beyond(sort.output.column, value, sort.descending, or_equal=False)
        reached = _beyond(sort.output.column, value, sort.descending, or_equal=True)
        rest = beyond if rest is None else joined("AND", [reached, joined("OR", [beyond, rest])])
    return rest


def _beyond(column: Column, value: Value, descending: bool, *, or_equal: bool) -> Node | None:
    """Returns a condition for the values that sort after `value`, or None if all do. NULL is the lowest value."""
    is_null = Condition(column, "IN", [None])
    if value is None and descending:
        return is_null if or_equal else Condition(column, "IN", [])
    if value is None:
        return None if or_equal else Condition(column, "IN", [None], negated=True)
    comparison = Condition(column, ("<" if descending else ">") + "=" * or_equal, [value])
    return joined("OR", [comparison, is_null if descending and column.nullable else None])
