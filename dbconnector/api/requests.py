"""The routes that show running and recent requests, and cancel one."""

from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.model.roles import Role
from dbconnector.schemas.requests import RequestsSchema, filters_of
from dbconnector.store.requests import ask_to_cancel, list_requests
from dbconnector.web.guards import requires, store_change
from dbconnector.web.inputs import query_string
from dbconnector.web.marks import array, floods_with_429, gives, optional, shape
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

blueprint = Blueprint("requests", __name__, url_prefix="/v1/requests")

_TEXTS = ("User", "Key", "Subject", "Address", "Route", "Connection", "Operation", "Statement", "SQL")
_REQUEST = shape(
    "Request",
    ID=fields.String(),
    **{name: fields.String(allow_none=True) for name in _TEXTS},
    Tables=fields.List(fields.String()),
    Started=fields.String(),
    Seconds=optional(fields.Float),
    Status=optional(fields.Integer),
    Code=optional(fields.String),
    Reason=optional(fields.String, allow_none=True),
    Count=optional(fields.Integer),
)


@blueprint.get("")
@requires(Role.ADMIN)
@floods_with_429
@query_string(RequestsSchema())
@gives(200, array(_REQUEST))
def show_requests(options: dict[str, Any]) -> Response:
    """List the requests that have run for over 2 s on any worker, or the latest that failed or were slow."""
    services().activity.flush()
    return json_reply(list_requests(services().store, **filters_of(options, services().directory.fresh())))


@blueprint.delete("/<id>")
@requires(Role.ADMIN)
@floods_with_429
@gives(204)
def cancel_request(id: str) -> Response:
    """Cancel a running request, and undo what it has written."""
    with store_change() as change:
        ask_to_cancel(change, id)
    return no_content()
