"""A database restarts, or ends its sessions."""

import pytest

from tests.faults.staging import connect_directly, names_in, names_table, rows_locked, running, unavailable
from tests.support.client import ok
from tests.support.database import Database
from tests.support.needs import odbc_driver
from tests.support.processes import wait_until
from tests.support.servers import MariaDb, Postgres


@pytest.fixture(scope="module", params=["postgres", "mysql"])
def server(request):
    """Of these tests' own, as they stop it."""
    if request.param == "postgres":
        odbc_driver("PostgreSQL Unicode", "odbc-postgresql")
    else:
        odbc_driver("MariaDB Unicode", "odbc-mariadb")
    with Postgres() if request.param == "postgres" else MariaDb() as started:
        yield started


@pytest.fixture
def own(server, one_worker):
    return Database(one_worker(), server.config(), server.config()["driver"])


@pytest.fixture
def table(own):
    return names_table(own, "first")


def fill_pool(own, threads):
    nap = own.pick(postgres="SELECT pg_sleep(0.3)", mysql="SELECT SLEEP(0.3)")
    list(threads.map(own.query, [nap] * 4))


def other_sessions(own, connection, condition="1 = 1"):
    sql = own.pick(
        postgres="SELECT pid FROM pg_stat_activity WHERE application_name = 'dbconnector'",
        mysql="SELECT id FROM information_schema.processlist WHERE user = 'admin' AND id <> CONNECTION_ID()",
    )
    return [row[0] for row in connection.execute(f"{sql} AND {condition}").fetchall()]


def kill(own, connection, sessions):
    assert sessions
    for session in sessions:
        connection.execute(own.pick(postgres="SELECT pg_terminate_backend({})", mysql="KILL {}").format(session))
    wait_until(lambda: not set(sessions) & set(other_sessions(own, connection)), what="the sessions to end")


def test_requests_get_503_while_it_is_down_and_the_first_one_after_succeeds(own, server, table, threads):
    fill_pool(own, threads)
    server.stop()
    try:
        for _ in range(3):
            unavailable(own.post("select", table=table))
            unavailable(own.post("insert", table=table, fields=["name"], values=[["lost"]]))
        assert ok(own.client.get("/admin/ok")) == {}
    finally:
        server.start()
    assert names_in(own, table) == ["first"]


def test_a_restart_between_requests_costs_no_write(own, server, table, threads):
    fill_pool(own, threads)
    server.stop()
    server.start()
    own.run("insert", table=table, fields=["name"], values=[["second"]])
    assert list(threads.map(lambda _: names_in(own, table), range(4))) == [["first", "second"]] * 4


def test_killed_idle_sessions_cost_no_request(own, table, threads):
    with connect_directly(own) as connection:
        fill_pool(own, threads)
        kill(own, connection, other_sessions(own, connection))
        own.run("insert", table=table, fields=["name"], values=[["second"]])
        kill(own, connection, other_sessions(own, connection))
    assert names_in(own, table) == ["first", "second"]


def test_a_write_whose_session_is_killed_gets_503_and_is_not_sent_again(own, table, threads):
    waiting = own.pick(postgres="wait_event_type = 'Lock'", mysql="info LIKE 'UPDATE%'")
    with connect_directly(own) as connection, rows_locked(own, table):
        update = threads.submit(own.post, "update", table=table, values={"name": "changed"}, filter={"id": 1})
        kill(own, connection, wait_until(lambda: other_sessions(own, connection, waiting)))
        assert unavailable(update.result(20)) == "connection_lost"
    assert names_in(own, table) == ["first"]


@pytest.mark.parametrize("server", ["postgres"], indirect=True)
def test_a_read_under_way_when_it_stops_gets_503(own, server, threads):
    read = threads.submit(own.post, "query", statement="SELECT pg_sleep(20)")
    wait_until(lambda: running(server, "dbc_cursor") + running(server, "pg_sleep"))
    server.stop()
    try:
        unavailable(read.result())
    finally:
        server.start()
    assert own.query("SELECT 1 AS a") == [{"a": 1}]
