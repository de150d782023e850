"""gunicorn's threaded worker, with a timeout for silent callers, and with its own error replies in JSON."""

import gc
import os
import select
import socket
import struct
import time
from contextlib import suppress
from typing import Any

from gunicorn.http.errors import ParseException
from gunicorn.workers.gthread import ThreadWorker

from dbconnector.engines.driver_thread import allow_replacing_worker
from dbconnector.errors import Problem
from dbconnector.wire.writing import to_json

_LINGER_MILLISECONDS = 10
_NEW_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_HEAD_START_SECONDS, _LONGEST_HEAD_START_SECONDS = 0.0001, 0.001


class Worker(ThreadWorker):  # type: ignore[misc]
    client_timeout: float

    def init_process(self) -> None:
        allow_replacing_worker()
        with suppress(AttributeError, OSError):
            # Without SCHED_BATCH, a thread that wakes preempts the one that holds the GIL, only to wait for the GIL.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        # A batch of rows is thousands of lists without a cycle, which the collector would go through again and again.
        gc.set_threshold(_NEW_OBJECTS_BETWEEN_COLLECTIONS)
        super().init_process()

    def accept(self, listener: Any) -> None:
        """Accepts after a pause that grows with the worker's connections, so that no worker takes a whole burst."""
        if self.cfg.workers > 1:
            time.sleep(min(self.nr_conns * _HEAD_START_SECONDS, _LONGEST_HEAD_START_SECONDS))
        super().accept(listener)

    def handle(self, conn: Any) -> Any:
        if not conn.initialized:
            self._set_timeouts(conn.sock)
        outcome = super().handle(conn)
        while outcome is True and self._has_next_request(conn.sock):
            outcome = super().handle(conn)
        return outcome

    def _has_next_request(self, client: socket.socket) -> bool:
        """Waits briefly for another request on the connection, and returns whether one came.

        Serving it on the same thread saves two handovers. There is no wait unless the worker has threads to spare.
        """
        if not self.alive or self.nr_conns >= self.cfg.threads:
            return False
        poller = select.poll()
        poller.register(client, select.POLLIN)
        return bool(poller.poll(_LINGER_MILLISECONDS))

    def _set_timeouts(self, client: socket.socket) -> None:
        """Sets the socket's timeouts, so that a silent caller cannot hold a thread.

        They are set in the kernel, because gunicorn resets Python's own timeout.
        """
        seconds, fraction = divmod(self.client_timeout, 1)
        with suppress(OSError):
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                client.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", int(seconds), int(fraction * 1e6)))

    def handle_error(self, req: Any, client: Any, addr: Any, exc: BaseException) -> None:
        """Answers invalid HTTP without quoting it. gunicorn's own reply and log line do, and could leak a token."""
        if not isinstance(exc, ParseException):
            super().handle_error(req, client, addr, exc)
            return
        problem, reason = Problem.MALFORMED_REQUEST, type(exc).__name__
        self.log.warning("A request was not valid HTTP: %s", reason)
        body = to_json({"error": problem.text.format(reason=reason)})
        head = (
            "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Type: application/json\r\n"
            f"Cache-Control: no-store\r\nX-Error-Code: {problem.code}\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        with suppress(OSError):
            client.setblocking(False)
            client.send(head.encode() + body)
