"""Compresses text replies with gzip, for callers who accept that."""

import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache

from flask import Response
from werkzeug.http import parse_accept_header

# Below this, gzip saves no packet.
SMALLEST = 1024
# A longer reply is compressed as it is sent, so that it need not fit in memory.
_LONGEST_AT_ONCE = 1024 * 1024
# Higher levels take twice the time to save a tenth more.
_LEVEL = 3
_GZIP_FRAME = 16 + zlib.MAX_WBITS
_TEXT_TYPES = ("text/", "application/json", "application/geo+json", "application/x-ndjson", "image/svg+xml")


def compress(response: Response, size: int | None, accept_encoding: str) -> None:
    """Compresses a response of `size` bytes, which is None for a stream, if it is text and the caller accepts gzip."""
    headers = response.headers
    if not headers.get("Content-Type", "").startswith(_TEXT_TYPES) or "Content-Encoding" in headers:
        return
    headers["Vary"] = ", ".join([*headers.getlist("Vary"), "Accept-Encoding"])
    if not _accepts_gzip(accept_encoding):
        return
    # A strong tag stands for exact bytes. A weak one still matches in If-None-Match, with or without gzip.
    if tag := response.get_etag()[0]:
        response.set_etag(tag, weak=True)
    if response.status_code == 304:
        return
    headers["Content-Encoding"] = "gzip"
    headers.remove("Accept-Ranges")
    if size is not None and size <= _LONGEST_AT_ONCE:
        response.set_data(zlib.compress(response.get_data(), _LEVEL, _GZIP_FRAME))
    else:
        response.response = _compressed(response.iter_encoded())
        headers.remove("Content-Length")


def _compressed(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yields gzip. If the chunks fail, its trailer is never written, so the cut reply cannot be unpacked whole."""
    packer = zlib.compressobj(_LEVEL, wbits=_GZIP_FRAME)
    for chunk in chunks:
        # Flushed, so that rows do not wait here while the database is slow.
        yield packer.compress(chunk) + packer.flush(zlib.Z_SYNC_FLUSH)
    yield packer.flush()


@lru_cache(maxsize=64)
def _accepts_gzip(header: str) -> bool:
    return bool(header) and parse_accept_header(header).quality("gzip") > 0
