"""Caches replies in a worker: those of saved statements, and those that are fetched in parts.

Callers who miss at the same time share one query.
"""

import hashlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import cast

from cachetools import TLRUCache

from dbconnector.engines.connection import LOOK_UP_INTERVAL
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.request import Request
from dbconnector.execution.runner import Prepared
from dbconnector.model.results import Body, Result
from dbconnector.wire.writing import to_json

# The bytes that an entry takes besides its body.
_OVERHEAD = 1000
# Until a query is this many seconds old, any number of threads may wait for it.
_FREE_WAIT = 2.0


@dataclass(frozen=True, slots=True)
class _Entry:
    body: Body
    # When its query began, as the rows are that old.
    began: float
    seconds: int


class ReplyCache:
    def __init__(self, size: int) -> None:
        self._entries: TLRUCache[bytes, _Entry] = TLRUCache(
            size, lambda _key, entry, _now: entry.began + entry.seconds, getsizeof=_size_of
        )
        self._running: dict[bytes, tuple[Future[_Entry], float]] = {}
        self._lock = threading.Lock()

    def through(self, request: Request, operation: Prepared, run: Callable[[], Result]) -> Result:
        """Returns the cached or pending reply for the same statement and arguments, or else the result of `run`."""
        statement, scope, seconds = request.statement, request.scope, operation.cache_seconds
        if not (seconds and (statement or request.kept_under)):
            return run()
        named = [
            request.connection.id,
            statement and statement.revision,
            request.kept_under and [request.kept_under, request.pool.config.text, scope and scope.fingerprint],
            # A secret can come to name another database, with no change in the store.
            request.pool.config.secret and repr(request.pool.config),
            request.format.name,
            request.format.options,
            operation.sent,
            # The database may give each caller other rows.
            request.pool.config.has_session_context and request.identity,
        ]
        key = hashlib.sha256(to_json(named)).digest()
        with self._lock:
            entry, running = self._entries.get(key), self._running.get(key)
            if entry is None and running is None:
                self._running[key] = Future(), time.monotonic()
        if entry is None:
            entry = _awaited(request, *running) if running else self._fill(key, seconds, run)
        if entry is None:
            return self.through(request, operation, run)
        body, age = entry.body, int(time.monotonic() - entry.began)
        return Result(body=Body(body.chunks, body.size, digest=body.digest, age=age))

    def sweep(self) -> None:
        with self._lock:
            self._entries.expire()

    def _fill(self, key: bytes, seconds: int, run: Callable[[], Result]) -> _Entry:
        future, began = self._running[key]
        try:
            entry = _Entry(cast(Body, run().body).with_digest(), began, seconds)
            with self._lock:
                if _size_of(entry) <= self._entries.maxsize:
                    self._entries[key] = entry
        except BaseException as error:
            future.set_exception(error)
            raise
        finally:
            with self._lock:
                del self._running[key]
        future.set_result(entry)
        return entry


def _size_of(entry: _Entry) -> int:
    return _OVERHEAD + (entry.body.size or 0)


def _awaited(request: Request, future: Future[_Entry], began: float) -> _Entry | None:
    """Waits for the query that another thread is running. Returns its entry, or None if its request was cancelled."""
    deadline = request.deadline
    wait([future], min(began + _FREE_WAIT, deadline) - time.monotonic())
    if not future.done():
        # A longer wait counts against the pool's share of threads, so that a stuck database cannot hold them all.
        with request.pool.waiting(deadline):
            while not future.done() and (left := deadline - time.monotonic()) > 0:
                request.stats.raise_if_cancelled()
                wait([future], min(left, LOOK_UP_INTERVAL))
    if not future.done():
        raise request.settings.request_timed_out()
    error = future.exception()
    return None if isinstance(error, ApiError) and error.problem is Problem.CANCELLED else future.result()
