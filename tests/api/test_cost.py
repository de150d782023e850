"""Counts what a small request costs, so that no feature makes it dearer unnoticed. It times nothing."""

import cProfile
import pstats

import pytest
from werkzeug.test import EnvironBuilder

from dbconnector.engines.connection import DriverConnection
from tests.support.client import ok, to_body, unique


@pytest.fixture
def small_requests(start, postgres):
    """Returns, for each kind of request, a function that prepares a call of the WSGI app for the row with an ID."""
    owner, table = start(catalog_ttl=600), unique()
    token = owner.add_connection(postgres.config())
    columns = "id int PRIMARY KEY, name text, code varchar(9), n int, price numeric(10, 2), ok boolean, at timestamp"
    fill = "SELECT i, 'name', 'code', i, 1.5, true, now() FROM generate_series(1, 20) i"
    statement = f"CREATE TABLE {table} ({columns}); INSERT INTO {table} {fill}"
    ok(owner.post("/v1/query/postgres", {"token": token, "statement": statement}))
    saved = owner.save(token, f"SELECT * FROM {table} WHERE id = {{id}}", params={"id": {"type": "integer"}})
    headers = {"Authorization": f"Bearer {owner.add_user(1, token).tokens['authToken']}"}

    def call_of(path, body):
        environ = EnvironBuilder(path, method="POST", headers=headers, data=to_body(body)).get_environ()

        def call():
            chunks = owner.app(environ, lambda status, headers: None)
            reply = b"".join(chunks)
            chunks.close()
            return reply

        return call

    return {
        "select": lambda id: call_of("/v1/select/postgres", {"token": token, "table": table, "filter": [{"id": id}]}),
        "saved": lambda id: call_of(saved, {"id": id}),
    }


@pytest.mark.parametrize(("kind", "most_calls", "most_trips"), [("select", 800, 1), ("saved", 800, 1)])
def test_a_warm_request_for_one_row_stays_cheap(small_requests, monkeypatch, kind, most_calls, most_trips):
    trips, execute = [], DriverConnection._execute_untimed

    def noted(connection, sql, *others):
        trips[-1].append(sql)
        return execute(connection, sql, *others)

    monkeypatch.setattr(DriverConnection, "_execute_untimed", noted)
    calls = []
    for id in range(1, 11):
        trips.append([])
        call, profile = small_requests[kind](id), cProfile.Profile()
        assert profile.runcall(call).startswith(b'[{"id":%d,' % id)
        calls.append(pstats.Stats(profile).total_calls)
    # The cheapest run counts, as now and then a request also checks the store for changes.
    assert min(calls) <= most_calls
    assert 0 < len(trips[-1]) <= most_trips, trips[-1]
