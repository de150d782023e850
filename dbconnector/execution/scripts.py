"""Runs a query: a caller's own SQL."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from typing import Any

from dbconnector.engines.engine import Engine
from dbconnector.engines.session import Session, TransactionKind
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.holding import buffer_all
from dbconnector.execution.request import Request
from dbconnector.execution.transaction import Transaction
from dbconnector.model.operations import Query
from dbconnector.model.results import Format, Result, ResultSet, Rows
from dbconnector.scripts.arguments import paste_raw, substitute
from dbconnector.scripts.statements import Script, read_script
from dbconnector.translate.terms import UNNAMED


def script_of(request: Request, operation: Query) -> Script:
    """Returns the query as a script in the caller's dialect, with its arguments in place. Needs no database."""
    config = request.pool.config
    if audit := request.stats.audit:
        audit.note_call("query", operation.statement, operation.args)
    if _spoken(request).name != config.driver and not config.translate:
        raise ApiError(Problem.DIALECT_MISMATCH, spoken=_spoken(request).name, engine=config.driver)
    check_size = partial(request.settings.enforce, "max_body_bytes", what="The statement with its arguments")
    # Editors put a byte order mark at the start of a file.
    statement = operation.statement.lstrip("\ufeff")
    variables: dict[str, str] = {}
    args = _in_local_time(request, operation.args, config.zone) if config.zone else operation.args
    if config.raw_args:
        text = paste_raw(statement, args, check_size)
        request.settings.enforce("max_statement_bytes", len(text), "The statement with its raw arguments")
    else:
        text = substitute(_spoken(request).dialect, statement, args, check_size, variables)
    script = read_script(text, _spoken(request).dialect.syntax)
    return replace(script, variables=variables) if variables else script


def _in_local_time(request: Request, args: Mapping[str, Any], zone: tzinfo) -> dict[str, Any]:
    """Returns the arguments, with each text that is a timestamp with an offset as the zone's local time."""
    dialect, is_native = _spoken(request).dialect, request.presentation and request.presentation.is_native

    def converted(name: str, each: Any) -> Any:
        if isinstance(each, list):
            return [converted(name, inner) for inner in each]
        if not is_native and isinstance(each, str) and each[10:] == "T00:00:00.000Z":
            reason = f"a reply gives both a date and an instant so. Write {each[:10]}, or {each[:10]}T00:00:00Z"
            raise ApiError(Problem.INVALID_ARGUMENT, name=name, reason=reason)
        return dialect.local_argument(each, zone) if isinstance(each, str) and len(each) < 50 else each

    return {name: converted(name, each) for name, each in args.items()}


def run_script(request: Request, script: Script, transaction: Transaction, catalog: Catalog) -> Result:
    script = in_engines_dialect(request, script, catalog)
    if not script.is_plain_read:
        begin_writing(script, transaction, catalog)
    # A view can call a function that writes, and a script that is cancelled midway must leave nothing of that.
    session = transaction.session
    is_wrapped = (
        script.is_plain_read
        and len(script.pieces) > 1
        and session.dialect.syntax.functions_may_write
        and not session.in_transaction
    )
    if is_wrapped:
        session.begin(TransactionKind.PLAIN)
    with results_of(request, script, session, catalog) as results:
        result = result_of(results, request.format)
    if is_wrapped:
        session.commit()
    if script.controls_transaction and transaction.session.end_callers_transaction(script) and script.may_write:
        raise ApiError(Problem.TRANSACTION_LEFT_OPEN)
    return result


def in_engines_dialect(request: Request, script: Script, catalog: Catalog) -> Script:
    """Returns the script, translated if the caller's dialect is not the connection's."""
    engine = request.pool.engine
    if _spoken(request) is engine:
        return script
    from dbconnector.translate.translate import translate

    written = script.bindings.as_constants(script.text) if script.bindings else script.text
    translated = translate(written, _spoken(request).language, engine.language, catalog.table)
    return read_script(translated, engine.dialect.syntax)


def begin_writing(
    script: Script, transaction: Transaction, catalog: Catalog, kind: TransactionKind = TransactionKind.MAY_COMMIT
) -> None:
    """Begins a transaction for a script that may write, or autocommit if the script manages its own."""
    session = transaction.session
    if transaction.is_atomic and session.would_end_transaction(script):
        raise ApiError(Problem.ENDS_TRANSACTION)
    called = [each for name in session.called_procedures(script) for each in catalog.procedures(name)]
    transaction.autocommit |= script.controls_transaction or (
        not transaction.is_atomic and any(each.may_roll_back for each in called)
    )
    transaction.begin_writing(kind)
    session.is_dirty = True
    transaction.may_commit |= session.may_commit(script) or any(each.may_commit for each in called)


@contextmanager
def results_of(
    request: Request, script: Script, session: Session, catalog: Catalog, *, only_reads: bool = False
) -> Iterator[Iterator[ResultSet]]:
    """Yields an iterator of the script's results. The script runs as that is read."""
    is_translated = _spoken(request) is not request.pool.engine
    presentation = session.connection.presentation = request.presentation
    request.stats.sql = script.text
    try:
        results = session.read_script(script) if only_reads else session.run_script(script)
        counted = ((_renamed(each) if is_translated else each).counted(request.stats.add_rows) for each in results)
        yield map(presentation.of, counted) if presentation else counted
    except ApiError as error:
        if error.problem is Problem.DATABASE_REFUSED and session.statement_number:
            error.restate(Problem.STATEMENT_FAILED, number=session.statement_number, message=error.message)
        raise
    finally:
        session.connection.presentation = None
        if script.may_change_tables:
            catalog.ignore_cache(changed_tables=True)


def result_of(results: Iterable[ResultSet], format: Format) -> Result:
    """Reads a script's results. One becomes an array of rows, and several become an array of arrays."""
    arrays, tables = list[Rows](), list[tuple[str, Rows]]()
    for result in results:
        if result.names and tables and not format.holds_several_tables:
            raise ApiError(Problem.NOT_ONE_RESULT, format=format.name, what="this query gives several")
        arrays.append(buffer_all(result, format))
        tables += [(f"Result {len(tables) + 1}", arrays[-1])] if result.names else []
    return Result(arrays[0] if len(arrays) == 1 else arrays, tables)


def _renamed(result: ResultSet) -> ResultSet:
    """Blanks the placeholder name that the translator gives to a column without one."""
    return replace(result, names=["" if name == UNNAMED else name for name in result.names])


def _spoken(request: Request) -> Engine:
    return request.spoken or request.pool.engine
