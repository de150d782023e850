"""Periodic background work of a worker."""

import logging
import os
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)


class Chores:
    """Each chore has a thread of its own, so that a stalled store does not hold up the others."""

    def __init__(self, *chores: tuple[float, Callable[[], object]]) -> None:
        self._chores = chores
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._process: int | None = None

    def ensure_running(self) -> None:
        """Threads do not survive a fork, so each process starts its own."""
        if self._process == os.getpid():
            return
        with self._lock:
            if self._process != os.getpid():
                self._process = os.getpid()
                for chore in self._chores:
                    threading.Thread(target=self._repeat, args=chore, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _repeat(self, interval: float, chore: Callable[[], object]) -> None:
        while not self._stopped.wait(interval):
            try:
                chore()
            except Exception:
                log.exception("A background chore failed")
