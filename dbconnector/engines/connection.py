"""A connection through a driver. Each call to the driver has a time limit, and each failure becomes an ApiError."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, ClassVar, TypeVar

from dbconnector.builder.statement import Statement
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.driver_thread import DriverThread, Pending
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.fetching import Fetch, in_batches
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.results import NO_ROWS, Converter, ResultSet, Row
from dbconnector.observe.event import RequestStats
from dbconnector.settings import Settings
from dbconnector.wire.presentation import Presentation

T = TypeVar("T")

# Seconds allowed for housekeeping, such as a rollback or a ping, however long a statement may take.
SHORT_TIMEOUT = 3.0
# Seconds that a server gets to act on a cancel before the call is abandoned.
_CANCEL_GRACE = 2.0
# How often a waiting request looks whether it has been cancelled.
LOOK_UP_INTERVAL = 0.2


class DriverConnection(ABC):
    odbc_driver: ClassVar[OdbcDriver | None] = None
    driver_errors: tuple[type[Exception], ...]
    # Set while a caller's own SQL runs whose results must say their columns' types.
    presentation: Presentation | None = None
    # The request that holds the connection, for as long as it can be cancelled.
    stats: RequestStats | None = None

    def __init__(self, config: ConnectionConfig, settings: Settings, deadline: float = math.inf) -> None:
        self.config = config
        self.database = config.database
        self.in_transaction = False
        self.settings = settings
        # The seconds allowed for each statement, and the monotonic time at which the whole request must end.
        self.timeout = config.timeout or settings.statement_timeout
        self.deadline = deadline
        self._time_left = self.timeout
        self.is_broken = False
        self.has_unread_rows = False
        self.was_cancelled = False
        # Set once a call has been abandoned. It may still be running.
        self._is_stuck = False
        self._cancelling: threading.Thread | None = None
        self._thread = DriverThread()
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    @classmethod
    def check_config(cls, config: ConnectionConfig, settings: Settings) -> None:
        """Raises an ApiError if a connection with this config can never work."""

    @classmethod
    def may_be_failover(cls, login_error: ApiError) -> bool:
        """Returns whether a failover can cause this refusal of a login that has worked before."""
        return False

    def rows(self, sql: str, *parameters: Any) -> list[Row]:
        return self.read_whole(Statement(sql, parameters)).rows()

    def read_whole(self, statement: Statement) -> ResultSet:
        """Runs a statement and returns its result, with no paging: the driver may hold all of it in memory."""
        return self.result(self.execute(statement.sql, statement.parameters))

    def identify(self, caller: Mapping[str, str | None]) -> None:
        """Lets the statements that follow read these values, in place of those of the last caller."""
        raise NotImplementedError

    def forget_prepared(self) -> None:
        """Drops prepared statements after a table has changed, on an engine that would not adapt them."""

    def describe(self, sql: str) -> Sequence[Sequence[Any]]:
        """Runs a query that gives no rows, and returns the driver's description of its columns."""
        cursor = self.execute(sql)
        description: Sequence[Sequence[Any]] = cursor.description
        self.timed(cursor.fetchall)
        return description

    def free_failed_statements(self) -> None:
        """Frees what the driver keeps of statements that failed, which is possible only after the rollback."""

    def reset(self) -> bool:
        """Clears whatever a caller's own SQL has left in the server's session. Returns False if it cannot."""
        return False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _cursor_for(self, sql: str, is_bound: bool) -> Any: ...

    def _prepare(self, cursor: Any, parameters: Sequence[Any]) -> None:
        """Sets the cursor up for these parameters, before each statement."""

    def converters_for(self, cursor: Any) -> Sequence[Converter | None]:
        """Returns a function for each column whose values the driver gets wrong, and None for the others."""
        return ()

    def execute(self, sql: str, parameters: Sequence[Any] = (), *, continues: bool = False, skip: int = 0) -> Any:
        """Runs a statement and returns its cursor, moved past the first `skip` results.

        A statement that `continues` another, as a FETCH does, shares that one's timeout.
        """
        if not continues:
            self._time_left = self.timeout
        return self.timed(self._execute_untimed, sql, parameters, skip)

    def _execute_untimed(self, sql: str, parameters: Sequence[Any], skip: int) -> Any:
        cursor = self._cursor_for(sql, bool(parameters))
        self._prepare(cursor, parameters)
        cursor.execute(*((sql, parameters) if parameters else (sql,)))
        for _ in range(skip):
            cursor.nextset()
        return cursor

    def fetch(self, cursor: Any, size: int) -> Sequence[Row]:
        return self.timed(cursor.fetchmany, size)  # type: ignore[no-any-return]

    def result(self, cursor: Any) -> ResultSet:
        """Returns the cursor's current result, whose rows are fetched as they are read."""
        return (
            NO_ROWS if cursor.description is None else self.described(cursor, self.batches(partial(self.fetch, cursor)))
        )

    def columns_of(self, cursor: Any) -> Sequence[Column | None]:
        """Returns the types of the current result's columns, as far as the driver tells them."""
        return [None] * len(cursor.description)

    def described(self, cursor: Any, batches: Iterable[Sequence[Row]]) -> ResultSet:
        """Returns these rows under the names and types of the cursor's current result."""
        names, columns = (
            [column[0] for column in cursor.description],
            self.columns_of(cursor) if self.presentation else (),
        )
        return ResultSet(names, batches, columns).converted(self.converters_for(cursor))

    def batches(self, fetch: Fetch) -> Iterator[Sequence[Row]]:
        """Returns an iterator of batches of rows. `has_unread_rows` stays set until the last is fetched."""

        def note_the_end() -> None:
            self.has_unread_rows = False

        self.has_unread_rows = True
        return in_batches(fetch, note_the_end)

    @abstractmethod
    def _cancel(self) -> None:
        """Cancels the running statement. It is not called on the driver's thread, which is busy."""

    @abstractmethod
    def _disconnect(self) -> None: ...

    @abstractmethod
    def _interpret(self, error: Exception) -> ApiError: ...

    def timed(self, call: Callable[..., T], *arguments: Any) -> T:
        """Runs a driver call on the driver's thread and returns its result.

        Cancels it and raises on a timeout. Only time spent in the driver counts against a statement, not time waiting
        for a slow caller.
        """
        started = time.monotonic()
        limit = min(self._time_left, self.deadline - started)
        if self.is_broken or limit <= 0:
            raise self.timed_out() if limit <= 0 else ApiError(Problem.CONNECTION_LOST)
        stats = self.stats
        if stats and stats.cancellation:
            stats.raise_if_cancelled()
        pending = self._thread.submit(call, *arguments)
        has_ended = pending.ends_within(limit if limit < LOOK_UP_INTERVAL else LOOK_UP_INTERVAL)
        while not (has_ended or (stats and stats.cancellation)) and (left := started + limit - time.monotonic()) > 0:
            has_ended = pending.ends_within(min(left, LOOK_UP_INTERVAL))
        self._time_left -= time.monotonic() - started
        if not has_ended:
            raise self._stopped(pending, stats.cancellation if stats else "")
        return self._result_of(pending)

    def _stopped(self, pending: Pending[Any], cancellation: str) -> ApiError:
        """Cancels the running call, and returns the error for its timeout, or for its request's cancellation."""
        error = ApiError(Problem.CANCELLED, cause=cancellation) if cancellation else self.timed_out()
        self.was_cancelled = True
        self._start_cancelling()
        # The result is ignored: a cancelled statement can end as if all were well.
        has_ended = pending.ends_within(_CANCEL_GRACE)
        if cancellation and has_ended and self._cancelling:
            # A rollback can then still tell whether all was undone.
            self._cancelling.join(_CANCEL_GRACE)
            has_ended = not self._cancelling.is_alive()
        self.is_broken = self._is_stuck = not (cancellation and has_ended)
        return error

    def _result_of(self, pending: Pending[T]) -> T:
        try:
            return pending.result()
        except self.driver_errors as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> ApiError:
        """Returns the ApiError for a driver's error. Any but a DatabaseError marks the connection as broken."""
        failure = self._interpret(error)
        self.is_broken |= not isinstance(failure, DatabaseError)
        return failure

    def timed_out(self) -> ApiError:
        """Marks the connection as broken, and returns the error for the request's or the statement's timeout."""
        self.is_broken = True
        if time.monotonic() >= self.deadline:
            return self.settings.request_timed_out()
        return ApiError(Problem.STATEMENT_TIMEOUT, seconds=f"{self.timeout:g}")

    @contextmanager
    def short_timeout(self) -> Iterator[None]:
        """Limits the calls inside it to SHORT_TIMEOUT, and lets them outlast a deadline or a cancellation."""
        usual = self.timeout, self.deadline, self.stats
        self.timeout = self._time_left = min(self.timeout, SHORT_TIMEOUT)
        self.deadline, self.stats = math.inf, None
        try:
            yield
        finally:
            self.timeout, self.deadline, self.stats = usual

    def _replace_stuck_thread(self) -> None:
        if self._is_stuck:
            self._thread.finish(0)
            self._thread, self._is_stuck = DriverThread(), False

    def _start_cancelling(self) -> None:
        def cancel() -> None:
            with suppress(Exception):
                self._cancel()

        if self._cancelling is None:
            # A cancel travels over the network too, and can stall as well.
            self._cancelling = threading.Thread(target=cancel, daemon=True)
            self._cancelling.start()

    def close(self) -> None:
        def disconnect() -> None:
            if self._cancelling:
                self._cancelling.join()
            self._disconnect()

        if self.has_unread_rows and not self.is_broken:
            # Else the driver may read the whole result first.
            self._start_cancelling()
        self._thread.submit(disconnect)
        self._thread.finish(0 if self._is_stuck or self._cancelling else SHORT_TIMEOUT)
