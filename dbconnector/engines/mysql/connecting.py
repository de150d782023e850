"""Connects to MySQL and MariaDB through MariaDB Connector/ODBC, and works around that driver's bugs."""

import math
import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from dbconnector.engines.certificates import ca_file
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.config_values import invalid
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.mysql.dialect import SHAPES, MySql
from dbconnector.engines.mysql.surrogate_bug import with_safe_parameters, without_misread_characters
from dbconnector.engines.mysql.values import CONVERTERS, in_utc
from dbconnector.engines.mysql.zones import SessionZone
from dbconnector.engines.odbc import OdbcConnection, braced
from dbconnector.engines.odbc_columns import BASE_COLUMN, BASE_TABLE, CATALOG, TYPE_NAME, text_attribute
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import Converter
from dbconnector.settings import Settings
from dbconnector.wire.writing import shortest_real

DEADLOCK = 1213
# Count the rows that matched, not those that changed. No streaming: version 3.2 then takes a late error for a row.
_OPTIONS = 2
_LOST = (1053, 1927, 2002, 2006, 2013, 2026, 4031)
# A lock timeout, a deadlock, a row that changed under a snapshot, and a cluster's rollback.
_TRANSIENT = (1205, DEADLOCK, 1020, 3101)
_READ_ONLY = (1290, 1836)
_OUT_OF_SYNC = (2014, 2027)
# A warning's SQLSTATE with a server's error number. It is always an error: the driver passes on no true warning.
_ERROR_AS_WARNING = re.compile(r"\[(01\w{3})\] \((\d{4,})\)")
_REAL_PRECISION = 7
_CLIENT_SSL = 0x0800
# Driver 3.1 reads no rows unless the first two words, or a short statement's RETURNING, make it expect some.
_UNEXPECTED_ROWS = re.compile(
    r"\(|(?:TABLE|VALUES|OPTIMIZE|REPAIR)\b|SELECT[^\s\w]|(?:INSERT|REPLACE|UPDATE|DELETE)\b.*\bRETURNING\b",
    re.I | re.S,
)
# To the server all of this is a comment. The driver ends that at the first */, and finds a SELECT.
_EXPECT_ROWS = "/*!999999 /* */ SELECT 1 */ "
_OLD_DRIVER = "this statement's rows through MariaDB Connector/ODBC 3.1. Version 3.2 reads them"


