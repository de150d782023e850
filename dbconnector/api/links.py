"""The route that makes a signed link."""

import time
from typing import Any

from flask import Blueprint, Response, current_app
from marshmallow import fields
from werkzeug.exceptions import HTTPException

from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.schemas.fields import text
from dbconnector.schemas.keys import read_expiry
from dbconnector.schemas.payload import Payload
from dbconnector.store.clock import to_datetime
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires
from dbconnector.web.inputs import payload
from dbconnector.web.links import PARAMETER, signed_url, split_url
from dbconnector.web.marks import floods_with_429, gives, gives_secret, shape
from dbconnector.web.replies import json_reply

blueprint = Blueprint("links", __name__, url_prefix="/v1/links")

_DEFAULT_SECONDS, _MOST_SECONDS = 600, 86_400
# The server reads a request line of 8,190 bytes.
_LONGEST_URL = 8000


class NewLinkSchema(Payload):
    path = text("A GET's path and query string, from /v1 on", missing=Problem.MISSING_PATH)
    expires = text("A span such as 30s or 2h, or a time. 10m by default, and a day at most", read_expiry)


@blueprint.post("")
@requires(Role.READ)
@floods_with_429
@gives_secret
@payload(NewLinkSchema(), {"path": "/v1/connections/45826BE6-1E29-CC64-B49E-550B9610C2EA/tables/testTable/rows.csv"})
@gives(200, shape("Link", url=fields.String(), expires=fields.DateTime()))
def create_link(body: dict[str, Any]) -> Response:
    """Make a URL that reads rows, a row, its bytes or a statement's result as the caller, with no header."""
    now, exchange = time.time(), current()
    expires = body["expires"] / 1000 if "expires" in body else now + _DEFAULT_SECONDS
    if expires > now + _MOST_SECONDS:
        raise ApiError(Problem.INVALID_FIELD, key="expires", reason="a link lasts a day at most")
    path, query = split_url(body["path"])
    if "#" in body["path"] or f"&{PARAMETER}".encode() in b"&" + query:
        raise _invalid_path("it holds a link's signature, or a # that must be written as %23")
    _check_target(path)
    signature, expires = exchange.services.links.sign(exchange.caller, path, query, expires)
    if len(url := signed_url(path, query, signature)) > _LONGEST_URL:
        raise _invalid_path(f"with its signature, which holds a person's claims, it is over {_LONGEST_URL} characters")
    return json_reply({"url": url, "expires": to_datetime(int(expires * 1000))})


def _check_target(path: bytes) -> None:
    """Raises unless the path is that of a GET which a link may make, and which the caller may make now."""
    try:
        endpoint, arguments = current_app.url_map.bind("").match(path.decode(), "GET")
    except (HTTPException, UnicodeError):
        endpoint, arguments = "", {}
    check = getattr(current_app.view_functions.get(endpoint), "check_link", None)
    if check is None or not path.startswith(b"/v1/"):
        raise _invalid_path("it must begin with /v1/, and lead to rows, a row, its bytes or a saved statement")
    check(**arguments)
    current().event.operation = "link"


def _invalid_path(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_FIELD, key="path", reason=reason)
