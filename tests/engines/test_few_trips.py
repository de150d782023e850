"""PostgreSQL's short cuts: a saved statement in one round trip, and the key `direct`. Neither may change a reply."""

import psycopg
import pytest

from tests.support.client import error_of, ok, unique
from tests.support.database import Database
from tests.support.processes import wait_until
from tests.support.service import Service

pytestmark = pytest.mark.engines("postgres")


@pytest.fixture(scope="module")
def one_worker(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("one_worker"), workers=1, catalog_ttl=600) as service:
        yield service


@pytest.fixture(params=[False, True], ids=["plain", "direct"])
def own(request, db, one_worker):
    """The database through a single session, so that each request meets whatever the last has left."""
    return Database(one_worker, db.config | {"direct": request.param, "poolSize": 1}, db.label)


def warm(ask):
    first, *later = (ask() for _ in range(4))
    assert later == [first] * 3
    return first


def saved(db, statement, **keys):
    path = db.save(statement, **keys)
    return lambda **arguments: db.client.post(path, arguments)


def counting_view(db, sql, rows=1):
    """Returns a view that gives `rows` rows and runs `sql` once each time that it is read."""
    name = unique()
    db.query(
        f"CREATE FUNCTION {name}() RETURNS SETOF int LANGUAGE plpgsql AS "
        f"$$ BEGIN {sql}; RETURN QUERY SELECT generate_series(1, {rows}); END $$; "
        f"CREATE VIEW {name} AS SELECT n FROM {name}() AS n"
    )
    return name


def test_a_warm_saved_statement_gives_what_a_query_gives(own):
    values = (
        "timestamp '2025-07-01 09:00:00.000123' AS a, timestamptz '2025-07-01 09:00-04' AS b, date 'infinity' AS c, "
        "time '24:00' AS d, CAST(12.34 AS money) AS e, float8 '0.1' + 0.2 AS f, 1 + 1, 'a;b' AS a, NULL AS g"
    )
    statement = f"SELECT {values}; SELECT n FROM generate_series(1, 5) AS n ORDER BY n DESC -- the end"
    run = saved(own, statement)
    assert warm(lambda: ok(run())) == own.query(statement)


def test_a_warm_saved_statement_follows_a_changed_table(own):
    table = own.table({"a": "int"}, [[1]])
    run = saved(own, f"SELECT * FROM {table}")
    assert warm(lambda: ok(run())) == [{"a": 1}]
    for change, row in (
        ("ADD b date DEFAULT 'infinity'", {"a": 1, "b": "infinity"}),
        ("RENAME b TO c", {"a": 1, "c": "infinity"}),
        ("ALTER c DROP DEFAULT, ALTER c TYPE time USING '09:00'", {"a": 1, "c": "09:00:00.000"}),
        ("DROP c", {"a": 1}),
    ):
        own.with_config().query(f"ALTER TABLE {table} {change}")
        assert warm(lambda: ok(run())) == [row]


def test_a_short_result_that_grows_comes_whole(own):
    table = own.table({"n": "int"}, [[0]])
    run = saved(own, f"SELECT n FROM {table} ORDER BY n")
    assert warm(lambda: ok(run())) == warm(lambda: own.run("select", table=table)) == [{"n": 0}]
    own.query(f"INSERT INTO {table} SELECT generate_series(1, 1500)")
    assert warm(lambda: ok(run())) == warm(lambda: own.run("select", table=table)) == [{"n": n} for n in range(1501)]


def test_a_warm_saved_statement_fails_in_the_words_of_a_cold_one(own):
    statement, params = "SELECT 1 AS a; SELECT 6 / {n} AS b", {"n": {"type": "integer"}}
    cold = error_of(saved(own, f"{statement} -- {unique()}", params=params)(n=0))
    run = saved(own, statement, params=params)
    assert warm(lambda: ok(run(n=2))) == [[{"a": 1}], [{"b": 3}]]
    assert error_of(run(n=0)) == cold
    assert ok(run(n=3)) == [[{"a": 1}], [{"b": 2}]]


def test_what_a_views_function_writes_or_sets_is_undone(own):
    log, table = own.table({"n": "int"}), own.table({"id": "int PRIMARY KEY", "span": "interval"}, [[1, "1 day"]])
    sql = f"INSERT INTO {log} VALUES (1); PERFORM set_config('IntervalStyle', 'iso_8601', false)"
    view = counting_view(own, sql)
    run = saved(own, f"SELECT n FROM {view}")
    for ask in (lambda: ok(run()), lambda: own.run("select", table=view)):
        assert warm(ask) == [{"n": 1}]
        assert own.run("select", table=table, filter={"id": 1}) == [{"id": 1, "span": "1 day"}]
    assert own.run("select", table=log) == []


