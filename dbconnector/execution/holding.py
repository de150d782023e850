"""Buffers rows off the database's connection, so that the transaction can end before a format writes them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

from dbconnector.disk.spool import Spool, SpooledBatches
from dbconnector.engines.fetching import bytes_in
from dbconnector.model.results import Format, JsonRows, ResultSet, Rows, Stream
from dbconnector.settings import Limits
from dbconnector.wire.json_rows import json_lines
from dbconnector.wire.reading import read_json

# Up to about this many bytes of rows stay in memory as they are.
_IN_MEMORY = 256 * 1024


def buffer_all(rows: Rows, format: Format) -> Rows:
    """Reads and returns all the rows. A large result is spooled to disk, as JSON if the format takes that."""
    rows, rest = buffer_first(rows)
    if rest is None:
        return rows
    if isinstance(rows, ResultSet) and not format.takes_json_rows:
        return replace(rows, batches=SpooledBatches(rows.batches))
    return JsonRows(Spool(json_lines(rows)))


def buffer_first(rows: Rows) -> tuple[Rows, Stream | None]:
    """Reads the first rows, where most failures show. Returns all the rows, and the stream of any unread ones."""
    if isinstance(rows, JsonRows):
        chunks, rest = _read_first(rows.chunks, len)
        return JsonRows(chunks), rest
    batches, rest = _read_first(rows.batches, bytes_in)
    return ResultSet(rows.names, batches, rows.columns), rest


def read_back(chunks: Iterable[bytes], limits: Limits, what: str) -> Any:
    """Returns a reply in JSON as its caller would parse it. It may be as large as a body."""
    written = Spool(chunks)
    limits.enforce("max_body_bytes", written.size, what)
    return read_json(b"".join(written).decode())


def _read_first(parts: Iterable[Any], size_of: Callable[[Any], int]) -> tuple[Iterable[Any], Stream | None]:
    remaining, first, size = iter(parts), [], 0
    for part in remaining:
        first.append(part)
        if (size := size + size_of(part)) > _IN_MEMORY:
            return chain(first, rest := Stream(remaining)), rest
    return first, None
