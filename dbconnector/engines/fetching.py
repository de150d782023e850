"""Fetches a result in batches of about one size in bytes, however wide its rows are."""

from collections.abc import Callable, Iterator, Sequence

from dbconnector.model.results import Row

Fetch = Callable[[int], Sequence[Row]]

_SIZED = (str, bytes, bytearray)
FIRST_BATCH = 16
_LARGEST_BATCH = 2000
_BATCH_BYTES = 500_000


def in_batches(fetch: Fetch, at_end: Callable[[], None]) -> Iterator[Sequence[Row]]:
    """Yields batches of rows. Calls `at_end` once the last row is fetched, before it yields that batch."""
    size = FIRST_BATCH
    while len(batch := fetch(size)) == size:
        yield batch
        size = max(1, min(_LARGEST_BATCH, _BATCH_BYTES * size // bytes_in(batch)))
    at_end()
    yield batch


def resuming(first: Sequence[Row], fetch: Fetch) -> Fetch:
    """Returns a fetch that begins with the first batch, which has been fetched already."""
    fetched = [first]
    return lambda size: fetched.pop() if fetched else fetch(size)


def bytes_in(batch: Sequence[Row]) -> int:
    """Estimates a batch's size from its first, middle and last rows."""
    count = len(batch)
    return count and count * max(map(_width, (batch[0], batch[count // 2], batch[-1])[:count]))


def _width(row: Row) -> int:
    return 1 + 16 * len(row) + sum(map(len, [value for value in row if value.__class__ in _SIZED]))
