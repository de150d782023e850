"""Turns every failure into an error reply."""

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from dbconnector.api.context import event, services
from dbconnector.api.replies import json_reply
from dbconnector.errors import ApiError, Problem
from dbconnector.observe.logs import describe_crash

_SILENT = (403, 500)
_RETRYABLE = (409, 429, 503)


def register_error_handlers(app: Flask) -> None:
    app.register_error_handler(ApiError, error_reply)
    app.register_error_handler(HTTPException, _routing_error)
    app.register_error_handler(
        Exception, lambda error: error_reply(ApiError(Problem.INTERNAL, message=describe_crash(error)))
    )


def error_reply(error: ApiError) -> Response:
    problem, happened = error.problem, event()
    happened.route = request.url_rule.rule if request.url_rule else None
    happened.outcome = problem.code
    # The texts of other errors can quote the caller's values.
    happened.reason = error.message if problem.status in _SILENT else error.cause or None
    status = services().settings.rate_limit_status if problem is Problem.FLOODING else problem.status
    reply = json_reply({} if status in _SILENT else {"error": error.message}, status)
    reply.headers["X-Error-Code"] = problem.code
    if problem.status in _RETRYABLE:
        reply.headers["Retry-After"] = str(error.retry_after)
    if status == 401:
        reply.headers["WWW-Authenticate"] = "Bearer"
    return reply


def _routing_error(error: HTTPException) -> Response:
    if not isinstance(error, MethodNotAllowed):
        return error_reply(ApiError(Problem.UNKNOWN_ROUTE))
    reply = error_reply(ApiError(Problem.METHOD_NOT_ALLOWED))
    reply.headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
    return reply
