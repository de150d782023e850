"""The routes that list, give and revoke grants. A grant lets a user use a connection."""

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.rules import require_right_to_grant
from dbconnector.execution.warnings import about_grant
from dbconnector.model.roles import Role
from dbconnector.schemas.scope import ScopeSchema
from dbconnector.schemas.serializers import grant_record
from dbconnector.store.grants import add_grant, revoke_grant
from dbconnector.web.bodies import read_body
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires, store_change
from dbconnector.web.marks import array, gives, optional, shape, takes
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

blueprint = Blueprint("grants", __name__, url_prefix="/v1/connections")

_SCOPE = ScopeSchema()
WARNINGS = shape("Warnings", warnings=optional(fields.List, cls_or_instance=fields.String()))
GRANT = shape(
    "Grant",
    Username=fields.String(),
    userid=fields.Integer(),
    connid=fields.Integer(),
    Token=fields.String(),
    ConnectionString=fields.String(allow_none=True),
    Description=fields.String(),
    Enabled=fields.Boolean(),
    Count=fields.Integer(),
    LastUse=fields.String(allow_none=True),
    Scope=optional(fields.Dict),
    Wildcard=optional(fields.Boolean),
)


@blueprint.get("/<token>/users")
@requires(Role.ADMIN)
@gives(200, array(GRANT))
def list_grants(token: str) -> Response:
    """List a connection's grants."""
    snapshot = services().directory.fresh()
    connection, uses = snapshot.existing_connection(token), services().pipeline.usage.read()
    held = (each for each in snapshot.grants.values() if each.connection_id == connection.id)
    return json_reply([grant_record(snapshot, each, uses) for each in held])


@blueprint.post("/<token>/user/<user>")
@requires(Role.FULL)
@takes(_SCOPE, {}, is_optional=True)
@gives(201, WARNINGS)
def grant(token: str, user: str) -> Response:
    """Grant a connection. Below ADMIN, only one that the caller holds. A body narrows the grant."""
    snapshot = services().directory.fresh()
    connection = snapshot.existing_connection(token)
    require_right_to_grant(snapshot, current().caller, connection)
    holder, scope = snapshot.existing_user(user), _SCOPE.read(read_body(), services().settings)
    with store_change() as change:
        add_grant(change, holder, connection, scope)
    warnings = about_grant(snapshot, connection, scope, services().settings)
    return json_reply({"warnings": warnings} if warnings else {}, 201)


@blueprint.delete("/<token>/user/<user>")
@requires(Role.ADMIN)
@gives(204)
def revoke(token: str, user: str) -> Response:
    """Revoke a grant."""
    snapshot = services().directory.fresh()
    connection, holder = snapshot.existing_connection(token), snapshot.existing_user(user)
    with store_change() as change:
        revoke_grant(change, holder, connection)
    return no_content()
