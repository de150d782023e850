"""Builds the statement that finds one relation's rows for a batch of parents."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.filters import FilterResolver
from dbconnector.builder.links import (
    Hop,
    Linker,
    aliases,
    junction_of,
    key_sql,
    matching,
    naming_relation,
    renamed,
    rows_of,
)
from dbconnector.builder.ordering import order_terms, plain_sort
from dbconnector.builder.outputs import Output, plain_outputs, select_list
from dbconnector.builder.statement import Statement
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.operations import DEFAULT_LIMIT, Relation
from dbconnector.model.tables import Table

# A parent's values in its join columns, as `key_outputs` read them.
Key = tuple[Any, ...]


class RelationPlan:
    """One entry of a select's `with`, checked against its tables.

    The parents' keys are sent back to the database with a number each, and each related row comes with the number of
    the key that the database matched it to. A row holds `outputs`, the keys of its own relations, the
    `logged` key, and that number.
    """

    def __init__(self, dialect: Dialect, parent: Table, request: Relation, linker: Linker) -> None:
        self._dialect = dialect
        self.name, self.is_count = request.name, request.count
        # What decides which related row comes first.
        self.asked = [request.filter.written, request.sort]
        with naming_relation(self.name):
            self.link = linker.link(parent, request.join)
        self.table = table = self.link.end
        self.is_unique = len(self.link.hops) == 1 and self.link.hops[0].is_unique
        self.is_one = not self.is_count and (self.is_unique or request.one)
        with naming_relation(self.name, table):
            self.filter = FilterResolver(dialect, table, linker).resolve(request.filter)
            columns = [] if self.is_count else table.columns_named(request.fields) or table.columns
            self.sorts = [] if self.is_count else plain_sort(dialect, table, request.sort)
        self.outputs = plain_outputs(dialect, columns)
        self.limit = DEFAULT_LIMIT if request.sort and request.limit is None else request.limit
        self.related = plan_relations(dialect, table, self.outputs, request.related, linker)
        self.logged = plain_outputs(dialect, () if self.is_count else table.logged_key)
        self.has_logged_rows: bool = bool(table.logged_as) or any(each.has_logged_rows for each in self.related)

    def statement(self, keys: Sequence[Key]) -> Statement:
        dialect, binder = self._dialect, Binder(self._dialect)
        source = self._source(keys, binder)
        if self.is_count:
            sql = f"SELECT {dialect.count}(*), dbc_n FROM {source} GROUP BY dbc_n"
            return Statement(sql, binder.parameters, len(keys))
        listed = select_list(dialect, [*self.outputs, *key_outputs(dialect, self.related), *self.logged])
        order = ", ".join(order_terms(dialect, self.sorts))
        if self.limit is not None:
            rank = f"ROW_NUMBER() OVER (PARTITION BY dbc_n ORDER BY {order}) AS dbc_rank"
            ranked = f"SELECT {names_of(dialect, self.read_columns)}, dbc_n, {rank} FROM {source}"
            source, order = f"({ranked}) AS dbc_ranked WHERE dbc_rank <= {self.limit}", "dbc_rank"
        sql = f"SELECT {listed}, dbc_n FROM {source}" + ("" if self.is_one else f" ORDER BY dbc_n, {order}")
        return Statement(sql, binder.parameters, len(keys) if self.is_unique else None, is_buffered=True)

    @property
    def read_columns(self) -> list[Column]:
        return [each.column for each in (*self.outputs, *self.logged)] + [
            key for each in self.related for key in each.link.keys
        ]

    def _source(self, keys: Sequence[Key], binder: Binder) -> str:
        """Returns the FROM clause that joins the numbered keys to the related rows."""
        dialect, link, last = self._dialect, self.link, self.link.hops[-1]
        # This selects no row. It gives the keys the parent's types and collations, so that they match as in a join.
        key_list = renamed(dialect, link.keys, "dbc_key")
        typed = f"SELECT 0 AS dbc_n, {key_list} FROM {dialect.source(link.start)} WHERE 1 = 0"
        given = dialect.numbered_keys(link.start, link.keys, keys, binder)
        source, near = (
            f"({typed} UNION ALL {given}{dialect.materialize_suffix}) AS dbc_keys",
            aliases("dbc_key", link.keys),
        )
        if len(link.hops) > 1:
            source, last = self._through(source, near, binder)
            near = aliases("dbc_pair", last.near)
        needed = names_of(dialect, [*self.read_columns, *last.far, *(sort.output.column for sort in self.sorts)])
        far = rows_of(self.table, needed, (), self.filter, binder)
        on = matching(dialect, last, near, key_sql(dialect, last.far))
        return f"{source} {dialect.join_in_order} {far} AS dbc_far ON {on}"

    def _through(self, keys: str, near: Sequence[str], binder: Binder) -> tuple[str, Hop]:
        """Joins the keys to the junction. Returns that as a derived table, and the hop from it to the related table.

        The table holds each pair of a key's number and a far key once, though a junction can repeat a pair.
        """
        dialect, join, (inward, outward) = self._dialect, self._dialect.join_in_order, self.link.hops
        on, led_to = matching(dialect, inward, near, aliases("dbc_in", inward.far)), aliases("dbc_out", outward.near)
        source = f"{keys} {join} {junction_of(self.link, binder)} ON {on}"
        if outward.is_unique and any(each.kind is not Kind.INTEGER for each in (*outward.near, *outward.far)):
            # DISTINCT must compare the far table's own key, whose collation or type may differ from the junction's.
            far_keys = rows_of(self.table, renamed(dialect, outward.far, "dbc_end"), (), None, binder)
            ends = aliases("dbc_end", outward.far)
            source += f" {join} {far_keys} AS dbc_ends ON {matching(dialect, outward, led_to, ends)}"
            led_to, outward = ends, replace(outward, near=outward.far)
        listed = ", ".join(f"{name} AS dbc_pair{position}" for position, name in enumerate(led_to))
        return f"(SELECT DISTINCT dbc_n, {listed} FROM {source}) AS dbc_pairs", outward


def plan_relations(
    dialect: Dialect, table: Table, outputs: Sequence[Output], requests: Sequence[Relation], linker: Linker
) -> list[RelationPlan]:
    returned = {output.column.name for output in outputs}
    if clash := next((each.name for each in requests if each.name in returned), None):
        reason = f"'{clash}' is also a column of the reply. Give it another key, and name its table in 'table'"
        raise ApiError(Problem.INVALID_RELATION, reason=reason)
    return [RelationPlan(dialect, table, each, linker) for each in requests]


def key_outputs(dialect: Dialect, related: Sequence[RelationPlan]) -> list[Output]:
    """Returns the outputs that read each relation's join columns, in turn.

    Refuses a masked column: the values are sent back to the database, and masked ones would find the wrong rows.
    """
    if masked := next((column for each in related for column in each.link.keys if column.is_masked), None):
        raise ApiError(Problem.INVALID_RELATION, reason=f"it joins by '{masked.name}', which the database masks")
    return [Output(column, dialect.read_key(column), "") for each in related for column in each.link.keys]


def names_of(dialect: Dialect, columns: Iterable[Column]) -> str:
    """Returns a select list of the distinct columns, with no casts."""
    # With an alias, SQLite's _rowid_ keeps its name.
    quoted = dict.fromkeys(dialect.quote(column.name) for column in columns)
    return ", ".join(f"{name} AS {name}" for name in quoted)
