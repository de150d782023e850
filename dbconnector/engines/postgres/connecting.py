"""Connects to PostgreSQL through psqlODBC, sends each statement with the settings that it needs, and reads errors."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import partial
from typing import Any

from dbconnector.engines.certificates import ca_file
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.drivers import OdbcDriver
from dbconnector.engines.odbc import OdbcConnection, braced
from dbconnector.engines.odbc_columns import TYPE_NAME, text_attribute
from dbconnector.engines.postgres.config import PostgresConfig
from dbconnector.engines.postgres.dialect import Postgres
from dbconnector.engines.postgres.prepared import PreparedSelects
from dbconnector.engines.postgres.state import APPLICATION, IS_DIRECT, SessionState
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import Converter, ResultSet, Row
from dbconnector.model.zones import is_utc, to_utc, zone_named

_RETRIES = {
    **dict.fromkeys(("25001", "2D000", "55P04"), Retry.WITHOUT_TRANSACTION),
    "25006": Retry.ON_NEW_CONNECTION,
    # A serialization failure, a deadlock, and a lock timeout.
    **dict.fromkeys(("40001", "40P01", "55P03"), Retry.AFTER_PAUSE),
}
# A prepared statement's columns have changed, the server lacks it or has it already, or one of its types is gone.
_OUTDATED_PREPARATION = ("0A000", "26000", "42P05", "XX000", "42883")
# A view can have come to call a function since it was described. What that sets in a direct session lasts no longer.
_TRUSTED_SECONDS = 1.0
_USUAL_SETTINGS = """SELECT current_setting('search_path'), current_setting('TimeZone'),
    CAST(extract(timezone FROM now()) AS integer)"""
# The size that the driver makes up for a numeric without one.
_NO_SIZE = 28, 6


class PostgresConnection(OdbcConnection):
    dialect = Postgres()
    odbc_driver = OdbcDriver(
        engine=dialect.name,
        names=(r"PostgreSQL Unicode.*", r"PostgreSQL"),
        advice="Install psqlODBC (Debian: apt install unixodbc odbc-postgresql)",
        tested=(("psqlodbcw", "13."),),
    )
    login_refusals = re.compile(
        r"authentication failed|no password supplied|does not exist|pg_hba\.conf|permission denied"
        r"|not permitted to log in|no such (database|user)"
    )

    config: PostgresConfig
    # The session's time zone, unless that is UTC.
    zone: tzinfo | None = None
    # Set on a direct connection, whose server session is its own.
    _prepared: PreparedSelects | None = None
    # Until when a direct session is taken to have our settings, and nothing that a function or a trigger has left.
    _trusted_until = 0.0
    # Set while a script or procedure commits as it goes.
    in_autocommit = False
    # Statements of the open transaction that are sent with the next one, which saves a round trip.
    _postponed: tuple[str, ...] = ()

    def _connection_keys(self) -> Mapping[str, object]:
        config = self.config
        mode = "disable" if not config.encrypt else "require" if config.trust_certificate else "verify-full"
        # In libpq's own syntax, as the driver has no escape for a user or a database.
        options = {
            "user": config.user,
            "dbname": config.database,
            "sslrootcert": ca_file(self.settings) if mode == "verify-full" else "",
            "application_name": APPLICATION,
            "connect_timeout": str(self.settings.connect_timeout),
            "keepalives_idle": "60",
            "keepalives_interval": "10",
            "keepalives_count": "3",
        }
        escaped = {key: re.sub(r"['\\]", r"\\\g<0>", value) for key, value in options.items() if value}
        return {
            "SERVER": config.host,
            "PORT": config.port,
            "SSLMODE": mode,
            "PWD": braced(config.password),
            "PQOPT": braced(" ".join(f"{key}='{value}'" for key, value in escaped.items())),
            "BoolsAsChar": 0,
            "ByteaAsLongVarBinary": 1,
            "UnknownsAsLongVarchar": 1,
            "LFConversion": 0,
            "UpdatableCursors": 0,
            "CommLog": 0,
            # The driver then escapes bound values itself, and sends several statements as one message.
            "UseServerSidePrepare": 0,
            # An error is to fail the whole transaction, with no savepoint for each statement.
            "Protocol": "7.4-0",
        }

    def _set_up(self) -> None:
        self._use_utf8()
        self.state = SessionState(self.timeout)
        # This also tells the driver the settings by which it escapes values.
        ((usual_path, zone, offset),) = self.rows(_USUAL_SETTINGS)
        self.state = SessionState(self.timeout, self.config.schema, usual_path, self.config.zone)
        zone = self.config.zone or zone_named(zone) or timezone(timedelta(seconds=offset))
        self.zone = self._usual_zone = None if is_utc(zone) else zone
        # A pooler that shows itself overrules the key.
        if self.config.is_direct and not self.config.has_session_context and self.rows(IS_DIRECT)[0][0]:
            self._prepared = PreparedSelects()

    def identify(self, caller: Mapping[str, str | None]) -> None:
        self.state.identify(caller)

    def follow_zone(self) -> None:
        # After SHOW, unlike after a SELECT, a script can still choose its isolation level.
        named = zone_named(self.rows("SHOW TimeZone")[0][0])
        self.zone = named or timezone(timedelta(seconds=self.rows(_USUAL_SETTINGS)[0][2]))

    def execute(self, sql: str, parameters: Sequence[Any] = (), *, continues: bool = False, skip: int = 0) -> Any:
        if self.is_set_up:
            skip += len(self._postponed)
            return super().execute(self._after_postponed(sql), parameters, continues=continues, skip=skip)
        if self._prepared is None:
            return super().execute(self.state.prefix + sql, parameters, skip=skip + self.state.RESULTS_OF_PREFIX)
        self._set_direct_session_up()
        return super().execute(sql, parameters, skip=skip)

    def select(self, sql: str, parameters: Sequence[Any]) -> ResultSet:
        """Runs one of the service's own selects and returns its whole result. A direct session keeps it prepared."""
        if self._prepared and not self.is_set_up:
            preparation, call = self._prepared.statements_for(sql, len(parameters))
            try:
                if preparation:
                    self.execute(preparation)
                return self.result(self.execute(call, parameters))
            except DatabaseError as error:
                self.forget_prepared()
                if error.state not in _OUTDATED_PREPARATION:
                    raise
            self.free_failed_statements()
        return self.result(self.execute(sql, parameters))

    def forget_prepared(self) -> None:
        if self._prepared:
            self._prepared.forget()
            self._trusted_until = 0

    def begin(self, *, for_script: bool) -> None:
        self.in_transaction = True
        is_ready, self._trusted_until = time.monotonic() < self._trusted_until and not for_script, 0
        self.send("BEGIN" if is_ready else self.state.begin(for_script=for_script))

    def _set_direct_session_up(self) -> None:
        if (now := time.monotonic()) >= self._trusted_until:
            self.send(self.state.for_session())
            self._trusted_until = now + _TRUSTED_SECONDS

    def send(self, sql: str) -> None:
        """Runs SQL after any postponed statements, without the prefix that sets the session up."""
        super().execute(self._after_postponed(sql))

    def _after_postponed(self, sql: str) -> str:
        postponed, self._postponed = self._postponed, ()
        return "; ".join([*postponed, sql]) if postponed else sql

    @property
    def is_set_up(self) -> bool:
        """Returns whether the session's settings are in force, so that a statement needs no prefix."""
        return self.in_transaction or self.in_autocommit

    def execute_in_transaction(self, sql: str, parameters: Sequence[Any], *, skip: int) -> Any:
        """Runs a statement in a transaction. If none is open, it begins one in the same message."""
        if self.is_set_up:
            return self.execute(sql, parameters, skip=skip)
        self.in_transaction, self._trusted_until = True, 0
        opening = f"BEGIN; CLOSE ALL; {self.state.prefix}"
        return self.execute(opening + sql, parameters, skip=2 + self.state.RESULTS_OF_PREFIX + skip)

    def run_soon(self, *statements: str, parameters: Sequence[Any] = ()) -> None:
        """Postpones statements until the next one is sent, or runs them now if they cannot wait."""
        # The driver reports messages only for a first result.
        if parameters or self._messages is not None:
            self.execute("; ".join(statements), parameters)
        else:
            self._postponed += statements

    def send_postponed(self) -> None:
        if self._postponed:
            self.send("SELECT")

    def roll_back(self, *, keeps_session: bool) -> None:
        """Rolls back. With `keeps_session` it begins again at once, so that a pooler keeps the server session."""
        self._postponed = ()
        self.send("ROLLBACK; BEGIN" if keeps_session else "ROLLBACK")

    def reset(self) -> bool:
        self.in_autocommit, self.zone = False, self._usual_zone
        self._postponed = ()
        self.forget_prepared()
        self._close_cursors()
        self.send(f"ROLLBACK; BEGIN; {self.state.clear_all}; COMMIT")
        return True

    def _with_own_type(self, column: Column) -> Column:
        if column.type_name == "timestamptz":
            return replace(column, kind=Kind.INSTANT)
        if column.type_name == "money" or (column.precision, column.scale) == _NO_SIZE:
            return Column(column.name, Kind.DECIMAL)
        return column

    def converters_for(self, cursor: Any) -> Sequence[Converter | None]:
        """Returns a converter to UTC for each timestamptz, which the driver gives as the session's local time."""
        if self.zone is None:
            return ()
        return [
            partial(to_utc, zone=self.zone)
            if each[1] is datetime and text_attribute(cursor, at, TYPE_NAME) == "timestamptz"
            else None
            for at, each in enumerate(cursor.description)
        ]

    def _messages_in(self, text: str) -> list[str]:
        # The driver joins several messages into one text.
        return re.split(r"(?:^|;)(?:DEBUG|LOG|INFO|NOTICE|WARNING): +", text)[1:] or [text]

    def _is_lost(self, state: str, number: int) -> bool:
        return state.startswith(("08", "57P")) and state != "08P01"

    def retry_for(self, state: str, number: int) -> Retry:
        return _RETRIES.get(state, Retry.NEVER)

    def _codes_of(self, error: Exception) -> tuple[str, int]:
        # PostgreSQL has no error numbers. The one in the message is the driver's own.
        return super()._codes_of(error)[0], 0

    def fetch(self, cursor: Any, size: int) -> Sequence[Row]:
        # The driver has the whole result by now, so this cannot block and needs no timeout.
        try:
            return cursor.fetchmany(size)  # type: ignore[no-any-return]
        except self.driver_errors as error:
            raise self._failure(error) from None

    def next_result(self, cursor: Any) -> None:
        """Moves the cursor to its next result, which the driver has already."""
        try:
            cursor.nextset()
        except self.driver_errors as error:
            raise self._failure(error) from None
