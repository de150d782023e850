"""The error handlers, which turn every failure into an error reply."""

from typing import Any

from flask import Flask, Response, current_app, request
from werkzeug.exceptions import HTTPException, InternalServerError, MethodNotAllowed, NotFound

from dbconnector.errors import MAY_HAVE_WRITTEN, ApiError, Problem
from dbconnector.observe.logs import describe_crash
from dbconnector.web.exchange import current
from dbconnector.web.replies import json_reply, no_content
from dbconnector.web.services import services

# A reply with one of these statuses has an empty object as its body. The message goes to the log instead.
_SILENT_STATUSES = (403, 500)
_RETRYABLE_STATUSES = (409, 429, 503)
_FINAL_CONFLICTS = (Problem.TOO_FEW_AFFECTED, Problem.CANCELLED)


def init_app(app: Flask) -> None:
    """Registers the handlers. One for `Exception` would hide crashes from `got_request_exception`, so there is none."""
    app.config["PROPAGATE_EXCEPTIONS"] = False
    app.register_error_handler(ApiError, error_reply)
    app.register_error_handler(NotFound, _not_found)
    app.register_error_handler(MethodNotAllowed, _wrong_method)
    app.register_error_handler(InternalServerError, _crash)
    app.register_error_handler(HTTPException, _http_error)


def note_failure(error: ApiError) -> None:
    """Records the error's code and cause for the request's log line."""
    # Other messages stay out of the log, because they can quote the caller's values.
    message = error.message if error.problem.status in _SILENT_STATUSES else ""
    current().event.outcome, current().event.reason = (
        error.problem.code,
        ". ".join(filter(None, (message, error.cause))) or None,
    )


def error_reply(error: ApiError) -> Response:
    problem, event = error.problem, current().event
    note_failure(error)
    flood_status = _view_mark("flood_status") or services().settings.rate_limit_status
    status = flood_status if problem is Problem.FLOODING else problem.status
    reply = json_reply({} if status in _SILENT_STATUSES else {"error": error.message, **error.details}, status)
    reply.headers["X-Error-Code"] = problem.code
    reply.headers.update(error.headers)
    if event.stats.may_have_written:
        reply.headers.update(MAY_HAVE_WRITTEN)
    if problem.status in _RETRYABLE_STATUSES and problem not in _FINAL_CONFLICTS:
        reply.headers["Retry-After"] = str(error.retry_after)
    if status == 401:
        reply.headers["WWW-Authenticate"] = "Bearer"
        # Some programs send a key only after a Basic challenge. A page's script gets none, or the browser would prompt.
        is_opened = request.headers.get("Sec-Fetch-Mode", "navigate") == "navigate"
        if _view_mark("is_cacheable") and is_opened and not event.is_link:
            reply.headers["WWW-Authenticate"] = 'Bearer, Basic realm="Any username and an API key"'
    return reply


def _view_mark(name: str) -> Any:
    """Returns what the current view was marked with under this name (see `marks.py`), or None."""
    return getattr(current_app.view_functions.get(request.endpoint or ""), name, None)


def _not_found(error: NotFound) -> Response | HTTPException:
    return _http_error(error) if request.url_rule else error_reply(ApiError(Problem.UNKNOWN_ROUTE))


def _wrong_method(error: MethodNotAllowed) -> Response:
    # A browser's preflight must succeed before it heeds the headers that flask-cors may add.
    is_preflight = request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers
    reply = no_content() if is_preflight else error_reply(ApiError(Problem.METHOD_NOT_ALLOWED))
    reply.headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
    return reply


def _crash(error: InternalServerError) -> Response:
    return error_reply(ApiError(Problem.INTERNAL, message=describe_crash(error.original_exception or error)))


def _http_error(error: HTTPException) -> Response | HTTPException:
    """Answers an HTTP error from Flask itself, or from an `abort` in a hook or view that was added to the app."""
    code = current().event.outcome = error.name.lower().replace(" ", "_")
    if error.response is not None:
        return error
    reply = json_reply({"error": error.description}, error.code or 500)
    reply.headers.extend(each for each in error.get_headers() if each[0] != "Content-Type")
    reply.headers["X-Error-Code"] = code
    return reply
