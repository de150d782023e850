"""The steps that every route and MCP tool takes to run an operation: make the request, run it, encode the result."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from dbconnector.disk.scratch import disk_full, full_disk_as_error, has_room
from dbconnector.disk.spool import Spool
from dbconnector.execution.request import Request
from dbconnector.formats.registry import JSON
from dbconnector.model.operations import Operation
from dbconnector.model.results import Body, Format, Result, Stream
from dbconnector.schemas.formats import take_options
from dbconnector.web.activity import Running
from dbconnector.web.exchange import current
from dbconnector.web.read_ahead import ReadAhead
from dbconnector.web.services import services

# A reply up to this size is buffered whole, so a failure in it can still become an error reply.
_BUFFERED_BYTES = 256 * 1024


def current_request(
    kind: type[Operation], token: str, format: Format = JSON, statement: str | None = None, **options: Any
) -> Request:
    """Returns the request for an operation of this kind. Raises if the caller may not use the connection.

    `statement` names a saved statement, `spoken` is the engine whose dialect the caller writes, and `sent` is the body
    that an Idempotency-Key is tied to.
    """
    exchange = current()
    environ = exchange.request.environ
    exchange.event.operation, key = kind.verb, environ.get("HTTP_IDEMPOTENCY_KEY")
    exchange.services.activity.running[exchange.event] = Running(exchange.caller, environ.get("gunicorn.socket"))
    options |= {
        "id": exchange.event.request_id,
        "format": format,
        "deadline": exchange.deadline,
        "idempotency_key": key,
    }
    return exchange.services.pipeline.request_for(exchange.caller, token, statement, exchange.event.stats, **options)


def with_format_options(
    context: Request, sent: dict[str, Any], others: Collection[str] = ()
) -> tuple[Request, dict[str, Any]]:
    """Returns the request with its format's options, and the other keys that were sent."""
    if not context.format.option_names:
        return context, sent
    format, rest = take_options(context.format, sent, others)
    return replace(context, format=format), rest


def run(context: Request, operation: Operation) -> Result:
    """Runs the operation. If its rows stream, their connection goes back to the pool when the reply has ended."""
    exchange = current()
    result = exchange.services.pipeline.run(context, operation)
    if result.stream:
        exchange.cleanups.append(result.stream.close)
    return result


def body_of(result: Result, format: Format) -> Body:
    """Encodes the result. Of a long select only the beginning is encoded now, and the rest streams."""
    if result.body:
        return result.body
    with full_disk_as_error():
        chunks, head = format.encode(result), Spool()
        for chunk in chunks:
            head.add(chunk)
            if result.stream and head.size > _BUFFERED_BYTES:
                return Body(chain(head, _rest_of_stream(chunks, result.stream)), None)
    return Body(head, head.size)


def _rest_of_stream(chunks: Iterator[bytes], stream: Stream) -> Iterable[bytes]:
    """Returns the remaining chunks. If the select blocks writers, they are read ahead to disk to free its locks."""
    # The request's timeout covers only the wait for the reply to begin.
    stream.lift_deadline()
    if not stream.blocks_writers:
        return chunks
    if not has_room():
        raise disk_full()
    # From here on the thread that reads ahead gives the connection back.
    release, stream.release = stream.release, None
    ahead = ReadAhead(chunks, release or (lambda: None), services().disk, services().settings.client_timeout)
    current().cleanups.append(ahead.stop)
    return ahead
