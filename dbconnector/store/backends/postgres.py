"""Keeps the store in PostgreSQL, through psycopg."""

import os
import re
import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DisconnectionError

from dbconnector.engines.certificates import ca_file
from dbconnector.setting_readers import is_loopback
from dbconnector.store.backends.base import POOL_OPTIONS, TIMEOUT, Backend


class PostgresBackend(Backend):
    migration_lock = "SELECT pg_advisory_xact_lock(7236837459382921)"

    def create_engine(self) -> sa.Engine:
        url = self.url
        # Require verified TLS, as for a caller's database, unless the server is local or the URL sets sslmode.
        tls = {"sslmode": "verify-full"} if _is_remote(url) and "sslmode" not in url.query else {}
        if {**tls, **url.query}.get("sslmode") in ("verify-ca", "verify-full"):
            tls["sslrootcert"] = ca_file(self.settings)
        url = url.set(drivername="postgresql+psycopg", query={"connect_timeout": str(TIMEOUT), **tls, **url.query})
        # psycopg would prepare frequent statements, which a pooler's next server session does not know.
        engine = sa.create_engine(url, connect_args={"prepare_threshold": None}, **POOL_OPTIONS)
        sa.event.listen(engine, "checkout", _refuse_if_hung_up)
        return engine

    @contextmanager
    def around_transaction(self, sql: sa.Connection, seconds: float, *, writes: bool) -> Iterator[None]:
        connection: Any = sql.connection.driver_connection
        # psycopg has no timeout, so a timer shuts its socket down. The descriptor is duplicated because psycopg may
        # close its own, whose number could then be reused for another socket.
        with socket.socket(fileno=os.dup(connection.fileno())) as sock:
            timer = threading.Timer(seconds, _shut_down, [sock])
            timer.daemon = True
            timer.start()
            try:
                yield
            finally:
                timer.cancel()
                timer.join()


def _is_remote(url: sa.URL) -> bool:
    """Returns whether any host that libpq may use is remote. A host that begins with / or @ is a local socket."""
    query = url.normalized_query
    named = [*query.get("host", [url.host or os.environ.get("PGHOST", "")])]
    named += query.get("hostaddr", [os.environ.get("PGHOSTADDR", "")])
    hosts = (re.sub(r"^([^:]*):\d+$", r"\1", host) for each in named for host in each.split(","))
    return any(host and not host.startswith(("/", "@")) and not is_loopback(host) for host in hosts)


def _refuse_if_hung_up(connection: Any, *_: Any) -> None:
    """Makes the pool replace a connection that the server has closed. Only then is an idle socket readable."""
    poller = select.poll()
    poller.register(connection.fileno(), select.POLLIN)
    if poller.poll(0):
        raise DisconnectionError


def _shut_down(sock: socket.socket) -> None:
    with suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)
