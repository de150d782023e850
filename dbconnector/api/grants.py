"""Grants."""

from flask import Blueprint, Response

from dbconnector.access.roles import Role
from dbconnector.access.rules import usable_connection
from dbconnector.api.body import read_body
from dbconnector.api.context import services
from dbconnector.api.guards import changing, requires, takes
from dbconnector.api.records import grant_record
from dbconnector.api.replies import json_reply, no_content
from dbconnector.api.scope_schema import ScopeSchema
from dbconnector.errors import ApiError, Problem
from dbconnector.store.grants import add_grant, revoke_grant
from dbconnector.store.records import User

blueprint = Blueprint("grants", __name__)

_SCOPE = ScopeSchema()


@blueprint.get("/<token>/users")
@requires(Role.ADMIN)
def list_grants(caller: User, token: str) -> Response:
    """List a connection's grants."""
    snapshot = services().directory.fresh()
    connection, uses = snapshot.existing_connection(token), services().usage.read()
    held = (each for each in snapshot.grants.values() if each.connection_id == connection.id)
    return json_reply([grant_record(snapshot, each, uses) for each in held])


@blueprint.post("/<token>/user/<user>")
@requires(Role.FULL)
@takes(_SCOPE, is_optional=True)
def grant(caller: User, token: str, user: str) -> Response:
    """Grant a connection. Below ADMIN, only one that the caller holds. A body narrows the grant."""
    snapshot = services().directory.fresh()
    connection = snapshot.existing_connection(token)
    if caller.role < Role.ADMIN and usable_connection(snapshot, caller, token)[1]:
        raise ApiError(Problem.NARROWING_FORBIDDEN)
    holder, scope = snapshot.existing_user(user), _SCOPE.read(read_body())
    with changing(caller) as change:
        add_grant(change, holder, connection, scope)
    return json_reply({}, 201)


@blueprint.delete("/<token>/user/<user>")
@requires(Role.ADMIN)
def revoke(caller: User, token: str, user: str) -> Response:
    """Revoke a grant."""
    snapshot = services().directory.fresh()
    connection, holder = snapshot.existing_connection(token), snapshot.existing_user(user)
    with changing(caller) as change:
        revoke_grant(change, holder, connection)
    return no_content()
