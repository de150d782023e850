"""Runs a batch: several operations in one transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from dbconnector.access.rules import require_in_scope
from dbconnector.errors import ApiError
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.holding import read_back
from dbconnector.execution.limits import check_limits
from dbconnector.execution.presenting import with_presentation
from dbconnector.execution.request import Request
from dbconnector.execution.transaction import Transaction
from dbconnector.model.operations import Batch, Operation, Step
from dbconnector.model.results import Result
from dbconnector.wire.json_rows import json_document
from dbconnector.wire.references import as_data, operation_of, part_of, with_references

Perform = Callable[[Request, Operation, Transaction, Catalog], Result]


def check_steps(request: Request, batch: Batch) -> list[Operation | None]:
    """Returns each step's checked operation, or None for a step that cannot be read until its $ref has a value."""
    known = []
    for position, step in enumerate(batch.operations):
        with _naming_step(position, step):
            references: list[str] = []
            with_references(step.keys, references.append)
            for reference in references:
                operation_of(reference, position)
            known.append(None if references else _checked(request, step.read(step.keys)))
    return known


def run_batch(
    request: Request,
    batch: Batch,
    known: list[Operation | None],
    perform: Perform,
    transaction: Transaction,
    catalog: Catalog,
) -> Result:
    """Runs the steps in order and returns their replies. `known` is what `check_steps` returned."""
    replies: list[Any] = []

    @cache
    def as_callers_see_it(position: int) -> Any:
        """Returns an earlier step's reply as the caller would parse it from JSON."""
        return read_back(json_document(replies[position]), request.settings, "A reply that a $ref refers to")

    def look_up(reference: str) -> Any:
        return as_data(part_of(as_callers_see_it(operation_of(reference, len(replies))), reference))

    transaction.is_atomic = True
    transaction.begin()
    for position, (step, operation) in enumerate(zip(batch.operations, known, strict=True)):
        with _naming_step(position, step):
            operation = operation or _checked(request, step.read(with_references(step.keys, look_up)))
            replies.append(
                perform(
                    with_presentation(request, operation.types or batch.types), operation, transaction, catalog
                ).document
            )
    return Result(replies)


def _checked(request: Request, operation: Operation) -> Operation:
    check_limits(request.settings, operation)
    require_in_scope(request.scope, operation)
    return operation


@contextmanager
def _naming_step(position: int, step: Step) -> Iterator[None]:
    """Prefixes any error with the step's position and verb."""
    try:
        yield
    except ApiError as error:
        raise error.within(f"Operation {position} ({step.kind.verb}) failed") from None
