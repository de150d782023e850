"""Serves the console's files. They are the same for everyone, and call the API as any program does."""

from pathlib import Path

from flask import Blueprint, Response, request, send_from_directory
from werkzeug.exceptions import NotFound

from dbconnector.errors import ApiError, Problem
from dbconnector.web.guards import public

blueprint = Blueprint("console", __name__)

_FOLDER = Path(__file__).parents[1] / "console"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
}


@blueprint.get("/")
@public
def front_door() -> Response:
    """For a browser alone, as a program may rely on the 404."""
    if "text/html" not in request.headers.get("Accept", ""):
        raise ApiError(Problem.UNKNOWN_ROUTE)
    return Response(status=302, headers={"Location": "/console"})


@blueprint.get("/console")
@public
def page() -> Response:
    return page_file("index.html")


@blueprint.get("/console/<path:file>")
@public
def page_file(file: str) -> Response:
    try:
        response = send_from_directory(_FOLDER, file, mimetype=_TYPES[Path(file).suffix])
    except (KeyError, NotFound, ValueError):
        raise ApiError(Problem.UNKNOWN_ROUTE) from None
    response.headers.update(_HEADERS)
    return response
