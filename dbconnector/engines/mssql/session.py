"""SQL Server's statements, scripts, calls and transactions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dbconnector.builder.calls import Call
from dbconnector.builder.statement import Statement
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.mssql.batches import (
    MarkedBatch,
    called_procedures,
    calls_unnamed_code,
    can_append_to,
    mark_batch,
)
from dbconnector.engines.mssql.calls import MARKER
from dbconnector.engines.mssql.connecting import SqlServerConnection, draining_rest
from dbconnector.engines.session import Outcome, Session, TransactionKind, Written
from dbconnector.errors import ApiError, Problem
from dbconnector.model.names import Name
from dbconnector.model.results import NO_ROWS, ResultSet
from dbconnector.model.tables import Table
from dbconnector.scripts.statements import Script

# Errors for a view's column, a computed column or a remote table that OUTPUT cannot name.
_NO_OUTPUT = (404, 405, 4186)
# FOR JSON and FOR XML cut their text into rows, under these names.
_CHUNKED_COLUMN = re.compile(r"(JSON|XML)_F52E2B61-18A1-11d1-B105-00805F49916B")
# Inside this many nested transactions, a procedure's stray COMMIT only lowers @@TRANCOUNT.
_BLOCKING_DEPTH = 8


class SqlServerSession(Session):
    connection: SqlServerConnection
    dialect = SqlServerConnection.dialect
    reads_block_writers = True
    has_own_zone = False
    can_autocommit = True
    # How many transactions the service has opened, one inside the other.
    _depth = 1

    def read(self, statement: Statement) -> ResultSet:
        return self.connection.select(statement)

    def write(self, statement: Statement, *, wants_identity: bool = False) -> Written:
        try:
            return self._write(statement, wants_identity)
        except DatabaseError as error:
            if error.number in _NO_OUTPUT:
                error.restate(Problem.UNSUPPORTED, engine="mssql", what=f"'returning' of this: {error.message}")
            raise

    def _write(self, statement: Statement, wants_identity: bool) -> Written:
        results = self.connection.results(statement.sql, statement.parameters)
        for result in results:
            # Any results before the marker are a trigger's.
            rows = result.rows()
            if result.names[0] == MARKER:
                identity = rows[0][1] if wants_identity else None
                returned = next(results, NO_ROWS)
                returned = returned if returned is NO_ROWS else draining_rest(returned, results)
                return Written(rows[0][0], identity, returned)
        raise DatabaseError("The statement ended without a result")

    def called_procedures(self, script: Script) -> set[Name]:
        return called_procedures(script)

    def may_commit(self, script: Script) -> bool:
        return calls_unnamed_code(script)

    def run_script(self, script: Script) -> Iterator[ResultSet]:
        is_managed = self.in_transaction or not self.is_dirty
        stops_at_errors = (
            not is_managed and script.controls_transaction and not any("TRY" in p.keys for p in script.pieces)
        )
        if stops_at_errors:
            # Else the batch could run on past an error, and commit half of its work.
            self.connection.run("SET XACT_ABORT ON")
        earlier = 0
        for part in script.batches or [script]:
            batch = mark_batch(part, script.variables)
            if script.bindings:
                # A batch with parameters has a scope of its own, which its temporary tables do not outlive.
                bound = script.bindings.declare_variables(batch.sql, inline=len(script.batches) > 1)
                results = self.connection.results(bound.sql, bound.parameters)
            elif is_managed or stops_at_errors or not can_append_to(part):
                results = self.connection.results(batch.sql)
            else:
                is_last = earlier + len(part.pieces) == len(script.pieces)
                results = self.connection.results_to_the_end(batch.sql, is_last=is_last)
            yield from self._by_statement(batch, results, earlier)
            earlier += len(part.pieces)

    def _by_statement(self, batch: MarkedBatch, results: Iterator[ResultSet], earlier: int) -> Iterator[ResultSet]:
        """Yields a batch's results without its markers, and NO_ROWS for each statement that gave none.

        `earlier` is the number of statements in the script's earlier batches.
        """
        self.statement_number = earlier + 1 if len(batch.marked) == 1 else None
        # The statements before `answered` have their arrays. Results now come from `first` to `last`.
        answered, first, last = 0, 0, batch.last_after(0)
        for result in results:
            if result.names[0] == MARKER:
                first = max(first, result.rows()[0][0])
                last = batch.last_after(first)
                self.statement_number = earlier + first + 1 if first == last else None
                continue
            owner = _owner(batch, max(first, answered), last)
            yield from [NO_ROWS] * (owner - answered)
            answered = max(answered, owner + 1)
            yield _joined(result)
        yield from [NO_ROWS] * (len(batch.marked) - answered)

    def call(self, call: Call, outcome: Outcome) -> Iterator[ResultSet]:
        statement, is_inside = self.dialect.call(call, inline=not self.in_transaction), False
        # FreeTDS passes on only some of the results that are a row count alone, so it is asked for none.
        counts = not self.connection.is_freetds
        if self.in_transaction:
            results = self.connection.results(statement.sql, statement.parameters, counts=counts)
        else:
            results = self.connection.results_to_the_end(statement.sql, counts=counts)
        with self.connection.collecting_messages(outcome.messages):
            for result in results:
                if result.names and result.names[0] == MARKER:
                    is_inside = not is_inside
                    outcome.outputs += result.rows()[0][1:]
                elif is_inside:
                    yield _joined(result)
        if call.wants_status:
            outcome.return_value = outcome.outputs.pop()

    def begin(self, kind: TransactionKind) -> None:
        self._depth = _BLOCKING_DEPTH if kind is TransactionKind.COMMIT_BLOCKED else 1
        # What follows a procedure's ROLLBACK then opens a transaction again.
        implicit = "; SET IMPLICIT_TRANSACTIONS ON" * (self._depth > 1)
        self.connection.run("; ".join(["BEGIN TRANSACTION"] * self._depth) + implicit)
        self.connection.in_transaction = True

    def _commit(self) -> None:
        # If more transactions were open, COMMIT would only lower @@TRANCOUNT, and report success.
        commits = "COMMIT" if self._depth == 1 else f"BEGIN {'COMMIT; ' * self._depth}END"
        self._require_depth(f"IF @open = {self._depth} {commits}; ")

    def discard(self) -> None:
        self._require_depth("")
        super().discard()

    def _require_depth(self, then: str) -> None:
        """Runs the SQL `then`, and raises if @@TRANCOUNT before it was not what `begin` left."""
        still_open = self.rows(f"{self._implicit_off}DECLARE @open int = @@TRANCOUNT; {then}SELECT @open")[0][0]
        if still_open > self._depth:
            raise ApiError(Problem.TRANSACTION_LEFT_OPEN)
        if still_open < self._depth:
            raise DatabaseError("The transaction was ended by a trigger or procedure")

    def _rollback(self) -> None:
        self.connection.run(f"{self._implicit_off}IF @@TRANCOUNT > 0 ROLLBACK")

    @property
    def _implicit_off(self) -> str:
        return "SET IMPLICIT_TRANSACTIONS OFF; " * (self._depth > 1)

    def end_callers_transaction(self, script: Script) -> bool:
        return bool(self.rows("DECLARE @open int = @@TRANCOUNT; IF @open > 0 ROLLBACK; SELECT @open")[0][0])

    @contextmanager
    def explicit_identity(self, table: Table, *, may_overrule: bool) -> Iterator[None]:
        if not may_overrule:
            yield
            return
        if table.is_view:
            what = "identities through a view whose table the login cannot see. Leave them out, or name the table"
            raise ApiError(Problem.UNSUPPORTED, engine=self.dialect.name, what=what)
        switch = f"SET IDENTITY_INSERT {self.dialect.qualified(table.true_name)}"
        was_dirty, self.is_dirty = self.is_dirty, True
        self.connection.run(f"{switch} ON")
        try:
            yield
        except ApiError:
            # A load goes on after a refusal, to find the row. Not every server's reset turns the switch off.
            with suppress(ApiError):
                self.connection.run(f"{switch} OFF")
            raise
        self.connection.run(f"{switch} OFF")
        self.is_dirty = was_dirty

    def lock(self, name: str) -> None:
        # Without a transaction the lock lasts until the connection is reset.
        self.is_dirty |= not self.in_transaction
        terms = f"@LockMode = 'Exclusive', @LockOwner = '{'Transaction' if self.in_transaction else 'Session'}'"
        sql = f"DECLARE @got int; EXEC @got = sp_getapplock @Resource = ?, {terms}; SELECT @got"
        if self.rows(sql, f"dbconnector {name}"[:255])[0][0] < 0:
            raise DatabaseError("A lock on the table or the row could not be had")


def _owner(batch: MarkedBatch, first: int, last: int) -> int:
    """Returns the statement that a result belongs to, among several with no marker between them."""
    return next((position for position in range(first, last) if batch.may_give_rows[position]), last)


def _joined(result: ResultSet) -> ResultSet:
    """Returns a FOR JSON or FOR XML result as one value, and any other result as it is."""
    if len(result.names) != 1 or not _CHUNKED_COLUMN.fullmatch(result.names[0]):
        return result
    pieces = [row[0] for row in result.rows() if isinstance(row[0], str)]
    # A cut can fall inside a surrogate pair.
    text = "".join(pieces).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return ResultSet(result.names, [[[text]]] if pieces else [])
