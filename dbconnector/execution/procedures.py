"""Runs an exec: a call of a stored procedure or function."""

from decimal import Decimal
from typing import Any

from dbconnector.builder.calls import Call, plan_call, rounds_arguments
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.session import Outcome, TransactionKind
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.holding import buffer_all
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import resolve_procedure
from dbconnector.execution.transaction import Transaction
from dbconnector.model.operations import Exec
from dbconnector.model.results import Result, ResultSet
from dbconnector.wire.reading import read_number
from dbconnector.wire.writing import to_text


def execute(request: Request, operation: Exec, transaction: Transaction, catalog: Catalog) -> Result:
    if audit := request.stats.audit:
        audit.note_call("exec", operation.procname, operation.params)
    try:
        overloads = resolve_procedure(catalog, request.scope, operation.procname)
        if catalog.may_be_stale and any(rounds_arguments(each, operation) for each in overloads):
            catalog.refresh()
            overloads = resolve_procedure(catalog, request.scope, operation.procname)
        request.stats.table = ".".join(overloads[0].name)
        return _call(request, operation, transaction, plan_call(transaction.session.dialect, overloads, operation))
    except DatabaseError as error:
        error.is_from_procedure = True
        raise


def _call(request: Request, operation: Exec, transaction: Transaction, call: Call) -> Result:
    session = transaction.session
    request.stats.sql = f"EXEC {session.dialect.qualified(call.procedure.name)}"
    transaction.autocommit |= call.procedure.may_roll_back and not transaction.is_atomic
    transaction.begin_writing(TransactionKind.MAY_COMMIT)
    session.is_dirty = True
    transaction.may_commit |= call.procedure.may_commit and not session.blocks_commits
    outcome = Outcome([], [] if operation.status else None)
    session.connection.presentation = request.presentation
    try:
        counted = (each.counted(request.stats.add_rows) for each in session.call(call, outcome))
        results = [buffer_all(request.presented(each), request.format) for each in counted]
    finally:
        session.connection.presentation = None
    arrays = results[0] if len(results) == 1 and not session.config.nested_results else results
    if not (operation.output or operation.status):
        return Result(arrays)
    returned = ResultSet(
        [str(each.output) for each in call.outputs], [[outcome.outputs]], [each.column for each in call.outputs]
    )
    by_spelling = dict(zip(returned.names, request.presented(returned).rows()[0], strict=True))
    outputs = {
        name.removeprefix("@"): _converted_output(kind, by_spelling[name]) for name, kind in operation.output.items()
    }
    status = {"returnValue": outcome.return_value, "messages": outcome.messages} if operation.status else {}
    return Result({"result": arrays, "output": outputs, **status})


def _converted_output(kind: str, value: Any) -> Any:
    """Converts an output to the type asked for. A bad number is returned as it is, as the procedure has run."""
    if kind == "varchar":
        return to_text(value)
    try:
        return read_number(value) if isinstance(value, str) else Decimal(value) if isinstance(value, bool) else value
    except ValueError:
        return value
