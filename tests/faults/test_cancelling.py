"""Seeing and stopping running requests, through another service on the same store."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import sql_server
from tests.support.client import error_of, ok, unique
from tests.support.crowd import another_caller
from tests.support.database import Database
from tests.support.long_work import in_background, listed, log_line, long_read, once_listed, open_request
from tests.support.processes import wait_until
from tests.support.scripted_tds import ScriptedTds
from tests.support.service import Service
from tests.support.tds_replies import Pause

# Babelfish goes on with a cancelled statement, so T-SQL is tested against the scripted server.
cancellable = pytest.mark.engines("sqlite", "postgres", "mysql", "postgres-pgbouncer")


@pytest.fixture
def admin(db):
    """The OWNER, on a second service."""
    with Service(db.service.folder, workers=1) as other:
        yield other.owner


def is_running_in_database(db, mark):
    sessions = db.pick(
        # The pooler's other clients sleep too, but briefly.
        postgres="SELECT 1 AS n FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND now() - query_start > '0.5 s'",
        mysql=f"SELECT 1 FROM information_schema.processlist WHERE info LIKE 'SELECT SLEEP%{mark}%'",
        default=None,
    )
    return sessions and bool(another_caller(db).query(sessions))


@cancellable
def test_a_write_is_seen_cancelled_and_undone(db, admin):
    table, mark, key = db.table({"n": "int"}), unique(), {"Idempotency-Key": unique()}
    steps = [{"op": "insert", "table": table, "rows": [{"n": 1}]}, {"op": "query", "statement": long_read(db, mark)}]
    for _ in range(2):
        id, reply = in_background(another_caller(db), "batch", key, operations=steps)
        seen = once_listed(admin, id)
        assert (seen["User"], seen["Operation"], seen["Address"]) == (db.client.username, "batch", "127.0.0.1")
        assert [each.rpartition(".")[2] for each in seen["Tables"]] == [table]
        assert "SELECT" in seen["SQL"] and mark not in str(seen) and is_running_in_database(db, mark) is not False
        ok(admin.delete(f"/v1/requests/{id}"), 204)
        answer = reply.result(20)
        assert "was cancelled" in error_of(answer, 409) and "X-May-Have-Written" not in answer.headers
        assert not is_running_in_database(db, mark) and db.run("select", table=table) == []
    failed = once_listed(admin, id, "failed")
    assert (failed["Status"], failed["Code"], failed["Reason"], failed["Count"]) == (
        409,
        "cancelled",
        "owner cancelled it",
        2,
    )
    assert once_listed(admin, id, "slow")["Seconds"] > 2
    wait_until(lambda: not listed(admin, id))
    assert error_of(admin.delete(f"/v1/requests/{id}")) == "Not Found"
    assert ok(admin.get("/v1/audit?action=request"))[0]["Request"]["ID"] == id


@pytest.mark.parametrize("driver", [sql_server.driver_18, sql_server.freetds])
def test_a_t_sql_server_gets_an_attention(tmp_path, driver):
    with (
        ScriptedTds() as server,
        Service(tmp_path, workers=1, mssql_driver=driver()) as one,
        Service(tmp_path, workers=1) as other,
    ):
        server.on("endless", Pause(60))
        id, reply = in_background(Database(one, server.config(), "mssql"), "query", statement="SELECT 7 FROM endless")
        assert once_listed(other.owner, id)["SQL"] == "SELECT ? FROM endless"
        ok(other.owner.delete(f"/v1/requests/{id}"), 204)
        assert reply.result(20).status_code == 409
        assert [request.was_cut_short for request in server.sent("endless")] == [True]


@cancellable
def test_what_has_been_committed_is_not_called_cancelled(db):
    table = db.table({"n": "int"})
    script = f"BEGIN; INSERT INTO {table} VALUES (1); COMMIT; {long_read(db)}"
    id, reply = in_background(another_caller(db), "query", statement=script)
    once_listed(db.service.owner, id)
    ok(db.service.owner.delete(f"/v1/requests/{id}"), 204)
    assert reply.result(20).headers["X-Error-Code"] == "outcome_unknown"
    assert db.run("select", table=table) == [{"n": 1}]


@pytest.mark.engines("mysql")
def test_what_cannot_be_undone_is_not_called_cancelled(db):
    table = db.table({"n": "int"})
    db.query(f"ALTER TABLE {table} ENGINE = MyISAM")
    id, reply = in_background(another_caller(db), "query", statement=f"INSERT INTO {table} VALUES (1); {long_read(db)}")
    once_listed(db.service.owner, id)
    ok(db.service.owner.delete(f"/v1/requests/{id}"), 204)
    assert reply.result(20).headers["X-Error-Code"] == "partly_written"


@cancellable
def test_a_read_ends_when_its_caller_hangs_up(db):
    id, line = open_request(db, "query", statement=long_read(db, mark := unique()))
    line.close()
    assert log_line(db.service, id)["reason"] == "The caller hung up"
    assert not is_running_in_database(db, mark)


@pytest.mark.engines("postgres")
def test_a_write_outlasts_its_caller(db):
    table = db.table({"n": "int"})
    id, line = open_request(db, "query", statement=f"INSERT INTO {table} SELECT 1 FROM pg_sleep(2)")
    line.close()
    assert (log_line(db.service, id)["status"], db.run("select", table=table)) == (200, [{"n": 1}])


@pytest.mark.engines("postgres")
def test_a_stream_that_nobody_reads_gives_its_connection_back(db):
    db, view = db.with_config(poolSize=1), unique()
    db.query(f"CREATE VIEW {view} AS SELECT generate_series(1, 100000000) AS n")
    id, line = open_request(db, "select", table=view)
    with line:
        once_listed(db.service.owner, id)
        ok(db.service.owner.delete(f"/v1/requests/{id}"), 204)
        assert log_line(db.service, id)["outcome"] != "ok"


@pytest.mark.engines("sqlite")
def test_work_ends_with_its_user_or_key(db):
    owner, user = db.service.owner, db.service.owner.add_user(4, db.token)
    revoked, kept = user.with_key(), user.with_key()
    (id, first), (_, second) = (
        in_background(db.as_user(each), "query", statement=long_read(db)) for each in (revoked, kept)
    )
    once_listed(owner, id)
    ok(owner.delete(f"/v1/users/{user.id}/keys/{revoked.key_id}"), 204)
    assert (first.result(20).status_code, second.done()) == (409, False)
    ok(owner.delete(f"/v1/users/{user.id}"), 204)
    assert second.result(20).status_code == 409


def test_those_who_share_a_cancelled_query_still_get_their_rows(tmp_path, postgres):
    with Service(tmp_path, workers=1) as service:
        db = Database(service, postgres.config(), "postgres")
        path, key = db.save("SELECT 1 AS n FROM pg_sleep(4)", cache=60), db.client.with_key()
        with ThreadPoolExecutor() as threads:
            leader = threads.submit(key.get, path, headers={"X-Request-Id": "leader"})
            time.sleep(0.5)
            follower = threads.submit(db.client.get, path)
            once_listed(service.owner, "leader")
            ok(service.owner.delete("/v1/requests/leader"), 204)
            assert (leader.result().status_code, ok(follower.result())) == (409, [{"n": 1}])


def test_a_killed_workers_requests_leave_the_list(tmp_path):
    with Service(tmp_path, workers=1) as service:
        db = Database(service, {"driver": "sqlite", "database": "a.db"}, "sqlite")
        id, _ = in_background(db, "query", statement=long_read(db))
        once_listed(service.owner, id)
        os.kill(service.worker_ids()[0], signal.SIGKILL)
        service.owner.http.close()
        wait_until(lambda: not listed(service.owner, id))


@pytest.mark.engines("postgres")
def test_what_a_view_has_written_in_a_cancelled_read_is_undone(db):
    table, function, view = db.table({"n": "int"}), unique(), unique()
    db.query(f"CREATE FUNCTION {function}() RETURNS int LANGUAGE sql AS 'INSERT INTO {table} VALUES (1) RETURNING n'")
    db.query(f"CREATE VIEW {view} AS SELECT {function}() AS n")
    id, reply = in_background(another_caller(db), "query", statement=f"SELECT * FROM {view}; {long_read(db)}")
    once_listed(db.service.owner, id)
    ok(db.service.owner.delete(f"/v1/requests/{id}"), 204)
    assert (reply.result(20).status_code, db.run("select", table=table)) == (409, [])
