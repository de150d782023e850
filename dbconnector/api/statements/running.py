"""The routes that run a saved statement."""

from typing import Any

from flask import Blueprint, Response
from werkzeug.exceptions import MethodNotAllowed

from dbconnector.errors import ApiError, Problem
from dbconnector.execution.request import Request
from dbconnector.model.operations import RunStatement
from dbconnector.schemas.formats import TYPES_SCHEMA
from dbconnector.store.records import SavedStatement
from dbconnector.web.bodies import read_body, read_query_string
from dbconnector.web.conditions import honours_if_match
from dbconnector.web.guards import caller_or_nobody, public
from dbconnector.web.links import linkable
from dbconnector.web.marks import any_keys, floods_with_429, gives, marked, takes
from dbconnector.web.negotiation import OTHER_TYPES, accepted_format
from dbconnector.web.replies import cacheable_reply, operation_reply
from dbconnector.web.running import current_request, with_format_options

blueprint = Blueprint("run", __name__, url_prefix="/v1")

_ANSWER = {"type": ["object", "array"]}


def _require_reading(connection: str, name: str) -> None:
    if _find(connection, name)[1].definition.writes:
        raise ApiError(Problem.INVALID_FIELD, key="path", reason="a link cannot run a statement that writes")


@blueprint.get("/run/<path:connection>/<name>")
@public
@floods_with_429
@gives(200, _ANSWER, also=OTHER_TYPES)
@honours_if_match
@linkable(_require_reading)
@marked(wants_bearer=True, is_cacheable=True, takes_arguments=True)
def run_by_get(connection: str, name: str) -> Response:
    """Run a saved statement that does not write, with its arguments in the query string."""
    caller_or_nobody()
    context, saved = _find(connection, name)
    definition = saved.definition
    if definition.writes:
        raise MethodNotAllowed(["POST"])
    context, operation = _run_of(context, saved, read_query_string())
    is_same_for_all = definition.is_public and not context.pool.config.has_session_context
    return cacheable_reply(context, operation, saved.name, definition.cache_seconds, is_same_for_all)


@blueprint.post("/run/<path:connection>/<name>")
@public
@floods_with_429
@takes(any_keys("Arguments"), is_optional=True)
@gives(200, _ANSWER, also=OTHER_TYPES)
@marked(wants_bearer=True, is_idempotent=True)
def run_by_post(connection: str, name: str) -> Response:
    """Run a saved statement, with its arguments as the body."""
    caller_or_nobody()
    context, saved = _find(connection, name)
    if stray := next(iter(read_query_string()), None):
        raise ApiError(Problem.INVALID_ARGUMENT, name=stray, reason="a POST takes its arguments in its body")
    context, operation = _run_of(context, saved, read_body(repeats=True))
    return operation_reply(context, operation, saved.name)


def _run_of(context: Request, saved: SavedStatement, sent: dict[str, Any]) -> tuple[Request, RunStatement]:
    """Sorts the keys into arguments, `types` and the format's options. A parameter's name is always an argument."""
    definition, types = saved.definition, None
    if context.format.option_names or "types" in sent:
        parameters = {name.lower() for name in definition.parameters}
        context, sent = with_format_options(context, sent, parameters)
        if "types" in sent and "types" not in parameters:
            types = TYPES_SCHEMA.read({"types": sent.pop("types")}).get("types")
    return context, RunStatement(arguments=sent, is_writing=definition.writes, types=types)


def _find(connection: str, name_and_suffix: str) -> tuple[Request, SavedStatement]:
    """Returns the request and its statement. A suffix such as `.csv` picks the format."""
    name, dot, suffix = name_and_suffix.partition(".")
    context = current_request(RunStatement, connection, accepted_format(suffix if dot else None), statement=name)
    assert context.statement
    return context, context.statement
