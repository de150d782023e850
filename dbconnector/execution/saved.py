"""Runs a saved statement."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.registry import ENGINES
from dbconnector.engines.session import TransactionKind
from dbconnector.errors import ApiError, Problem
from dbconnector.execution import scripts
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.holding import buffer_all
from dbconnector.execution.presenting import with_presentation
from dbconnector.execution.request import Request
from dbconnector.execution.runner import Prepared
from dbconnector.execution.transaction import Transaction
from dbconnector.model.operations import RunStatement, TryStatement
from dbconnector.model.results import Format, Result, ResultSet, Row, Rows
from dbconnector.scripts.bindings import MARKER
from dbconnector.scripts.saved.definition import DeclaredResult, Definition
from dbconnector.scripts.saved.parameters import read_arguments
from dbconnector.scripts.saved.template import Template
from dbconnector.scripts.statements import Script
from dbconnector.wire.json_rows import first_of_each_name


def template_for(definition: Definition, config: ConnectionConfig | None) -> Template:
    """Returns the statement's template for a connection, or raises if the statement cannot run there."""
    if config is None:
        raise ApiError(Problem.CONNECTION_SEALED)
    spoken = definition.dialect or config.driver
    if spoken != config.driver and not config.translate:
        reason = f'it is for {spoken}, and the connection is {config.driver} without "translate": true'
        raise ApiError(Problem.INVALID_STATEMENT, reason=reason)
    dialect = ENGINES[spoken].dialect
    template = definition.template(dialect, is_translated=spoken != config.driver)
    if spoken != config.driver:
        from dbconnector.translate.translate import has_name_with

        # Where a name belongs, the translator would read a string argument as that name.
        if has_name_with(MARKER, template.with_constants, dialect):
            raise ApiError(Problem.INVALID_STATEMENT, reason="a parameter without oneOf stands for a name")
    return template


def prepare(request: Request, operation: RunStatement | TryStatement) -> Prepared:
    """Checks the statement and its arguments, which needs no database, and returns the rest of the work."""
    if is_trial := isinstance(operation, TryStatement):
        name, definition = "", Definition(operation.values)
    elif request.statement and request.statement.definition.writes == operation.writes:
        name, definition = request.statement.name, request.statement.definition
    else:
        raise ApiError(Problem.INVALID_STATEMENT, reason="it has just been changed. List the tools again")
    user, format = request.caller.user, request.format
    sources = {"user.name": user.username, "user.id": user.id}
    zone = request.pool.config.zone
    parameters = definition.parameters_in(zone) if zone else definition.parameters
    arguments = read_arguments(parameters, operation.arguments, sources, request.caller.claims)
    if audit := request.stats.audit:
        audit.note_call("query" if is_trial else "run", name or definition.document["statement"], arguments)
    if definition.types and not operation.types:
        request = with_presentation(request, definition.types)
    if len(definition.results or ()) > 1 and not format.holds_several_tables:
        raise ApiError(Problem.NOT_ONE_RESULT, format=format.name, what="this statement gives several")
    template = template_for(definition, request.pool.config)
    script = template.script(arguments)
    if definition.dialect:
        request = replace(request, spoken=ENGINES[definition.dialect])

    def perform(transaction: Transaction, catalog: Catalog) -> Result:
        try:
            return _perform(request, definition, script, is_trial, transaction, catalog)
        except DatabaseError as error:
            error.message += template.advice_on(error.message, arguments)
            raise

    # The arguments include those that `from` has filled in, such as the user's name.
    sent = {"statement": name.lower(), "arguments": arguments}
    if operation.types:
        sent["types"] = operation.types
    return Prepared(perform, operation.writes, sent, 0 if is_trial else definition.cache_seconds)


def _perform(
    request: Request, definition: Definition, script: Script, is_trial: bool, transaction: Transaction, catalog: Catalog
) -> Result:
    session, format = transaction.session, request.format
    script = scripts.in_engines_dialect(request, script, catalog)
    transaction.is_atomic = True
    only_reads = script.is_plain_read and not definition.writes
    must_block_commit = not only_reads and (session.may_commit(script) or session.called_procedures(script))
    if definition.writes:
        if session.would_end_transaction(script):
            raise ApiError(Problem.INVALID_STATEMENT, reason="it would end the transaction that it runs in")
        kind = TransactionKind.COMMIT_BLOCKED if must_block_commit else TransactionKind.MAY_COMMIT
        scripts.begin_writing(script, transaction, catalog, kind)
    elif not only_reads:
        session.is_dirty = True
        transaction.begin(TransactionKind.COMMIT_BLOCKED if must_block_commit else TransactionKind.ROLLED_BACK)

    warnings: list[str] = []

    def read() -> Result:
        with scripts.results_of(request, script, session, catalog, only_reads=only_reads) as given:
            results, declared = _warning_of_repeats(given, warnings) if is_trial else given, definition.results
            return scripts.result_of(results, format) if declared is None else _as_declared(results, declared, format)

    if definition.takes_timestamps and not session.config.zone:
        # Its arguments are in UTC, and the engine takes them to be in the session's zone.
        with session.in_utc():
            result = read()
    else:
        result = read()
    if session.in_transaction and (is_trial or not definition.writes):
        session.discard()
    if is_trial and session.rollback_was_incomplete:
        raise ApiError(Problem.DATABASE_REFUSED, message="the trial could not be rolled back")
    return Result({"reply": result.document, "warnings": warnings}) if is_trial else result


def _warning_of_repeats(results: Iterable[ResultSet], warnings: list[str]) -> Iterator[ResultSet]:
    """Yields the results, and adds a warning for each name that several columns of one result have."""
    for result in results:
        warnings += [
            f"A result has {times} columns {f'named {name!r}' if name else 'with no name'}, and JSON holds only the "
            "first. Give each a name of its own with AS"
            for name, times in Counter(result.names).items()
            if times > 1
        ]
        yield result


def _as_declared(results: Iterable[ResultSet], declared: Sequence[DeclaredResult], format: Format) -> Result:
    """Returns the results under their declared names and shapes, or raises if they do not match those."""
    document, tables = dict[str, Any](), list[tuple[str, Rows]]()
    for result in (each for each in results if each.names):
        if len(tables) == len(declared):
            raise _unexpected(f"it gave more than {len(declared)}")
        name, shape = declared[len(tables)]
        if shape == "rows":
            document[name] = rows = buffer_all(result, format)
        else:
            row = _only_row(name, shape, result)
            rows = replace(result, batches=[[row]] if row else [])
            by_name = row and {label: row[at] for label, at in first_of_each_name(result.names).items()}
            document[name] = by_name if shape == "row" else row and row[0]
        tables.append((name, rows))
    if len(tables) < len(declared):
        raise _unexpected(f"it gave {len(tables)}, and not {len(declared)}")
    return Result(document, tables)


def _only_row(name: str, shape: str, result: ResultSet) -> Row | None:
    rows = list(islice(chain.from_iterable(result.batches), 2))
    if len(rows) > 1:
        raise _unexpected(f"'{name}' has more than one row")
    if shape == "value" and len(result.names) > 1:
        raise _unexpected(f"'{name}' has more than one column")
    return rows[0] if rows else None


def _unexpected(reason: str) -> ApiError:
    return ApiError(Problem.UNEXPECTED_RESULTS, reason=reason)
