"""Receives a request's body, within the limit on its size and the worker's budget for all bodies together."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from io import BytesIO
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NoReturn

from flask import Request

from dbconnector.disk.scratch import full_disk_as_error
from dbconnector.errors import ApiError, Problem
from dbconnector.settings import KIB, Settings, variable_of
from dbconnector.web.exchange import current
from dbconnector.web.services import services

# A body up to this size stays in memory, and takes nothing from the budget.
_SMALL = 64 * KIB
_READ_BYTES = 256 * KIB
_DISCARD_SECONDS = 10
_LENGTH = re.compile("[0-9]{1,19}")


class BoundedRequest(Request):
    """A request whose body is read once, within a size limit, and kept.

    `get_data`, `json` and `form` all read `stream`, so a hook may use them and the view still gets the body.
    """

    _body: bytes | None = None
    _has_begun_reading = False
    _free_budget: Callable[[], None] | None = None

    @property
    def stream(self) -> IO[bytes]:
        return BytesIO(self.body)

    @property
    def body(self) -> bytes:
        return self.read_within(services().settings, "max_body_bytes")

    def read_within(self, settings: Settings, setting: str) -> bytes:
        """Returns the body. Raises if it is larger than the named setting allows."""
        limit: int = getattr(settings, setting)
        if self._body is None and 0 < (stated := _stated_length(self.environ) or 0) <= min(_SMALL, limit):
            self._has_begun_reading, body = True, b""
            while len(body) < stated:
                body += _next_piece(self.environ["wsgi.input"], stated - len(body)) or _cut_short()
            self._body = body
        elif self._body is None:
            # A large body is received on disk first, so that a slow sender holds none of the budget.
            with full_disk_as_error(), SpooledTemporaryFile(_SMALL) as file:
                size = self.copy_body(file, setting)
                if size > _SMALL:
                    self._await_budget(size)
                file.seek(0)
                self._body = file.read()
        if len(self._body) > limit:
            raise ApiError(Problem.BODY_TOO_LARGE, limit=limit, setting=variable_of(setting))
        return self._body

    def copy_body(self, file: IO[bytes], setting: str, check_time: Callable[[], None] = lambda: None) -> int:
        """Copies the body to the file and returns its size. Raises if it is larger than the named setting allows."""
        if self._body is not None:
            return file.write(self._body)
        self._has_begun_reading = True
        return _copy_at_most(self.environ, file, getattr(services().settings, setting), setting, check_time)

    def discard_unread_body(self, limit: int) -> None:
        """Drains a body that nobody read, once the reply is sent.

        Otherwise gunicorn would promise keep-alive and then close the socket, which an ALB turns into a 502.
        """
        if self._has_begun_reading or not _SMALL // 2 < (left := _stated_length(self.environ) or 0) <= limit:
            return
        deadline = time.monotonic() + _DISCARD_SECONDS
        with suppress(OSError):
            while left > 0 and time.monotonic() < deadline and (piece := self.input_stream.read(min(_SMALL, left))):
                left -= len(piece)

    def close(self) -> None:
        super().close()
        free, self._free_budget = self._free_budget, None
        if free:
            free()

    def _await_budget(self, size: int) -> None:
        shared = services()
        if not shared.bodies.take(size, min(shared.settings.body_wait, current().deadline - time.monotonic())):
            raise ApiError(Problem.BODIES_BUSY, retry_after=5)
        self._free_budget = partial(shared.bodies.give_back, size)


def _copy_at_most(
    environ: dict[str, Any], file: IO[bytes], limit: int, setting: str, check_time: Callable[[], None]
) -> int:
    stated = _stated_length(environ)
    if stated is None and not environ.get("wsgi.input_terminated"):
        return 0
    # With no Content-Length, one byte over the limit shows a body to be too large. With too large a one, none is read.
    size, wanted = 0, limit + 1 if stated is None else stated if stated <= limit else 0
    while size < wanted and (piece := _next_piece(environ["wsgi.input"], min(_READ_BYTES, wanted - size))):
        size += file.write(piece)
        check_time()
    if max(size, stated or 0) > limit:
        raise ApiError(Problem.BODY_TOO_LARGE, limit=limit, setting=variable_of(setting))
    if stated is not None and size < stated:
        _cut_short()
    return size


def _next_piece(stream: IO[bytes], size: int) -> bytes:
    try:
        return stream.read(size)
    except OSError:
        _cut_short()


def _stated_length(environ: dict[str, Any]) -> int | None:
    length = environ.get("CONTENT_LENGTH", "")
    return int(length) if _LENGTH.fullmatch(length) else None


def _cut_short() -> NoReturn:
    raise ApiError(Problem.MALFORMED_BODY, reason="it did not arrive whole") from None
