"""Finds what an administrator should know about a grant or a new statement. A warning never blocks the change."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing

from dbconnector.engines.registry import ENGINES
from dbconnector.engines.secret_logins import Secrets
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.resolving import names_in, row_filter_of
from dbconnector.pools.catalog_cache import CatalogCache
from dbconnector.settings import Settings
from dbconnector.store.records import Connection
from dbconnector.store.scope import Scope, TableScope
from dbconnector.store.snapshot import Snapshot

_SECONDS_TO_CHECK = 10


def about_new_statement(snapshot: Snapshot, connection: Connection, name: str) -> list[str]:
    """Returns a warning for each user whose grant already has this name, perhaps for an earlier statement."""
    return [
        f"{snapshot.users[grant.user_id].username} may run '{name}', as their grant has that name already"
        for grant in snapshot.grants.values()
        if grant.connection_id == connection.id and grant.scope and name.lower() in grant.scope.statements
    ]


def about_grant(snapshot: Snapshot, connection: Connection, scope: Scope | None, settings: Settings) -> list[str]:
    """Returns a warning for each part of a narrow grant that gives its holder nothing."""
    if scope is None:
        return []
    saved = {each.name.lower() for each in snapshot.statements_of(connection)}
    warnings = [f"There is no statement '{name}'" for name in sorted(scope.statements - saved)]
    # Beside "*", an entry without a verb is there to shut its table.
    idle = [scope.others] if scope.others else scope.tables
    warnings += [f"'{'.'.join(entry.name)}' allows no verb" for entry in idle if not entry.allow]
    if not (connection.config and (scope.tables or scope.procedures)):
        return warnings
    try:
        config = Secrets(settings).resolved(connection.config)
        engine = ENGINES[config.driver]
        with closing(engine.connect(config, settings, time.monotonic() + _SECONDS_TO_CHECK)) as session:
            catalog = Catalog(engine.inspector(session), CatalogCache(_SECONDS_TO_CHECK))
            named = Counter(table.name for entry in scope.tables if (table := catalog.table(entry.name)))
            for name in (".".join(name) for name, count in named.items() if count > 1):
                warnings.append(f"'{name}' is named twice. For each verb, the first entry that allows it holds")
            for entry in scope.tables:
                warnings += _about_table(catalog, entry, has_others=scope.others is not None)
            warnings += _about_procedures(catalog, scope)
    except ApiError as error:
        is_late = error.problem is Problem.REQUEST_TIMEOUT
        reason = f"that took more than {_SECONDS_TO_CHECK:g} s" if is_late else error.message
        warnings.append(f"The grant could not be checked against the database: {reason}")
    return warnings


def _about_table(catalog: Catalog, entry: TableScope, *, has_others: bool) -> Iterator[str]:
    name = ".".join(entry.name)
    if (table := catalog.table(entry.name)) is None:
        risk = ". If that is a slip, '*' opens the table that was meant" if has_others else ""
        yield f"There is no table or view '{name}' that the connection's login can see{risk}"
        return
    yield from (f"'{name}' has no column '{each}'" for each in names_in(table, entry.fields) if not table.find(each))
    yield from (
        f"'{name}' is shut, as it has no column '{each}' to hide"
        for each in names_in(table, entry.hide)
        if not table.find(each)
    )
    try:
        row_filter_of(catalog, table, entry, {}, is_written=bool(entry.allow - {"select"}))
    except ApiError as error:
        # A claim has a value only once someone has signed on.
        if error.problem is Problem.OUTSIDE_GRANT:
            yield f"'{name}' is shut. {error.cause}"
        elif error.problem is not Problem.CLAIM_MISSING:
            raise


def _about_procedures(catalog: Catalog, scope: Scope) -> Iterator[str]:
    listed = {each.name for each in catalog.inspector.all_procedures()} if scope.procedures else set()
    for name in scope.procedures:
        if not listed or listed.isdisjoint(each.name for each in catalog.procedures(name)):
            yield f"'{'.'.join(name)}' is not among the procedures that the connection's login can list"
