"""Who may run a saved statement."""

from contextlib import suppress

from dbconnector.access.caller import NOBODY, Caller
from dbconnector.access.rules import require_grant, require_role, require_use
from dbconnector.errors import ApiError, Problem
from dbconnector.model.operations import RunStatement
from dbconnector.store.records import Connection, SavedStatement
from dbconnector.store.scope import Scope
from dbconnector.store.snapshot import Snapshot

_EMPTY_SCOPE = Scope.of({})


def runnable_statements(snapshot: Snapshot, caller: Caller, connection: Connection) -> list[SavedStatement]:
    scope, runnable = require_grant(snapshot, caller, connection), []
    for saved in snapshot.statements_of(connection):
        with suppress(ApiError):
            runnable.append(granted_statement(snapshot, caller, connection, scope, saved.name))
    return runnable


def runnable_statement(
    snapshot: Snapshot, caller: Caller, token_or_name: str, name: str
) -> tuple[Connection, Scope | None, SavedStatement]:
    """Returns the connection, the caller's scope and the statement. Raises if the caller may not run it.

    A caller without a grant runs a public statement under an empty scope.
    """
    connection = snapshot.connection_by_token(token_or_name) or snapshot.connection_named(token_or_name)
    saved = connection and snapshot.statement_named(connection, name)
    if connection and saved and connection.enabled and saved.definition.is_public:
        try:
            return connection, require_grant(snapshot, caller, connection), saved
        except ApiError:
            return connection, _EMPTY_SCOPE, saved
    if caller.user is NOBODY:
        raise ApiError(Problem.MISSING_TOKEN)
    if connection is None:
        raise ApiError(Problem.CONN_TOKEN_NOT_FOUND)
    scope = require_use(snapshot, caller, connection)
    return connection, scope, granted_statement(snapshot, caller, connection, scope, name)


def granted_statement(
    snapshot: Snapshot, caller: Caller, connection: Connection, scope: Scope | None, name: str
) -> SavedStatement:
    """Returns the statement if it is public or within the scope, and the caller's role is high enough to run it."""
    saved = snapshot.statement_named(connection, name)
    if scope and name.lower() not in scope.statements and not (saved and saved.definition.is_public):
        raise ApiError(Problem.OUTSIDE_GRANT, name="that statement")
    if saved is None:
        raise ApiError(Problem.NOT_FOUND)
    require_role(caller, RunStatement(arguments={}, is_writing=saved.definition.writes).role)
    return saved
