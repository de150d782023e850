"""Joins a select's table to the to-one relations whose columns its sort names, as in `owner.Name`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.links import aliases, key_sql, matching, naming_relation, renamed, rows_of
from dbconnector.builder.ordering import order_terms
from dbconnector.builder.related import RelationPlan
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column


@dataclass
class _Join:
    """A relation as a derived table. It exposes only `dbc_` aliases, so it makes no other name ambiguous."""

    relation: RelationPlan
    alias: str
    # The columns to join from: the select's own, or those that an earlier join exposes.
    near: Sequence[Column]
    exposed: dict[Column, Column] = field(default_factory=dict)

    def expose(self, column: Column) -> Column:
        """Returns the column as the select sees it, which is NULL for a row that has no related one."""
        name = f"{self.alias}_{len(self.exposed)}"
        return self.exposed.setdefault(column, replace(column, name=name, nullable=True))


class SortJoins:
    def __init__(self, dialect: Dialect, related: Sequence[RelationPlan]) -> None:
        self._dialect = dialect
        self._related = related
        self._joins: dict[RelationPlan, _Join] = {}
        # What the sort's aliases stand for, to tie a cursor to.
        self.described: list[object] = []

    def has(self, name: str) -> bool:
        path, rest = _path_to(name, self._related)
        return bool(path and path[-1].table.find(rest))

    def column(self, name: str) -> Column | None:
        """Returns the related column, and joins its table. Returns None if the name begins with no relation's."""
        path, rest = _path_to(name, self._related)
        join = None
        for relation in path:
            if not relation.is_one or len(relation.link.hops) > 1:
                reason = f"'{relation.name}' must be a to-one relation, without 'through' or 'count'"
                raise ApiError(Problem.INVALID_FIELD, key="sort", reason=reason)
            near = [join.expose(key) if join else key for key in relation.link.keys]
            join = self._joins.setdefault(relation, _Join(relation, f"dbc_sort{len(self._joins)}", near))
            self.described += [relation.table.name, [key.name for key in relation.link.keys], relation.asked]
        if join is None:
            return None
        with naming_relation(join.relation.name, join.relation.table):
            column = join.relation.table.column(rest)
        self.described.append(column.name)
        return join.expose(column)

    def exposes(self, column: Column) -> bool:
        return any(column in join.exposed.values() for join in self._joins.values())

    def sql(self, binder: Binder) -> str:
        return "".join(self._join_sql(join, binder) for join in self._joins.values())

    def _join_sql(self, join: _Join, binder: Binder) -> str:
        dialect, relation, (hop,) = self._dialect, join.relation, join.relation.link.hops
        listed = [f"{dialect.quote(column.name)} AS {exposed.name}" for column, exposed in join.exposed.items()]
        listed.append(renamed(dialect, hop.far, f"{join.alias}_key"))
        on = matching(dialect, hop, key_sql(dialect, join.near), aliases(f"{join.alias}_key", hop.far))
        if not hop.is_unique:
            # Of several matches, the one that the relation would show counts.
            order, keys = ", ".join(order_terms(dialect, relation.sorts)), ", ".join(key_sql(dialect, hop.far))
            listed.append(f"ROW_NUMBER() OVER (PARTITION BY {keys} ORDER BY {order}) AS {join.alias}_rank")
            on += f" AND {join.alias}_rank = 1"
        rows = rows_of(relation.table, ", ".join(listed), (), relation.filter, binder)
        return f" LEFT JOIN {rows} AS {join.alias} ON {on}"


def _path_to(name: str, related: Sequence[RelationPlan]) -> tuple[list[RelationPlan], str]:
    """Splits a name into the relations that it begins with, and the rest. A column's own name wins over a relation."""
    for fold in (str, str.casefold):
        for relation in related:
            start, rest = name[: len(relation.name) + 1], name[len(relation.name) + 1 :]
            if fold(start) == fold(f"{relation.name}."):
                path, rest = ([], rest) if relation.table.find(rest) else _path_to(rest, relation.related)
                return [relation, *path], rest
    return [], name
