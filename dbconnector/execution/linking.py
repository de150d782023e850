"""Finds how two tables are linked: as a request says, or else by the one foreign key between them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from dbconnector.builder.links import Hop, Link
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.catalog import Catalog
from dbconnector.model.columns import Column
from dbconnector.model.filters import Join
from dbconnector.model.names import Name, read_name
from dbconnector.model.tables import Table
from dbconnector.wire.writing import to_json

_NOT_FOUND = (Problem.UNKNOWN_TABLE, Problem.OUTSIDE_GRANT, Problem.CLAIM_MISSING)

# The columns of a join, as (near, far): the near table is the one that the join starts from.
Pairs = tuple[tuple[Column, Column], ...]


@dataclass(frozen=True)
class Links:
    """Finds joins among the tables and columns that `resolve` shows, so that no error can name a hidden one."""

    catalog: Catalog
    resolve: Callable[[str], Table]

    def link(self, start: Table, join: Join) -> Link:
        """Returns the path from `start` to the joined table: one hop, or two through a junction table."""
        self.catalog.note_use(end := self._resolve_related(start, join.table))
        if join.through is None:
            return Link(start, (self.hop(end, self._pairs(start, end, join, "on")),))
        self.catalog.note_use(junction := self._resolve_related(start, join.through))
        # If both foreign keys of a junction refer to one table, naming either implies the other.
        if join.through_on:
            outward = self._pairs(junction, end, join, "throughOn")
            inward = self._pairs(start, junction, join, "on", _flipped(outward))
        else:
            inward = self._pairs(start, junction, join, "on")
            outward = self._pairs(junction, end, join, "throughOn", _flipped(inward))
        return Link(start, (self.hop(junction, inward), self.hop(end, outward)))

    def srid_of(self, table: Table, column: Column) -> int | None:
        return self.catalog.srid_of(table, column)

    def hop(self, table: Table, pairs: Pairs) -> Hop:
        """Returns one join to `table`, noting whether its columns there are unique and whether one leads an index."""
        near, far = zip(*pairs, strict=True)
        leads = (table.find(index.columns[0]) for index in self.catalog.indexes(table.name))
        is_unique = any(set(far).issuperset(key) for key in self.unique_keys(table))
        return Hop(table, near, far, is_unique, not set(far).isdisjoint(leads))

    def unique_keys(self, table: Table) -> list[tuple[Column, ...]]:
        """Returns the table's unique keys that have no hidden column, with the primary key first."""
        named = (_columns(table, index.columns) for index in self.catalog.indexes(table.name) if index.is_unique)
        return [key for key in dict.fromkeys((table.key, *named)) if key]

    def neighbours(self, table: Table) -> Iterator[tuple[Table, Pairs]]:
        """Yields the other table and the join columns for each foreign key from or to this table."""
        names = [key.target for key in self.catalog.foreign_keys_of(table.name) if not key.is_copy]
        names += [key.table for key in self.catalog.foreign_keys_to(table.name) if not key.is_copy]
        for name in dict.fromkeys(names):
            try:
                other = self.found(name) if self.catalog.inspector.may_use_schema_of(name) else None
                found = [(other, pairs) for pairs in self._declared(table, other)] if other else []
            except DatabaseError as error:
                # A table that the login may not look at is skipped.
                if error.retry is not Retry.NEVER:
                    raise
            else:
                yield from found

    def found(self, name: Name) -> Table | None:
        """Returns the table, or None if it does not exist or the grant does not cover it."""
        try:
            return self.resolve(self.catalog.inspector.dialect.qualified(name))
        except ApiError as error:
            if error.problem not in _NOT_FOUND:
                raise
            return None

    def _resolve_related(self, start: Table, written: str) -> Table:
        """Resolves a related table. A bare name that is not found is then looked for in the schema of `start`."""
        try:
            return self.resolve(written)
        except ApiError as error:
            name = read_name(written)
            if error.problem in _NOT_FOUND and len(name) == 1 and (table := self.found((*start.name[:-1], *name))):
                return table
            raise

    def _pairs(self, near: Table, far: Table, join: Join, key: str, used: Pairs = ()) -> Pairs:
        """Returns the join columns that `key` names, or else those of the only foreign key other than `used`."""
        if named := join.on if key == "on" else join.through_on:
            return tuple((_column_of(near, own), _column_of(far, other)) for own, other in named)
        declared = [pairs for pairs in self._declared(near, far) if set(pairs) != set(used)]
        if len(declared) == 1:
            return declared[0]
        between = f"'{near.name[-1]}' and '{far.name[-1]}'"
        if not declared:
            advice = f"Name their columns in '{key}'" + ("" if join.through else ", or a junction in 'through'")
            raise ApiError(Problem.INVALID_RELATION, reason=f"no foreign key joins {between}. {advice}")
        choices = " or ".join(to_json(as_on(pairs)).decode() for pairs in declared)
        raise ApiError(Problem.INVALID_RELATION, reason=f"{between} join in several ways. Choose '{key}': {choices}")

    def _declared(self, near: Table, far: Table) -> list[Pairs]:
        """Returns the columns of each foreign key between two tables. A self-reference comes in both directions."""
        return list(dict.fromkeys([*self._referring(near, far), *map(_flipped, self._referring(far, near))]))

    def _referring(self, table: Table, target: Table) -> Iterator[Pairs]:
        for key in self.catalog.foreign_keys_of(table.name):
            if key.target == target.true_name:
                own, other = _columns(table, key.columns), _columns(target, key.target_columns)
                if own and len(own) == len(other):
                    yield tuple(zip(own, other, strict=True))


def as_on(pairs: Pairs) -> dict[str, str]:
    """Returns the join columns as a request writes them in `on`."""
    return {near.name: far.name for near, far in pairs}


def _column_of(table: Table, name: str) -> Column:
    if table.find(name) or table.narrowed:
        return table.column(name)
    raise ApiError(Problem.UNKNOWN_COLUMN, name=f"{table.name[-1]}.{name}")


def _flipped(pairs: Pairs) -> Pairs:
    return tuple((far, near) for near, far in pairs)


def _columns(table: Table, names: Sequence[str]) -> tuple[Column, ...]:
    """Returns the named columns, or an empty tuple if the grant hides any of them."""
    found = [column for name in names if (column := table.find(name))]
    return tuple(found) if len(found) == len(names) else ()
