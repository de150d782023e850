"""Opens SQLite, and confines it to the one file that a connection names."""

import sqlite3
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from sqlalchemy import make_url

from dbconnector.disk.scratch import disk_full, has_room
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.config_values import invalid
from dbconnector.engines.connection import DriverConnection
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.sqlite.adding import add
from dbconnector.engines.sqlite.functions import register as register_translated_functions
from dbconnector.engines.sqlite.values import register_functions
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import Settings

_SIDE_FILES = ("-wal", "-shm", "-journal")
# These reach past the file: into other folders, or the whole process.
_FORBIDDEN_PRAGMAS = ("temp_store_directory", "data_store_directory", "hard_heap_limit", "soft_heap_limit")
_FORBIDDEN_FUNCTIONS = ("load_extension", "fts3_tokenizer")


class SqliteConnection(DriverConnection):
    driver_errors = (sqlite3.Error, sqlite3.Warning, OverflowError, MemoryError)
    # Why one of our functions has failed. sqlite3 itself says only that it did.
    _refusal: ApiError | None = None
    # What dbc_staged() gives. A cached statement would keep its copy of a bound value.
    staged: bytes | None = None

    def _open(self) -> None:
        try:
            self._connection = sqlite3.connect(
                _path_of(self.config, self.settings),
                timeout=self.timeout + 0.3,
                isolation_level=None,
                check_same_thread=False,
                detect_types=sqlite3.PARSE_DECLTYPES,
            )
        except sqlite3.Error as error:
            raise ApiError(Problem.DATABASE_LOGIN_FAILED, message=error) from None
        self._connection.text_factory = lambda raw: raw.decode(errors="replace")
        self._connection.set_authorizer(_authorize)
        register_functions(self._connection, self.config.zone)
        register_translated_functions(self._connection, lambda: self.presentation)
        self._connection.create_function("dbc_staged", 0, lambda: self.staged)
        self._connection.create_function("dbc_add", 6, self._add)
        self._connection.create_function("dbc_sha256", 1, lambda blob: None if blob is None else sha256(blob).digest())
        self.execute("PRAGMA foreign_keys = ON")

    def _add(self, *arguments: Any) -> Any:
        try:
            return add(*arguments)
        except ApiError as error:
            self._refusal = error
            raise

    @classmethod
    def check_config(cls, config: ConnectionConfig, settings: Settings) -> None:
        _path_of(config, settings)
        if config.has_session_context:
            raise invalid("SQLite has no place for 'sessionContext'")

    def identify(self, caller: Mapping[str, str | None]) -> None:
        self.check_config(self.config, self.settings)

    def _cursor_for(self, sql: str, is_bound: bool) -> Any:
        self._cursor = self._connection.cursor()
        return self._cursor

    @property
    def is_still_in_transaction(self) -> bool:
        """Returns whether SQLite has a transaction open. It ends one by itself after some errors."""
        return self._connection.in_transaction

    def _cancel(self) -> None:
        self._connection.interrupt()

    def _disconnect(self) -> None:
        self._cursor.close()
        self._connection.close()

    def _interpret(self, error: Exception) -> ApiError:
        refusal, self._refusal = self._refusal, None
        if refusal:
            return refusal
        message = str(error) or "out of memory"
        if message in ("not authorized", "authorization denied"):
            message = "not authorized: a statement cannot reach beyond its database file"
        state = "23000" if isinstance(error, sqlite3.IntegrityError) else ""
        number = getattr(error, "sqlite_errorcode", 0)
        if number == sqlite3.SQLITE_FULL and not has_room():
            return disk_full()
        if "within a transaction" in message or "inside a transaction" in message:
            return DatabaseError(message, state, number, Retry.WITHOUT_TRANSACTION)
        is_busy = number & 0xFF == sqlite3.SQLITE_BUSY
        return DatabaseError(message, state, number, Retry.AFTER_PAUSE if is_busy else Retry.NEVER)


def _authorize(action: int, first: str | None, second: str | None, *_: str | None) -> int:
    # VACUUM attaches a nameless scratch database. VACUUM INTO attaches a file, and is refused.
    forbidden = (
        (action == sqlite3.SQLITE_ATTACH and first != "")
        or (action == sqlite3.SQLITE_PRAGMA and (first or "").lower() in _FORBIDDEN_PRAGMAS)
        or (action == sqlite3.SQLITE_FUNCTION and (second or "").lower() in _FORBIDDEN_FUNCTIONS)
    )
    return sqlite3.SQLITE_DENY if forbidden else sqlite3.SQLITE_OK


def _path_of(config: ConnectionConfig, settings: Settings) -> Path:
    """Returns the database file's path. Raises if it is outside the allowed folder, or is the service's own store."""
    folder = settings.sqlite_dir
    if folder is None:
        raise invalid("sqlite connections need the setting DBCONNECTOR_SQLITE_DIR")
    try:
        path = (folder / config.database).resolve()
        is_allowed = path.is_relative_to(folder) and not _is_folder(path) and not _is_store(path, settings)
    except (OSError, RuntimeError):
        is_allowed = False
    if not is_allowed or path.name.endswith(_SIDE_FILES):
        raise invalid("'database' must be a database file inside DBCONNECTOR_SQLITE_DIR, and not the store")
    return path


def _is_folder(path: Path) -> bool:
    """Returns whether the path is a folder.

    Raises OSError for an impossible name, which Path.is_dir hides from 3.14 on.
    """
    try:
        return S_ISDIR(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _is_store(path: Path, settings: Settings) -> bool:
    url = make_url(settings.store_url)
    if url.get_backend_name() != "sqlite":
        return False
    store = Path(url.database or "").resolve()
    return path == store or (path.exists() and store.exists() and path.samefile(store))
