"""The SQL that gives each transaction the session that it needs, and that takes away what a script has left.

A pooler may hand every transaction another server session, with whatever its last user left in it. So nothing is
set up once for a connection: each transaction begins by clearing the session and making its own settings.
Only a connection with the key `direct` keeps its settings from one read to the next.
"""

import re
from collections.abc import Mapping
from datetime import tzinfo

from dbconnector.engines.postgres.dialect import Postgres
from dbconnector.model.names import unquoted

APPLICATION = "dbconnector"
# Poolers keep these for each client, and the driver needs them between transactions too.
_FOR_THE_CLIENT = {
    "client_encoding": "UTF8",
    "standard_conforming_strings": "on",
    "DateStyle": "ISO",
    "application_name": APPLICATION,
}
_FOR_THE_TRANSACTION = {
    "IntervalStyle": "postgres",
    "bytea_output": "hex",
    "extra_float_digits": "3",
    "cursor_tuple_fraction": "1",
}
# Gives true if there is no pooler, which would set application_name only after the session has started.
IS_DIRECT = f"SELECT reset_val = '{APPLICATION}' FROM pg_settings WHERE name = 'application_name'"

_PATH_ENTRY = re.compile(r'"(?:[^"]|"")*"|[^,\s]+')
_dialect = Postgres()


class SessionState:
    """The SQL that clears a server session and applies one connection's settings."""

    # How many results come before that of a statement that follows `prefix`.
    RESULTS_OF_PREFIX = 3

    def __init__(self, timeout: float, schema: str = "", usual_path: str = "", zone: tzinfo | None = None) -> None:
        # Without a zone of the connection's, RESET ALL leaves that of the login.
        for_the_client = _FOR_THE_CLIENT | ({"TimeZone": str(zone)} if zone else {})
        resets = ["RESET SESSION AUTHORIZATION", "RESET ROLE", "RESET ALL", "DISCARD TEMP", "CLOSE ALL"]
        self._clear = "; ".join([*resets, *(f"SET {name} = '{value}'" for name, value in for_the_client.items())])
        # Does what DISCARD ALL does. That cannot run in a transaction, so a pooler could send it to another session.
        self.clear_all = (
            f"{self._clear}; DEALLOCATE ALL; UNLISTEN *; DISCARD SEQUENCES; SELECT pg_advisory_unlock_all()"
        )
        # The server's own limit is for when a cancel cannot get through.
        self._settings = {**_FOR_THE_TRANSACTION, "statement_timeout": str(int(timeout * 1000) + 1000)}
        usual = (unquoted(name) if name.startswith('"') else name.lower() for name in _PATH_ENTRY.findall(usual_path))
        self._path = ", ".join(_dialect.quote(name) for name in (schema, *usual) if name.strip('"')) if schema else ""
        self._calls = [
            *(f"set_config('{name}', NULL, true)" for name in ("session_authorization", "role")),
            *(f"set_config('{name}', '{value}', false)" for name, value in for_the_client.items()),
            *(f"set_config('{name}', '{value}', true)" for name, value in self._settings.items()),
            *([f"set_config('search_path', {_dialect.literal(self._path)}, true)"] if self._path else []),
        ]
        self.identify({})

    def identify(self, caller: Mapping[str, str | None]) -> None:
        """Adds the caller's values to the settings of each transaction from now on."""
        own = {f"dbconnector.{name}": value or "" for name, value in caller.items()}
        if user := caller.get("user"):
            own["application_name"] = f"{APPLICATION}: {user}"
        self._of_caller = {name: _dialect.literal(value) for name, value in own.items()}
        calls = [*self._calls, *(f"set_config('{name}', {value}, true)" for name, value in self._of_caller.items())]
        # Goes before a statement in the same message, so both are one transaction. Each result costs time, so the
        # settings share one SELECT.
        self.prefix = f"RESET ALL; DISCARD TEMP; SELECT concat({', '.join(calls)}) = ''; "

    def begin(self, *, for_script: bool) -> str:
        """Returns the SQL that begins a transaction with these settings.

        It clears the session first, as a transaction takes its isolation level from the session when it begins.
        """
        return f"BEGIN; {self.clear_all if for_script else self._clear}; END; BEGIN; {self._set('LOCAL')}"

    def for_session(self) -> str:
        """Returns the SQL that clears a direct session, and makes settings that stay."""
        return f"{self._clear}; {self._set('SESSION')}"

    def begin_script(self) -> str:
        """Returns the SQL that begins a transaction with settings that outlast a script's own commits.

        `clear_all` must follow the script, in the same server session.
        """
        return f"BEGIN; {self.clear_all}; {self._set('SESSION')}; END; BEGIN"

    def _set(self, scope: str) -> str:
        statements = [f"SET {scope} {name} = '{value}'" for name, value in self._settings.items()]
        statements += (f'SET {scope} "{name}" = {value}' for name, value in self._of_caller.items())
        # SET is used because after a SELECT of set_config a script could no longer choose its isolation level.
        return "; ".join([*statements, f"SET {scope} search_path = {self._path}"] if self._path else statements)
