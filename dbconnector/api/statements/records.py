"""The routes that save, show and remove statements."""

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.rules import require_grant, usable_connection
from dbconnector.access.statements import granted_statement, runnable_statements
from dbconnector.api.grants import WARNINGS
from dbconnector.execution.saved import template_for
from dbconnector.execution.warnings import about_new_statement
from dbconnector.model.roles import Role
from dbconnector.schemas.serializers import statement_record
from dbconnector.schemas.statements import STATEMENT, read_definition
from dbconnector.store.database import Change
from dbconnector.store.records import Connection
from dbconnector.store.snapshot import Snapshot
from dbconnector.store.statements import remove_statement, save_statement, stored_statement
from dbconnector.web.bodies import read_body
from dbconnector.web.conditions import honours_if_match, require_conditions, tagged, with_tag
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires, store_change
from dbconnector.web.marks import array, floods_with_429, gives, marked, optional, shape, takes
from dbconnector.web.record_tags import tag_of
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

blueprint = Blueprint("statements", __name__, url_prefix="/v1/connections")

_SAVED = shape(
    "SavedStatement",
    name=fields.String(),
    description=fields.String(),
    statement=optional(fields.String),
    dialect=optional(fields.String),
    types=optional(fields.String),
    params=fields.Dict(),
    results=fields.List(fields.Raw(), allow_none=True),
    writes=fields.Boolean(),
    cache=fields.Integer(),
    public=fields.Boolean(),
)
_EXAMPLE = {
    "statement": "SELECT Name, Age FROM testTable WHERE Age >= {age} ORDER BY Age",
    "params": {"age": {"type": "integer", "min": 0, "default": 18}},
    "results": ["people"],
}


@blueprint.get("/<token>/statements")
@requires(Role.READ)
@floods_with_429
@gives(200, array(_SAVED))
def list_statements(token: str) -> Response:
    """List the statements that the caller may run. Only an ADMIN sees their SQL."""
    snapshot = services().directory.latest()
    runnable = runnable_statements(snapshot, current().caller, _connection(snapshot, token))
    return json_reply([statement_record(each, with_sql=current().caller.role >= Role.ADMIN) for each in runnable])


@blueprint.get("/<token>/statements/<name>")
@requires(Role.READ)
@floods_with_429
@gives(200, _SAVED)
@honours_if_match
def show_statement(token: str, name: str) -> Response:
    """Show a statement that the caller may run. Only an ADMIN sees its SQL."""
    snapshot = services().directory.latest()
    connection = _connection(snapshot, token)
    saved = granted_statement(
        snapshot, current().caller, connection, require_grant(snapshot, current().caller, connection), name
    )
    return tagged(json_reply(statement_record(saved, with_sql=current().caller.role >= Role.ADMIN)), tag_of(saved))


@blueprint.put("/<token>/statements/<name>")
@requires(Role.ADMIN)
@floods_with_429
@takes(STATEMENT, _EXAMPLE)
@gives(201, WARNINGS)
@marked(also_status=204)
@honours_if_match
def put_statement(token: str, name: str) -> Response:
    """Save a statement: 201 when it is new, and else 204."""
    connection = services().directory.fresh().existing_connection(token)
    definition = read_definition(name, read_body(), services().settings)
    # Raises if the SQL is not valid for this connection.
    template_for(definition, connection.config and services().pipeline.secrets.resolved(connection.config))
    with store_change() as change:
        require_conditions(_stored_tag(change, connection, name))
        is_new = save_statement(change, connection, name, definition)
        tag = _stored_tag(change, connection, name)
    if not is_new:
        return with_tag(no_content(), tag)
    warnings = about_new_statement(services().directory.fresh(), connection, name)
    return with_tag(json_reply({"warnings": warnings} if warnings else {}, 201), tag)


@blueprint.delete("/<token>/statements/<name>")
@requires(Role.ADMIN)
@floods_with_429
@gives(204)
@honours_if_match
def delete_statement(token: str, name: str) -> Response:
    """Remove a statement. The audit trail keeps its text."""
    connection = services().directory.fresh().existing_connection(token)
    with store_change() as change:
        require_conditions(_stored_tag(change, connection, name))
        remove_statement(change, connection, name)
    return no_content()


def _stored_tag(change: Change, connection: Connection, name: str) -> str | None:
    saved = stored_statement(change, connection, name)
    return tag_of(saved) if saved else None


def _connection(snapshot: Snapshot, token: str) -> Connection:
    """Returns the connection if the caller may use it. An ADMIN gets any connection, even a disabled one."""
    if current().caller.role >= Role.ADMIN:
        return snapshot.existing_connection(token)
    return usable_connection(snapshot, current().caller, token)[0]
