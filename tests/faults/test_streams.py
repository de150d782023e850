"""A streamed select that does not reach its end."""

import contextlib
import json
import socket
import zlib

import pytest
import requests
import urllib3

from tests.faults.staging import NETWORKED, SLACK, short_limit, within
from tests.support.client import unique
from tests.support.database import Database
from tests.support.processes import wait_until

# Its square in kilobytes is far more than the sockets on the way can hold.
SIDE = 200
_views = {}


@pytest.fixture
def view(db):
    if db.label not in _views:
        table = db.table({"id": "identity", "text": "varchar(1000)"}, [["x" * 1000]] * SIDE)
        _views[db.label] = name = unique("v")
        db.query(f"CREATE VIEW {name} AS SELECT a.id, b.text FROM {table} a CROSS JOIN {table} b")
    return _views[db.label]


def open_stream(db, table, accept="application/json", encoding="identity"):
    headers = {"Accept": accept, "Accept-Encoding": encoding, "X-Request-Id": unique()}
    response = db.client.post(
        f"/v1/select/{db.engine}", {"token": db.token, "table": table}, headers=headers, stream=True
    )
    assert response.status_code == 200, response.text
    return response


def outcome_of(db, response):
    def lines():
        return [line for line in db.service.log_lines() if line.get("request_id") == response.headers["X-Request-Id"]]

    return wait_until(lines, what="the request's log line")[0]["outcome"]


def read_until_aborted(response):
    received = bytearray()
    with pytest.raises(requests.exceptions.ChunkedEncodingError):
        for chunk in response.iter_content(65536):
            received += chunk
    return received


def test_a_caller_who_hangs_up_frees_the_connection(connect, view):
    db = connect()
    response = open_stream(db, view)
    with within(SLACK):
        response.close()
        assert outcome_of(db, response) == "caller_left"
    assert db.query("SELECT 1 AS a") == [{"a": 1}]


@pytest.mark.engines("sqlite")
def test_a_hang_up_while_the_database_computes_is_no_failure_of_the_stream(connect):
    db, view = connect(), unique("v")
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)"
    db.query(f"CREATE VIEW {view} AS {endless} SELECT i, printf('%1000d', i) AS text FROM n WHERE i <= 1500")
    response = open_stream(db, view)
    # Nothing more is being sent by then, so only the watch on the socket can notice the hang-up.
    with (
        contextlib.suppress(TimeoutError),
        socket.fromfd(response.raw.fileno(), socket.AF_INET, socket.SOCK_STREAM) as raw,
    ):
        raw.settimeout(0.5)
        while raw.recv(65536):
            pass
    response.close()
    assert outcome_of(db, response) == "caller_left"


@pytest.mark.engines("postgres", "sqlite")
def test_a_caller_who_hangs_up_leaves_no_lock(db, connect):
    table = db.table({"text": "varchar(1000)"}, [["x" * 1000]] * SIDE)
    db.query(f"CREATE VIEW {table}_v AS SELECT b.text FROM {table} a CROSS JOIN {table} b")
    open_stream(connect(), f"{table}_v").close()
    with within(SLACK):
        db.query(f"DROP VIEW {table}_v; DROP TABLE {table}")


@pytest.mark.engines("postgres")
def test_a_caller_who_stops_reading_loses_the_connection_after_the_client_timeout(db, one_worker, view):
    impatient = Database(one_worker(client_timeout=1), {**db.config, "poolSize": 1}, db.label)
    with open_stream(impatient, view) as response:
        assert outcome_of(impatient, response) == "caller_left"
        assert impatient.query("SELECT 1 AS a") == [{"a": 1}]
        assert read_until_aborted(response)


@pytest.mark.engines(*NETWORKED)
def test_a_cut_socket_aborts_the_reply(through_relay, relay, view):
    db = through_relay()
    response = open_stream(db, view)
    relay.cut()
    with pytest.raises(json.JSONDecodeError):
        json.loads(read_until_aborted(response))
    assert outcome_of(db, response) == "aborted"
    assert db.query("SELECT 1 AS a") == [{"a": 1}]


@pytest.mark.engines("postgres")
@pytest.mark.parametrize("accept", ["text/csv", "application/x-ndjson"])
def test_a_cut_socket_aborts_a_format_that_has_no_closing_mark(through_relay, relay, view, accept):
    response = open_stream(through_relay(), view, accept)
    relay.cut()
    assert 0 < read_until_aborted(response).count(b"\n") < SIDE * SIDE


@pytest.mark.engines(*NETWORKED)
def test_a_stalled_socket_aborts_the_reply_near_the_limit(db, through_relay, relay, view):
    limit = short_limit(db) + 3
    db = through_relay(timeout=limit)
    response = open_stream(db, view)
    relay.stall(new_sockets=False)
    with within(limit + SLACK):
        read_until_aborted(response)
    assert db.query("SELECT 1 AS a") == [{"a": 1}]


@pytest.mark.engines("postgres", "sqlite", "mssql")
def test_an_error_in_a_late_row_aborts_the_reply(db, connect):
    # MySQL is left out: it works out the whole result first, so there the error is a plain 400.
    table = db.table({"id": "identity", "text": "varchar(1000)"}, [["x" * 500]] * 2000)
    failing = db.pick(sqlite="abs(-9223372036854773808 - id)", default="1 / (2000 - id)")
    db.query(f"CREATE VIEW {table}_v AS SELECT text, {failing} AS n FROM {table}")
    reader = connect()
    response = open_stream(reader, f"{table}_v")
    assert not read_until_aborted(response).endswith(b"]")
    assert outcome_of(reader, response) == "aborted"
    assert reader.query("SELECT 1 AS a") == [{"a": 1}]


@pytest.mark.engines("sqlite")
def test_a_compressed_reply_that_is_cut_has_no_last_chunk_and_no_gzip_trailer(db):
    table = db.table({"id": "identity", "text": "varchar(1000)"}, [["x" * 500]] * 2000)
    db.query(f"CREATE VIEW {table}_v AS SELECT text, abs(-9223372036854773808 - id) AS n FROM {table}")
    response, unpacker, received = open_stream(db, f"{table}_v", "text/csv", "gzip"), zlib.decompressobj(31), b""
    with pytest.raises(urllib3.exceptions.ProtocolError):
        for chunk in response.raw.stream(65536, decode_content=False):
            received += unpacker.decompress(chunk)
    assert 0 < received.count(b"\n") < 2000 and not unpacker.eof
    assert outcome_of(db, response) == "aborted"


@pytest.mark.engines("postgres")
def test_a_query_that_loses_its_socket_late_is_an_error_and_not_a_part(through_relay, relay, view):
    db = through_relay()
    relay.cut_before("CLOSE dbc_cursor", times=2)
    relay.cut_before("COMMIT", times=2)
    assert "lost" in db.error("query", 503, statement=f"SELECT * FROM {view} LIMIT 2000")
