"""The audit trail."""

from typing import Any

from flask import Blueprint, Response

from dbconnector.access.roles import Role
from dbconnector.api.context import services
from dbconnector.api.fields import Lenient, Payload, count, text
from dbconnector.api.guards import query_string, requires
from dbconnector.api.replies import json_reply
from dbconnector.errors import ApiError, Problem
from dbconnector.store.audit import ACTIONS, read_trail
from dbconnector.store.clock import milliseconds_of
from dbconnector.store.records import User

blueprint = Blueprint("audit", __name__, url_prefix="/v1/audit")

_DEFAULT_LIMIT = 100
_HIGHEST_LIMIT = 10_000
_ACTIONS = [*dict.fromkeys(action.partition(".")[0] for action in ACTIONS), *ACTIONS]


def _read_action(value: object) -> str:
    if value not in _ACTIONS:
        raise ValueError(f"must be one of: {', '.join(_ACTIONS)}")
    return str(value)


class AuditSchema(Payload):
    page = count("From 0")
    limit = count(f"{_DEFAULT_LIMIT} by default, and {_HIGHEST_LIMIT} at most")
    actor = text("The username of whoever made the change")
    action = Lenient(_read_action, {"type": "string", "enum": _ACTIONS}, "An action, or all on one kind of record")
    user = text("The ID or name of the user who was changed")
    connection = text("The connToken or name of the connection that was changed")
    since = text("From this time on", milliseconds_of)
    until = text("Before this time", milliseconds_of)


@blueprint.get("")
@requires(Role.ADMIN)
@query_string(AuditSchema())
def list_changes(caller: User, options: dict[str, Any]) -> Response:
    """List the changes to users, connections and grants, newest first."""
    limit, page = options.pop("limit", _DEFAULT_LIMIT), options.pop("page", 0)
    if limit > _HIGHEST_LIMIT:
        raise ApiError(Problem.INVALID_FIELD, key="limit", reason=f"it must be {_HIGHEST_LIMIT} at most")
    snapshot = services().directory.fresh()
    if "user" in options:
        options["user_id"] = snapshot.existing_user(options.pop("user")).id
    if "connection" in options:
        options["connection_id"] = snapshot.connection_called(options.pop("connection")).id
    return json_reply(read_trail(services().store, options, limit, page))
