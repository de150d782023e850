"""The TCP socket under a database driver's connection.

Drivers hide their sockets, and some wait for ever on one that has stalled. Knowing the socket lets
the watchdog end that wait, and lets a pool see that a server has hung up without a round trip.
"""

import os
import select
import socket
import stat
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

_dialling: defaultdict[tuple[str, int | None], threading.Lock] = defaultdict(threading.Lock)
_gave_up_at: dict[tuple[str, int | None], float] = {}


@dataclass(frozen=True)
class _Socket:
    descriptor: int
    inode: int

    @contextmanager
    def borrowed(self) -> Iterator[socket.socket]:
        """Raises OSError if the driver has closed it, even where the descriptor is in use again."""
        duplicate = os.dup(self.descriptor)
        if os.fstat(duplicate).st_ino != self.inode:
            os.close(duplicate)
            raise OSError("The socket is closed")
        with socket.socket(fileno=duplicate) as borrowed:
            yield borrowed

    def is_open(self) -> bool:
        try:
            return os.fstat(self.descriptor).st_ino == self.inode
        except OSError:
            return False


class Line:
    """Finds its socket as the one that appeared, towards the server, while the driver connected."""

    def __init__(self) -> None:
        self._addresses: set[str] = set()
        self._port: int | None = None
        self._before: set[_Socket] | None = None
        self._sockets: list[_Socket] = []

    @property
    def is_known(self) -> bool:
        return bool(self._sockets)

    @contextmanager
    def dialling(self, host: str, port: int | None, patience: float) -> Iterator[None]:
        """Wraps the driver's connect. One server is dialled once at a time, to tell its sockets apart."""
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        self._addresses, self._port = {str(address[0]) for *_, address in found}, port
        server, asked_at = (min(self._addresses), port), time.monotonic()
        lock = _dialling[server]
        if not lock.acquire(timeout=patience):
            raise TimeoutError("An earlier attempt to connect is still waiting")
        started = time.monotonic()
        try:
            if _gave_up_at.get(server, 0.0) > asked_at:
                raise TimeoutError("An attempt to connect has just timed out")
            self._before = _open_sockets()
            yield
            self._sockets = self._new_sockets()
        except Exception:
            if time.monotonic() - started > patience * 0.9:
                _gave_up_at[server] = time.monotonic()
            raise
        finally:
            self._before = None
            lock.release()

    def is_quiet(self) -> bool:
        """An idle connection has nothing to read, unless the server is saying goodbye."""
        return self._is_free_of(select.POLLIN)

    def has_hung_up(self) -> bool:
        return self.is_known and not self._is_free_of(getattr(select, "POLLRDHUP", select.POLLHUP))

    def _is_free_of(self, event: int) -> bool:
        still_open = [each for each in self._sockets if each.is_open()]
        poller = select.poll()
        for each in still_open:
            poller.register(each.descriptor, event)
        return bool(still_open) and not poller.poll(0)

    def cut(self) -> None:
        """Makes the driver's blocked call fail. The driver still closes the descriptor itself."""
        for each in self._sockets or self._new_sockets():
            with suppress(OSError), each.borrowed() as borrowed:
                borrowed.shutdown(socket.SHUT_RDWR)

    def _new_sockets(self) -> list[_Socket]:
        before = self._before
        return [] if before is None else [each for each in _open_sockets() - before if self._leads_here(each)]

    def _leads_here(self, candidate: _Socket) -> bool:
        with suppress(OSError), candidate.borrowed() as borrowed:
            if borrowed.family in (socket.AF_INET, socket.AF_INET6) and borrowed.type == socket.SOCK_STREAM:
                address, port, *_ = borrowed.getpeername()
                return address in self._addresses and self._port in (None, port)
        return False


def _open_sockets() -> set[_Socket]:
    sockets = set()
    for name in os.listdir("/dev/fd"):
        with suppress(OSError):
            status = os.fstat(int(name))
            if stat.S_ISSOCK(status.st_mode):
                sockets.add(_Socket(int(name), status.st_ino))
    return sockets
