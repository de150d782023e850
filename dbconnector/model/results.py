"""What an operation gives, on its way from a database to a format."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dbconnector.errors import ApiError
from dbconnector.model.columns import Column

Row = Sequence[Any]
Converter = Callable[[Any], Any]


@dataclass(frozen=True, slots=True)
class ResultSet:
    """Rows in batches. `batches` can be iterated once, and only before the session's next result is asked for."""

    names: Sequence[str]
    batches: Iterable[Sequence[Row]]
    # Each column's type, or None for one that is not known. It is left empty where nothing needs it.
    columns: Sequence[Column | None] = ()

    def rows(self) -> list[Row]:
        return [row for batch in self.batches for row in batch]

    def counted(self, add: Callable[[int], None]) -> "ResultSet":
        """Returns the same rows, and calls `add` with the size of each batch as it is read."""

        def batches() -> Iterator[Sequence[Row]]:
            for batch in self.batches:
                add(len(batch))
                yield batch

        return ResultSet(self.names, batches(), self.columns)

    def converted(self, converters: Sequence[Converter | None]) -> "ResultSet":
        """Returns the rows with each column's converter, where it has one, applied to every value but NULL."""
        if not any(converters):
            return self
        needed = [(position, converter) for position, converter in enumerate(converters) if converter]
        return ResultSet(self.names, _converted(self.batches, needed), self.columns)


NO_ROWS = ResultSet((), ())


@dataclass(frozen=True, slots=True)
class JsonRows:
    """Rows that are JSON already, as PostgreSQL can write them: an object to a line, in chunks cut anywhere."""

    chunks: Iterable[bytes]


Rows = ResultSet | JsonRows


class Stream:
    """The rest of a long select, which the database is still sending. It holds a connection until it ends or closes."""

    # Whether it holds locks too, and so should be read at the database's pace and not at the caller's.
    blocks_writers = False

    def __init__(self, rest: Iterator[Any]) -> None:
        self._rest = rest
        # The runner and the pipeline set these: to free the connection, to remove its timeout, and to censor errors.
        self.release: Callable[[], None] | None = None
        self.lift_deadline: Callable[[], None] = lambda: None
        self.restate: Callable[[ApiError], ApiError] = lambda error: error

    def __iter__(self) -> Iterator[Any]:
        try:
            yield from self._rest
        except ApiError as error:
            raise self.restate(error) from None
        self.close()

    def close(self) -> None:
        release, self.release, self.lift_deadline = self.release, None, lambda: None
        if release:
            release()


@dataclass(frozen=True, slots=True)
class Body:
    """A result that has been written out in a format."""

    chunks: Iterable[bytes]
    # None while it streams.
    size: int | None
    is_replayed: bool = False
    # A hash of the bytes, set by `with_digest`, or of the row that they come from.
    digest: str | None = None
    # The age in seconds of a body that has been through the cache.
    age: int | None = None

    def with_digest(self) -> "Body":
        if self.digest or self.size is None:
            return self
        digest = hashlib.sha256()
        for chunk in self.chunks:
            digest.update(chunk)
        return replace(self, digest=digest.hexdigest()[:32])


@dataclass(frozen=True, slots=True)
class Result:
    """What an operation returns: data for a format to encode, or a `body` that is encoded already."""

    # The whole reply, as dicts, lists and plain values, with `Rows` for each array of rows.
    # A function stands for a value that is known only once the rows before it have been read.
    document: Any = None
    # The same rows, each set with a title, for a format that holds nothing but tables.
    tables: Sequence[tuple[str, Rows]] = ()
    stream: Stream | None = None
    # Set in place of the others for a write, whose reply is encoded before it commits, and for a cached reply.
    body: Body | None = None
    # For a select: the names of its table's key, and of the columns that only the format has asked for.
    key: Sequence[str] = ()
    unlisted: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Format:
    """A way to write a result out, and what an operation must know of it."""

    # In lower case, the name is also the file extension.
    name: str
    content_type: str
    encode: Callable[..., Iterator[bytes]]
    # Whether it accepts `JsonRows`. If not, it is given only a `ResultSet`, with related rows as further columns.
    takes_json_rows: bool = False
    # Whether it writes the `document`. If not, it writes the `tables`, and has no place for a count or a cursor.
    writes_document: bool = False
    holds_several_tables: bool = False
    # Whether its first bytes may be sent before its last are known.
    streams: bool = True
    # For a format with typed cells, the clock in which it is given timestamps: "utc" or "local".
    clock: str = ""
    # Whether it needs to know a result's documents, arrays and shapes, and whether it always takes their native forms.
    needs_exact_types: bool = False
    is_native: bool = False
    # Returns the columns of a table that it needs even if `fields` leaves them out.
    needed_columns: Callable[..., Sequence[Column]] | None = None
    # Raises an ApiError if the format cannot be used on this installation.
    check: Callable[[], object] | None = None
    # The names of its options, and those that the caller has set. `encode` and `needed_columns` get them as keywords.
    option_names: Sequence[str] = ()
    options: tuple[tuple[str, Any], ...] = ()

    def with_options(self, options: Mapping[str, Any]) -> "Format":
        needed = self.needed_columns and partial(self.needed_columns, **options)
        encode = partial(self.encode, **options)
        return replace(self, encode=encode, needed_columns=needed, options=tuple(sorted(options.items())))


def _converted(batches: Iterable[Sequence[Row]], converters: list[tuple[int, Converter]]) -> Iterator[Sequence[Row]]:
    for batch in batches:
        rows = [list(row) for row in batch]
        for position, converter in converters:
            for row in rows:
                if row[position] is not None:
                    row[position] = converter(row[position])
        yield rows
