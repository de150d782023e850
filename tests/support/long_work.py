"""Work that takes long on a database, and callers who wait for it."""

import socket
from concurrent.futures import ThreadPoolExecutor

from tests.support.client import ok, to_body, unique
from tests.support.processes import wait_until

_ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"


def long_read(db, mark="secret-value"):
    """A plain read that runs for half a minute or more."""
    return db.pick(
        sqlite=f"{_ENDLESS} WHERE i <> '{mark}'",
        postgres=f"SELECT pg_sleep(60), '{mark}'",
        mysql=f"SELECT SLEEP(60), '{mark}'",
    )


def in_background(db, operation, headers=None, **keys):
    """Gives the request's ID, and the future of its reply."""
    id, threads = unique("request"), ThreadPoolExecutor(1)
    reply = threads.submit(db.post, operation, {"X-Request-Id": id, **(headers or {})}, **keys)
    threads.shutdown(wait=False)
    return id, reply


def listed(admin, id, state="running"):
    return [each for each in ok(admin.get("/v1/requests", params={"state": state, "limit": 1000})) if each["ID"] == id]


def once_listed(admin, id, state="running"):
    return wait_until(lambda: listed(admin, id, state))[0]


def open_request(db, operation, **keys):
    """Sends a request, and gives its ID and its socket."""
    id, body = unique("request"), to_body({"token": db.token, **keys})
    line = socket.create_connection(("127.0.0.1", db.service.port))
    head = f"POST /v1/{operation}/{db.engine} HTTP/1.1\r\nHost: test\r\nContent-Length: {len(body)}\r\n"
    line.sendall(
        f"{head}X-Request-Id: {id}\r\nAuthorization: Bearer {db.client.with_key().key}\r\n\r\n".encode() + body
    )
    return id, line


def log_line(service, id):
    return wait_until(lambda: [each for each in service.log_lines() if each.get("request_id") == id])[0]
