"""Who may do what, as pure decisions on a snapshot of the store."""

from contextlib import suppress
from dataclasses import replace

from dbconnector.access.addresses import is_listed
from dbconnector.access.caller import Caller
from dbconnector.access.people import Person
from dbconnector.errors import ApiError, Problem
from dbconnector.model.names import read_name
from dbconnector.model.operations import (
    Batch,
    DescribeAll,
    Exec,
    ListProcedures,
    ListTables,
    Operation,
    RunStatement,
    TableOperation,
)
from dbconnector.model.roles import Role
from dbconnector.store.records import ApiKey, Connection, User
from dbconnector.store.scope import Scope
from dbconnector.store.snapshot import Snapshot


def token_holder(snapshot: Snapshot, user_id: int, password_stamp: str, refusal: Problem, login: str = "") -> User:
    """Returns the user of one of our own tokens. Raises `refusal` if its stamp is out of date or its login is over."""
    user = snapshot.users.get(user_id)
    if user is None or user.password_stamp != password_stamp or login in snapshot.ended_logins:
        raise ApiError(refusal)
    return user


def live_key(snapshot: Snapshot, key_hash: str) -> ApiKey:
    """Returns the API key with this hash. Raises if it is unknown, revoked or expired."""
    key = snapshot.key_hashed(key_hash)
    if key is None or not key.is_live:
        raise ApiError(Problem.BAD_TOKEN)
    return key


def key_holder(snapshot: Snapshot, key_hash: str, address: str) -> Caller:
    key = live_key(snapshot, key_hash)
    return Caller(snapshot.users[key.user_id], address, key)


def still_acting_as(snapshot: Snapshot, person: Person, user_id: int) -> User:
    """Returns the user that a person has acted as. Raises if they no longer meet that user's sign-on rules."""
    user = snapshot.users.get(user_id)
    if user is None or not person.may_act_as(user):
        raise ApiError(Problem.NO_MATCHING_USER, named="")
    return user


def admit(caller: Caller, role: Role = Role.READ) -> Caller:
    """Returns the caller if their user is enabled, their address is allowed and they have `role`. Raises otherwise."""
    user = caller.user
    if not user.enabled:
        raise ApiError(Problem.USER_DISABLED)
    if user.ip_addresses and not is_listed(caller.address, user.ip_addresses):
        raise ApiError(Problem.ADDRESS_NOT_LISTED, address=caller.address)
    require_role(caller, role)
    return caller


def recheck_caller(snapshot: Snapshot, caller: Caller) -> Caller:
    """Checks a caller who was admitted earlier against this snapshot, and returns them with its current records."""
    if caller.key:
        return admit(key_holder(snapshot, caller.key.key_hash, caller.address))
    if caller.person:
        user = still_acting_as(snapshot, caller.person, caller.user.id)
    else:
        user = token_holder(snapshot, caller.user.id, caller.user.password_stamp, Problem.BAD_TOKEN)
    return admit(replace(caller, user=user))


def require_role(caller: Caller, role: Role) -> None:
    if caller.role < role:
        raise ApiError(Problem.ROLE_TOO_LOW, role=role.name)


def require_login(caller: Caller, what: str) -> None:
    """Raises unless the caller logged in with a password.

    Use it for whatever gives out a credential, which could outlast or outrank an API key or a provider's account.
    """
    refuse_key(caller, what)
    if caller.person:
        raise ApiError(Problem.SIGN_ON_FORBIDDEN, what=what)


def refuse_key(caller: Caller, what: str) -> None:
    if caller.key:
        raise ApiError(Problem.KEY_FORBIDDEN, what=what)


def refuse_limited_key(caller: Caller) -> None:
    if caller.is_limited_to_connections:
        raise ApiError(Problem.KEY_FORBIDDEN, what="manage anything, as it is narrowed to some connections")


def visible_user(snapshot: Snapshot, caller: Caller, id_or_name: str) -> User:
    """Returns the named user. A caller below ADMIN may see only their own."""
    found = snapshot.user_called(id_or_name)
    if found is None or found.id != caller.user.id:
        require_role(caller, Role.ADMIN)
    return snapshot.existing_user(id_or_name)


def require_grant(snapshot: Snapshot, caller: Caller, connection: Connection) -> Scope | None:
    """Returns the scope of the caller's grant, or None if it is not narrowed. Raises if there is no grant.

    An ADMIN needs no grant, and so is never held to a scope.
    """
    if not caller.reaches(connection.id):
        raise ApiError(Problem.KEY_FORBIDDEN, what="use that connection")
    if caller.user.role >= Role.ADMIN:
        return None
    grant = snapshot.grants.get((caller.user.id, connection.id))
    if grant is None:
        raise ApiError(Problem.NO_GRANT)
    return replace(grant.scope, claims=caller.claims) if grant.scope and caller.person else grant.scope


def usable_connection(snapshot: Snapshot, caller: Caller, token: str) -> tuple[Connection, Scope | None]:
    """Returns a connection and the caller's scope on it. Raises if it is unknown, disabled or not granted."""
    connection = snapshot.existing_connection(token, Problem.CONN_TOKEN_NOT_FOUND)
    return connection, require_use(snapshot, caller, connection)


def require_use(snapshot: Snapshot, caller: Caller, connection: Connection) -> Scope | None:
    """Returns the caller's scope as `require_grant` does. Also raises if the connection is disabled."""
    if not connection.enabled:
        raise ApiError(Problem.CONNECTION_DISABLED)
    return require_grant(snapshot, caller, connection)


def usable_connections(snapshot: Snapshot, caller: Caller) -> list[tuple[Connection, Scope | None]]:
    usable = []
    for connection in snapshot.connections.values():
        with suppress(ApiError):
            usable.append(usable_connection(snapshot, caller, connection.token))
    return usable


def require_right_to_grant(snapshot: Snapshot, caller: Caller, connection: Connection) -> None:
    """Raises if a caller below ADMIN lacks a grant of the whole connection, even with an ADMIN's narrowed key."""
    refuse_limited_key(caller)
    if caller.role < Role.ADMIN:
        as_narrowed = replace(caller, user=replace(caller.user, role=caller.role))
        if usable_connection(snapshot, as_narrowed, connection.token)[1]:
            raise ApiError(Problem.NARROWING_FORBIDDEN)


def require_in_scope(scope: Scope | None, operation: Operation) -> None:
    """Raises if the operation is outside the scope, as far as can be told without asking the database."""
    # These are checked elsewhere: a listing shows only what is granted, a batch checks each step, and a saved statement
    # has been found through the grant.
    if scope is None or isinstance(operation, ListTables | ListProcedures | DescribeAll | Batch | RunStatement):
        return
    if isinstance(operation, TableOperation):
        verbs = operation.verbs
        if not (
            scope.matching_tables(read_name(operation.table), verbs)
            or (scope.others and scope.others.allows_all(verbs))
        ):
            refused = f"{' and '.join(verbs)} on {operation.table}" if verbs else operation.table
            raise ApiError(Problem.OUTSIDE_GRANT, name=refused)
    elif not (isinstance(operation, Exec) and scope.matching_procedures(read_name(operation.procname))):
        raise ApiError(Problem.OUTSIDE_GRANT, name=f"that {operation.verb}")
