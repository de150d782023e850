"""Measures a select and a saved statement of one row, as a share of the floor app's rate on the same server."""

import json
import os
import statistics
import sys
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import requests

from benchmarks import contenders, items
from benchmarks.measuring import median_and_spread, print_table, with_progress
from benchmarks.wrk import CONNECTIONS, Call, run_wrk
from tests.support import sql_server
from tests.support.client import ok
from tests.support.database import Database
from tests.support.processes import end, free_port, is_listening, spawn, wait_until

_FLOOR_CALL = Call("/items", '{"id": $KEY}')
_CONNECTION_KEYS: dict[str, list[Mapping[str, object]]] = {"postgres": [{}, {"direct": True}], "mssql": [{}]}


def compare(databases: list[Database], rounds: int, seconds: int) -> None:
    heads = ["Engine", "Floor app, a second", "Select, share", "Saved statement, share"]
    rows = (_compare(db, keys, rounds, seconds) for db in databases for keys in _CONNECTION_KEYS.get(db.engine, []))
    print_table(f"One row by key, against the floor app. {rounds} rounds of {seconds} s.", heads, rows)


def _compare(db: Database, keys: Mapping[str, object], rounds: int, seconds: int) -> list[str]:
    driver = db.service.environment.get("DBCONNECTOR_MSSQL_DRIVER")
    with (
        contenders.dbconnector({**db.config, **keys}, mssql_driver=driver) as ours,
        _floor_app(db, driver) as floor_url,
    ):
        body = json.dumps({"token": ours.token, "table": "items", "filter": {"id": "$KEY"}}).replace('"$KEY"', "$KEY")
        params = {"id": {"type": "integer"}}
        saved = ours.service.owner.save(ours.token, "SELECT * FROM items WHERE id = {id}", params=params)
        url = ours.service.url
        sides = [
            (floor_url, _FLOOR_CALL),
            (url, Call(f"/v1/select/{db.engine}", body)),
            (url, Call(saved, _FLOOR_CALL.body)),
        ]
        for base, call in sides:
            reply = requests.post(base + call.path, str(call.body).replace("$KEY", "4711"), headers=ours.headers)
            if [(row["name"], len(row)) for row in ok(reply)] != [("Name 4711", len(items.COLUMNS))]:
                raise SystemExit(f"{call.path} gave another row")
        for base, call in sides:
            _warm_up(base, call, ours.headers)
        rates = [
            [run_wrk(base, [call], ours.headers, seconds, items.ROWS).rate for base, call in sides]
            for _ in with_progress(f"Floor, {db.label}", range(rounds))
        ]
        ours.check_for_errors()
    shares = (median_and_spread([each[side] / each[0] for each in rates]) for side in (1, 2))
    return [", ".join([db.label, *keys]), f"{statistics.median(each[0] for each in rates):,.0f}", *shares]


def _warm_up(url: str, call: Call, headers: Mapping[str, str]) -> None:
    """Adds callers a few at a time, as Babelfish needs seconds for each new session's login and first statements."""

    def ask(_number: int) -> None:
        with requests.Session() as http:
            for _ in range(100):
                ok(http.post(url + call.path, str(call.body).replace("$KEY", "4711"), headers=headers))

    for callers in range(2, CONNECTIONS + 1, 2):
        with ThreadPoolExecutor(callers) as threads:
            list(threads.map(ask, range(callers)))
    run_wrk(url, [call], headers, 10, items.ROWS)


@contextmanager
def _floor_app(db: Database, driver: str | None) -> Iterator[str]:
    """Yields the URL of the floor app, which has as many workers and threads as DBConnector."""
    postgres = "DRIVER=PostgreSQL Unicode;SERVER={host};PORT={port};DATABASE={database};UID={user};PWD={password}"
    odbc = sql_server.connection_text(db.config, driver) if driver else postgres.format_map(db.config)
    port = free_port()
    options = [f"--bind=127.0.0.1:{port}", f"--workers={os.cpu_count()}", "--threads=32", "--no-control-socket"]
    environment = os.environ | {"FLOOR_ODBC": odbc, "PYTHONPATH": str(Path(__file__).parent)}
    # Started in an empty folder, where gunicorn finds no configuration.
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gunicorn", *options, "floor_app:app"]
        process = spawn(command, Path(folder, "log"), env=environment, cwd=folder)
        try:
            wait_until(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}"
        finally:
            end(process)
