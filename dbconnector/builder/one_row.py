"""Builds the statements that find one row by its key: for its tag, and for a binary column's bytes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from dbconnector.builder.conditions import where_clause
from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.filters import FilterResolver
from dbconnector.builder.links import Linker
from dbconnector.builder.outputs import plain_outputs
from dbconnector.builder.statement import Statement
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.filters import Equal, Filter, Term
from dbconnector.model.predicates import joined
from dbconnector.model.tables import Table

# A value for each column of a table's key, by the column's own name.
Key = Mapping[str, object]


def read_key(table: Table, given: str | Mapping[str, str]) -> Key:
    """Returns the caller's key. Raises unless it gives one value for each column of the table's."""
    names = [column.name for column in table.key]
    if not names:
        raise invalid_key("the table has no primary key that the caller may see")
    pairs = [(names[0], given)] if isinstance(given, str) else [(table.column(n).name, v) for n, v in given.items()]
    if sorted(name for name, _ in pairs) != sorted(names):
        raise invalid_key(f"give it as {'&'.join(f'key[{name}]=…' for name in names)}")
    return {name: dict(pairs)[name] for name in names}


def key_filter(key: Key) -> Filter:
    return Filter(tuple(Term(Equal(name, True, value)) for name, value in key.items()), [key])


def invalid_key(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_FIELD, key="key", reason=reason)


class RowStatements:
    """Builds selects of the row with a key, within the grant. Each asks for two rows, to show an ambiguous key."""

    def __init__(self, dialect: Dialect, table: Table, key: Key, linker: Linker) -> None:
        self._dialect = dialect
        self._table = table
        self._where = joined("AND", [table.row_filter, FilterResolver(dialect, table, linker).resolve(key_filter(key))])
        self.columns = [*table.columns, *table.invisible]

    def hash_of(self, column: Column) -> str | None:
        """Returns SQL for the hash that stands for a binary column in the row's state, or None if none does."""
        is_binary = column.kind is Kind.BINARY
        return self._dialect.sha256(self._table, self._dialect.quote(column.name)) if is_binary else None

    def state(self, *, locked: bool = False) -> Statement:
        """Returns a select of each of `columns`, exactly."""
        return self._select([self.hash_of(each) or self._dialect.read_key(each) for each in self.columns], locked)

    def logged_key(self) -> Statement:
        return self._select([each.sql for each in plain_outputs(self._dialect, self._table.logged_key)])

    def presence(self) -> Statement:
        return self._select(["1"])

    def parts(self, column: Column, size: int) -> Iterator[Statement]:
        """Yields selects of a binary value's parts without end, or one of the whole if the server cannot cut it."""
        name = self._dialect.quote(column.name)
        for offset in count(0, size):
            part = self._dialect.bytes_from(self._table, name, offset, size)
            yield self._select([part or name])
            if part is None:
                return

    def _select(self, expressions: Sequence[str], locked: bool = False) -> Statement:
        dialect, binder = self._dialect, Binder(self._dialect)
        listed = ", ".join(f"{sql} AS dbc_{position}" for position, sql in enumerate(expressions))
        source = dialect.source(self._table, locked=locked) + where_clause(self._where, self._table, binder)
        return Statement(
            dialect.select(f"{listed} FROM {source}", 2, 0) + dialect.row_lock * locked, binder.parameters, 2
        )
