"""Encodes rows that have related rows. They are joined from pieces of bytes, as no part need fit in memory."""

import io
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.results import ResultSet, Row
from dbconnector.wire.json_rows import json_objects
from dbconnector.wire.writing import to_json

_CHUNK = 64 * 1024


@dataclass(frozen=True)
class Shape:
    """A row's columns and its relations. A shape without `columns` is a count."""

    name: str
    columns: Sequence[str]
    types: Sequence[Column | None]
    related: Sequence["Shape"]
    is_one: bool = False


@dataclass(frozen=True)
class Member:
    """The bytes that go before and after a relation's rows, and in their place when there are none."""

    before: bytes
    after: bytes
    absent: bytes


class JsonStyle:
    """Encodes the pieces of a row as JSON, with related rows nested."""

    row_end = b"}"

    def row_starts(self, names: Sequence[str], rows: Sequence[Row]) -> list[bytes]:
        """Returns each row's own columns, left open so that its relations can follow."""
        return json_objects(names, rows, b"\n").split(b"}\n")[:-1]

    def count(self, number: int) -> bytes:
        return b"%d" % number

    def member(self, shape: Shape) -> Member:
        key = b"," + to_json(shape.name) + b":"
        if shape.columns and not shape.is_one:
            return Member(key + b"[", b"]", key + b"[]")
        return Member(key, b"", key + (b"null" if shape.columns else b"0"))


class CellStyle(JsonStyle):
    """Encodes the pieces of a row as pickled tuples of cells, which `flattened` joins into one flat row."""

    row_end = b""

    def row_starts(self, names: Sequence[str], rows: Sequence[Row]) -> list[bytes]:
        return [pickle.dumps(tuple(row[: len(names)])) for row in rows]

    def count(self, number: int) -> bytes:
        return pickle.dumps((number,))

    def member(self, shape: Shape) -> Member:
        return Member(b"", b"", pickle.dumps((None,) * len(_columns(shape))) if shape.columns else self.count(0))


def flattened(shape: Shape, pieces: Iterable[tuple[bool, bytes]]) -> ResultSet:
    """Returns the rows that `CellStyle` encoded, with the related rows' columns beside their parent's."""

    def cells(row: bytes) -> list[Any]:
        file = io.BytesIO(row)
        return [cell for _ in iter(lambda: file.tell() == len(row), True) for cell in pickle.load(file)]

    def batches() -> Iterator[list[Row]]:
        batch, row, size = list[Row](), b"", 0
        for begins_row, piece in pieces:
            if begins_row and row:
                batch.append(cells(row))
                row, size = b"", size + len(row)
            if size > _CHUNK:
                yield batch
                batch, size = [], 0
            row += piece
        yield [*batch, cells(row)] if row else batch

    columns = _columns(shape)
    return ResultSet(list(columns), batches(), list(columns.values()))


def as_lines(pieces: Iterable[tuple[bool, bytes]]) -> Iterator[bytes]:
    """Joins pieces of JSON into chunks, with a line to each row. Each piece says whether a row begins with it."""
    chunk, has_rows = bytearray(), False
    for begins_row, piece in pieces:
        chunk += b"\n" + piece if begins_row and has_rows else piece
        has_rows = True
        if len(chunk) > _CHUNK:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk) + b"\n" * has_rows


def _columns(shape: Shape) -> dict[str, Any]:
    """Returns each flat column's type by its heading. Raises for a to-many relation or a repeated heading."""
    columns = dict(zip_longest(shape.columns, shape.types))
    for each in shape.related:
        if each.columns and not each.is_one:
            what = f"has no place for the rows of '{each.name}'"
            raise ApiError(Problem.NOT_ONE_RESULT, format="A flat file", what=what)
        added = {f"{each.name}.{heading}": kind for heading, kind in _columns(each).items()} or {each.name: None}
        if twin := next((heading for heading in added if heading in columns), None):
            raise ApiError(Problem.INVALID_RELATION, reason=f"two columns would be named '{twin}'")
        columns |= added
    return columns
