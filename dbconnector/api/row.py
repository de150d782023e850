"""The routes for one row, which its key names, and for the bytes in one of its columns."""

import hashlib
from dataclasses import replace
from typing import Any, cast

from flask import Blueprint, Response

from dbconnector.api.rows import require_select
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.request import Request
from dbconnector.model.names import read_name
from dbconnector.model.operations import DeleteRow, ReadBytes, ReadRow, RowOperation, UpdateRow, WriteBytes
from dbconnector.model.results import Body
from dbconnector.schemas.rows import KEY, ROW
from dbconnector.web.bodies import read_body, read_query_string
from dbconnector.web.conditions import honours_if_match, if_match, in_range, tagged, with_tag
from dbconnector.web.exchange import current
from dbconnector.web.guards import requires
from dbconnector.web.links import linkable
from dbconnector.web.marks import OBJECT, any_keys, floods_with_429, gives, marked, takes
from dbconnector.web.replies import body_reply, for_caches
from dbconnector.web.requests import BoundedRequest
from dbconnector.web.running import current_request, run
from dbconnector.web.stored_files import MEDIA_TYPES, as_file

blueprint = Blueprint("row", __name__, url_prefix="/v1/connections")

_ROW = "/<token>/tables/<path:name>/row"
_BYTES = f"{_ROW}/<path:column>"


@blueprint.get(_ROW)
@requires(ReadRow.lowest_role)
@floods_with_429
@gives(200, OBJECT)
@honours_if_match
@linkable(require_select)
@marked(query_schema=ROW, is_cacheable=True)
def get_row(token: str, name: str) -> Response:
    """Read one row, with its ETag."""
    context = current_request(ReadRow, token)
    operation = ReadRow(table=name, **ROW.read(read_query_string(), context.settings))
    body = cast(Body, run(context, operation).body)
    return tagged(for_caches(body_reply(context, body)), body.digest or "", tag_covers_all=not operation.related)


@blueprint.patch(_ROW)
@requires(UpdateRow.lowest_role)
@floods_with_429
@takes(any_keys("NewValues"), {"Age": 35})
@gives(200, OBJECT)
@honours_if_match
@marked(query_schema=ROW, is_idempotent=True)
def update_row(token: str, name: str) -> Response:
    """Change the columns in the body, and get the row as it is stored."""
    context = current_request(UpdateRow, token)
    options = ROW.read(read_query_string(), context.settings)
    if not (values := read_body()):
        raise ApiError(Problem.UPDATE_WITHOUT_VALUES)
    return _write(context, UpdateRow(table=name, values=values, if_match=if_match(), **options), values)


@blueprint.delete(_ROW)
@requires(DeleteRow.lowest_role)
@floods_with_429
@gives(204)
@honours_if_match
@marked(query_schema=KEY, is_idempotent=True)
def delete_row(token: str, name: str) -> Response:
    """Delete one row."""
    context = current_request(DeleteRow, token)
    return _write(context, DeleteRow(table=name, if_match=if_match(), **KEY.read(read_query_string())), None)


@blueprint.get(_BYTES)
@requires(ReadBytes.lowest_role)
@floods_with_429
@gives(200, also=MEDIA_TYPES)
@honours_if_match
@linkable(require_select)
@marked(query_schema=KEY, is_cacheable=True, also_status=206)
def get_bytes(token: str, name: str, column: str) -> Response:
    """Read a binary column as a file."""
    context = current_request(ReadBytes, token)
    body = cast(Body, run(context, ReadBytes(table=name, column=column, **KEY.read(read_query_string()))).body)
    file = as_file(body_reply(context, body), next(iter(body.chunks)), f"{read_name(name)[-1]}-{column}")
    return in_range(tagged(for_caches(file), body.digest or ""), body.size or 0)


@blueprint.put(_BYTES)
@requires(WriteBytes.lowest_role)
@floods_with_429
@gives(204)
@honours_if_match
@marked(query_schema=KEY, is_idempotent=True, takes_bytes=True)
def put_bytes(token: str, name: str, column: str) -> Response:
    """Store the body in a binary column."""
    context, exchange = current_request(WriteBytes, token), current()
    operation = WriteBytes(table=name, column=column, if_match=if_match(), **KEY.read(read_query_string()))
    context = exchange.services.pipeline.allowed(context, operation)
    headers = exchange.request.headers
    if (
        exchange.request.mimetype == "multipart/form-data"
        or "Content-Encoding" in headers
        or "Content-Range" in headers
    ):
        raise ApiError(Problem.MALFORMED_BODY, reason="it must be the whole file itself, as curl -T sends it")
    content = cast(BoundedRequest, exchange.request).body
    sent = [column, hashlib.sha256(content).hexdigest()]
    return _write(exchange.services.pipeline.renewed(context), replace(operation, content=content), sent)


def _write(context: Request, operation: RowOperation, sent: Any) -> Response:
    """Runs a write. `sent` stands for its body, which with the rest is what an Idempotency-Key is tied to."""
    if "HTTP_IF_NONE_MATCH" in current().request.environ:
        raise ApiError(Problem.INVALID_FIELD, key="If-None-Match", reason="a write to a row takes only If-Match")
    tags = None if operation.if_match is None else sorted(operation.if_match)
    context = replace(context, sent={"row": [operation.table, read_query_string(), tags, sent]})
    body = cast(Body, run(context, operation).body)
    response = body_reply(context, body)
    response.status_code = 200 if body.size else 204
    return with_tag(response, body.digest)
