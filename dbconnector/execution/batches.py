"""Runs a batch: several operations in one transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from dbconnector.builder.filters import PlainText
from dbconnector.builder.requests import Batch, Operation, Step
from dbconnector.errors import ApiError
from dbconnector.execution.references import operation_of, part_of, with_references
from dbconnector.execution.work import Work
from dbconnector.formats.spool import Spool
from dbconnector.lenient import read_json


def read_ahead(batch: Batch) -> list[Operation | None]:
    """Checks all that can be checked before anything runs. None stands for an operation with a $ref."""
    return [_read_ahead(position, step) for position, step in enumerate(batch.operations)]


def _read_ahead(position: int, step: Step) -> Operation | None:
    referred: list[int] = []
    with naming(position, step):
        with_references(step.keys, lambda reference: referred.append(operation_of(reference, position)))
        return None if referred else step.read(step.keys)


def run_batch(
    work: Work, batch: Batch, known: list[Operation | None], perform: Callable[[Work, Operation], Iterator[bytes]]
) -> Iterator[bytes]:
    replies: list[Spool] = []

    @cache
    def parsed(position: int) -> Any:
        work.target.settings.enforce("max_body_bytes", replies[position].size, "A reply that a $ref refers to")
        return read_json(b"".join(replies[position]).decode())

    def look_up(reference: str) -> Any:
        part = part_of(parsed(operation_of(reference, len(replies))), reference)
        # The caller has not seen it, and cannot mean it as a pattern.
        return PlainText(part) if isinstance(part, str) else part

    work.is_batch = True
    work.begin()
    for position, (step, operation) in enumerate(zip(batch.operations, known, strict=True)):
        with naming(position, step):
            replies.append(Spool(perform(work, operation or step.read(with_references(step.keys, look_up)))))
    for position, reply in enumerate(replies):
        yield b"," if position else b"["
        yield from reply
    yield b"]"


@contextmanager
def naming(position: int, step: Step) -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        raise error.within(f"Operation {position} ({step.kind.verb}) failed") from None
