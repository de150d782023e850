"""The connections of one worker to one database.

Not SQLAlchemy's QueuePool, which lets any number of threads wait: one stuck database would then hold
them all. It also cannot close a connection for being idle.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dbconnector.engines.catalog import Catalog
from dbconnector.engines.config import ConnectionConfig
from dbconnector.engines.registry import ENGINES
from dbconnector.engines.session import Session
from dbconnector.errors import ApiError, Problem
from dbconnector.gate import Gate
from dbconnector.settings import Settings

# A firewall drops an idle line without a word. A read is then tried again, but a write must ask first.
_TRUSTED_IDLE_SECONDS = 5.0


class Pool:
    def __init__(self, config: ConnectionConfig, settings: Settings) -> None:
        self.config = config
        self.engine = ENGINES[config.driver]
        self.catalog = Catalog(settings.catalog_ttl)
        self.size = config.pool_size or settings.pool_size
        self.is_retired = False
        self.last_used = time.monotonic()
        self._settings = settings
        # With its waiters, one database takes at most half of the threads, unless its size alone is more.
        self._gate = Gate(self.size, max(1, settings.threads // 2 - self.size), settings.pool_wait)
        self._idle: list[tuple[Session, float]] = []
        self._lock = threading.Lock()

    @property
    def in_use(self) -> int:
        return self._gate.occupied

    @property
    def idle(self) -> int:
        return len(self._idle)

    @contextmanager
    def place(self) -> Iterator[None]:
        """The right to hold one session."""
        if not self._gate.enter():
            raise ApiError(Problem.POOL_EXHAUSTED)
        try:
            yield
        finally:
            self.last_used = time.monotonic()
            self._gate.leave()

    def take(self, *, for_write: bool = False) -> tuple[Session, bool]:
        """A session, and whether it has been used before."""
        while True:
            with self._lock:
                if not self._idle:
                    break
                # The newest, so that the others grow old and close.
                session, since = self._idle.pop()
            if session.is_alive and (
                not for_write or time.monotonic() - since < _TRUSTED_IDLE_SECONDS or session.answers()
            ):
                return session, True
            session.close()
            # Whatever ended that one has likely ended the older ones too.
            self.close_idle(0)
        return self.engine.session(self.config, self._settings), False

    def give_back(self, session: Session) -> None:
        if not self.is_retired and session.tidy():
            with self._lock:
                if not self.is_retired:
                    self._idle.append((session, time.monotonic()))
                    return
        session.close()

    def close_idle(self, older_than: float) -> None:
        now = time.monotonic()
        with self._lock:
            old = [session for session, since in self._idle if now - since >= older_than]
            self._idle = [entry for entry in self._idle if entry[0] not in old]
        for session in old:
            session.close()

    def retire(self) -> None:
        """Requests under way finish on the sessions that they hold, which then close."""
        self.is_retired = True
        self.close_idle(0)
