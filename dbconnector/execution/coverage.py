"""Finds the entry of a narrow grant that covers a table."""

from collections.abc import Iterator, Sequence

from dbconnector.execution.catalog import Catalog
from dbconnector.model.names import Name
from dbconnector.model.tables import Table
from dbconnector.store.scope import Scope, TableScope, ends_alike


def entries_for(catalog: Catalog, scope: Scope, table: Table, verbs: Sequence[str]) -> Iterator[TableScope]:
    """Yields the entries that allow all of these verbs on the table."""
    for entry in scope.matching_tables(table.name, verbs):
        if (granted := catalog.table(entry.name)) and granted.name == table.name:
            yield entry
    if scope.others and scope.others.allows_all(verbs) and table.name in other_tables(catalog, scope):
        yield scope.others


def other_tables(catalog: Catalog, scope: Scope) -> frozenset[Name]:
    """Returns the tables that "*" stands for: the connection's own base tables that show no named table's rows."""
    own, left_out = catalog.own_base_tables(), set[Name]()
    for entry in scope.tables:
        if table := catalog.table(entry.name):
            left_out |= {table.true_name, *catalog.relatives(table.true_name)}
        else:
            # The name may be misspelt in a way that only its schema shows.
            left_out |= {name for name in own if ends_alike(name, entry.name)}
    return own - left_out
