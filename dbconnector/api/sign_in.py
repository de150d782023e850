"""The routes by which the console signs a person in at the identity provider."""

import time
from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.errors import ApiError, Problem
from dbconnector.schemas.fields import text
from dbconnector.schemas.payload import Payload
from dbconnector.web.exchange import current
from dbconnector.web.guards import public
from dbconnector.web.inputs import payload
from dbconnector.web.marks import floods_with_429, gives, gives_secret, shape
from dbconnector.web.replies import json_reply
from dbconnector.web.services import services

blueprint = Blueprint("sign_in", __name__, url_prefix="/v1/auth/provider")


class RedemptionSchema(Payload):
    code = text("What the provider has sent the browser back with")
    code_verifier = text("The PKCE secret, whose hash the browser has sent to the provider", key="codeVerifier")
    redirect_uri = text("Where the provider has sent the browser back to", key="redirectUri")
    refresh_token = text("From an earlier reply, in place of the other three keys", key="refreshToken")


_GRANT_TYPES = {
    frozenset({"code", "code_verifier", "redirect_uri"}): "authorization_code",
    frozenset({"refresh_token"}): "refresh_token",
}
_SIGNED_IN = shape(
    "SignedIn",
    authToken=fields.String(),
    expiresIn=fields.Integer(),
    refreshToken=fields.String(allow_none=True),
    name=fields.String(),
)


@blueprint.get("")
@public
@floods_with_429
@gives(200, shape("SignInPlace", url=fields.String(allow_none=True)))
def show_sign_in() -> Response:
    """Show where a person signs in at the identity provider. The URL is null if sign-in is not set up."""
    if not (sign_in := services().sign_in):
        return json_reply({"url": None})
    services().floods.count_anonymous(current().event.address)
    return json_reply({"url": sign_in.authorization_url()})


@blueprint.post("")
@public
@floods_with_429
@payload(RedemptionSchema(), {"refreshToken": "from-the-provider"}, limit="max_login_body_bytes")
@gives(200, _SIGNED_IN)
@gives_secret
def redeem(body: dict[str, Any]) -> Response:
    """Swap the identity provider's code, or its refresh token, for a token that works as the bearer."""
    if not (sign_in := services().sign_in):
        raise ApiError(Problem.SIGN_IN_FAILED, reason="DBCONNECTOR_OIDC_CLIENT_ID is not set")
    if not (grant_type := _GRANT_TYPES.get(frozenset(body))):
        raise ApiError(Problem.SIGN_IN_FAILED, reason="send code, codeVerifier and redirectUri, or refreshToken alone")
    services().floods.count_anonymous(current().event.address)
    got = sign_in.redeem({"grant_type": grant_type, **body})
    current().event.subject = got.person.subject
    seconds = int(got.person.claims["exp"] - time.time())
    return json_reply(
        {"authToken": got.token, "expiresIn": seconds, "refreshToken": got.refresh_token, "name": got.name}
    )
