"""Logging in."""

from typing import Any, ClassVar

from flask import Blueprint, Response

from dbconnector.access.rules import admit, token_holder
from dbconnector.api.body import read_body
from dbconnector.api.context import event, services
from dbconnector.api.fields import Payload, text
from dbconnector.api.guards import bearer, payload, public, takes
from dbconnector.api.replies import json_reply
from dbconnector.errors import Problem
from dbconnector.store.records import User
from dbconnector.store.snapshot import Snapshot

blueprint = Blueprint("auth", __name__, url_prefix="/v1/auth")


class LoginSchema(Payload):
    refuses_unknown_keys = False
    aliases: ClassVar = {"email": "username"}
    username = text("In any letter case. `email` may stand for it", missing=Problem.MISSING_USERNAME)
    password = text("The user's password", missing=Problem.MISSING_PASSWORD)


class RefreshSchema(Payload):
    refuses_unknown_keys = False
    aliases: ClassVar = {"refreshtoken": "refresh_token"}
    refresh_token = text("From the same pair as the bearer token", missing=Problem.MISSING_REFRESH_TOKEN)


_REFRESH = RefreshSchema()


@blueprint.post("")
@public
@payload(LoginSchema(), Problem.MISSING_AUTH_PAYLOAD, "max_login_body_bytes")
def log_in(body: dict[str, Any]) -> Response:
    """Log in."""
    user = services().logins.check(body["username"], body["password"], event().address)
    return _new_pair(user.id, user.password_stamp, Problem.INVALID_CREDENTIALS)


@blueprint.post("/refresh")
@public
@takes(_REFRESH, wants_bearer=True)
def refresh() -> Response:
    """Swap a pair of tokens for a new one. The bearer token may have expired."""
    tokens = services().tokens
    partner = tokens.read_auth(bearer(), may_have_expired=True)
    claims = tokens.read_refresh(_REFRESH.read(read_body("max_login_body_bytes"))["refresh_token"], partner)
    return _new_pair(claims.user_id, claims.password_stamp, Problem.INVALID_REFRESH_TOKEN)


def _new_pair(user_id: int, password_stamp: str, refusal: Problem) -> Response:
    def decide(snapshot: Snapshot) -> User:
        user = token_holder(snapshot, user_id, password_stamp, refusal)
        event().user = user.username
        return admit(user, event().address)

    services().floods.count_request(user_id, "login")
    user = services().directory.decide(decide)
    auth_token, refresh_token = services().tokens.issue(user)
    return json_reply({"userid": user.id, "authToken": auth_token, "refreshToken": refresh_token})
