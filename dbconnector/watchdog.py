"""Ends database calls that outlive their deadline."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from dbconnector.chores import Chores
from dbconnector.lines import Line

_TICK = 0.1
# How long a server gets to act on a cancel before its line is cut.
_CANCEL_GRACE = 2.0


class Alarm:
    """Guards one connection. When it rings, it asks the server to cancel, and then cuts the line."""

    def __init__(self, line: Line, cancel: Callable[[], None] | None = None) -> None:
        self._line = line
        self._cancel = cancel
        self._deadline = math.inf
        self._cancelling = threading.Lock()
        self.rang = False
        _watchdog.ensure_running()

    def set(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds
        _armed.add(self)

    def clear(self) -> None:
        self._deadline = math.inf
        _armed.discard(self)

    def check(self, now: float) -> None:
        if now < self._deadline:
            return
        if self._cancel is None or now > self._deadline + _CANCEL_GRACE:
            self.rang = True
            self._line.cut()
        elif not self.rang:
            self.rang = True
            # A cancel travels over the network too, and can stall as well.
            threading.Thread(target=self._try_to_cancel, daemon=True).start()

    def dispose(self, free: Callable[[], None]) -> None:
        """Frees the connection once no cancel is using it, and without waiting here for one that is."""

        def free_in_turn() -> None:
            with self._cancelling:
                self._cancel = None
                free()

        if self.rang:
            threading.Thread(target=free_in_turn, daemon=True).start()
        else:
            free_in_turn()

    def _try_to_cancel(self) -> None:
        with self._cancelling, suppress(Exception):
            if self._cancel:
                self._cancel()


def _check_alarms() -> None:
    now = time.monotonic()
    for alarm in _armed.copy():
        alarm.check(now)


_armed: set[Alarm] = set()
_watchdog = Chores((_TICK, _check_alarms))
