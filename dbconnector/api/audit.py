"""The route that reads the audit trail."""

from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.fields import Lenient, count, text
from dbconnector.schemas.payload import Payload
from dbconnector.store.audit import ACTIONS, read_trail
from dbconnector.store.clock import milliseconds_of
from dbconnector.web.guards import requires
from dbconnector.web.inputs import query_string
from dbconnector.web.marks import array, gives, optional, shape
from dbconnector.web.replies import json_reply
from dbconnector.web.services import services

blueprint = Blueprint("audit", __name__, url_prefix="/v1/audit")

_DEFAULT_LIMIT = 100
_HIGHEST_LIMIT = 10_000
_CHOICES = [*dict.fromkeys(action.partition(".")[0] for action in ACTIONS), *ACTIONS]
_AUDIT_ENTRY = shape(
    "AuditEntry",
    ID=fields.Integer(),
    Time=fields.String(),
    Actor=fields.String(),
    Address=fields.String(),
    Action=fields.String(),
    userid=fields.Integer(allow_none=True),
    connid=fields.Integer(allow_none=True),
    User=fields.String(allow_none=True),
    Connection=fields.String(allow_none=True),
    Changes=fields.Dict(),
    Statement=optional(fields.String),
    Key=optional(fields.Dict),
    Request=optional(fields.Dict),
    ActorKey=optional(fields.String),
    ActorSubject=optional(fields.String),
)


def _read_action(value: object) -> str:
    if value not in _CHOICES:
        raise ValueError(f"must be one of: {', '.join(_CHOICES)}")
    return str(value)


class AuditSchema(Payload):
    page = count("From 0")
    limit = count(f"{_DEFAULT_LIMIT} by default, and {_HIGHEST_LIMIT} at most")
    actor = text("The username of whoever made the change")
    action = Lenient(_read_action, {"type": "string", "enum": _CHOICES}, "An action, or all on one kind of record")
    user = text("The ID or name of the user who was changed")
    connection = text("The connToken or name of the connection that was changed")
    since = text("From this time on", milliseconds_of)
    until = text("Before this time", milliseconds_of)


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(AuditSchema())
@gives(200, array(_AUDIT_ENTRY))
def list_changes(options: dict[str, Any]) -> Response:
    """List the changes to users, connections, grants, keys and statements, newest first."""
    limit, page = options.pop("limit", _DEFAULT_LIMIT), options.pop("page", 0)
    if limit > _HIGHEST_LIMIT:
        raise ApiError(Problem.INVALID_FIELD, key="limit", reason=f"it must be {_HIGHEST_LIMIT} at most")
    snapshot = services().directory.fresh()
    if "user" in options:
        options["user_id"] = snapshot.existing_user(options.pop("user")).id
    if "connection" in options:
        options["connection_id"] = snapshot.connection_by_name_or_token(options.pop("connection")).id
    return json_reply(read_trail(services().store, options, limit, page))
