"""Grants."""

from flask import Blueprint, Response

from dbconnector.access.roles import Role
from dbconnector.access.rules import usable_connection
from dbconnector.api.context import services
from dbconnector.api.guards import changing, requires
from dbconnector.api.records import grant_record
from dbconnector.api.replies import json_reply, no_content
from dbconnector.store.grants import add_grant, revoke_grant
from dbconnector.store.records import User

blueprint = Blueprint("grants", __name__)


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
def grant(caller: User, token: str, user: str) -> Response:
    """Grant a connection. Below ADMIN, only one that the caller holds."""
    snapshot = services().directory.fresh()
    connection = snapshot.existing_connection(token)
    if caller.role < Role.ADMIN:
        usable_connection(snapshot, caller, token)
    holder = snapshot.existing_user(user)
    with changing(caller) as change:
        add_grant(change, holder, connection)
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
