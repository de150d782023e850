"""The routes that log in, refresh tokens and log out."""

from typing import Any, ClassVar

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.access.caller import Caller
from dbconnector.access.rules import admit, token_holder
from dbconnector.errors import Problem
from dbconnector.schemas.fields import text
from dbconnector.schemas.payload import OpenPayload
from dbconnector.store.logouts import end_login
from dbconnector.store.records import User
from dbconnector.store.snapshot import Snapshot
from dbconnector.web.bodies import read_body
from dbconnector.web.exchange import current
from dbconnector.web.guards import bearer_token, public, store_change
from dbconnector.web.inputs import payload
from dbconnector.web.marks import floods_with_429, gives, gives_secret, marked, shape, takes
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

blueprint = Blueprint("auth", __name__, url_prefix="/v1/auth")


class LoginSchema(OpenPayload):
    aliases: ClassVar = {"email": "username"}
    username = text("In any letter case. `email` may stand for it", missing=Problem.MISSING_USERNAME)
    password = text("The user's password", missing=Problem.MISSING_PASSWORD)


class RefreshSchema(OpenPayload):
    aliases: ClassVar = {"refreshtoken": "refresh_token"}
    refresh_token = text("From the same pair as the bearer token", missing=Problem.MISSING_REFRESH_TOKEN)


_EXAMPLE = {"username": "devuser", "password": "Boston2021"}
_REFRESH = RefreshSchema()
_TOKENS = shape("Tokens", userid=fields.Integer(), authToken=fields.String(), refreshToken=fields.String())


@blueprint.post("")
@public
@payload(LoginSchema(), _EXAMPLE, missing=Problem.MISSING_AUTH_PAYLOAD, limit="max_login_body_bytes")
@gives(200, _TOKENS)
@gives_secret
def log_in(body: dict[str, Any]) -> Response:
    """Log in."""
    user = services().logins.check(body["username"], body["password"], current().event.address)
    return _new_pair(_admitted(user.id, user.password_stamp, Problem.INVALID_CREDENTIALS))


@blueprint.post("/refresh")
@public
@marked(wants_bearer=True)
@takes(_REFRESH)
@gives(200, _TOKENS)
@gives_secret
def refresh() -> Response:
    """Swap a pair of tokens for a new one. The bearer token may have expired."""
    tokens = services().tokens
    partner = tokens.read_auth(bearer_token(), may_have_expired=True)
    claims = tokens.read_refresh(_REFRESH.read(read_body("max_login_body_bytes"))["refresh_token"], partner)
    user = _admitted(claims.user_id, claims.password_stamp, Problem.INVALID_REFRESH_TOKEN, claims.login)
    return _new_pair(user, claims.login)


@blueprint.post("/logout")
@public
@marked(wants_bearer=True)
@floods_with_429
@gives(204)
def log_out() -> Response:
    """End the tokens of this login, refreshed ones too. The bearer token may have expired."""
    tokens = services().tokens
    claims = tokens.read_auth(bearer_token(), may_have_expired=True)
    user = _admitted(claims.user_id, claims.password_stamp, Problem.BAD_TOKEN, claims.login)
    current().caller = Caller(user, current().event.address)
    with store_change() as change:
        end_login(change, user.id, claims.login, tokens.longest_life(user, claims))
    return no_content()


def _admitted(user_id: int, password_stamp: str, refusal: Problem, login: str = "") -> User:
    """Returns the user if they may still log in. Raises `refusal` if the stamp is out of date or the login is over."""

    def decide(snapshot: Snapshot) -> User:
        user = token_holder(snapshot, user_id, password_stamp, refusal, login)
        current().event.user = user.username
        return admit(Caller(user, current().event.address)).user

    services().floods.count_login(user_id)
    return services().directory.decide(decide)


def _new_pair(user: User, login: str = "") -> Response:
    auth_token, refresh_token = services().tokens.issue(user, login)
    return json_reply({"userid": user.id, "authToken": auth_token, "refreshToken": refresh_token})
