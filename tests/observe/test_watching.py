"""Logs, the audit trail, metrics and the checks that monitors call."""

import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.client import Client, error_of, ok, unique
from tests.support.database import Database
from tests.support.processes import free_port, wait_until
from tests.support.servers import Postgres
from tests.support.service import Service

SCRAPE_TOKEN = "a-token-for-the-scraper-0123456789"
SQLITE = {"driver": "sqlite", "database": "watched.db"}


def line_of(service, response):
    wanted = response.headers["X-Request-Id"]
    (line,) = wait_until(lambda: [each for each in service.log_lines() if each.get("request_id") == wanted])
    return line


def test_a_request_is_one_line_with_names_and_counts_but_no_values(service):
    db = Database(service, SQLITE, "sqlite")
    table = db.table({"a": "text UNIQUE"}, [["value-from-a-body"], ["x"]])
    trace = "Root=1-67891233-abcdef012345678912345678"
    response = db.post("select", headers={"X-Amzn-Trace-Id": trace}, table=table, filter={"!a": "value-from-a-filter"})
    line = line_of(service, response)
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", line.pop("time"))
    assert line.pop("ms") > 0
    assert line == {
        "level": "info",
        "message": "request",
        "request_id": response.headers["X-Request-Id"],
        "trace_id": trace,
        "method": "POST",
        "route": "/v1/select/<driver>",
        "user": db.client.username,
        "address": "127.0.0.1",
        "connection": ok(db.client.get(f"/v1/connections/{db.token}"))[0]["Name"],
        "operation": "select",
        "table": f"main.{table}",
        "tables": [f"main.{table}"],
        "rows": 2,
        "status": 200,
        "outcome": "ok",
        "reason": None,
    }
    assert re.fullmatch(r"pool;dur=[\d.]+, db;dur=[\d.]+", response.headers["Server-Timing"])
    assert (
        line_of(service, db.post("query", statement="SELECT value-from-a-statement"))["outcome"] == "statement_failed"
    )
    assert "value-from" not in service.log.read_text()


def test_a_callers_request_id_is_kept_only_if_it_is_plain(service):
    caller = Client(service.url)
    assert caller.get("/admin/ok", headers={"X-Request-Id": "job-17"}).headers["X-Request-Id"] == "job-17"
    assert re.fullmatch(
        "[0-9a-f]{24}", caller.get("/admin/ok", headers={"X-Request-Id": 'a"b'}).headers["X-Request-Id"]
    )


def test_the_reason_behind_a_403_is_in_the_log_alone(service):
    response = service.owner.add_user(1).get("/v1/users")
    assert (response.status_code, response.json()) == (403, {})
    assert line_of(service, response)["reason"] == "This needs the role ADMIN"


def test_a_500_logs_where_it_happened_and_not_the_exceptions_text(app, capsys):
    app.view_functions["admin.heartbeat"] = lambda: int("value-from-a-body")
    with app.test_client().get("/admin/ok") as response:
        assert (response.status_code, response.json, response.headers["X-Error-Code"]) == (500, {}, "internal")
    logged = capsys.readouterr().out
    assert "ValueError at observe/test_watching.py" in logged
    assert "value-from" not in logged


def test_each_change_is_in_the_audit_trail(service):
    admin, name = service.owner.add_user(2048), unique()
    token = admin.add_connection("Server=db.example;User Id=u;Password=first-secret", name=name)
    user = admin.add_user(1, token)
    ok(admin.patch(f"/v1/users/{user.id}", {"role": 2, "password": "second-secret"}), 204)
    ok(admin.patch(f"/v1/users/{user.id}", {"role": 2}), 204)
    error_of(admin.patch(f"/v1/users/{user.id}", {"username": "owner"}))
    ok(admin.patch(f"/v1/connections/{token}", {"connectionString": "Server=db.example;User Id=u;Password=x"}), 204)
    ok(admin.post(f"/v1/connections/{token}/user/{user.id}", {"procedures": ["p"]}), 201)
    ok(admin.delete(f"/v1/connections/{token}/user/{user.id}"), 204)
    ok(admin.delete(f"/v1/connections/{token}"), 204)
    ok(admin.delete(f"/v1/users/{user.id}"), 204)

    def trail(**options):
        return ok(admin.get("/v1/audit", params={"actor": admin.username.upper(), **options}))

    entries = trail()[::-1]
    assert [(each["Action"], each["Changes"]) for each in entries[2:]] == [
        ("grant.create", {}),
        ("user.update", {"Role": {"from": 1, "to": 2}, "Password": "changed"}),
        ("connection.update", {"ConnectionString": {"keys": ["password"]}}),
        ("grant.update", {"Scope": {"from": None, "to": {"procedures": ["p"]}}}),
        ("grant.revoke", {}),
        ("connection.disable", {"Enabled": {"from": True, "to": False}}),
        ("user.disable", {"Enabled": {"from": True, "to": False}}),
    ]
    assert [each["Action"] for each in entries[:2]] == ["connection.create", "user.create"]
    assert {(each["Actor"], each["Address"]) for each in entries} == {(admin.username, "127.0.0.1")}
    assert (entries[2]["User"], entries[2]["Connection"]) == (user.username, name)
    assert not re.search(f"secret|db.example|{token}", str(entries))
    assert trail(limit=4, page=1) == entries[::-1][4:8]
    assert len(trail(action="grant")) == len(trail(user=user.id, connection=token)) == 3
    assert trail(since=entries[0]["Time"], until="2100-01-01") == trail()
    assert trail(until=entries[0]["Time"]) == []
    assert "'usr'" in error_of(admin.get("/v1/audit?usr=1"))


