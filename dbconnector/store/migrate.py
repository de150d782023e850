"""Brings a store to the current format, safely when several processes start together."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from dbconnector.settings import SettingError
from dbconnector.store.database import Store

VERSION_TABLE = "dbc_version"
_PATIENCE = 120
# Each lasts until its transaction ends. On SQLite the transaction itself is the lock.
_LOCKS = {
    "postgresql": "SELECT pg_advisory_xact_lock(7236837459382921)",
    "mssql": "IF @@TRANCOUNT = 0 BEGIN TRANSACTION; "
    "EXEC sp_getapplock @Resource = 'dbconnector migration', @LockMode = 'Exclusive'",
}


def migrate(store: Store, target: str = "head") -> tuple[str | None, str | None]:
    """Gives the format version before and after."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with store.transaction(writes=True, patience=_PATIENCE) as sql:
        if lock := _LOCKS.get(sql.dialect.name):
            sql.exec_driver_sql(lock)
        before = _version(sql)
        if before is not None and before not in known:
            raise SettingError(f"DBCONNECTOR_STORE_URL names a store of format {before}, from a later release")
        config.attributes["connection"] = sql
        command.upgrade(config, target)
        return before, _version(sql)


def _version(sql: sa.Connection) -> str | None:
    return MigrationContext.configure(sql, opts={"version_table": VERSION_TABLE}).get_current_revision()
