"""Starts DBConnector and PostgREST on one PostgreSQL, to compare them."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import jwt
import psycopg
import requests

from benchmarks import items
from tests.support.client import Client
from tests.support.processes import end, free_port, is_listening, spawn, wait_until
from tests.support.servers import Postgres
from tests.support.service import Service

# Nothing but the flood limit differs from a plain start. None undoes a default of the test helper.
AS_SHIPPED = {"workers": None, "bcrypt_rounds": None, "rate_limit": "100000000/minute"}
_JWT_SECRET = "a-secret-for-the-benchmark-0123456789"


@contextmanager
def database() -> Iterator[Postgres]:
    with Postgres(shared_buffers="512MB", max_wal_size="4GB") as server:
        columns = ", ".join(f"{name} {kind}" for name, kind in items.COLUMNS.items())
        server.sql(f"CREATE TABLE items ({columns}); CREATE TABLE inbox (LIKE items)")
        with psycopg.connect(server.url()) as connection, connection.cursor().copy("COPY items FROM STDIN") as copy:
            for number in range(1, items.ROWS + 1):
                copy.write_row(items.row(number))
        server.sql("VACUUM (FREEZE, ANALYZE) items")
        yield server


@dataclass
class Ours:
    """A running DBConnector, with a connToken and a user who may use it."""

    service: Service
    token: str
    caller: Client

    @property
    def headers(self) -> dict[str, str]:
        self.caller.log_in()
        assert self.caller.tokens
        return {"Authorization": f"Bearer {self.caller.tokens['authToken']}"}

    @property
    def key_headers(self) -> dict[str, str]:
        self.caller.log_in()
        return {"Authorization": f"Bearer {self.caller.with_key().key}"}

    def check_for_errors(self) -> None:
        """Exits if the metrics show errors. A rate-limited caller gets a 200, which wrk would count as work done."""
        counted = re.findall(r'errors_total{code="(\w+)"}', self.service.owner.get("/admin/metrics").text)
        # wrk hangs up on the requests under way when its time is over, and a slow one is then cancelled.
        if errors := set(counted) - {"caller_left", "cancelled", "expired_token", "malformed_body"}:
            raise SystemExit(f"The run failed: {errors}")


@contextmanager
def dbconnector(config: dict[str, object], **settings: object) -> Iterator[Ours]:
    with tempfile.TemporaryDirectory() as folder, Service(folder, **AS_SHIPPED | settings) as service:
        token = service.owner.add_connection(config)
        yield Ours(service, token, service.owner.add_user(4, token))


@dataclass
class Theirs:
    """A running PostgREST."""

    url: str
    process_id: int
    version: str
    headers: dict[str, str]


def postgrest_program() -> str:
    program = shutil.which(os.environ.get("POSTGREST") or "postgrest")
    if not program:
        raise SystemExit("Put postgrest on the PATH, or name it in POSTGREST. See docs/reference/performance.md")
    return program


@contextmanager
def postgrest(server: Postgres) -> Iterator[Theirs]:
    program, port = postgrest_program(), free_port()
    settings = {
        "PGRST_DB_URI": server.url(),
        "PGRST_SERVER_HOST": "127.0.0.1",
        "PGRST_SERVER_PORT": str(port),
        "PGRST_JWT_SECRET": _JWT_SECRET,
        "PGRST_JWT_CACHE_MAX_LIFETIME": "3600",
        # The pool has a connection for each caller, so that none waits.
        "PGRST_DB_POOL": "16",
    }
    token = jwt.encode({"role": "admin", "exp": int(time.time()) + 7200}, _JWT_SECRET)
    version = subprocess.run([program, "--help"], capture_output=True, text=True).stdout
    theirs = Theirs(f"http://127.0.0.1:{port}", 0, re.findall(r"PostgREST [\d.]+", version)[0], {})
    theirs.headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    with tempfile.TemporaryDirectory() as folder:
        process = spawn([program], Path(folder, "log"), env=os.environ | settings)
        try:
            theirs.process_id = process.pid
            wait_until(
                lambda: is_listening(port) and requests.get(f"{theirs.url}/items?limit=1", headers=theirs.headers).ok
            )
            yield theirs
        finally:
            end(process)
