"""The responses that views give."""

import re
from dataclasses import replace
from typing import Any
from urllib.parse import quote
from wsgiref.types import WSGIEnvironment

from flask import Response
from werkzeug.datastructures import Headers

from dbconnector.errors import ApiError, Problem
from dbconnector.execution.request import Request
from dbconnector.formats.registry import JSON
from dbconnector.model.operations import Operation
from dbconnector.model.results import Body
from dbconnector.model.tags import ANY_TAG
from dbconnector.web.conditions import if_match, in_range, tagged
from dbconnector.web.exchange import current
from dbconnector.web.running import body_of, run
from dbconnector.wire.writing import to_json

_LONGEST_FILE_NAME = 200
_LONGEST_AS_BYTES = 256 * 1024


class _RowsResponse(Response):
    """A reply whose headers are complete: it states its length or streams, and has no Location to encode."""

    def get_wsgi_headers(self, environ: WSGIEnvironment) -> Headers:
        # Werkzeug's own version copies and checks each header again.
        return self.headers if self.status_code == 200 else super().get_wsgi_headers(environ)


def json_reply(value: Any, status: int = 200) -> Response:
    return Response(to_json(value), status, content_type="application/json")


def no_content() -> Response:
    return Response(status=204, content_type="application/json")


def operation_reply(context: Request, operation: Operation, file_name: str | None = None) -> Response:
    """Runs the operation and returns its reply. With a `file_name`, any format but JSON comes as a file."""
    return body_reply(context, body_of(run(context, operation), context.format), file_name)


def body_reply(context: Request, body: Body, file_name: str | None = None) -> Response:
    stats, format, headers = context.stats, context.format, Headers()
    headers.add("Content-Type", format.content_type)
    timing = f"pool;dur={stats.pool_seconds * 1000:.2f}, db;dur={stats.database_seconds * 1000:.2f}"
    headers.add("Server-Timing", timing)
    if body.size is not None:
        headers.add("Content-Length", str(body.size))
    if body.is_replayed:
        headers.add("Idempotent-Replayed", "true")
    if file_name is not None and format is not JSON:
        headers.add("Content-Disposition", disposition("attachment", file_name, format.name.lower()))
    is_short = body.size is not None and body.size <= _LONGEST_AS_BYTES
    return _RowsResponse([*body.chunks] if is_short else iter(body.chunks), headers=headers)


def disposition(kind: str, name: str, extension: str) -> str:
    """Returns a Content-Disposition, with a file name that is safe in a header and on a disk."""
    file = re.sub(r'[\x00-\x1f\x7f"*/:<>?\\|]', "_", name)[:_LONGEST_FILE_NAME] + f".{extension}"
    in_ascii = re.sub(r"[^\w .-]", "_", file, flags=re.ASCII)
    in_full = "" if in_ascii == file else f"; filename*=UTF-8''{quote(file, safe='')}"
    return f'{kind}; filename="{in_ascii}"{in_full}'


def cacheable_reply(
    context: Request, operation: Operation, name: str, seconds: int = 0, is_public: bool = False
) -> Response:
    """Runs the operation for a GET, and returns its reply with caching headers. Only a streamed reply has no ETag."""
    exchange = current()
    link = exchange.link
    comes_in_parts = link is not None and (exchange.event.method == "HEAD" or "HTTP_RANGE" in exchange.request.environ)
    if link and comes_in_parts:
        context = replace(context, kept_under=link.id)
        # The parts are counted in plain bytes.
        exchange.request.environ.pop("HTTP_ACCEPT_ENCODING", None)
    reply = body_of(run(context, operation), context.format).with_digest()
    response = for_caches(body_reply(context, reply, name), seconds, is_public)
    if reply.age is not None:
        response.headers.add("Age", str(reply.age))
    if reply.digest:
        tagged(response, f"{reply.digest}-{context.format.name.lower()}")
    elif if_match() not in (None, {ANY_TAG}):
        raise ApiError(Problem.CONDITION_UNSUPPORTED)
    return in_range(response, reply.size or 0) if comes_in_parts else response


def for_caches(response: Response, seconds: int = 0, is_public: bool = False) -> Response:
    """Says who may keep a GET's reply, and for how long."""
    shared = current().services
    response.headers.add("Cache-Control", f"{'public' if is_public else 'private'}, max-age={seconds}")
    # flask-cors adds `Vary: Origin` only for allowed origins, but a cache may serve anyone's reply to those.
    origin = ", Origin" * bool(shared.settings.cors_origins)
    credentials = "" if is_public else ", Authorization, X-Act-As" if shared.provider else ", Authorization"
    response.headers.add("Vary", f"Accept{credentials}{origin}")
    return response
