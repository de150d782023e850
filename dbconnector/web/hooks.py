"""Follows each request from its first byte to its last, which for a stream is long after the view returns."""

import errno
import random
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Response, current_app, request
from werkzeug.exceptions import HTTPException
from werkzeug.routing import Map

from dbconnector.access.addresses import caller_address
from dbconnector.errors import ApiError
from dbconnector.observe.event import Event
from dbconnector.observe.logs import describe_crash
from dbconnector.web import compression, links
from dbconnector.web.activity import HUNG_UP_CAUSE
from dbconnector.web.conditions import refuse_if_match
from dbconnector.web.exchange import SERVING, Exchange, current
from dbconnector.web.requests import BoundedRequest

_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")
_TRACE_ID = re.compile(r"[A-Za-z0-9=;._-]{1,256}")


class ReplyAborted(ConnectionResetError):
    """Makes the server drop the connection without a last chunk, so that a cut reply cannot pass for whole."""


def init_app(app: Flask) -> None:
    """Registers the hooks. Call this before any others are added, so that these run first and last."""
    app.before_request(partial(_begin, app))
    app.after_request(_finish)
    app.teardown_request(_clean_up)
    app.wsgi_app = _without_trailing_slashes(app.wsgi_app, app.url_map)  # type: ignore[method-assign, assignment]


def _begin(app: Flask) -> None:
    shared, environ = app.extensions["dbconnector"], request.environ
    # Werkzeug keeps the request itself here.
    own: BoundedRequest = environ["werkzeug.request"]
    shared.background.ensure_running()
    given_id, trace_id = environ.get("HTTP_X_REQUEST_ID", ""), environ.get("HTTP_X_AMZN_TRACE_ID", "")
    forwarded_for = environ.get("HTTP_X_FORWARDED_FOR", "")
    event = Event(
        request_id=given_id if given_id and _REQUEST_ID.fullmatch(given_id) else f"{random.getrandbits(96):024x}",
        trace_id=trace_id if trace_id and _TRACE_ID.fullmatch(trace_id) else None,
        method=environ["REQUEST_METHOD"][:10].upper(),
        address=caller_address(environ.get("REMOTE_ADDR") or "", forwarded_for, shared.settings.trusted_proxies),
        route=own.url_rule.rule if own.url_rule else None,
    )
    cleanups: list[Callable[[], Any]] = [
        partial(own.discard_unread_body, shared.settings.max_body_bytes),
        partial(shared.report, event),
    ]
    exchange = Exchange(own, shared, event, event.started + shared.settings.request_seconds, cleanups)
    exchange.token = SERVING.set(exchange)
    if "QUERY_STRING" in environ and links.PARAMETER in environ["QUERY_STRING"]:
        links.open_link(exchange, app.view_functions.get(own.endpoint or ""))
    if "HTTP_IF_MATCH" in environ:
        refuse_if_match(app.view_functions.get(own.endpoint or ""))


def _finish(response: Response) -> Response:
    exchange = current()
    event, headers = exchange.event, response.headers
    event.status = response.status_code
    # With passthrough, a file's response would never be closed, and the cleanups would not run.
    response.direct_passthrough = False
    if exchange.services.settings.gzip and event.status in (200, 304):
        _compress_unless_secret(exchange, response)
    if "Cache-Control" not in headers:
        headers.add("Cache-Control", "no-store")
    headers.add("X-Request-Id", event.request_id)
    headers.add("X-Content-Type-Options", "nosniff")
    if event.is_link:
        headers.add("Referrer-Policy", "no-referrer")
    if event.trace_id:
        headers.add("X-Amzn-Trace-Id", event.trace_id)
    if response.is_streamed and event.method != "HEAD" and event.status != 304:
        response.response = _WatchedBody(response.response, event)  # type: ignore[arg-type]
    response.call_on_close(exchange.close)
    exchange.is_answered = True
    return response


def _compress_unless_secret(exchange: Exchange, response: Response) -> None:
    body = response.response
    size = len(body[0]) if type(body) is list and len(body) == 1 else response.content_length
    if size is None or size >= compression.SMALLEST:
        view = current_app.view_functions.get(exchange.request.endpoint or "")
        # A view that someone has added to the app may give a secret too. Ours all say who may call them.
        if hasattr(view, "role") and not hasattr(view, "has_secret"):
            response.call_on_close(getattr(body, "close", lambda: None))
            compression.compress(response, size, exchange.request.environ.get("HTTP_ACCEPT_ENCODING", ""))


def _clean_up(_error: BaseException | None) -> None:
    """Ends the exchange. Runs its cleanups if a failing hook kept `_finish` from handing them to the response."""
    if exchange := SERVING.get(None):
        SERVING.reset(exchange.token)
        if not exchange.is_answered:
            exchange.close()


class _WatchedBody:
    """Wraps a streamed body, to record in the log event whether it failed or the caller left before its end."""

    def __init__(self, chunks: Iterable[bytes], event: Event) -> None:
        self._chunks = chunks
        self._event = event
        self._is_whole = False

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._chunks
        except Exception as error:
            # A read that is cancelled because its caller has gone is no failure of the service.
            self._event.outcome = "caller_left" if self._event.stats.cancellation == HUNG_UP_CAUSE else "aborted"
            self._event.reason = error.problem.code if isinstance(error, ApiError) else describe_crash(error)
            raise ReplyAborted(errno.ECONNRESET, "The reply was aborted") from None
        self._is_whole = True

    def close(self) -> None:
        if not self._is_whole and self._event.outcome == "ok":
            self._event.outcome = "caller_left"
        getattr(self._chunks, "close", lambda: None)()


def _without_trailing_slashes(app: WSGIApplication, routes: Map) -> WSGIApplication:
    """Wraps the app to strip a path's trailing slashes. `strict_slashes` would leave one in a final `<path:name>`."""

    def route_has_slash(path: str, method: str) -> bool:
        """Returns whether the path's route itself ends in a slash, as that of a view added to the app may."""
        path = path.encode("latin-1").decode(errors="replace")
        try:
            return routes.bind("").match(path, method, return_rule=True)[0].rule.endswith("/")
        except HTTPException:
            return False

    def stripped(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ.get("PATH_INFO") or "/"
        is_stray = path.endswith("/") and not route_has_slash(path, environ["REQUEST_METHOD"])
        # A link holds only as it was given.
        if is_stray and links.PARAMETER not in environ.get("QUERY_STRING", ""):
            environ["PATH_INFO"] = path.rstrip("/") or "/"
        return app(environ, start_response)

    return stripped
