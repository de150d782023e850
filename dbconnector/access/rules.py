"""Who may do what, as pure decisions on a snapshot of the store."""

from dbconnector.access.addresses import is_listed
from dbconnector.access.roles import Role
from dbconnector.access.scope import Scope
from dbconnector.errors import ApiError, Problem
from dbconnector.store.records import Connection, User
from dbconnector.store.snapshot import Snapshot


def token_holder(snapshot: Snapshot, user_id: int, password_stamp: str, refusal: Problem) -> User:
    user = snapshot.users.get(user_id)
    if user is None or user.password_stamp != password_stamp:
        raise ApiError(refusal)
    return user


def admit(user: User, address: str, role: Role = Role.READ) -> User:
    if not user.enabled:
        raise ApiError(Problem.USER_DISABLED)
    if user.ip_addresses and not is_listed(address, user.ip_addresses):
        raise ApiError(Problem.ADDRESS_NOT_LISTED, address=address)
    require_role(user, role)
    return user


def require_role(user: User, role: Role) -> None:
    if user.role < role:
        raise ApiError(Problem.ROLE_TOO_LOW, role=role.name)


def require_grant(snapshot: Snapshot, user: User, connection: Connection) -> Scope | None:
    """Gives what the grant is narrowed to. An ADMIN needs none, and so is held to none."""
    if user.role >= Role.ADMIN:
        return None
    grant = snapshot.grants.get((user.id, connection.id))
    if grant is None:
        raise ApiError(Problem.NO_GRANT)
    return grant.scope


def usable_connection(snapshot: Snapshot, user: User, token: str) -> tuple[Connection, Scope | None]:
    connection = snapshot.existing_connection(token, Problem.CONN_TOKEN_NOT_FOUND)
    if not connection.enabled:
        raise ApiError(Problem.CONNECTION_DISABLED)
    return connection, require_grant(snapshot, user, connection)
