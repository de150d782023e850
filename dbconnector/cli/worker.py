"""gunicorn's threaded worker, with time limits on callers, fewer hand-overs, and errors in JSON."""

import select
import socket
import struct
from contextlib import suppress
from typing import Any

from gunicorn.http.errors import ParseException
from gunicorn.workers.gthread import ThreadWorker

from dbconnector.errors import Problem
from dbconnector.formats.values import to_json

_LINGER_MILLISECONDS = 20


class Worker(ThreadWorker):  # type: ignore[misc]
    def init_process(self) -> None:
        self._handled: set[Any] = set()
        super().init_process()

    def handle(self, conn: Any) -> Any:
        """Stays with a connection whose next request follows at once, while threads are to spare."""
        if not conn.initialized:
            self._limit_waits(conn.sock)
        self._handled.add(conn)
        try:
            while (keeps_alive := super().handle(conn)) is True and self._has_another(conn):
                pass
            return keeps_alive
        finally:
            self._handled.discard(conn)

    def _keepalive_after(self, conn: Any, keepalive: bool) -> bool:
        # Draining a body that has been read whole would take three system calls to find nothing.
        is_read = getattr(conn.parser.mesg.body.reader, "length", None) == 0
        return keepalive if is_read else bool(super()._keepalive_after(conn, keepalive))

    def _has_another(self, conn: Any) -> bool:
        if not self.alive or len(self._handled) > self.cfg.threads // 2 or conn.parser.unreader.buf.getvalue():
            return False
        poller = select.poll()
        poller.register(conn.sock, select.POLLIN)
        return bool(poller.poll(_LINGER_MILLISECONDS))

    def _limit_waits(self, client: socket.socket) -> None:
        """In the kernel, as gunicorn resets Python's own timeout. So a silent caller cannot keep a thread."""
        seconds, fraction = divmod(self.wsgi.extensions["dbconnector"].settings.client_timeout, 1)
        with suppress(OSError):
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                client.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", int(seconds), int(fraction * 1e6)))

    def handle_error(self, req: Any, client: Any, addr: Any, exc: BaseException) -> None:
        """gunicorn's own reply and log line quote the broken part, which can hold a token."""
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
