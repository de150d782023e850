"""Remembers which statements give short results, so that each is read the cheaper way.

A short result comes in one round trip, under a LIMIT. A long one needs a cursor, and would run twice if the LIMIT were
tried first. This is only a guess: a wrong one costs time, and changes no reply.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

# The driver holds a whole result in memory, so any that may be longer than this goes through a cursor.
MOST_ROWS = 1000
_MOST_BYTES, _MOST_SECONDS = 500_000, 1.0
_MOST_KNOWN = 10_000
_is_short: dict[int, bool] = {}


def was_short(sql: str) -> bool | None:
    """Returns whether the statement's results have all been short, or None if it is new to this worker."""
    return _is_short.get(hash(sql))


def note_length(sql: str, *, is_short: bool) -> None:
    if len(_is_short) >= _MOST_KNOWN:
        _is_short.clear()
    _is_short[hash(sql)] = is_short and was_short(sql) is not False


def note_cost(script: str, size: int, started: float) -> None:
    """Notes that a script is not short if it has given many bytes, or taken long since `started`."""
    if size > _MOST_BYTES or time.monotonic() - started > _MOST_SECONDS:
        note_length(script, is_short=False)


def noting_length(sql: str, parts: Iterable[T], rows_in: Callable[[T], int]) -> Iterator[T]:
    """Yields the parts of a statement's result, and notes its length as soon as that is clear."""
    count = 0
    for part in parts:
        if count <= MOST_ROWS < (count := count + rows_in(part)):
            note_length(sql, is_short=False)
        yield part
    note_length(sql, is_short=count <= MOST_ROWS)
