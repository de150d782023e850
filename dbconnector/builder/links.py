"""Describes how two tables are joined, and builds the SQL that joins them.

Conditions do not qualify their column names. So each table is wrapped in a derived table of its own, and a table that a
condition is not about exposes only `dbc_` aliases, which the condition cannot name by accident.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from dbconnector.builder.conditions import where_clause
from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.filters import Join
from dbconnector.model.predicates import Node, columns_in, joined
from dbconnector.model.tables import Table


@dataclass(frozen=True)
class Hop:
    """One join, from the `near` columns of one table to the `far` columns of `table`."""

    table: Table
    near: tuple[Column, ...]
    far: tuple[Column, ...]
    # Whether at most one far row can match.
    is_unique: bool
    # Whether an index is known to find the far rows.
    is_indexed: bool


@dataclass(frozen=True)
class Link:
    """The joins that lead from `start` to a related table."""

    start: Table
    # One hop, or two through a junction table.
    hops: tuple[Hop, ...]

    @property
    def end(self) -> Table:
        return self.hops[-1].table

    @property
    def keys(self) -> tuple[Column, ...]:
        return self.hops[0].near


class Linker(Protocol):
    """What a filter or a relation may need to ask of the database."""

    def link(self, start: Table, join: Join) -> Link:
        """Returns the link that a request's join means, starting from a table."""

    def srid_of(self, table: Table, column: Column) -> int | None:
        """Returns the SRID of a column's shapes, or None if it has none to tell by."""


@contextmanager
def naming_relation(name: str, table: Table | None = None) -> Iterator[None]:
    """Adds the relation's name to an error about an unknown column or table.

    The same name may be valid elsewhere in the request.
    """
    try:
        yield
    except ApiError as error:
        if error.problem in (Problem.UNKNOWN_COLUMN, Problem.UNKNOWN_TABLE):
            error.within(f"In '{name[:200]}'" + (f" (table '{table.name[-1]}')" if table else ""))
        raise


def key_sql(dialect: Dialect, columns: Sequence[Column], qualifier: str = "") -> list[str]:
    """Returns an expression to join by for each column."""
    return [dialect.joinable(column, qualifier + dialect.quote(column.name)) for column in columns]


def aliases(prefix: str, columns: Sequence[Column]) -> list[str]:
    return [f"{prefix}{position}" for position in range(len(columns))]


def renamed(dialect: Dialect, columns: Sequence[Column], prefix: str) -> str:
    """Returns a select list of the join columns, with the aliases `prefix`0, `prefix`1…"""
    pairs = zip(key_sql(dialect, columns), aliases(prefix, columns), strict=True)
    return ", ".join(f"{sql} AS {alias}" for sql, alias in pairs)


def matching(dialect: Dialect, hop: Hop, near: Sequence[str], far: Sequence[str]) -> str:
    """Returns the hop's join condition. If the two sides' collations differ, that of the referenced side is used."""
    sides = [list(zip(hop.near, near, strict=True)), list(zip(hop.far, far, strict=True))]
    leading, following = reversed(sides) if hop.is_unique else sides
    return " AND ".join(
        f"{lead_sql} = {sql}{dialect.collate_clause(lead, column)}"
        for (lead, lead_sql), (column, sql) in zip(leading, following, strict=True)
    )


def rows_of(
    table: Table, listed: str, keys: Sequence[Column], node: Node | None, binder: Binder, *, is_copied: bool = False
) -> str:
    """Returns a derived table of the rows that match `node` and that the caller may see.

    `listed` is its select list. `keys` are its join columns, and are given only if it stands in a subquery. With
    `is_copied` it is materialized, so that it is read before a write changes any row.
    """
    dialect, node = binder.dialect, joined("AND", [table.row_filter, node])
    # Qualified names make the statement fail if a column has just been dropped. A bare name would silently resolve to
    # an outer table's column of that name.
    own = "".join(
        f", {dialect.quote(table.name[-1])}.{dialect.quote(column.name)} AS dbc_own{position}"
        for position, column in enumerate(dict.fromkeys([*keys, *columns_in(node)] if keys else []))
    )
    where = where_clause(node, table, binder)
    return (
        f"(SELECT {listed}{own} FROM {dialect.source(table)}{where}{dialect.materialize_suffix if is_copied else ''})"
    )


def junction_of(link: Link, binder: Binder, *, is_copied: bool = False) -> str:
    """Returns the junction as a derived table. Columns dbc_in0… join to the link's start, dbc_out0… to its end."""
    inward, outward = link.hops
    listed = f"{renamed(binder.dialect, inward.far, 'dbc_in')}, {renamed(binder.dialect, outward.near, 'dbc_out')}"
    rows = rows_of(inward.table, listed, (*inward.far, *outward.near), None, binder, is_copied=is_copied)
    return f"{rows} AS dbc_junction"


def exists_sql(link: Link, node: Node | None, is_copied: bool, binder: Binder) -> str:
    """Returns an EXISTS test of whether a row has a related row that matches `node`."""
    dialect, last = binder.dialect, link.hops[-1]
    listed, found = renamed(dialect, last.far, "dbc_has"), aliases("dbc_has", last.far)
    source = f"{rows_of(link.end, listed, last.far, node, binder, is_copied=is_copied)} AS dbc_had"
    if len(link.hops) > 1:
        on = matching(dialect, last, aliases("dbc_out", last.near), found)
        source += f" JOIN {junction_of(link, binder, is_copied=is_copied)} ON {on}"
        found = aliases("dbc_in", link.keys)
    belongs = matching(dialect, link.hops[0], key_sql(dialect, link.keys), found)
    return f"EXISTS (SELECT 1 FROM {source} WHERE {belongs})"
