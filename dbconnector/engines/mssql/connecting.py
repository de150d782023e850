"""Connects to SQL Server through Microsoft's driver or FreeTDS, and reads a batch's results and errors."""

import re
import secrets
import struct
from codecs import utf_16_le_decode
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, cast

from dbconnector.builder.statement import Statement
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.driver_thread import Pending
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.fetching import FIRST_BATCH, Fetch, in_batches, resuming
from dbconnector.engines.mssql.config import DEFAULT_PORT, SqlServerConfig
from dbconnector.engines.mssql.diagnosis import diagnose
from dbconnector.engines.mssql.dialect import SqlServer
from dbconnector.engines.mssql.odbc_keys import connection_keys, is_freetds
from dbconnector.engines.odbc import OdbcConnection
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import NO_ROWS, Converter, ResultSet, Row
from dbconnector.wire.writing import shortest_real

_SQL_DATETIMEOFFSET = -155
_RESET_CONNECTION = 1246
_REAL_PRECISIONS = (7, 24)
# Longer texts are bound as nvarchar(max). Two thousand characters always fit nvarchar(4000).
_LONGEST_SHORT_TEXT = 2000
_RETRIES = {
    # Statements that the server refuses inside a transaction. 6615 is Babelfish's number for 6115, a KILL.
    **dict.fromkeys((226, 574, 3021, 6115, 6615, 15002), Retry.WITHOUT_TRANSACTION),
    # A linked server that cannot join the transaction, and a memory-optimized table that is read without a hint.
    **dict.fromkeys((7390, 7391, 7392, 7395, 8501, 8518, 8524, 41368), Retry.WITHOUT_TRANSACTION),
    # Locks and snapshots, memory-optimized tables' conflicts, and Azure's limits and failovers.
    **dict.fromkeys((1204, 1205, 1222, 3960, 41301, 41302, 41305, 41325, 41839), Retry.AFTER_PAUSE),
    **dict.fromkeys((4221, 10928, 10929, 40143, 40197, 40501, 40540, 40613, 49918, 49919, 49920), Retry.AFTER_PAUSE),
}
_RETRIES_BY_STATE = {"25001": Retry.WITHOUT_TRANSACTION, "40001": Retry.AFTER_PAUSE}
# After these the same connection would only fail again.
_NEED_NEW_CONNECTION = (40143, 40197, 40501, 40540, 40613)
# Errors for a database that has failed over to another server, or is doing so.
_CANNOT_OPEN, _READ_ONLY = 4060, 3906
_FAILOVERS = (_CANNOT_OPEN, _READ_ONLY, 976, 978, 983)
_CANCELLED = 3617
# The types that not every driver describes by their own code.
_KINDS_BY_NAME = {"datetimeoffset": Kind.INSTANT, "uniqueidentifier": Kind.UUID, "time": Kind.TIME, "date": Kind.DATE}
_WIDE_TEXT_TYPES = (-8, -9, -10)
_MOST_CONTEXT_BYTES = 8000
_SET_CONTEXT = (
    "DECLARE @dbc_{name} nvarchar(4000) = NULLIF(?, N''); "
    "EXEC sys.sp_set_session_context N'dbconnector.{name}', @dbc_{name}; "
)
_SET_UP = (
    "SET ANSI_NULLS, ANSI_PADDING, ANSI_WARNINGS, ARITHABORT, CONCAT_NULL_YIELDS_NULL, QUOTED_IDENTIFIER ON; "
    "SET ANSI_NULL_DFLT_ON ON; SET TEXTSIZE 2147483647; SELECT DB_NAME()"
)


