"""Runs inserts, updates and deletes."""

from dbconnector.builder.records import read_records
from dbconnector.builder.statement import Statement
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.writer import Writer
from dbconnector.model.operations import Delete, Insert, Update
from dbconnector.model.results import Result


def insert(writer: Writer, operation: Insert) -> Result:
    is_single = len(operation.rows or operation.values) == 1
    column = writer.table.identity if is_single else None
    identity = None
    for records in read_records(writer.table, operation) if writer.must_precheck else ():
        writer.precheck_inserts(records)
    for records in read_records(writer.table, operation):
        for statement in writer.plan.inserts(records, wants_identity=column is not None):
            identity = writer.run(statement, inserts=True, wants_identity=column is not None).identity
        if column is not None and column in records.columns:
            # The row has its own identity. Asked for the last generated one, MySQL would give an earlier row's.
            identity = writer.dialect.convert(column, records.rows[0][records.columns.index(column)]) or identity
    return writer.result({"Identity": identity} if is_single else {"result": "success"})


def update(writer: Writer, operation: Update) -> Result:
    if writer.must_precheck:
        writer.precheck_update(writer.plan.new_values(operation), writer.plan.matching(operation))
    return writer.result({"Updated": _affected(writer, operation, writer.plan.update(operation))})


def delete(writer: Writer, operation: Delete) -> Result:
    return writer.result({"Deleted": _affected(writer, operation, writer.plan.delete(operation))})


def _affected(writer: Writer, operation: Update | Delete, statement: Statement) -> int:
    """Runs an update or a delete and returns its row count. Raises if that is outside the caller's limits."""

    def checked(count: int) -> int:
        if operation.max_affected is not None and count > operation.max_affected:
            shown = "Too many" if writer.table.is_write_only else count
            raise ApiError(Problem.TOO_MANY_AFFECTED, count=shown, limit=operation.max_affected)
        if count < operation.min_affected:
            shown = "Too few" if writer.table.is_write_only else count
            raise ApiError(Problem.TOO_FEW_AFFECTED, count=shown, limit=operation.min_affected)
        return count

    if operation.max_affected == 0 and writer.table.is_write_only:
        # Such a write could never change a row. It could only tell its sender whether one matches.
        # The words stand where the count would, so the message reads "… whether rows match".
        raise ApiError(Problem.TOO_MANY_AFFECTED, count="Without 'select', a grant does not tell whether", limit=0)

    if (operation.min_affected or operation.max_affected is not None) and not writer.can_undo:
        checked(writer.count(writer.plan.count(writer.plan.matching(operation))))
    return checked(writer.run_on_matching(statement, operation))
