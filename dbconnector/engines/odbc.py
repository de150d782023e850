"""What the engines behind pyodbc have in common."""

import re
import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, ClassVar

from dbconnector.builder.dialect import Dialect
from dbconnector.engines.connection import DriverConnection
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.odbc_columns import column_at
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column

_PREPARED_STATEMENTS = 32
_LONGEST_PREPARED = 4000
_MOST_MESSAGES = 1000
_DRIVER_STATE_CLASSES = ("", "01", "HY")
_DRIVER_NAMES = re.compile(r"^(?:\[(?:Microsoft|ODBC Driver[^]]*|FreeTDS|SQL Server|unixODBC)\])+")
_PREFIXES = re.compile(r"(?:^|(?<=; ))(?:\[[\w .+~:-]+\] ?)+")
_NATIVE_NUMBER = re.compile(r" \((-?\d+)\)(?: \(SQL\w+\))?(?=; \[|$)")
_SUFFIXES = re.compile(r";\s*(Error while (executing the query|preparing parameters)|No query has been executed.*)")
_CERTIFICATE = re.compile(r"certificate|does not support SSL|SSL is required|SSL.*not supported", re.IGNORECASE)


class OdbcConnection(DriverConnection):
    dialect: ClassVar[Dialect]
    odbc_driver: ClassVar[OdbcDriver]
    # Matches the messages of a server that is up, but refuses this login or database.
    login_refusals: ClassVar[re.Pattern[str]]

    _connection: Any = None
    _messages: list[str] | None = None

    def _open(self) -> None:
        self._cursors: dict[str, Any] = {}
        self._failed_cursors: list[Any] = []
        self._cursor: Any = None
        self.pyodbc = self.odbc_driver.load_pyodbc()
        self.driver = self.odbc_driver.find(self.settings)
        self.odbc_driver.refuse_if_unfit(self.driver)
        self.driver_errors = (self.pyodbc.Error, UnicodeError, ValueError, OverflowError)
        self._connection = self._connect()
        self._connection.decimal_mode = "text"
        self._set_up()

    def driver_version(self) -> tuple[str, str]:
        """Returns the name of the driver's library and its version, as the driver reports them."""
        ask = self._connection.getinfo
        return self.timed(ask, self.pyodbc.SQL_DRIVER_NAME), self.timed(ask, self.pyodbc.SQL_DRIVER_VER)

    @abstractmethod
    def _connection_keys(self) -> Mapping[str, object]: ...

    @abstractmethod
    def _set_up(self) -> None: ...

    def _is_lost(self, state: str, number: int) -> bool:
        return state.startswith("08")

    @abstractmethod
    def retry_for(self, state: str, number: int) -> Retry: ...

    def _connect(self) -> Any:
        return self._connect_with(self._connection_keys())

    def _connect_with(self, keys: Mapping[str, object]) -> Any:
        """Opens a pyodbc connection with these keys, within the connect timeout and the request's deadline."""
        text = connection_text(self.driver, keys)
        timeout = self.settings.connect_timeout
        pending = self._thread.submit(partial(self.pyodbc.connect, text, autocommit=True, timeout=timeout))
        if not pending.ends_within(min(timeout + 0.5, self.deadline - time.monotonic())):
            self._is_stuck = True
            is_late = time.monotonic() >= self.deadline
            raise self.timed_out() if is_late else self._connect_failure(TimeoutError("timed out"), timed_out=True)
        try:
            return pending.result()
        except self.driver_errors as error:
            raise self._connect_failure(error, timed_out="HYT00" in error.args[:1]) from None

    def _connect_failure(self, error: Exception, *, timed_out: bool) -> ApiError:
        cause = self._without_password(_message_of(error))
        state, number = self._codes_of(error)
        if self.retry_for(state, number) is Retry.AFTER_PAUSE:
            return DatabaseError(self._without_address(cause), state, number, Retry.AFTER_PAUSE)
        if not timed_out and self.login_refusals.search(cause):
            return ApiError(Problem.DATABASE_LOGIN_FAILED, message=self._without_address(cause), cause=cause)
        if not timed_out and _CERTIFICATE.search(cause):
            return ApiError(Problem.CERTIFICATE_REJECTED, message=self._without_address(cause), cause=cause)
        if "Can't open lib" in cause:
            advice = "Its library will not load"
            return ApiError(Problem.DRIVER_MISSING, engine=self.dialect.name, advice=advice, cause=cause)
        return ApiError(Problem.DATABASE_UNREACHABLE, cause=cause)

    def _without_password(self, text: str) -> str:
        password = self.config.password
        return re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "*****", text) if len(password) > 3 else text

    def _without_address(self, text: str) -> str:
        text = re.sub(r"(?s).*connection to server at .*? failed: +(FATAL: +)?", "", text)
        text = re.sub(r"\b\d{1,3}(\.\d{1,3}){3}\b|(?<=host )\"[^\"]*\"|(?<=certificate for )\"[^\"]*\"", "*****", text)
        return self._without_login(re.sub(rf"(?<![\w.-]){re.escape(self.config.host)}(?![\w-])", "*****", text))

    def _without_login(self, text: str) -> str:
        text = re.sub(r"'[^']*'@'[^']*'|`[^`]*`@`[^`]*`", "'*****'", text)
        login = rf"""(?i)\b(user|login|principal|role) (["']){re.escape(self.config.user)}\2"""
        return re.sub(login, r"\1 \2*****\2", text)

    def _interpret(self, error: Exception) -> ApiError:
        # The prepared statement may be stale, so it is dropped. It can be freed only after the rollback.
        self._cursors = {sql: cursor for sql, cursor in self._cursors.items() if cursor is not self._cursor}
        self._failed_cursors.append(self._cursor)
        message = self._without_login(self._without_password(_message_of(error)))
        if not isinstance(error, self.pyodbc.Error):
            return ApiError(Problem.UNREADABLE_VALUE, reason=message)
        if unsupported := re.search(r"type -?\d+ is not yet supported.*column-index=(\d+)", str(error)):
            return ApiError(Problem.UNREADABLE_COLUMN, name=self._cursor.description[int(unsupported[1])][0])
        if "Descriptor type out of range" in message:
            # FreeTDS fails so on a sql_variant, which it describes as bytes. The first binary column is blamed.
            binary = (column[0] for column in self._cursor.description or () if column[1] is bytearray)
            return ApiError(Problem.UNREADABLE_COLUMN, name=next(binary, ""))
        state, number = self._codes_of(error)
        retry = self.retry_for(state, number)
        if retry is not Retry.AFTER_PAUSE and self._is_lost(state, number):
            return ApiError(Problem.CONNECTION_LOST, cause=message)
        return DatabaseError(message, state, number, retry)

    def _failure(self, error: Exception) -> ApiError:
        failure = super()._failure(error)
        if isinstance(failure, DatabaseError) and failure.retry is Retry.NEVER and self._is_from_driver(failure):
            # Drivers report a broken socket in many ways, so the server is pinged.
            with self.short_timeout(), suppress(ApiError):
                if self.timed(self._ping):
                    return failure
            self.is_broken = True
            return ApiError(Problem.CONNECTION_LOST, cause=failure.message)
        return failure

    def _is_from_driver(self, error: DatabaseError) -> bool:
        """Returns whether the error may come from the driver rather than the server."""
        return error.state[:2] in _DRIVER_STATE_CLASSES

    def _ping(self) -> bool:
        """Returns whether the server still answers."""
        try:
            self._close([self._cursor])
            with closing(self._connection.cursor()) as cursor:
                return bool(cursor.execute("SELECT 1").fetchall())
        except self.driver_errors as error:
            # SQLSTATE class 25, as in an aborted transaction, is an answer too.
            return self._codes_of(error)[0].startswith("25")

    def _codes_of(self, error: Exception) -> tuple[str, int]:
        """Returns the error's SQLSTATE and the server's own error number, or "" and 0 where they are missing."""
        if not isinstance(error, self.pyodbc.Error):
            return "", 0
        state, native = str(error.args[0]), _NATIVE_NUMBER.search(str(error.args[-1]))
        return state if re.fullmatch("[0-9A-Z]{5}", state) else "", int(native[1]) if native else 0

    def columns_of(self, cursor: Any) -> list[Column]:
        return [self._with_own_type(column_at(cursor, at)) for at in range(len(cursor.description or ()))]

    def _with_own_type(self, column: Column) -> Column:
        """Returns a result's column with what the name of its type says on this engine."""
        return column

    def _stays_prepared(self, sql: str) -> bool:
        return len(sql) <= _LONGEST_PREPARED

    @contextmanager
    def collecting_messages(self, messages: list[str] | None) -> Iterator[None]:
        """Adds the server's notices and warnings to `messages` while the block runs. None collects nothing."""
        self._messages = messages
        try:
            yield
        finally:
            self._messages = None

    def _execute_untimed(self, sql: str, parameters: Sequence[Any], skip: int) -> Any:
        # pyodbc keeps a statement prepared only if it is given the very same string again.
        same = _interned(sql) if parameters and self._stays_prepared(sql) else sql
        cursor = super()._execute_untimed(same, parameters, skip)
        self._collect_messages(cursor)
        return cursor

    def _collect_messages(self, cursor: Any) -> None:
        if self._messages is not None:
            for _, text in cursor.messages or ():
                self._messages += self._messages_in(text)
            del self._messages[_MOST_MESSAGES:]

    def _messages_in(self, text: str) -> list[str]:
        return [_DRIVER_NAMES.sub("", text)]

    def _cursor_for(self, sql: str, is_bound: bool) -> Any:
        """Returns a cached cursor. Each frequent statement has its own, as a cursor keeps its last one prepared."""
        key = "" if not is_bound else sql if self._stays_prepared(sql) else "once"
        cursor = self._cursors.pop(key, None)
        if cursor is None:
            if is_bound and len(self._cursors) >= _PREPARED_STATEMENTS:
                self._cursors.pop(next(iter(self._cursors))).close()
            cursor = self._connection.cursor()
            # Else the driver takes {…} for an escape of its own.
            cursor.noscan = True
        self._cursor = self._cursors[key] = cursor
        return cursor

    def free_failed_statements(self) -> None:
        if self._failed_cursors:
            with self.short_timeout(), suppress(ApiError):
                self.timed(self._close, self._failed_cursors)

    def _close_cursors(self) -> None:
        self._failed_cursors += self._cursors.values()
        self._cursors, self._cursor = {}, None
        self._close(self._failed_cursors)

    def _close(self, cursors: list[Any]) -> None:
        while cursors:
            with suppress(*self.driver_errors):
                if cursor := cursors.pop():
                    cursor.close()

    def _use_utf8(self) -> None:
        """Has pyodbc read text as UTF-8, and send each text in one piece."""
        # MariaDB's driver would convert each small piece alone, and garble the text.
        self._connection.maxwrite = 2**30
        for kind in (self.pyodbc.SQL_CHAR, self.pyodbc.SQL_WCHAR):
            self._connection.setdecoding(kind, "utf-8", self.pyodbc.SQL_CHAR)

    def _cancel(self) -> None:
        self._cursor.cancel()

    def _disconnect(self) -> None:
        self._close_cursors()
        if self._connection is not None:
            self._connection.close()


def connection_text(driver: str, keys: Mapping[str, object]) -> str:
    return "".join(f"{key}={value};" for key, value in {"DRIVER": braced(driver), **keys}.items() if value != "")


def braced(value: str) -> str:
    """Quotes a value for an ODBC connection string. An empty one stays empty."""
    return "{" + value.replace("}", "}}") + "}" if value else ""


@lru_cache(maxsize=1024)
def _interned(sql: str) -> str:
    """Returns the same string object for equal texts, for as long as the cache holds it."""
    return sql


def _message_of(error: Exception) -> str:
    """Returns the server's own message, without what pyodbc and the driver put around it."""
    text = str(error.args[-1]) if error.args and not isinstance(error, UnicodeError) else str(error)
    text = _PREFIXES.sub("", _NATIVE_NUMBER.sub("", text.split("\0")[0]))
    return _SUFFIXES.sub("", text).removeprefix("ERROR: ").strip()