class SqlServerConnection(OdbcConnection):
    dialect = SqlServer()
    odbc_driver = OdbcDriver(
        engine=dialect.name,
        names=(r"ODBC Driver (1[89]|2\d) for SQL Server", r"ODBC Driver 17 for SQL Server", r"FreeTDS"),
        advice="Install Microsoft's msodbcsql18, or FreeTDS (Debian: apt install unixodbc tdsodbc)",
        tested=(("libmsodbcsql", "18.06."), ("libtdsodbc", "01.03.")),
    )
    login_refusals = re.compile(
        r"Login failed|Cannot open database|authentication failed|(?<!or )does not exist\b(?! or)"
    )
    config: SqlServerConfig
    _end_token: bytes | None = None
    # The batch that sets the caller's values, until it has run.
    _identification: Statement | None = None

    @property
    def is_freetds(self) -> bool:
        return is_freetds(self.driver)

    def _connection_keys(self) -> Mapping[str, object]:
        return connection_keys(self.config, self.settings, self.driver)

    def _connect(self) -> Any:
        """Connects to the host, or else to its failover partner. No driver on Linux tries the partner by itself."""
        try:
            return self._connect_to_host()
        except ApiError as error:
            # A mirror takes the login, and cannot open the database.
            is_away = error.problem is Problem.DATABASE_UNREACHABLE or "Cannot open database" in error.message
            if not (self.config.failover_partner and is_away):
                raise
            host, instance, port = self.config.failover_partner
        port = port or (None if instance else DEFAULT_PORT)
        self.config = replace(self.config, host=host, instance=instance, port=port)
        self._replace_stuck_thread()
        return self._connect_to_host()

    def _connect_to_host(self) -> Any:
        config, keys = self.config, self._connection_keys()
        written = {"DATABASE": config.database, "UID": config.user, "PWD": config.password}
        with_brace = {key: f"{{{value}}}" for key, value in written.items() if "}" in value}
        if not (self.is_freetds and with_brace):
            return self._connect_with(keys)
        if any("};" in value for value in written.values()):
            reason = "FreeTDS cannot take '}' followed by ';' in a password, user or database"
            raise ApiError(Problem.INVALID_CONNECTION_STRING, reason=reason)
        try:
            # Older versions of FreeTDS take a brace as it is, and newer ones want it doubled.
            return self._connect_with({**keys, **with_brace})
        except ApiError:
            return self._connect_with(keys)

    def _connect_failure(self, error: Exception, *, timed_out: bool) -> ApiError:
        failure = super()._connect_failure(error, timed_out=timed_out)
        is_unexplained = failure.problem in (Problem.DATABASE_UNREACHABLE, Problem.CERTIFICATE_REJECTED)
        if is_unexplained and not timed_out:
            return diagnose(self.config, self.driver, failure.cause) or failure
        return failure

    def _set_up(self) -> None:
        self._connection.add_output_converter(_SQL_DATETIMEOFFSET, _read_datetimeoffset)
        for sql_type in _WIDE_TEXT_TYPES:
            # An nvarchar, or a piece of a FOR JSON result, can hold half a surrogate pair. pyodbc fails on that.
            self._connection.add_output_converter(sql_type, lambda raw: utf_16_le_decode(raw, "surrogatepass", True)[0])
        # The driver's own timeout ends a call that has been abandoned.
        self._connection.timeout = int(self.config.timeout or self.settings.statement_timeout) + 4
        self.database = self.rows(_SET_UP)[0][0]

    def identify(self, caller: Mapping[str, str | None]) -> None:
        """Postpones setting the values, so that a select can take them along."""
        sql = "".join(_SET_CONTEXT.format(name=name) for name in caller)
        # A value that was cut could mean something else, so one that does not fit is NULL.
        values = [
            each if each and len(each.encode("utf-16-le")) <= _MOST_CONTEXT_BYTES else "" for each in caller.values()
        ]
        self._identification = Statement(sql, values)

    def select(self, statement: Statement) -> ResultSet:
        """Runs one of the service's own selects."""
        return self._identified(statement) if self._identification else self.read_whole(statement)

    def _identified(self, then: Statement) -> ResultSet:
        """Tells the server who the caller is, and runs the statement `then` in the same batch."""
        first, self._identification = cast(Statement, self._identification), None
        try:
            return self.read_whole(Statement(first.sql + then.sql, [*first.parameters, *then.parameters]))
        except BaseException:
            self._identification = first
            raise

    def execute(self, sql: str, parameters: Sequence[Any] = (), *, continues: bool = False, skip: int = 0) -> Any:
        if self._identification:
            self._identify_alone()
        return super().execute(sql, parameters, continues=continues, skip=skip)

    def _identify_alone(self) -> None:
        try:
            self._identified(Statement("")).rows()
        except DatabaseError:
            # A script may have made a key read-only, which lasts as long as the connection.
            self.is_broken = True
            raise

    def reset(self) -> bool:
        if self.is_freetds:
            return False
        use = f"IF DB_NAME() <> {self.dialect.literal(self.database)} USE {self.dialect.quote(self.database)}"
        self.run(f"IF @@TRANCOUNT > 0 ROLLBACK; SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {use}")
        self._close_cursors()
        self.timed(self._connection.set_attr, _RESET_CONNECTION, 1)
        self._set_up()
        return True

    def _is_lost(self, state: str, number: int) -> bool:
        # 08004 is also what naming a database that does not exist gives.
        return super()._is_lost(state, number) and state != "08004"

    @classmethod
    def may_be_failover(cls, login_error: ApiError) -> bool:
        return "Cannot open database" in login_error.message

    def _is_failover(self, number: int) -> bool:
        # At the login, a database that cannot be opened is more likely misspelt.
        if number == _CANNOT_OPEN:
            return self._connection is not None
        return number in _FAILOVERS and not (number == _READ_ONLY and self.config.read_only_intent)

    def retry_for(self, state: str, number: int) -> Retry:
        if self._is_failover(number):
            return Retry.AFTER_PAUSE
        return _RETRIES.get(number) or _RETRIES_BY_STATE.get(state, Retry.NEVER)

    def converters_for(self, cursor: Any) -> Sequence[Converter | None]:
        return [
            shortest_real if each[1] is float and each[4] in _REAL_PRECISIONS else None for each in cursor.description
        ]

    def _with_own_type(self, column: Column) -> Column:
        return replace(column, kind=_KINDS_BY_NAME.get(column.type_name, column.kind))

    def _prepare(self, cursor: Any, parameters: Sequence[Any]) -> None:
        # Without fixed sizes, each length of text would get a query plan of its own.
        short, long = (self.pyodbc.SQL_WVARCHAR, 4000, 0), (self.pyodbc.SQL_WVARCHAR, 0, 0)
        if not self.is_freetds:
            sizes = [
                None if type(each) is not str else long if len(each) > _LONGEST_SHORT_TEXT else short
                for each in parameters
            ]
            cursor.setinputsizes(sizes or None)

    def batches(self, fetch: Fetch) -> Iterator[Sequence[Row]]:
        """Returns batches of rows, and leaves `has_unread_rows` for `results` to clear: more results may follow."""
        self.has_unread_rows = True
        return in_batches(fetch, lambda: None)

    def read_whole(self, statement: Statement) -> ResultSet:
        results = self.results(statement.sql, statement.parameters)
        return draining_rest(next(results, NO_ROWS), results)

    def results(self, sql: str, parameters: Sequence[Any] = (), *, counts: bool = False) -> Iterator[ResultSet]:
        """Runs a batch and yields its results.

        With `counts`, a bare row count yields NO_ROWS. Read them all: an error in a later statement shows only on
        asking for the next result.
        """
        if self._identification:
            self._identify_alone()
        self._time_left = self.timeout
        cursor, first, moved_on = self.timed(self._start, sql, parameters)
        while True:
            self.has_unread_rows = True
            if first is not None:
                yield first
            elif cursor.description is not None:
                yield self.result(cursor)
            elif counts and cursor.rowcount >= 0:
                yield NO_ROWS
            if not (self._result_of(moved_on) if moved_on else self.timed(cursor.nextset)):
                self.has_unread_rows = False
                return
            first = moved_on = None
            self._collect_messages(cursor)

    def _start(self, sql: str, parameters: Sequence[Any]) -> tuple[Any, ResultSet | None, Pending[bool] | None]:
        """Runs a batch on the driver's thread. It also reads a short first result there, which saves two handovers.

        Returns the cursor, the first result if that has columns, and the move to the next result if that was made.
        """
        cursor = self._execute_untimed(sql, parameters, 0)
        if cursor.description is None:
            return cursor, None, None
        rows = cursor.fetchmany(FIRST_BATCH)
        if len(rows) == FIRST_BATCH:
            return cursor, self.described(cursor, self.batches(resuming(rows, partial(self.fetch, cursor)))), None
        first = self.described(cursor, [rows])
        # Its error, if any, belongs to a later statement, and is raised in its turn.
        (moved_on := Pending(cursor.nextset, ())).run()
        return cursor, first, moved_on

    def results_to_the_end(self, sql: str, *, counts: bool = False, is_last: bool = True) -> Iterator[ResultSet]:
        """Yields results as `results` does, and appends a statement that shows whether the batch ran to its end.

        The drivers cancel a batch that goes on after an error. Outside a transaction, it is then half done. The batch
        takes no parameters, as the driver's freeing of a prepared statement would clear @@ERROR.
        """
        self._end_token = secrets.token_bytes(8)
        # A later batch may need the CONTEXT_INFO that this one has set.
        ending = f"\n;SET CONTEXT_INFO 0x{self._end_token.hex()}" if is_last else ""
        yield from self.results(sql + ending, counts=counts)
        self._end_token = None

    def _was_cut_short(self) -> bool:
        """Returns whether the driver cancelled the batch: it neither reached its end nor was ended by an error."""
        ending, self._end_token = self._end_token, None
        if ending is None:
            return False
        with suppress(ApiError, ValueError):
            ((number, context),) = self.rows("SELECT @@ERROR, CONTEXT_INFO()")
            return number in (0, _CANCELLED) and not (context or b"").startswith(ending)
        return True

    def _failure(self, error: Exception) -> ApiError:
        failure = super()._failure(error)
        if isinstance(failure, DatabaseError) and self._cursor is not None:
            # The batch may have gone on past the error. Closing the cursor discards the rest of its reply.
            cursor, self._cursor, self.has_unread_rows = self._cursor, None, False
            with suppress(ApiError):
                self.timed(cursor.close)
        if isinstance(failure, DatabaseError):
            self.is_broken |= failure.number in _NEED_NEW_CONNECTION or self._is_failover(failure.number)
            if self._was_cut_short():
                failure.problem = Problem.OUTCOME_UNKNOWN
                failure.within("The driver cancelled the batch, and some of it may have been committed")
        return failure

    def run(self, sql: str) -> None:
        """Runs a batch and discards its results."""
        for result in self.results(sql):
            result.rows()


def draining_rest(result: ResultSet, rest: Iterator[ResultSet]) -> ResultSet:
    """Returns `result`, made to read and discard the `rest` of the batch's results after its own last row."""

    def batches() -> Iterator[Sequence[Row]]:
        yield from result.batches
        for later in rest:
            later.rows()

    return ResultSet(result.names, batches())


def _read_datetimeoffset(raw: bytes | None) -> datetime | None:
    if raw is None:
        return None
    *fields, nanoseconds, hours, minutes = struct.unpack("<6hI2h", raw)
    local = datetime(*fields, microsecond=nanoseconds // 1000)  # type: ignore[misc]
    return (local - timedelta(hours=hours, minutes=minutes)).replace(tzinfo=UTC)
