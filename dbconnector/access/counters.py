"""Flood counters in a worker's own memory."""

import threading
import time

from limits.storage import Storage

_SWEEP_INTERVAL = 60.0


class WorkerStorage(Storage):
    """In place of the library's memory storage, which starts a thread a hundred times a second under load."""

    STORAGE_SCHEME = ["worker"]  # noqa: RUF012

    def __init__(self, uri: str | None = None, **_options: float | str | bool) -> None:
        super().__init__(uri)
        self._windows: dict[str, tuple[int, float]] = {}
        self._sweep_at = 0.0
        self._lock = threading.Lock()

    @property
    def base_exceptions(self) -> type[Exception]:
        return MemoryError

    def incr(self, key: str, expiry: int, amount: int = 1) -> int:
        now = time.time()
        with self._lock:
            if now > self._sweep_at:
                self._windows = {each: window for each, window in self._windows.items() if window[1] > now}
                self._sweep_at = now + _SWEEP_INTERVAL
            count, ends = self._windows.get(key, (0, 0.0))
            window = self._windows[key] = (count + amount, ends) if ends > now else (amount, now + expiry)
        return window[0]

    def get(self, key: str) -> int:
        count, ends = self._windows.get(key, (0, 0.0))
        return count if ends > time.time() else 0

    def get_expiry(self, key: str) -> float:
        return self._windows.get(key, (0, time.time()))[1]

    def check(self) -> bool:
        return True

    def reset(self) -> None:
        self._windows.clear()

    def clear(self, key: str) -> None:
        self._windows.pop(key, None)
