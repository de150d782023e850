"""The routes that list, add, change and test connections."""

from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.rules import require_grant
from dbconnector.builder.values import read_uuid
from dbconnector.engines.probe import probe
from dbconnector.engines.registry import check_config
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.fields import flag
from dbconnector.schemas.records import ConnectionChangeSchema, NewConnectionSchema
from dbconnector.schemas.serializers import connection_record, shown_to
from dbconnector.store.connections import add_connection, change_connection, stored_connection
from dbconnector.web.conditions import honours_if_match, require_conditions, tagged, with_tag
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires, store_change
from dbconnector.web.inputs import payload, query_string
from dbconnector.web.marks import array, gives, optional, shape
from dbconnector.web.paging import PageSchema, paged
from dbconnector.web.record_tags import tag_of
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

blueprint = Blueprint("connections", __name__, url_prefix="/v1/connections")

_CONNECTION = shape(
    "Connection",
    ID=fields.Integer(),
    Token=fields.String(),
    Name=fields.String(),
    ConnectionString=optional(fields.String, allow_none=True),
    Description=fields.String(),
    Enabled=fields.Boolean(),
)
_PROBE = shape(
    "Probe",
    ok=fields.Boolean(),
    driver=fields.String(),
    version=fields.String(),
    untestedDriver=optional(fields.String),
    clock=fields.String(),
    warnings=optional(fields.List, cls_or_instance=fields.String()),
    connectMs=fields.Float(),
    roundTripMs=fields.Float(),
)


class ConnectionPageSchema(PageSchema):
    all = flag("Adds the disabled connections")


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(ConnectionPageSchema())
@gives(200, array(_CONNECTION))
def list_connections(options: dict[str, Any]) -> Response:
    """List the connections."""
    shown = (each for each in services().directory.fresh().connections.values() if each.enabled or options.get("all"))
    return json_reply([connection_record(each) for each in paged(shown, options)])


@blueprint.get("/<token>")
@requires(Role.READ)
@gives(200, array(_CONNECTION))
@honours_if_match
def show_connection(token: str) -> Response:
    """Show a connection, to an ADMIN or to a holder of a grant."""
    try:
        token = read_uuid(token)
    except ValueError:
        return _show_by_name(token, Problem.MALFORMED_CONN_TOKEN)
    snapshot = services().directory.latest()
    connection = snapshot.existing_connection(token, Problem.CONN_TOKEN_NOT_FOUND)
    require_grant(snapshot, current().caller, connection)
    return tagged(json_reply([shown_to(current().caller, connection_record(connection))]), tag_of(connection))


@blueprint.get("/find/<path:name>")
@requires(Role.READ)
@gives(200, array(_CONNECTION))
@honours_if_match
def find_connection(name: str) -> Response:
    """Find a connection by its name."""
    return _show_by_name(name, Problem.NOT_FOUND)


@blueprint.post("")
@requires(Role.ADMIN)
@payload(NewConnectionSchema(), {"name": "scratch", "connectionString": {"driver": "sqlite", "database": "scratch.db"}})
@gives(201, shape("CreatedConnection", connToken=fields.String()))
def create_connection(body: dict[str, Any]) -> Response:
    """Add a connection."""
    check_config(body["config"], services().settings)
    with store_change() as change:
        created = add_connection(change, body)
    return json_reply({"connToken": created.token}, 201)


@blueprint.patch("/<token>")
@requires(Role.ADMIN)
@payload(ConnectionChangeSchema(), {"description": "For trying things"})
@gives(204)
@honours_if_match
def update_connection(token: str, body: dict[str, Any]) -> Response:
    """Change the keys that are sent."""
    if "config" in body:
        check_config(body["config"], services().settings)
    return _change(token, body)


@blueprint.delete("/<token>")
@requires(Role.ADMIN)
@gives(204)
@honours_if_match
def disable_connection(token: str) -> Response:
    """Disable a connection. The record stays."""
    return _change(token, {"enabled": False})


@blueprint.post("/<token>/test")
@requires(Role.ADMIN)
@gives(200, _PROBE)
def try_connection(token: str) -> Response:
    """Connect, and give the server's version, clock and round trip, or the cause of the failure."""
    connection = services().directory.latest().existing_connection(token)
    current().event.stats.connection = connection.name
    return json_reply(probe(connection.config, services().settings))


def _change(token: str, values: dict[str, Any]) -> Response:
    connection = services().directory.fresh().existing_connection(token)
    if values.get("token", connection.token) != connection.token:
        raise ApiError(Problem.INVALID_FIELD, key="token", reason="a connToken never changes")
    with store_change() as change:
        require_conditions(tag_of(stored_connection(change, connection.id)))
        change_connection(change, connection.id, values)
        tag = tag_of(stored_connection(change, connection.id))
    return with_tag(no_content(), tag)


def _show_by_name(name: str, missing: Problem) -> Response:
    connection = services().directory.latest().connection_named(name)
    if connection is None or not current().caller.reaches(connection.id):
        raise ApiError(missing)
    record = connection_record(connection)
    del record["ConnectionString"]
    return tagged(json_reply([record]), tag_of(connection))
