"""Dispatches each kind of operation to the module that runs it."""

from functools import partial

from dbconnector.execution import (
    batches,
    discovery,
    loading,
    outlines,
    procedures,
    reading,
    saved,
    scripts,
    upserting,
    writing,
)
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.one_row import OneRow
from dbconnector.execution.presenting import with_presentation
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import links_for, resolve_target_table, resolve_write
from dbconnector.execution.runner import Prepared
from dbconnector.execution.transaction import Transaction
from dbconnector.execution.writer import Writer
from dbconnector.loading.files.opening import open_source
from dbconnector.model import operations as kinds
from dbconnector.model.operations import Operation, Write
from dbconnector.model.results import Result


def prepare(request: Request, operation: Operation) -> Prepared | Result:
    """Does all that needs no database, and returns the rest of the work, or the result if nothing is left."""
    if format_check := request.format.check:
        format_check()
    request = with_presentation(request, operation.types)
    match operation:
        case kinds.Select():
            return Prepared(partial(reading.select, request, operation), operation.writes)
        case kinds.RunStatement() | kinds.TryStatement():
            return saved.prepare(request, operation)
        case kinds.Batch():
            known = batches.check_steps(request, operation)
            return Prepared(partial(batches.run_batch, request, operation, known, _perform), operation.writes)
        case kinds.Query():
            script = scripts.script_of(request, operation)
            return Prepared(partial(scripts.run_script, request, script), writes=not script.is_plain_read)
        case kinds.Load():
            assert operation.file and operation.bounds
            source = open_source(operation.file, operation.options, operation.bounds)
            return Prepared(partial(loading.load, request, operation, source), operation.writes)
        case kinds.ListProcedures() if request.caller.role < kinds.Exec.lowest_role:
            return Result([])
    return Prepared(partial(_perform, request, operation), operation.writes)


def _perform(request: Request, operation: Operation, transaction: Transaction, catalog: Catalog) -> Result:
    scope = request.scope
    match operation:
        case kinds.Select():
            return reading.select(request, operation, transaction, catalog)
        case Write():
            table = resolve_target_table(request, catalog, operation)
            return _write(
                Writer(transaction, resolve_write(catalog, scope, table, operation), operation, request.presented),
                operation,
            )
        case kinds.RowOperation():
            return OneRow(request, operation, _perform, transaction, catalog).run()
        case kinds.Exec():
            return procedures.execute(request, operation, transaction, catalog)
        case kinds.Query():
            return scripts.run_script(request, scripts.script_of(request, operation), transaction, catalog)
        case kinds.DescribeTable():
            catalog.ignore_cache()
            table = resolve_target_table(request, catalog, operation)
            return Result(discovery.describe_table(table, links_for(catalog, scope)))
        case kinds.DescribeAll():
            return Result(outlines.describe_all(request, operation, transaction, catalog))
        case kinds.ListTables():
            return Result(discovery.list_tables(catalog, scope))
        case kinds.ListProcedures():
            return Result(discovery.list_procedures(catalog, scope))
    raise TypeError(operation.verb)


def _write(writer: Writer, operation: Write) -> Result:
    match operation:
        case kinds.Upsert():
            return upserting.upsert(writer, operation)
        case kinds.Insert():
            return writing.insert(writer, operation)
        case kinds.Update():
            return writing.update(writer, operation)
        case kinds.Delete():
            return writing.delete(writer, operation)
    raise TypeError(operation.verb)
