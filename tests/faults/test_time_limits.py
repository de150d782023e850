"""A statement past its limit is cancelled in the database."""

import pytest

from tests.faults.staging import SLACK, connect_directly, names_in, names_table, rows_locked, short_limit, within
from tests.support.client import unique
from tests.support.database import Database
from tests.support.processes import wait_until

LIMIT = 2
ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5e9) SELECT count(*) FROM n"


@pytest.fixture
def slow(db):
    """A statement that takes a minute or so."""
    if db.engine == "mssql" and "Babelfish" in db.query("SELECT @@VERSION AS v")[0]["v"]:
        pytest.skip("Babelfish has no WAITFOR, and cannot cancel")
    return db.pick(
        postgres="SELECT pg_sleep(60)", mysql="SELECT SLEEP(60)", mssql="WAITFOR DELAY '00:01:00'", sqlite=ENDLESS
    )


def test_a_slow_statement_is_a_504_that_gives_the_limit_and_frees_its_slot(slow, connect):
    limited = connect(timeout=LIMIT)
    with within(LIMIT + SLACK):
        assert f"{LIMIT} s" in limited.error("query", 504, statement=slow)
    assert limited.query("SELECT 1 AS a") == [{"a": 1}]


def test_a_write_before_the_slow_statement_is_undone(db, slow, connect):
    table = names_table(db, "first")
    connect(timeout=1).error("query", 504, statement=f"UPDATE {table} SET name = 'changed'; {slow}")
    # This one needs the row's lock, so the other has ended by the time it answers.
    with within(SLACK):
        assert db.run("update", table=table, values={"name": "kept"}, filter={"name": "first"}) == {"Updated": 1}


@pytest.mark.parametrize("operation", ["update", "query"])
def test_a_write_that_waits_too_long_for_a_lock_does_not_commit_later(db, connect, operation):
    table, limited = names_table(db, "first"), connect(timeout=short_limit(db))
    keys = {
        "update": {"table": table, "values": {"name": "changed"}, "filter": {"id": 1}},
        "query": {"statement": f"UPDATE {table} SET name = 'changed'"},
    }
    with rows_locked(db, table), within(2 * short_limit(db) + SLACK):
        limited.error(operation, 504, **keys[operation])
    with rows_locked(db, table):
        pass
    assert names_in(db, table) == ["first"]


@pytest.mark.engines("postgres", "mysql")
def test_the_statement_stops_running_in_the_database(db, connect):
    marker = unique()
    # Not a sleep on MySQL, which ends by itself when its caller goes.
    busy = db.pick(postgres="pg_sleep(60)", mysql="BENCHMARK(2000000000, MD5('a'))")
    connect(timeout=1).error(
        "query", 504, statement=f"SET {db.pick(postgres='a.b', mysql='@a')} = 1; SELECT {busy} AS {marker}"
    )
    active = db.pick(
        postgres="SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
        mysql=f"SELECT id FROM information_schema.processlist WHERE id <> CONNECTION_ID() AND info LIKE '%{marker}%'",
    )
    with connect_directly(db) as connection:
        wait_until(lambda: not connection.execute(active).fetchall(), SLACK, "the statement to stop")


@pytest.mark.engines("postgres", "mysql")
def test_a_caller_cannot_lift_the_limit(db, slow, connect):
    lift = db.pick(postgres="SET statement_timeout = 0", mysql="SET max_statement_time = 0")
    with within(1 + SLACK):
        connect(timeout=1).error("query", 504, statement=f"{lift}; {slow}")


@pytest.mark.engines("postgres", "mysql")
def test_a_procedure_past_its_limit_is_cancelled_and_undone(db, connect):
    table, name = names_table(db, "first"), unique("p")
    write = f"UPDATE {table} SET name = 'changed'"
    db.query(
        db.pick(
            postgres=f"CREATE PROCEDURE {name}() LANGUAGE plpgsql AS $$ BEGIN {write}; PERFORM pg_sleep(60); END $$",
            mysql=f"CREATE PROCEDURE {name}() BEGIN {write}; DO SLEEP(60); END",
        )
    )
    with within(1 + SLACK):
        connect(timeout=1).error("exec", 504, procname=name)
        assert db.run("update", table=table, values={"name": "kept"}, filter={"name": "first"}) == {"Updated": 1}


@pytest.mark.engines("postgres")
def test_the_limit_is_for_each_statement(connect):
    assert len(connect(timeout=3).query("SELECT pg_sleep(1.2); " * 3)) == 3


def test_the_setting_is_the_limit_of_a_connection_that_has_none(one_worker):
    db = Database(one_worker(statement_timeout=1), {"driver": "sqlite", "database": "slow.db"}, "sqlite")
    with within(1 + SLACK):
        assert "1 s" in db.error("query", 504, statement=ENDLESS)
