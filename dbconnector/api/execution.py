"""The execution routes."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from flask import Blueprint, Response
from werkzeug.datastructures import MIMEAccept
from werkzeug.http import parse_accept_header

from dbconnector.access.roles import Role
from dbconnector.access.rules import require_role
from dbconnector.api.body import read_body
from dbconnector.api.context import current_context, event, header, services
from dbconnector.api.guards import requires, takes
from dbconnector.api.idempotency import once
from dbconnector.api.operation_schemas import SCHEMAS, BatchSchema, OperationSchema
from dbconnector.api.targets import on_target
from dbconnector.builder.requests import Batch, Query, Select
from dbconnector.engines.config import DRIVERS, driver_named
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.operations import job_for
from dbconnector.execution.runner import Reply, run
from dbconnector.execution.target import Target
from dbconnector.formats.encoders import CSV, JSON, NDJSON, Format
from dbconnector.store.records import User

blueprint = Blueprint("execution", __name__, url_prefix="/v1")

_FORMATS = {"application/json": JSON, "text/csv": CSV, "application/x-ndjson": NDJSON}
_SUMMARIES = {
    "select": "Read rows.",
    "insert": "Insert rows.",
    "upsert": "Update the rows whose keys exist, and insert the rest.",
    "update": "Update the rows that match a filter.",
    "delete": "Delete the rows that match a filter.",
    "query": "Run SQL.",
    "exec": "Run a stored procedure.",
    "batch": "Run several operations in one transaction. Each needs its own role.",
}


def _add_route(schema: OperationSchema) -> None:
    """These routes differ in their schema alone, which names the operation and so the role."""
    verb = schema.operation.verb

    def view(caller: User, driver: str) -> Response:
        return _execute(schema, caller, driver)

    view.__doc__ = _SUMMARIES[verb]
    blueprint.post(f"/{verb}/<driver>", endpoint=verb)(requires(schema.operation.role)(takes(schema)(view)))


def _execute(schema: OperationSchema, caller: User, driver: str) -> Response:
    event().operation = schema.operation.verb
    spoken = driver_named(driver)
    if spoken is None:
        raise ApiError(Problem.UNKNOWN_DRIVER, driver=driver, known=", ".join(DRIVERS))
    body = read_body()

    def run_on(target: Target) -> Reply:
        operation = schema.read(body)
        if isinstance(operation, Batch):
            _require_role(caller, max(step.kind.role for step in operation.operations))
        job, key = job_for(target, operation), current_context.get().environ.get("HTTP_IDEMPOTENCY_KEY")
        if key is not None and job.writes:
            return once(key, caller, target, operation.verb, body, lambda: run(target, job))
        return run(target, job)

    format = _accepted_format(header("HTTP_ACCEPT")) if schema.operation in (Select, Query) else JSON
    return on_target(caller, _token_in(body), run_on, spoken, format)


def _require_role(caller: User, role: Role) -> None:
    services().directory.decide(lambda snapshot: require_role(snapshot.users.get(caller.id, caller), role))


def _token_in(body: Mapping[str, Any]) -> str:
    """Read ahead of the schema, so that a caller without a grant learns nothing else."""
    if not body:
        raise ApiError(Problem.MISSING_PAYLOAD)
    token = body.get("token") or next((value for key, value in body.items() if key.lower() == "token"), None)
    if token in (None, "", [], {}):
        raise ApiError(Problem.MISSING_CONN_TOKEN)
    return token if isinstance(token, str) else ""


@lru_cache(maxsize=64)
def _accepted_format(accept: str) -> Format:
    return _FORMATS[parse_accept_header(accept, MIMEAccept).best_match(_FORMATS, "application/json")]


for _schema in (*SCHEMAS.values(), BatchSchema()):
    _add_route(_schema)
