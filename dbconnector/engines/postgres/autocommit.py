"""Runs a script or a procedure that commits as it goes, while a pooler is kept from taking the session away."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.postgres.connecting import PostgresConnection
from dbconnector.engines.postgres.state import IS_DIRECT
from dbconnector.errors import ApiError, Problem
from dbconnector.model.results import NO_ROWS, ResultSet
from dbconnector.scripts.statements import Piece

# Sent before a COMMIT. A constraint that failed in the COMMIT would end the transaction, and release the session.
CHECK_NOW = "SET CONSTRAINTS ALL IMMEDIATE"
_STATEFUL_STARTS = ("SET", "PREPARE", "DECLARE")
_STATEFUL_WORDS = frozenset({"TEMP", "TEMPORARY", "SET_CONFIG", "PG_ADVISORY_LOCK", "PG_TRY_ADVISORY_LOCK"})


class Autocommit:
    """Imitates autocommit by following each COMMIT with a BEGIN, so that a pooler keeps the same server session."""

    def __init__(self, connection: PostgresConnection) -> None:
        self.connection = connection
        self._in_callers_transaction = False
        # Whether later statements may rely on something that the script has put in the session.
        self._has_session_state = False
        connection.in_autocommit = True
        connection.send(connection.state.begin_script())

    def run(self, piece: Piece, run: Callable[[], ResultSet]) -> Iterator[ResultSet]:
        """Runs one statement as autocommit would, though a transaction is open at all times. Yields its result."""
        is_chained = piece.keys[-2:] == ("AND", "CHAIN")
        if piece.keys[0] in ("BEGIN", "START"):
            self.connection.send(piece.text if self._in_callers_transaction else f"END; {piece.text}")
            self._in_callers_transaction = True
            yield NO_ROWS
        elif piece.controls_transaction and "PREPARED" not in piece.keys and not is_chained:
            check = "" if piece.keys[0] in ("ROLLBACK", "ABORT") else f"{CHECK_NOW}; "
            self.connection.send(f"{check}{piece.text}; BEGIN")
            self._in_callers_transaction = False
            yield NO_ROWS
        elif self._in_callers_transaction:
            yield run()
        else:
            yield self._run_committing(run)
            self.connection.send(f"{CHECK_NOW}; END; BEGIN")
        is_stateful = piece.keys[0] in _STATEFUL_STARTS or not _STATEFUL_WORDS.isdisjoint(piece.keys)
        self._has_session_state |= is_stateful and not {"LOCAL", "TRANSACTION"}.intersection(piece.keys[:2])

    def _run_committing(self, run: Callable[[], ResultSet]) -> ResultSet:
        """Runs a statement, and runs it again outside the transaction if the server refuses it inside one."""
        try:
            return run()
        except DatabaseError as error:
            if error.retry is not Retry.WITHOUT_TRANSACTION:
                raise
        self.connection.roll_back(keeps_session=True)
        return self.run_alone(run)

    def run_alone(self, run: Callable[[], ResultSet]) -> ResultSet:
        """Runs a statement outside any transaction, where a pooler may choose any server session for it."""
        is_direct, config = self.connection.rows(IS_DIRECT)[0][0], self.connection.config
        if not is_direct and (config.schema or config.has_session_context or self._has_session_state):
            what = (
                "a statement outside a transaction behind a pooler, with 'schema', 'sessionContext' or a script's SET"
            )
            raise ApiError(Problem.UNSUPPORTED, engine=self.connection.dialect.name, what=what)
        self.connection.send("COMMIT" if is_direct else f"{self.connection.state.clear_all}; COMMIT")
        result = run()
        whole = replace(result, batches=[result.rows()])
        self.connection.send("BEGIN" if is_direct else self.connection.state.begin_script())
        return whole
