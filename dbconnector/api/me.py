"""The routes that tell callers who they are and what they may use, and change their own password."""

from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.caller import Caller
from dbconnector.access.rules import require_login, usable_connections
from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.records import OwnPasswordSchema
from dbconnector.store.passwords import hash_password
from dbconnector.store.users import change_user, stored_user
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires, store_change
from dbconnector.web.inputs import payload
from dbconnector.web.marks import floods_with_429, gives, shape
from dbconnector.web.replies import json_reply, no_content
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


@blueprint.post("/password")
@requires(Role.READ)
@floods_with_429
@payload(OwnPasswordSchema(), {"current": "the-old-one", "password": "a-new-long-one"}, limit="max_login_body_bytes")
@gives(204)
def change_own_password(body: dict[str, Any]) -> Response:
    """Change the caller's own password. This ends all of their logins, so log in again with the new one."""
    caller: Caller = current().caller
    require_login(caller, "set a password")
    proven = services().logins.check(caller.user.username, body["current"], caller.address)
    password_hash = hash_password(body["password"], services().settings.bcrypt_rounds)
    with store_change() as change:
        # An ADMIN may just have set another password, to shut this caller out.
        if stored_user(change, caller.user.id).password_stamp != proven.password_stamp:
            raise ApiError(Problem.BAD_TOKEN)
        change_user(change, caller.user.id, {"password_hash": password_hash})
    return no_content()
