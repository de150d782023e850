"""PostgreSQL."""

from dbconnector.engines.engine import Engine
from dbconnector.engines.postgres.catalog import PostgresInspector
from dbconnector.engines.postgres.config import PostgresConfig
from dbconnector.engines.postgres.connecting import PostgresConnection
from dbconnector.engines.postgres.language import PostgresLanguage
from dbconnector.engines.postgres.session import PostgresSession

ENGINE = Engine(
    connection=PostgresConnection,
    session=PostgresSession,
    inspector=PostgresInspector,
    language=PostgresLanguage(PostgresSession.dialect),
    aliases=("postgresql",),
    default_port=5432,
    config=PostgresConfig,
)