def test_a_change_that_cannot_be_audited_is_not_made(tmp_path):
    with Service(tmp_path, workers=1) as service:
        with sqlite3.connect(tmp_path / "store.db") as store:
            store.execute("CREATE TRIGGER refuse BEFORE INSERT ON dbc_audit BEGIN SELECT RAISE(FAIL, 'full'); END")
        error_of(service.owner.post("/v1/users", {"username": "unseen", "password": "x"}), 503)
        assert [user["Username"] for user in ok(service.owner.get("/v1/users"))] == ["owner"]


def test_metrics_add_up_across_workers_and_name_no_conn_token(tmp_path):
    with Service(tmp_path, metrics_token=SCRAPE_TOKEN) as service:
        db = Database(service, SQLITE, "sqlite")
        table = db.table({"a": "int"})

        def select(number):
            caller = Client(service.url)
            caller.tokens = db.client.tokens
            return db.as_user(caller).post("select", table=table if number % 10 else "missing").status_code

        def scrape():
            return Client(service.url).get("/admin/metrics", headers={"Authorization": f"Bearer {SCRAPE_TOKEN}"}).text

        def total(name, **labels):
            samples = (sample for family in text_string_to_metric_families(scrape()) for sample in family.samples)
            return sum(
                s.value for s in samples if s.name == f"dbconnector_{name}" and labels.items() <= s.labels.items()
            )

        with ThreadPoolExecutor(8) as threads:
            assert sorted(threads.map(select, range(200))) == [200] * 180 + [400] * 20
        route = "/v1/select/<driver>"
        wait_until(lambda: total("request_seconds_count", route=route) == 200)
        for _ in range(5):
            assert total("requests_total", route=route, status="200") == 180
            assert total("errors_total", code="unknown_table") == 20
        assert total("pool_wait_seconds_count") == 201
        # Two pools of eight: both workers have served, and each one's share is in the sum.
        wait_until(lambda: select(1) and total("pool_connections", state="limit") == 16)
        ok(db.client.get(f"/v1/connections/{db.token}"))
        assert db.token not in scrape().upper()
        assert service.owner.get("/admin/metrics").headers["Content-Type"].startswith("text/plain")
        error_of(db.client.get("/admin/metrics"), 403)
        error_of(Client(service.url).get("/admin/metrics"), 401)
        error_of(Client(service.url).get("/admin/metrics", headers={"Authorization": f"Bearer {SCRAPE_TOKEN}x"}), 401)


@pytest.mark.slow
def test_ready_follows_the_store_and_ok_does_not(tmp_path):
    with Postgres() as store, Service(tmp_path, store_url=store.url(), workers=1) as service:
        monitor = Client(service.url)
        assert ok(monitor.get("/admin/ready")) == {}
        store.stop()
        error_of(monitor.get("/admin/ready"), 503)
        assert ok(monitor.get("/admin/ok")) == {}
        store.start()
        wait_until(lambda: monitor.get("/admin/ready").status_code == 200)


def test_trying_a_connection_gives_its_version_and_round_trip(db):
    reply = ok(db.service.owner.post(f"/v1/connections/{db.token}/test"))
    assert re.search(
        db.pick(mssql="SQL Server", postgres="PostgreSQL", mysql="MariaDB", mysql_oracle=r"^\d+\.\d+", sqlite="SQLite"),
        reply["version"],
    )
    assert 0 < reply["roundTripMs"] < 5000


@pytest.mark.parametrize(
    ("keys", "status", "cause"),
    [({"password": "wrong"}, 400, "password authentication failed"), ({"port": None}, 503, "Connection refused")],
)
def test_trying_a_broken_connection_gives_the_cause(service, postgres, keys, status, cause):
    token = service.owner.add_connection(
        {**postgres.config(), **{key: each or free_port() for key, each in keys.items()}}
    )
    assert cause in error_of(service.owner.post(f"/v1/connection/{token}/test"), status)
