import gc

import pytest
import sqlalchemy as sa

from tests.support import sql_server
from tests.support.client import unique
from tests.support.processes import wait_until


@pytest.fixture(params=["sqlite", "postgres", "mssql-driver18", "mssql-freetds"])
def empty_store(request, tmp_path):
    """The settings that name a new database."""
    if request.param == "sqlite":
        yield {"store_url": f"sqlite:///{tmp_path / 'store.db'}"}
    elif request.param == "postgres":
        server, name = request.getfixturevalue("postgres"), unique("store")
        server.sql(f"CREATE DATABASE {name}")
        yield {"store_url": server.url(name)}
    else:
        with sql_server.scratch_database() as config:
            place = [config[key] for key in ("user", "password", "host", "port", "database")]
            url = sa.URL.create("mssql", *place, query={"TrustServerCertificate": "yes"})
            driver = sql_server.freetds() if request.param == "mssql-freetds" else sql_server.driver_18()
            yield {"store_url": url.render_as_string(hide_password=False), "mssql_driver": driver}
            await_no_sessions(config["database"])


def await_no_sessions(database):
    """A poll that was under way at the stop keeps its connection a moment longer, and that would block the drop."""
    # Babelfish keeps rows without a session_id for sessions that have ended.
    count = "SELECT COUNT(session_id) FROM sys.dm_exec_sessions WHERE database_id = DB_ID(?)"

    def is_unused():
        gc.collect()
        return not connection.execute(count, database).fetchval()

    with sql_server.connect(sql_server.server_config()) as connection:
        wait_until(is_unused, what="the store's connections to close")
