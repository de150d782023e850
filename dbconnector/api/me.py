"""The route that tells callers who they are and what they may use."""

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.caller import Caller
from dbconnector.access.rules import usable_connections
from dbconnector.model.roles import Role
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires
from dbconnector.web.marks import floods_with_429, gives, shape
from dbconnector.web.replies import json_reply
from dbconnector.web.services import services

blueprint = Blueprint("me", __name__, url_prefix="/v1/me")

_ME = shape(
    "Me",
    ID=fields.Integer(),
    Username=fields.String(),
    Role=fields.Integer(),
    Key=fields.String(allow_none=True),
    Subject=fields.String(allow_none=True),
    Connections=fields.List(fields.Dict()),
)


@blueprint.get("")
@requires(Role.READ)
@floods_with_429
@gives(200, _ME)
def show_caller() -> Response:
    """Show who the credential acts as, with the role and the connections that it has."""
    caller: Caller = current().caller
    connections = [
        {
            "Name": each.name,
            "Token": each.token,
            "Description": each.description,
            "Driver": (config := services().pipeline.secrets.known(each.config)) and config.driver,
            "Scope": scope and scope.document,
        }
        for each, scope in usable_connections(services().directory.latest(), caller)
    ]
    who = {"ID": caller.user.id, "Username": caller.user.username, "Role": int(caller.role)}
    return json_reply(
        {**who, "Key": current().event.key, "Subject": current().event.subject, "Connections": connections}
    )
