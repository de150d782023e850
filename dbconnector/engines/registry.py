"""The engines, by the name that a connection's `driver` gives."""

from dataclasses import dataclass

from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.inspector import Inspector
from dbconnector.engines.mssql import SqlServerSession
from dbconnector.engines.mssql_catalog import SqlServerInspector
from dbconnector.engines.mysql import MySqlSession
from dbconnector.engines.mysql_catalog import MySqlInspector
from dbconnector.engines.postgres import PostgresSession
from dbconnector.engines.postgres_catalog import PostgresInspector
from dbconnector.engines.session import Session
from dbconnector.engines.sqlite import SqliteSession
from dbconnector.engines.sqlite_catalog import SqliteInspector
from dbconnector.settings import Settings


@dataclass(frozen=True)
class Engine:
    session: type[Session]
    inspector: type[Inspector]


ENGINES = {
    "mssql": Engine(SqlServerSession, SqlServerInspector),
    "postgres": Engine(PostgresSession, PostgresInspector),
    "mysql": Engine(MySqlSession, MySqlInspector),
    "sqlite": Engine(SqliteSession, SqliteInspector),
}


def check_config(config: ConnectionConfig, settings: Settings) -> None:
    ENGINES[config.driver].session.check_config(config, settings)
