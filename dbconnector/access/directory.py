"""Each worker's copy of the users, connections, grants, keys and statements, which keeps the store off the hot path."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from dbconnector.errors import ApiError, Problem
from dbconnector.store.database import Store
from dbconnector.store.snapshot import Snapshot, read_snapshot

log = logging.getLogger(__name__)
T = TypeVar("T")

POLL_INTERVAL = 0.5
# A request refreshes a copy that is older than this, so that a revocation holds within 2 s even if polling lags.
_OVERDUE = 1.5
_BRIEF_WAIT = 0.25


class Directory:
    """Holds a snapshot of the store and keeps it current. While the store is down, it serves for `grace` seconds."""

    def __init__(self, store: Store, grace: float) -> None:
        self._store = store
        self._grace = grace
        self._lock = threading.Lock()
        self._store_is_down = False
        self._confirmed_at = self._reading_since = time.monotonic()
        # The snapshot as it was last read, however long ago. Decide nothing about access by it.
        self.copy = read_snapshot(store, None)

    def decide(self, decision: Callable[[Snapshot], T]) -> T:
        """Returns `decision` of the copy. If that raises, the copy may be stale, so it is retried on a fresh one."""
        snapshot = self.recent()
        try:
            return decision(snapshot)
        except ApiError:
            if (fresh := self.fresh()) is snapshot:
                raise
        return decision(fresh)

    def recent(self) -> Snapshot:
        """Returns the copy, and first tries to refresh it if it is overdue. Raises once the grace period is over."""
        if time.monotonic() - self._confirmed_at > _OVERDUE:
            # Wait only briefly for another thread's read, and not at all if that read is already slow.
            is_stalled = self._lock.locked() and time.monotonic() - self._reading_since > _BRIEF_WAIT
            with suppress(ApiError):
                return self.fresh(lock_timeout=0 if is_stalled else _BRIEF_WAIT)
            if time.monotonic() - self._confirmed_at > self._grace:
                return self.fresh()
        return self.copy

    def latest(self) -> Snapshot:
        """Returns the store as it stands now, or the copy while the store is down."""
        try:
            return self.fresh()
        except ApiError:
            return self.recent()

    def fresh(self, lock_timeout: float = 2.0) -> Snapshot:
        """Returns the store as it stands now. Raises at once while it is down: only `poll` waits for it then."""
        asked_at = time.monotonic()
        if self._store_is_down or not self._lock.acquire(timeout=lock_timeout):
            raise ApiError(Problem.STORE_UNAVAILABLE)
        try:
            if self._confirmed_at < asked_at:
                if self._store_is_down:
                    raise ApiError(Problem.STORE_UNAVAILABLE)
                self._catch_up()
            return self.copy
        finally:
            self._lock.release()

    def poll(self) -> None:
        with self._lock, suppress(ApiError):
            self._catch_up()

    def _catch_up(self) -> None:
        started = self._reading_since = time.monotonic()
        try:
            self.copy = read_snapshot(self._store, self.copy)
        except ApiError as error:
            if not self._store_is_down:
                log.error("The store is down. Known users are served for %g s: %s", self._grace, error.cause)
            self._store_is_down = True
            raise
        if self._store_is_down:
            log.info("The store is back")
        self._store_is_down = False
        self._confirmed_at = started
