"""Connections."""

from typing import Any

from flask import Blueprint, Response

from dbconnector.access.roles import Role
from dbconnector.access.rules import require_grant
from dbconnector.api.context import event, services
from dbconnector.api.guards import changing, payload, query_string, requires
from dbconnector.api.record_schemas import ConnectionChangeSchema, ConnectionPageSchema, NewConnectionSchema
from dbconnector.api.records import connection_record, paged
from dbconnector.api.replies import json_reply, no_content
from dbconnector.builder.values import read_uuid
from dbconnector.engines.probe import probe
from dbconnector.engines.registry import check_config
from dbconnector.errors import ApiError, Problem
from dbconnector.store.connections import add_connection, change_connection
from dbconnector.store.records import User

blueprint = Blueprint("connections", __name__)


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(ConnectionPageSchema())
def list_connections(caller: User, options: dict[str, Any]) -> Response:
    """List the connections."""
    shown = (each for each in services().directory.fresh().connections.values() if each.enabled or options.get("all"))
    return json_reply([connection_record(each) for each in paged(shown, options)])


@blueprint.get("/<token>")
@requires(Role.READ)
def show_connection(caller: User, token: str) -> Response:
    """Show a connection, to an ADMIN or to a holder of a grant."""
    try:
        token = read_uuid(token)
    except ValueError:
        return _found_by_name(token, Problem.MALFORMED_CONN_TOKEN)
    snapshot = services().directory.latest()
    connection = snapshot.existing_connection(token, Problem.CONN_TOKEN_NOT_FOUND)
    require_grant(snapshot, caller, connection)
    return json_reply([connection_record(connection)])


@blueprint.get("/find/<path:name>")
@requires(Role.READ)
def find_connection(caller: User, name: str) -> Response:
    """Find a connection by its name."""
    return _found_by_name(name, Problem.NOT_FOUND)


@blueprint.post("")
@requires(Role.ADMIN)
@payload(NewConnectionSchema())
def create_connection(caller: User, body: dict[str, Any]) -> Response:
    """Add a connection."""
    check_config(body["config"], services().settings)
    with changing(caller) as change:
        created = add_connection(change, body)
    return json_reply({"connToken": created.token}, 201)


@blueprint.patch("/<token>")
@requires(Role.ADMIN)
@payload(ConnectionChangeSchema())
def update_connection(caller: User, token: str, body: dict[str, Any]) -> Response:
    """Change the keys that are sent."""
    if "config" in body:
        check_config(body["config"], services().settings)
    return _change(caller, token, body)


@blueprint.delete("/<token>")
@requires(Role.ADMIN)
def disable_connection(caller: User, token: str) -> Response:
    """Disable a connection. The record stays."""
    return _change(caller, token, {"enabled": False})


@blueprint.post("/<token>/test")
@requires(Role.ADMIN)
def try_connection(caller: User, token: str) -> Response:
    """Connect, and give the server's version and round trip, or the cause of the failure."""
    connection = services().directory.latest().existing_connection(token)
    event().connection = connection.name
    return json_reply(probe(connection.config, services().settings))


def _change(caller: User, token: str, values: dict[str, Any]) -> Response:
    connection = services().directory.fresh().existing_connection(token)
    if values.get("token", connection.token) != connection.token:
        raise ApiError(Problem.INVALID_FIELD, key="token", reason="a connToken never changes")
    with changing(caller) as change:
        change_connection(change, connection.id, values)
    return no_content()


def _found_by_name(name: str, missing: Problem) -> Response:
    connection = services().directory.latest().connection_named(name)
    if connection is None:
        raise ApiError(missing)
    return json_reply(
        [{key: value for key, value in connection_record(connection).items() if key != "ConnectionString"}]
    )