def test_what_a_trigger_sets_does_not_reach_the_next_read(own):
    table = own.table({"id": "int PRIMARY KEY", "span": "interval"}, [[1, "1 day"]])
    own.query(
        f"CREATE FUNCTION {table}() RETURNS trigger LANGUAGE plpgsql AS "
        "$$ BEGIN SET IntervalStyle = iso_8601; RETURN NEW; END $$; "
        f"CREATE TRIGGER t BEFORE INSERT ON {table} FOR EACH ROW EXECUTE FUNCTION {table}()"
    )
    before = warm(lambda: own.run("select", table=table, filter={"id": 1}))
    own.run("insert", table=table, rows=[{"id": 2}])
    assert warm(lambda: own.run("select", table=table, filter={"id": 1})) == before == [{"id": 1, "span": "1 day"}]


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_long_select_without_a_limit_runs_once(own, suffix):
    # A sequence keeps its count through a rollback.
    own.query(f"CREATE SEQUENCE {(runs := unique())}")
    view = counting_view(own, f"PERFORM nextval('{runs}')", rows=1500)
    assert b"1500" in warm(lambda: own.export(view, suffix))
    assert own.query(f"SELECT last_value FROM {runs}") == [{"last_value": 4}]


def test_a_warm_select_follows_a_changed_type(own):
    table = own.table({"id": "int PRIMARY KEY", "v": "int"}, [[1, 7]])
    assert warm(lambda: own.run("select", table=table, filter={"id": 1})) == [{"id": 1, "v": 7}]
    own.with_config().query(f"ALTER TABLE {table} ALTER v TYPE text USING '00' || v")
    assert warm(lambda: own.run("select", table=table, filter={"id": 1})) == [{"id": 1, "v": "007"}]
    own.query("DEALLOCATE ALL")
    assert warm(lambda: own.run("select", table=table, filter={"v": "007"})) == [{"id": 1, "v": "007"}]


def test_marks_in_names_and_values_stay_text(own):
    table = own.table({"id": "int PRIMARY KEY", "why? '$1": "text"}, [[1, "?'\\$2"], [2, "?"]])
    found = warm(lambda: own.run("select", table=table, filter={"why? '$1": "?'\\$2"}, sort="id", limit=5))
    assert found == [{"id": 1, "why? '$1": "?'\\$2"}]


def test_only_a_direct_session_keeps_prepared_selects(own):
    table = own.table({"id": "int PRIMARY KEY"}, [[1]])
    warm(lambda: own.run("select", table=table, filter={"id": 1}))
    kept = [row["statement"] for row in own.run("select", table="pg_catalog.pg_prepared_statements")]
    assert any(table in each for each in kept) == (own.config["direct"] and own.label == "postgres")


@pytest.mark.engines("postgres-pgbouncer")
def test_short_cuts_leave_nothing_for_another_client_of_a_pooler(own, pgbouncer):
    own.query(f"CREATE DATABASE {(name := unique('pooled'))}")
    probe = "SELECT current_setting('statement_timeout'), (SELECT count(*) FROM pg_prepared_statements)"
    with psycopg.connect(pgbouncer.url(name), autocommit=True, prepare_threshold=None) as neighbour:
        before, alone = neighbour.execute(probe).fetchall(), own.with_config(database=name)
        table = alone.table({"id": "int PRIMARY KEY"}, [[1]])
        run = saved(alone, f"SELECT id FROM {table}")
        assert warm(lambda: ok(run())) == warm(lambda: alone.run("select", table=table, filter={"id": 1}))
        assert neighbour.execute(probe).fetchall() == before


@pytest.mark.parametrize("driver", ["mssql", "mysql"])
def test_other_engines_refuse_the_key_direct(one_worker, driver):
    body = {"name": unique(), "connectionString": {"driver": driver, "host": "127.0.0.1", "direct": True}}
    assert "'direct'" in error_of(one_worker.owner.post("/v1/connections", body))


def test_a_warm_saved_statement_that_turns_slow_gets_a_limit_for_each_statement_again(own):
    table, db = own.table({"pause": "double"}, [[0]]), own.with_config(timeout=2)
    own.query(f"CREATE VIEW {table}_slow AS SELECT 1 AS a FROM {table}, pg_sleep(pause)")
    run = saved(db, f"SELECT a FROM {table}_slow; SELECT a FROM {table}_slow")
    expected = warm(lambda: ok(run()))
    own.query(f"UPDATE {table} SET pause = 1.1")
    assert run().status_code == 504
    assert ok(run()) == expected


def test_a_warm_select_outlives_a_type_that_is_made_anew(own):
    name = unique()
    make = f"CREATE TYPE {name}_kind AS ENUM ('a'); CREATE TABLE {name} AS SELECT CAST('a' AS {name}_kind) AS kind"
    for script in (make, f"DROP TABLE {name}; DROP TYPE {name}_kind; {make}"):
        own.with_config().query(script)
        assert warm(lambda: own.run("select", table=name, filter={"kind": "a"}, sort="kind")) == [{"kind": "a"}]


def test_what_a_changed_view_sets_does_not_stay(own):
    table = own.table({"id": "int PRIMARY KEY", "span": "interval"}, [[1, "1 day"]])
    setting = counting_view(own, "PERFORM set_config('IntervalStyle', 'iso_8601', false)")
    own.query(f"CREATE VIEW {table}_view AS SELECT 1 AS n")
    warm(lambda: own.run("select", table=f"{table}_view"))
    own.with_config().query(f"CREATE OR REPLACE VIEW {table}_view AS SELECT n FROM {setting}")
    own.run("select", table=f"{table}_view")
    wait_until(lambda: own.run("select", table=table, filter={"id": 1})[0]["span"] == "1 day", 5)
