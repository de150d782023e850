import uuid

import pytest

from dbconnector.api import users
from tests.support.client import Client, error_of, ok
from tests.support.processes import free_port, wait_until


def assert_json_and_uncached(response):
    assert response.headers["Content-Type"].startswith("application/json")
    assert response.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/admin/ok", 200),
        ("GET", "/v1/users", 200),
        ("GET", "/v1/users/nobody", 400),
        ("GET", "/", 404),
        ("GET", "/v1//users", 404),
        ("GET", "/v1/%ff%00", 404),
        ("PUT", "/v1/users", 405),
        ("OPTIONS", "/v1/auth", 405),
        ("GET", "/v1/select/mssql", 405),
    ],
)
def test_replies_are_uncached_json(service, method, path, status):
    response = service.owner.request(method, path)
    assert_json_and_uncached(response)
    assert response.status_code == status
    if status != 200:
        assert list(response.json()) == ["error"]
        assert response.headers["X-Error-Code"]


def test_rows_are_uncached_json_in_utf8(owner, people):
    response = owner.post("/v1/select/mssql", {"token": people, "table": "people"})
    assert_json_and_uncached(response)
    assert "Zoë €".encode() in response.content


def test_the_heartbeat_needs_no_token_and_no_store(client, app):
    app.extensions["dbconnector"].store.file.write_bytes(b"no longer a database")
    response = client.get("/admin/ok")
    assert (response.status_code, response.json) == (200, {})


def test_a_403_is_an_empty_object_with_its_cause_in_the_log(service):
    response = service.owner.add_user(1).get("/v1/users")
    assert (response.status_code, response.text, response.headers["X-Error-Code"]) == (403, "{}", "role_too_low")
    request_id = response.headers["X-Request-Id"]
    (line,) = wait_until(lambda: [line for line in service.log_lines() if request_id in line.values()])
    assert "ADMIN" in str(line)


def test_a_crash_is_a_500_with_an_empty_object(owner, monkeypatch):
    monkeypatch.setattr(users, "user_record", lambda user: 1 / 0)
    response = owner.get("/v1/users")
    assert (response.status_code, response.text, response.headers["X-Error-Code"]) == (500, "{}", "internal")
    assert_json_and_uncached(response)


@pytest.mark.parametrize(
    ("header", "text"),
    [
        (None, "Missing Authentication Token"),
        ("", "Missing Authentication Token"),
        ("Bearer", "Missing Authentication Token"),
        ("Bearer nonsense", "Bad Token"),
        ("Bearer a.b.c", "Bad Token"),
        ("Bearer \xe9", "Bad Token"),
        ("Basic b3duZXI6eA==", "Bad Token"),
    ],
)
def test_a_request_without_a_good_token_is_a_401(service, header, text):
    assert error_of(Client(service.url).get("/v1/users", headers={"Authorization": header}), 401) == text


def test_a_database_that_refuses_gives_a_400_with_its_message(owner, people):
    body = {"token": people, "table": "people", "fields": ["ID"], "values": [[1]]}
    assert "UNIQUE constraint failed" in error_of(owner.post("/v1/insert/mssql", body))


def test_a_wrong_password_in_the_connection_is_a_400_without_host_or_login(owner, postgres):
    token = owner.add_connection({**postgres.config(), "password": "Wrong-4471"})
    text = error_of(owner.post("/v1/select/postgres", {"token": token, "table": "t"}))
    assert "password authentication failed" in text
    assert not [each for each in ("Wrong-4471", "127.0.0.1", "admin", "unixODBC", "[") if each in text]


def test_a_database_that_cannot_be_reached_is_a_503(owner, postgres):
    token = owner.add_connection({**postgres.config(), "port": free_port()})
    response = owner.post("/v1/select/postgres", {"token": token, "table": "t"})
    assert "127.0.0.1" not in error_of(response, 503)
    assert int(response.headers["Retry-After"]) > 0


def test_a_statement_past_its_time_limit_is_a_504(owner):
    token = owner.add_connection({"driver": "sqlite", "database": "slow.db", "timeout": "0.3"})
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n"
    assert "0.3 s" in error_of(owner.post("/v1/query/sqlite", {"token": token, "statement": endless}), 504)


@pytest.mark.parametrize("verb", ["select", "insert", "update", "delete", "query", "exec"])
def test_an_execution_route_wants_a_payload_a_known_token_and_a_known_driver(owner, verb):
    path = f"/v1/{verb}/mssql"
    assert error_of(owner.post(path)) == error_of(owner.post(path, {})) == "Missing payload"
    assert error_of(owner.post(path, {"table": "t"})) == "Missing connection string token"
    for token in (str(uuid.uuid4()), "nonsense"):
        assert error_of(owner.post(path, {"token": token})) == "connToken not found"
    assert "mssql, postgres, mysql, sqlite" in error_of(owner.post(f"/v1/{verb}/oracle", {"token": "x"}))


@pytest.mark.parametrize(
    ("verb", "keys", "text"),
    [
        *((verb, {}, "Missing table in payload") for verb in ("select", "insert", "update", "delete")),
        ("select", {"table": "people", "limit": 5}, "Paged query must have sort/order"),
        ("select", {"table": "people", "page": 1}, "Must have limit and sort if page defined"),
        ("insert", {"table": "people", "values": [[1]]}, "Insert must have fields defined"),
        ("insert", {"table": "people", "fields": ["Age"]}, "Insert must have field values defined"),
        ("update", {"table": "people", "values": {"Age": 1}}, "Update must have a filter defined"),
        ("update", {"table": "people", "values": {"Age": 1}, "filter": [{}]}, "Update must have a filter defined"),
        ("update", {"table": "people", "filter": {"ID": 1}}, "Update must have field values defined"),
        ("delete", {"table": "people", "filter": []}, "Delete must have a filter defined"),
        ("delete", {"table": "people", "filter": "[[]]"}, "Delete must have a filter defined"),
        ("query", {}, "Missing statement"),
        ("exec", {}, "Missing procname in payload"),
    ],
)
def test_a_missing_key_gives_the_text_that_callers_match_on(owner, people, verb, keys, text):
    assert error_of(owner.post(f"/v1/{verb}/sqlite", {"token": people, **keys})) == text
    assert len(ok(owner.post("/v1/select/sqlite", {"token": people, "table": "people"}))) == 3
