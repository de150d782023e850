"""The routes `POST /v1/<operation>/<driver>`, one for each operation."""

from collections.abc import Mapping
from typing import Any

from flask import Blueprint, Response

from dbconnector.api.operations import replies
from dbconnector.api.operations.schemas import SCHEMAS, BatchSchema, OperationSchema
from dbconnector.engines.registry import ENGINES, engine_named
from dbconnector.errors import ApiError, Problem
from dbconnector.formats.registry import JSON
from dbconnector.model.operations import Insert, Query, Select
from dbconnector.schemas.json_parsing import parse_insert, parse_json
from dbconnector.web.bodies import read_body
from dbconnector.web.guards import requires
from dbconnector.web.marks import gives, marked, takes
from dbconnector.web.negotiation import OTHER_TYPES, accepted_format
from dbconnector.web.replies import operation_reply
from dbconnector.web.running import current_request, with_format_options

blueprint = Blueprint("execution", __name__, url_prefix="/v1")


def _execute(schema: OperationSchema, driver: str) -> Response:
    spoken = engine_named(driver)
    if spoken is None:
        raise ApiError(Problem.UNKNOWN_DRIVER, driver=driver, known=", ".join(ENGINES))
    body = read_body(parse=parse_insert if schema.operation is Insert else parse_json)
    format = accepted_format() if schema.operation in (Select, Query) else JSON
    context = current_request(schema.operation, _token_in(body), format, spoken=spoken, sent=body)
    if format.option_names:
        context, body = with_format_options(context, body)
    return operation_reply(context, schema.read(body, context.settings))


def _token_in(body: Mapping[str, Any]) -> str:
    """Returns the body's connToken. It is read first, so that a caller without a grant learns nothing else."""
    if not body:
        raise ApiError(Problem.MISSING_PAYLOAD)
    token = body.get("token") or next((value for key, value in body.items() if key.lower() == "token"), None)
    if token in (None, "", [], {}):
        raise ApiError(Problem.MISSING_CONN_TOKEN)
    return token if isinstance(token, str) else ""


def _add_route(schema: OperationSchema, summary: str, shape: object, **example: object) -> None:
    """Adds the route for the schema's operation, which gives the path and the role. The rest is for OpenAPI."""
    kind = schema.operation

    @blueprint.post(f"/{kind.verb}/<driver>", endpoint=kind.verb)
    @requires(kind.lowest_role)
    @takes(schema, {"token": "45826BE6-1E29-CC64-B49E-550B9610C2EA", **example})
    @gives(200, shape, also=OTHER_TYPES if kind in (Select, Query) else ())
    @marked(is_idempotent=kind is not Select)
    def view(driver: str) -> Response:
        return _execute(schema, driver)

    view.__doc__ = summary


_add_route(
    SCHEMAS["select"],
    "Read rows.",
    replies.SELECTED,
    table="testTable",
    filter=[{"Age:gte": 18}],
    sort=["Name"],
    limit=5,
)
_add_route(
    SCHEMAS["insert"],
    "Insert rows.",
    replies.INSERTED,
    table="testTable",
    fields=["Name", "Age"],
    values=[["Ines Park", 40]],
)
_add_route(
    SCHEMAS["upsert"],
    "Update the rows whose keys exist, and insert the rest.",
    replies.UPSERTED,
    table="testTable",
    rows=[{"ID": 1, "Age": 35}],
)
_add_route(
    SCHEMAS["update"],
    "Update the rows that match a filter.",
    replies.UPDATED,
    table="testTable",
    filter=[{"ID": 1}],
    values={"Age": 35},
)
_add_route(
    SCHEMAS["delete"],
    "Delete the rows that match a filter.",
    replies.DELETED,
    table="testTable",
    filter=[{"Name": "Ines Park"}],
)
_add_route(
    SCHEMAS["query"],
    "Run SQL.",
    replies.RESULTS,
    statement="SELECT TOP 3 Name FROM testTable WHERE Age > {age}",
    args={"age": 30},
)
_add_route(
    SCHEMAS["exec"],
    "Run a stored procedure.",
    replies.EXECUTED,
    procname="dbo.next_number",
    params={"step": 1},
    output={"number": "number"},
)
_add_route(
    BatchSchema(),
    "Run several operations in one transaction. Each needs its own role.",
    {"type": "array"},
    operations=[{"op": "select", "table": "testTable", "filter": [{"ID": 1}]}],
)
