"""Runs a select."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from dbconnector.builder.outputs import Output
from dbconnector.builder.related import RelationPlan
from dbconnector.builder.selects import SelectPlan, SelectStatements
from dbconnector.builder.statement import Statement
from dbconnector.engines.session import Session, TransactionKind
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.cursors import Cursors, Position
from dbconnector.execution.holding import buffer_all, buffer_first
from dbconnector.execution.logged_keys import KeyLog
from dbconnector.execution.nesting import with_related
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import links_for, resolve_target_table
from dbconnector.execution.transaction import Transaction
from dbconnector.model.columns import Column, Kind
from dbconnector.model.operations import Select
from dbconnector.model.results import JsonRows, Result, ResultSet, Row, Rows

_START = Position()


def select(request: Request, operation: Select, transaction: Transaction, catalog: Catalog) -> Result:
    session, scope, links = transaction.session, request.scope, links_for(catalog, request.scope)
    unlisted: list[str] = []
    if request.format.needed_columns:
        operation, unlisted = _with_needed_columns(request, catalog, operation)

    def make_plan() -> SelectPlan:
        return SelectPlan(session.dialect, resolve_target_table(request, catalog, operation), operation, links)

    shape = operation.shape
    plan = catalog.planned(shape and (shape, scope and scope.fingerprint), make_plan)
    request.stats.table = ".".join(plan.table.name)
    statements = SelectStatements(plan, operation.filter, links)
    request.stats.sql = lambda: statements.plain_rows(0).sql.removeprefix(plan.check)
    has_extras = operation.count or operation.cursor
    if has_extras and not request.format.writes_document:
        raise ApiError(Problem.NOT_ONE_RESULT, format=request.format.name, what="has no place for count or cursor")
    # What a view's function writes must be undone: with the transaction, or in a batch back to a savepoint.
    is_in_batch = transaction.is_atomic
    if catalog.may_call_functions:
        session.set_savepoint() if is_in_batch else transaction.begin(TransactionKind.ROLLED_BACK)
    rows, extras = _rows_and_extras(request, session, statements, operation)
    rows, stream = (buffer_all(rows, request.format), None) if is_in_batch else buffer_first(rows)
    if catalog.may_call_functions and is_in_batch:
        session.end_savepoint(keeps_work=False)
    document, tables = {"rows": rows, **extras} if has_extras else rows, [(plan.table.name[-1], rows)]
    return Result(document, tables, stream, key=() if plan.is_grouped else plan.key_names, unlisted=unlisted)


def _with_needed_columns(request: Request, catalog: Catalog, operation: Select) -> tuple[Select, list[str]]:
    """Returns the select with the columns that its format needs, and the names of those that it had to add."""
    assert request.format.needed_columns
    if operation.distinct or operation.group_by or operation.aggregate:
        return operation, []
    table = resolve_target_table(request, catalog, operation)
    listed = table.columns_named(operation.fields) or table.columns
    added = [each.name for each in request.format.needed_columns(table, listed) if each not in listed]
    return replace(operation, fields=[*(each.name for each in listed), *added]) if added else operation, added


def _rows_and_extras(
    request: Request, session: Session, statements: SelectStatements, operation: Select
) -> tuple[Rows, dict[str, Any]]:
    """Returns the rows, and the reply's `total` and `next` where the select asks for them."""
    plan = statements.plan
    cursors = Cursors(request.cursor_cipher, request.connection.id, plan, operation) if operation.cursor else None
    start = cursors.read(operation.cursor) if cursors and isinstance(operation.cursor, str) else _START
    extras: dict[str, Any] = {"total": session.read(statements.total()).rows()[0][0]} if operation.count else {}
    if cursors is None:
        return _whole_page(request, session, statements, operation.page * (plan.limit or 0)), extras
    result = _read(session, plan, statements.rows_and_next(start.offset, start.after))
    page = _Page(result, plan.limit or 0)

    def next_cursor() -> str | None:
        if not page.has_more:
            return None
        after = plan.position_of(page.last)
        return cursors.write(Position(after) if after else Position(start.after, start.offset + page.size))

    return _presented(request, session, statements, replace(result, batches=page)), extras | {"next": next_cursor}


def _whole_page(request: Request, session: Session, statements: SelectStatements, offset: int) -> Rows:
    """Returns the rows, written as JSON by the database itself where it can do that."""
    plan, may_delegate = statements.plan, request.format.takes_json_rows and request.settings.database_json
    may_delegate &= not plan.has_logged_rows
    if request.presentation and may_delegate:
        may_delegate = not any(map(request.presentation.converter_for, _shown_columns(plan.outputs, plan.related)))
    runs = session.read_json(statements, offset) if may_delegate else None
    if runs is None:
        return _presented(request, session, statements, _read(session, plan, statements.rows(offset)))

    def counted() -> Iterator[bytes]:
        request.stats.add_rows(0)
        for run, count in runs:
            request.stats.add_rows(count)
            yield run.encode() + b"\n"

    return JsonRows(counted())


def _shown_columns(outputs: Sequence[Output], related: Sequence[RelationPlan]) -> Iterator[Column]:
    yield from (output.column for output in outputs)
    for each in related:
        yield from _shown_columns(each.outputs, each.related)


def _presented(request: Request, session: Session, statements: SelectStatements, result: ResultSet) -> Rows:
    """Returns the rows in the forms that the request asks for, with their related ones."""
    plan, result = statements.plan, result.counted(request.stats.add_rows)
    if plan.has_logged_rows and (log := KeyLog.of(request.stats.audit, session, plan.table, statements.written_filter)):
        result = log.taken_from(result, len(plan.outputs) + len(plan.keys) - len(plan.logged), len(plan.logged))
    result = request.presentation.of(result) if request.presentation else result
    return with_related(request, session, result, statements) if plan.related else result


def _read(session: Session, plan: SelectPlan, statement: Statement) -> ResultSet:
    result = session.read(statement)
    columns = plan.columns if plan.names else [*map(plan.table.find, result.names)]
    result = ResultSet(plan.names or result.names, result.batches, columns)
    result = session.typed(result, columns, is_computed=plan.is_grouped)
    if not plan.is_grouped:
        return result
    return result.converted(
        [_trimmed if each.kind is Kind.DECIMAL and not each.declared else None for each in plan.columns]
    )


def _trimmed(total: Any) -> Any:
    """Strips a decimal's trailing zeros, as engines pad a sum or an average differently."""
    text = format(total, "f") if isinstance(total, Decimal) else ""
    return Decimal(text.rstrip("0").rstrip(".")) if "." in text else total


class _Page:
    """Passes on `size` rows, and notes the last of them and whether any followed."""

    def __init__(self, result: ResultSet, size: int) -> None:
        self._result = result
        self.size = size
        self.last: list[Any] = []
        self.has_more = False

    def __iter__(self) -> Iterator[Sequence[Row]]:
        room = self.size
        for batch in self._result.batches:
            self.has_more |= len(batch) > room
            if kept := batch[:room]:
                room, self.last = room - len(kept), list(kept[-1])
                yield kept
