"""Sends a write's statements, keeps the rows that come back, and enforces a narrow grant's row filter."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

from dbconnector.builder.prechecks import RowFilterPrecheck, Values
from dbconnector.builder.records import Records, converted_rows
from dbconnector.builder.statement import Statement
from dbconnector.builder.writes import WritePlan
from dbconnector.disk.spool import Spool
from dbconnector.engines.session import Written
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.logged_keys import KeyLog
from dbconnector.execution.resolving import Writable
from dbconnector.execution.transaction import Transaction
from dbconnector.model.columns import Column
from dbconnector.model.operations import Delete, Update, Write
from dbconnector.model.predicates import Node
from dbconnector.model.results import JsonRows, Result, ResultSet, Row
from dbconnector.model.values import Value
from dbconnector.observe.audit import MOST_KEYS
from dbconnector.wire.json_rows import json_lines

_ROWS_AT_ONCE = 2500


class Writer:
    """Writes to one table, and refuses a write that would leave a row outside the grant's row filter.

    The engine returns a verdict with each written row, or else the rows inside the filter are counted before and
    after. A write that cannot be rolled back is also checked before it is sent.
    """

    def __init__(
        self,
        transaction: Transaction,
        writable: Writable,
        operation: Write,
        present: Callable[[ResultSet], ResultSet] = lambda result: result,
    ) -> None:
        self._present = present
        self._transaction = transaction
        self.session = transaction.session
        self.dialect = self.session.dialect
        self.table = writable.table
        self.find_identity = writable.find_identity
        self._highest_identity = 0
        verbs = self.session.returning_verbs
        self.plan = WritePlan(self.dialect, self.table, operation, verbs, writable.linker, self._check_identities)
        self._returned = Spool()
        filter = operation.filter.written if isinstance(operation, Update | Delete) else None
        self.key_log = KeyLog.of(transaction.stats.audit, self.session, self.table, filter)
        self._is_insert = operation.verb == "insert"
        self._counts_inside = self.plan.must_stay_inside and not self.plan.returns_filter_flag
        self._expected_inside: int | None = None
        self.can_undo = writable.can_undo and not transaction.autocommit
        self.must_precheck = self.plan.must_stay_inside and not self.can_undo

    def begin(self) -> None:
        self._transaction.begin_writing()
        self._transaction.is_irreversible |= not self.can_undo

    def count_inside(self) -> None:
        """Counts the rows inside the row filter, once, for `check_inside`. Call it before the first write."""
        if self._counts_inside and self._expected_inside is None:
            self._expected_inside = self.count(self.plan.count(self.table.row_filter))

    def check_inside(self) -> None:
        """Raises unless the rows inside the row filter number as expected. Call it after the last write."""
        expected, self._expected_inside = self._expected_inside, None
        if expected is not None and self.count(self.plan.count(self.table.row_filter)) != expected:
            raise ApiError(Problem.ROW_OUTSIDE_GRANT)

    def precheck_inserts(self, records: Records) -> None:
        """Raises if any of these rows would fall outside the row filter. Writes nothing."""
        precheck = self._precheck()
        given = [column for column in precheck.columns if column in records.columns]
        chunks = converted_rows(self.dialect, records.only(given), _ROWS_AT_ONCE)
        rows = {row for chunk in chunks for row in chunk} if given else {() for _ in records.rows}
        self._run_prechecks(precheck.of_inserts([dict(zip(given, row, strict=True)) for row in rows]))

    def precheck_update(self, values: Values, where: Node | None) -> None:
        """Raises if the update would move a row outside the row filter. Writes nothing."""
        self._run_prechecks(self._precheck().of_update(values, where))

    def count(self, statement: Statement) -> int:
        return int(self.session.read(statement).rows()[0][0])

    def explicit_identity(self, columns: Sequence[Column], *, may_overrule: bool) -> AbstractContextManager[None]:
        """Returns a context in which inserts may set the identity column, if that is among `columns`."""
        found = self.find_identity()
        if found and found[0] in columns:
            return self.session.explicit_identity(found[1], may_overrule=may_overrule)
        return nullcontext()

    def run(
        self, statement: Statement, *, inserts: bool = False, wants_identity: bool = False, fewest_kept: int = 0
    ) -> Written:
        """Sends a statement. The rows that it gives back are kept, unless it wrote fewer than `fewest_kept`."""
        self.begin()
        self.count_inside()
        self._transaction.stats.sql = statement.sql
        written = self.session.write(statement, wants_identity=wants_identity)
        if self.key_log and self._is_insert:
            written = self._logging_inserted(self.key_log, statement, written)
        self.session.rollback_was_incomplete |= self._transaction.autocommit and written.count > 0
        returned = self._checking_verdicts(written.rows) if self.plan.returns_filter_flag else written.rows
        self.keep(returned) if written.count >= fewest_kept else returned.rows()
        self._transaction.stats.add_rows(written.count)
        if inserts and self._expected_inside is not None:
            self._expected_inside += written.count
        return written

    def run_on_matching(self, statement: Statement, operation: Update | Delete) -> int:
        """Sends an update or a delete, and returns its count. Keys are read first, as not every engine returns them."""
        if self.key_log is None:
            return self.run(statement).count
        self.begin()
        keys = self.logged_keys(self.plan.matching(operation))
        count = self.run(statement).count
        self.key_log.note(count, keys)
        if keys and isinstance(operation, Update):
            self.key_log.note_moved(count, keys, self.plan.new_values(operation))
        return count

    def logged_keys(self, where: Node | None) -> list[Row] | None:
        """Returns the keys of the matching rows, up to one more than the log gives, or None if the table has no key."""
        return self.session.read(self.plan.logged_keys(where, MOST_KEYS + 1)).rows() if self.table.logged_key else None

    def _logging_inserted(self, log: KeyLog, statement: Statement, written: Written) -> Written:
        if self.plan.logged and not statement.given_keys:
            start = len(self.plan.outputs) + self.plan.returns_filter_flag
            return replace(written, rows=log.taken_from(written.rows, start, len(self.plan.logged)))
        is_generated = written.identity and self.table.logged_key == (self.table.identity,)
        log.note_written(written.count, statement.given_keys or ([[written.identity]] if is_generated else None))
        return written

    def keep(self, result: ResultSet) -> None:
        """Reads the returned rows, and keeps them for the reply if the caller asked for `returning`."""
        columns = [output.column for output in self.plan.outputs]
        if not columns:
            result.rows()
            return
        named = ResultSet([column.name for column in columns], result.batches, columns)
        self._returned.extend(json_lines(self._present(self.session.typed(named, columns, is_computed=True))))

    def result(self, fields: Mapping[str, Any]) -> Result:
        """Makes the final check of the row filter, and returns the reply: `fields` and any kept rows."""
        self.check_inside()
        return Result({**fields, "rows": JsonRows(self._returned)} if self.plan.outputs else fields)

    def note_highest_identity(self) -> None:
        """Remembers the table's highest identity, so that deleted rows can be inserted again with theirs."""
        if column := self._guarded_identity:
            stored = self.session.read(self.plan.highest(column)).rows()[0][0]
            self._highest_identity = max(self._highest_identity, stored or 0)

    @cached_property
    def _guarded_identity(self) -> Column | None:
        found = self.find_identity() if self.table.narrowed else None
        return found[0] if found and found[1].identity_follows_writes else None

    def _check_identities(self, column: Column, values: Sequence[Value]) -> None:
        """Keeps the holder of a narrow grant from using up the numbers that a table has left to give out."""
        if column != self._guarded_identity:
            return
        highest = max((value for value in values if isinstance(value, int)), default=0)
        if highest <= column.bounds[1] // 2:
            return
        self.note_highest_identity()
        if highest > self._highest_identity + len(values):
            reason = f"under a narrow grant it cannot jump to {highest}, as the table would run out of identities"
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=reason)

    def _checking_verdicts(self, result: ResultSet) -> ResultSet:
        """Returns the rows, which raise when read if the engine's verdict puts one outside the row filter."""

        def batches() -> Iterator[Sequence[Row]]:
            for batch in result.batches:
                if not all(row[len(self.plan.outputs)] for row in batch):
                    raise ApiError(Problem.ROW_OUTSIDE_GRANT)
                yield batch

        return ResultSet(result.names, batches())

    def _precheck(self) -> RowFilterPrecheck:
        assert self.table.row_filter is not None
        return RowFilterPrecheck(self.dialect, self.table, self.table.row_filter)

    def _run_prechecks(self, prechecks: Iterable[Statement]) -> None:
        """Runs the prechecks, and raises if any counts a row outside the row filter."""
        if any(map(self.count, prechecks)):
            raise ApiError(Problem.ROW_OUTSIDE_GRANT)
