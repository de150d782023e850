"""The work on one connection to a caller's database: statements, transactions, and cleaning up after a caller."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar

from dbconnector.builder.calls import Call
from dbconnector.builder.dialect import Dialect
from dbconnector.builder.selects import SelectStatements
from dbconnector.builder.statement import Statement
from dbconnector.engines.connection import SHORT_TIMEOUT, DriverConnection
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.names import Name
from dbconnector.model.results import NO_ROWS, ResultSet, Row
from dbconnector.model.tables import Table
from dbconnector.model.values import Staged
from dbconnector.scripts.bindings import Bindings
from dbconnector.scripts.statements import Piece, Script


class TransactionKind(Enum):
    # The service's own statements, and whatever must commit or roll back with them.
    PLAIN = auto()
    # As PLAIN, and a locking count must also keep new rows out.
    REPEATABLE_READ = auto()
    # A caller's script or procedure alone, which may commit and carry on.
    MAY_COMMIT = auto()
    # A script that will be rolled back.
    ROLLED_BACK = auto()
    # A script whose procedures must be kept from ending the transaction.
    COMMIT_BLOCKED = auto()


@dataclass(frozen=True, slots=True)
class Written:
    """The result of a write. `count` and `identity` are known at once. Read `rows` before the next statement."""

    count: int
    identity: Any = None
    rows: ResultSet = NO_ROWS


@dataclass(slots=True)
class Outcome:
    """What a procedure gives besides its results. It is complete once the last result has been read."""

    outputs: list[Any]
    # None where the caller has not asked for them.
    messages: list[str] | None
    return_value: int | None = None


class Session(ABC):
    """Runs the service's statements, scripts and calls over a connection, in the way that one engine needs."""

    dialect: ClassVar[Dialect]
    # Whether a script or procedure is sure not to commit, inside a transaction that it did not begin.
    blocks_commits: ClassVar[bool] = False
    # Whether a result holds locks until it has been read.
    reads_block_writers: ClassVar[bool] = False
    # Whether a session can have another time zone than the server's.
    has_own_zone: ClassVar[bool] = True

    def __init__(self, connection: DriverConnection) -> None:
        self.connection = connection
        self.config = connection.config
        # When the pool stops handing this session out, on the monotonic clock.
        self.retires_at = time.monotonic() + connection.settings.pool_max_age
        # The version of the pool's cached catalog for which this session's statements were prepared.
        self.catalog_version = 0
        # Set once a caller's own SQL has run, which may have left anything behind.
        self.is_dirty = False
        # Set when the database says that a rollback has not undone everything.
        self.rollback_was_incomplete = False
        # Which of a script's statements is running, from 1, where that is known.
        self.statement_number: int | None = None

    @property
    def in_transaction(self) -> bool:
        return self.connection.in_transaction

    @property
    def returning_verbs(self) -> frozenset[str]:
        """Returns the kinds of write that can give their rows back."""
        return frozenset({"insert", "upsert", "update", "delete"})

    def close(self) -> None:
        self.connection.close()

    def set_deadline(self, deadline: float) -> None:
        self.connection.deadline = deadline

    # Statements

    def read(self, statement: Statement) -> ResultSet:
        """Runs a query and returns its result, which may be of any length."""
        return self.connection.read_whole(statement)

    def read_json(self, select: SelectStatements, offset: int) -> Iterator[tuple[str, int]] | None:
        """Returns blocks of JSON lines that the database writes, each with its row count, or None if it cannot."""
        return None

    def rows(self, sql: str, *parameters: Any) -> list[Row]:
        return self.connection.rows(sql, *parameters)

    def typed(self, result: ResultSet, columns: Sequence[Column | None], *, is_computed: bool) -> ResultSet:
        """Returns the result with its values converted to the types that the catalog gives these columns."""
        return result

    @abstractmethod
    def write(self, statement: Statement, *, wants_identity: bool = False) -> Written: ...

    def staged(self, content: bytes) -> AbstractContextManager[bytes | Staged]:
        """Returns a context with what to write in place of long bytes, if the driver would make many copies of them.

        Call it in a transaction.
        """
        return nullcontext(content)

    def run_script(self, script: Script) -> Iterator[ResultSet]:
        """Runs a caller's script, and yields one or more results for each statement."""
        for number, piece in enumerate(script.pieces, 1):
            self.statement_number = number
            yield from self._run_piece(self._bound(piece, script.bindings) if script.bindings else piece)
            if piece.keys[0] == "SET" and "zone" in piece.text[:200].lower():
                self._follow_zone()

    def _follow_zone(self) -> None:
        """Asks for the session's time zone, which a script may have set, as the driver gives instants in that."""
        return

    def read_script(self, script: Script) -> Iterator[ResultSet]:
        """Runs a script of plain reads. If that leaves a transaction open, `discard` must follow."""
        # Even a plain read needs a transaction on an engine where a view can call a function that writes.
        if self.dialect.syntax.functions_may_write and not self.in_transaction:
            self.begin(TransactionKind.ROLLED_BACK)
        return self.run_script(script)

    def columns_of(self, query: str) -> Sequence[Column | None]:
        """Returns the columns that a query would give, without running it. Raises if the engine cannot tell."""
        raise NotImplementedError

    def in_utc(self) -> AbstractContextManager[None]:
        """Returns a context in which a script's session is in UTC, on an engine whose sessions have a zone."""
        return nullcontext()

    def _bound(self, piece: Piece, bindings: Bindings) -> Piece:
        statement = bindings.into(piece.text, inline=not self._takes_parameters(piece))
        return replace(piece, text=statement.sql, parameters=statement.parameters)

    def _takes_parameters(self, piece: Piece) -> bool:
        return True

    def _run_piece(self, piece: Piece) -> Iterator[ResultSet]:
        yield self.connection.result(self.connection.execute(piece.text, piece.parameters))

    @abstractmethod
    def call(self, call: Call, outcome: Outcome) -> Iterator[ResultSet]: ...

    # Transactions

    def begin(self, kind: TransactionKind) -> None:
        self.connection.execute("BEGIN")
        self.connection.in_transaction = True

    @property
    def can_autocommit(self) -> bool:
        """Returns whether work that was just refused inside a transaction could be tried again outside one."""
        return self.is_dirty

    def begin_autocommit(self) -> None:
        """Starts work that commits as it goes, in place of `begin`.

        It pings the server, because a dead socket must show before any of that work is sent.
        """
        self.rows("SELECT 1")

    def commit(self) -> None:
        """Commits. Raises OUTCOME_UNKNOWN if the connection fails meanwhile."""
        if time.monotonic() >= self.connection.deadline:
            raise self.connection.timed_out()
        if stats := self.connection.stats:
            # This is the last moment at which the request can be cancelled.
            stats.raise_if_cancelled()
            self.connection.stats = None
        # A COMMIT that is cut short leaves its outcome unknown.
        self.connection.deadline = max(self.connection.deadline, time.monotonic() + SHORT_TIMEOUT)
        try:
            self._commit()
        except ApiError as error:
            # The COMMIT is known to have failed only if the server still answers.
            if not self.try_rollback():
                raise ApiError(Problem.OUTCOME_UNKNOWN, cause=error.cause) from None
            raise
        self.connection.in_transaction = False

    def _commit(self) -> None:
        self.connection.execute("COMMIT")

    def rollback(self) -> None:
        with self.connection.short_timeout():
            self._rollback()
        self.connection.in_transaction = False

    def discard(self) -> None:
        """Rolls back work that has succeeded."""
        self.rollback()

    def _rollback(self) -> None:
        self.connection.execute("ROLLBACK")

    def try_rollback(self) -> bool:
        """Rolls back any open transaction. Returns whether the session can still be used."""
        if self.connection.is_broken or self.connection.has_unread_rows:
            return False
        try:
            if self.connection.in_transaction:
                self.rollback()
            self.connection.free_failed_statements()
        except ApiError:
            return False
        return True

    def set_savepoint(self) -> None:
        self.rows(self.dialect.savepoint[0])

    def end_savepoint(self, *, keeps_work: bool) -> None:
        """Keeps or undoes the work since the savepoint. Raises if an error has ended the whole transaction."""
        _, go_back, release = self.dialect.savepoint
        if not keeps_work:
            self.rows(go_back)
        if release:
            self.rows(release)

    @contextmanager
    def undone(self) -> Iterator[None]:
        """Undoes what the statements inside it do. If one fails, an open transaction can still go on."""
        is_nested = self.in_transaction
        self.set_savepoint() if is_nested else self.begin(TransactionKind.ROLLED_BACK)
        try:
            yield
        finally:
            if not self.connection.is_broken:
                self.end_savepoint(keeps_work=False) if is_nested else self.rollback()

    def end_callers_transaction(self, script: Script) -> bool:
        """Finishes a script that manages its own transactions.

        Rolls back one that it left open, and returns whether it did.
        """
        if script.ends_in_transaction:
            self.rollback()
        else:
            self.commit()
        return script.ends_in_transaction

    def would_end_transaction(self, script: Script) -> bool:
        return script.controls_transaction

    def called_procedures(self, script: Script) -> Collection[Name]:
        """Returns the procedures that the script names, on an engine where they could end the request's transaction."""
        return ()

    def may_commit(self, script: Script) -> bool:
        """Returns whether the script could commit the open transaction, other than by a procedure that it names."""
        return False

    @abstractmethod
    def lock(self, name: str) -> None:
        """Takes a named lock, which holds among all of the service's workers, for the rest of the transaction."""

    def lock_for_upsert(self, table: Table) -> None:
        """Locks the table's upserts, so that two of one new key do not both insert it."""
        self.lock(".".join(table.name))

    def explicit_identity(self, table: Table, *, may_overrule: bool) -> AbstractContextManager[None]:
        """Returns a context in which inserts store the identity values that they supply.

        Without `may_overrule`, a table that allows only generated identities still refuses them.
        """
        return nullcontext()

    def advance_identity(self, table: Table) -> None:
        """Moves the identity counter past values that inserts supplied, on an engine that would generate them again."""

    def check_deferred(self) -> None:
        """Checks deferred constraints now, and raises as the commit would."""

    # Health

    def ping(self) -> bool:
        """Pings the server, and returns whether it answered."""
        with self.connection.short_timeout(), suppress(ApiError):
            return bool(self.rows("SELECT 1"))
        return False

    def clean(self) -> bool:
        """Makes the connection fit for the next caller. Returns False if it cannot."""
        if not self.try_rollback() or self.rollback_was_incomplete or self.connection.was_cancelled:
            return False
        if self.is_dirty:
            with suppress(ApiError), self.connection.short_timeout():
                self.is_dirty = not self.connection.reset()
        return not self.is_dirty