class MySqlConnection(OdbcConnection):
    dialect = MySql()
    odbc_driver = OdbcDriver(
        engine=dialect.name,
        names=(r"MariaDB Unicode", r"MariaDB.*"),
        advice="Install MariaDB Connector/ODBC (Debian: apt install unixodbc odbc-mariadb)",
        tested=(("libmaodbc", "03.01."), ("libmaodbc", "03.02.")),
        unfit=(
            "myodbc|MySQL ODBC",
            "it is Oracle's Connector/ODBC, which changes values. Install MariaDB Connector/ODBC",
        ),
    )
    login_refusals = re.compile(r"Access denied|Unknown database|not allowed to connect|insecure transport|is locked")
    # Set for driver 3.1, which reads rows only from prepared statements.
    reads_only_prepared = False
    # Whether the last error was a deadlock.
    met_deadlock = False
    _shows_local_time = False

    @classmethod
    def check_config(cls, config: ConnectionConfig, settings: Settings) -> None:
        for key, value in (("user", config.user), ("password", config.password), ("database", config.database)):
            if value != value.strip():
                raise invalid(f"the MySQL driver cannot take a {key} that begins or ends with a space (' ')")

    def _connection_keys(self) -> Mapping[str, object]:
        config = self.config
        verify = config.encrypt and not config.trust_certificate
        return {
            # To this driver, localhost means a socket file.
            "SERVER": "127.0.0.1" if config.host.lower() == "localhost" and not verify else config.host,
            "PORT": config.port,
            "TCPIP": 1,
            "CHARSET": "utf8mb4",
            "OPTION": _OPTIONS,
            "CONN_TIMEOUT": self.settings.connect_timeout,
            # These end an abandoned call that waits on a silent socket.
            **dict.fromkeys(("READ_TIMEOUT", "WRITE_TIMEOUT"), int(self.timeout) + 4),
            "FORCETLS": int(config.encrypt),
            "SSLVERIFY": int(verify),
            "SSLCA": ca_file(self.settings) if verify else "",
            "DATABASE": braced(config.database),
            "UID": braced(config.user),
            "PWD": braced(config.password),
        }

    def _connect(self) -> Any:
        # Unless it is verifying, the driver would send the login in the clear to a server without TLS.
        is_unverified = self.config.encrypt and self.config.trust_certificate
        if is_unverified and _lacks_tls(self.config, self.settings.connect_timeout):
            raise ApiError(Problem.CERTIFICATE_REJECTED, message="the server does not offer TLS")
        return super()._connect()

    def _set_up(self) -> None:
        library, driver_version = self.driver_version()
        self.odbc_driver.refuse_if_unfit(f"{library} {driver_version}")
        self.reads_only_prepared = driver_version < "03.02"
        self._use_utf8()
        for sql_type, converter in CONVERTERS.items():
            self._connection.add_output_converter(sql_type, converter)
        version, modes, self._id = self.rows("SELECT VERSION(), @@sql_mode, CONNECTION_ID()")[0]
        if self.config.encrypt and not self.rows("SHOW SESSION STATUS LIKE 'Ssl_cipher'")[0][1]:
            raise ApiError(Problem.CERTIFICATE_REJECTED, message="the server does not offer TLS")
        is_mariadb = self.is_mariadb = "mariadb" in version.lower()
        changing_values = {"NO_BACKSLASH_ESCAPES", "EMPTY_STRING_IS_NULL"}
        kept = {*modes.split(","), "STRICT_ALL_TABLES"} - {"", *changing_values}
        # With these modes, MySQL turns a date such as 1950-00-00 into NULL as it copies it.
        lenient = ",".join(sorted(kept - {"NO_ZERO_DATE", "NO_ZERO_IN_DATE", "TRADITIONAL"}))
        self.zero_dates_hint = f"/*+ SET_VAR(sql_mode = '{lenient}') */"
        # The server's own timeout, in case a cancel cannot get through.
        backstop = self.timeout + 1
        limit = f"max_statement_time = {backstop}" if is_mariadb else f"max_execution_time = {int(backstop * 1000)}"
        # A server's own defaults can cut every result short, or keep a read's snapshot for the next caller.
        plain = "autocommit = 1, sql_select_limit = 18446744073709551615, sql_auto_is_null = 0"
        # Else a text that is sent as hex could not be compared with any other.
        plain += ", collation_connection = COLLATION(_utf8mb4 '')"
        self.execute(f"SET SESSION sql_mode = '{','.join(sorted(kept))}', {plain}, {limit}")
        # As on the other engines. It also keeps a copy into a temporary table from locking the rows that it reads.
        self.execute("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
        self.zone = SessionZone(self.rows, self.execute, self.config.zone)
        self._shows_local_time = not self.zone.is_always_utc

    def identify(self, caller: Mapping[str, str | None]) -> None:
        self.execute(
            "SET " + ", ".join(f"@dbconnector_{name} = {self.dialect.literal(value)}" for name, value in caller.items())
        )

    def execute(self, sql: str, parameters: Sequence[Any] = (), *, continues: bool = False, skip: int = 0) -> Any:
        sql, parameters = with_safe_parameters(without_misread_characters(sql), parameters)
        if self.reads_only_prepared and not parameters and _UNEXPECTED_ROWS.match(sql):
            sql = _EXPECT_ROWS + sql
        return super().execute(sql, parameters, continues=continues, skip=skip)

    def _execute_untimed(self, sql: str, parameters: Sequence[Any], skip: int) -> Any:
        cursor = super()._execute_untimed(sql, parameters, skip)
        self._raise_hidden_error(cursor)
        return cursor

    def next_result(self, cursor: Any) -> bool:
        """Moves the cursor to its next result. Returns False if there is none."""
        has_more: bool = cursor.nextset()
        self._raise_hidden_error(cursor)
        return has_more

    def _raise_hidden_error(self, cursor: Any) -> None:
        """Raises an error that the driver has passed on as a success, as it does with a value that an ENUM lacks."""
        for codes, text in cursor.messages or ():
            if found := _ERROR_AS_WARNING.fullmatch(codes):
                raise self.pyodbc.Error(found[1], f"{text} ({found[2]})")

    def _stays_prepared(self, sql: str) -> bool:
        # The driver keeps the columns that it first saw, whatever * has come to mean.
        return "*" not in sql.replace("(*)", "") and super()._stays_prepared(sql)

    def forget_prepared(self) -> None:
        # MySQL 8 goes on converting a parameter to the type that its column had: '007' to 7.
        self.timed(self._close_cursors)

    def unreadable_rows_error(self) -> ApiError:
        """Returns the error for rows that driver 3.1 cannot read.

        They block the connection, so it is marked as broken.
        """
        self.is_broken = True
        return ApiError(Problem.UNSUPPORTED, engine=self.dialect.name, what=_OLD_DRIVER)

    def _interpret(self, error: Exception) -> ApiError:
        is_out_of_sync = self.reads_only_prepared and self._codes_of(error)[1] in _OUT_OF_SYNC
        return self.unreadable_rows_error() if is_out_of_sync else super()._interpret(error)

    def converters_for(self, cursor: Any) -> Sequence[Converter | None]:
        converters: list[Converter | None] = [
            shortest_real if (column[1], column[4]) == (float, _REAL_PRECISION) else None
            for column in cursor.description
        ]
        for at in range(len(converters)) if self._shows_local_time else ():
            if text_attribute(cursor, at, TYPE_NAME).lower() == "timestamp":
                converters[at] = partial(in_utc, self.zone.current)
        return converters

    def columns_of(self, cursor: Any) -> list[Column]:
        columns = super().columns_of(cursor)
        for at, column in enumerate(columns):
            if self.is_mariadb and column.type_name.endswith("text"):
                origin = tuple(text_attribute(cursor, at, field) for field in (CATALOG, BASE_TABLE, BASE_COLUMN))
                columns[at] = replace(column, origin=origin if all(origin) else ())
        return columns

    def _with_own_type(self, column: Column) -> Column:
        if column.type_name in SHAPES:
            return replace(column, kind=Kind.OPAQUE, is_shape=True)
        if not column.type_name:
            # The driver does not know the JSON of Oracle's MySQL.
            return replace(column, kind=Kind.OPAQUE, type_name="json")
        return replace(column, is_utc=column.type_name == "timestamp")

    def _failure(self, error: Exception) -> ApiError:
        self.met_deadlock = self._codes_of(error)[1] == DEADLOCK
        return super()._failure(error)

    def _cancel(self) -> None:
        """Sends KILL QUERY on a second connection.

        The driver's own cancel connects with no timeout, and crashes if the session closes meanwhile.
        """
        with closing(self.config.open(lambda whole: type(self)(whole, self.settings), math.inf)) as other:
            other.rows(f"KILL QUERY {self._id}")

    def _is_lost(self, state: str, number: int) -> bool:
        return number in _LOST

    def _is_from_driver(self, error: DatabaseError) -> bool:
        # The server's own errors are often HY000 too.
        return error.number // 1000 in (0, 2, 5)

    def retry_for(self, state: str, number: int) -> Retry:
        if number in _READ_ONLY:
            return Retry.ON_NEW_CONNECTION
        return Retry.AFTER_PAUSE if number in _TRANSIENT else Retry.NEVER


def _lacks_tls(config: ConnectionConfig, timeout: float) -> bool:
    """Returns whether the server's greeting shows that it has no TLS.

    The greeting holds the server's version, 13 more bytes, and then its capability flags.
    """
    try:
        with socket.create_connection((config.host, config.port), timeout) as sock:
            greeting = sock.recv(1024)[4:]
    except OSError as error:
        raise ApiError(Problem.DATABASE_UNREACHABLE, cause=str(error)) from None
    capabilities = greeting.partition(b"\0")[2][13:15]
    return greeting.startswith(b"\x0a") and not int.from_bytes(capabilities, "little") & _CLIENT_SSL
