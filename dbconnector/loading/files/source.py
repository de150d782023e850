"""The interface that each file format implements, and the helpers that the formats share."""

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import IO, Any

from dbconnector.errors import ApiError, Problem
from dbconnector.model.files import Bounds

ROWS_AT_ONCE = 2500
# A batch ends near this many characters.
BATCH_SIZE = 1_000_000
# How much of a file is read at a time.
PIECE = 256 * 1024
MOST_PROBLEMS = 100
LONGEST_SHOWN = 200


@dataclass(frozen=True)
class BadCell:
    """A cell that has no usable value, such as Excel's #N/A."""

    shown: str
    reason: str


@dataclass(frozen=True)
class Batch:
    """Some rows, as a list of cells for each column, by its position from 0. None is NULL."""

    headings: tuple[str, ...]
    lines: Sequence[int]
    columns: Mapping[int, Sequence[Any]]


class Findings:
    """The problems and empty rows found in one pass over a file. All are counted, and the earliest are kept."""

    def __init__(self) -> None:
        self.total = self.empty_rows = 0
        self._first: list[dict[str, Any]] = []

    def add(self, line: int, column: str | None, value: object, reason: str) -> None:
        self.total += 1
        shown = value.shown if isinstance(value, BadCell) else value if value is None else str(value)[:LONGEST_SHOWN]
        self._first.append({"line": line, "column": column, "value": shown, "reason": reason})
        # Problems arrive a column at a time, so they must be sorted by line before any are dropped.
        if len(self._first) > 10 * MOST_PROBLEMS:
            self._first = self._earliest()

    def add_unheaded(self, line: int, position: int, cell: object) -> None:
        """Notes a cell that is under no heading, unless it is blank."""
        if cell is not None and str(cell).strip():
            self.add(line, None, cell, f"it has no heading. Name it as '#{position + 1}' in 'columns' or 'ignore'")

    def details(self, read_as: Mapping[str, Any]) -> dict[str, object]:
        """Returns the keys that an error's reply has beside its text."""
        return {"problems": self._earliest(), "total": self.total, "read": read_as}

    def raise_if_any(self, read_as: Mapping[str, Any]) -> None:
        if self.total:
            first = self._earliest()[0]
            place = f"line {first['line']}" + (f", column '{first['column']}'" if first["column"] else "")
            error = ApiError(Problem.BAD_ROWS, total=self.total, first=f"{place}: {first['reason']}")
            error.details = self.details(read_as)
            raise error

    def _earliest(self) -> list[dict[str, Any]]:
        return sorted(self._first, key=lambda problem: problem["line"])[:MOST_PROBLEMS]


class Source(ABC):
    """An open file, whose rows can be read any number of times."""

    # The decimal mark that such a file usually has.
    usual_mark: str | None = "."
    # Whether a cell can be a document. If not, a text in a JSON column is always a document's source.
    has_documents = False
    # Day 0 of a workbook's dates.
    epoch: datetime | None = None
    # The header's cells, or None if each row has its own keys, as in JSON.
    headings: tuple[str, ...] | None = None
    # For a file with a header: the positions that go to a column, and those together with the ignored ones.
    loaded: Sequence[int] = ()
    named: frozenset[int] = frozenset()

    def __init__(self, bounds: Bounds, **description: Any) -> None:
        self._bounds = bounds
        # How the file is read, for the reply.
        self.description = description

    def find_header(self, is_known: Callable[[str], bool]) -> None:
        """Finds the header and sets `headings`, if the format has one. Call it before `batches`."""

    @abstractmethod
    def batches(self, findings: Findings) -> Iterator[Batch]:
        """Yields the rows in batches, from the first row on each call. Several passes may be under way at once."""


class _IndependentReader(io.RawIOBase):
    """Reads a file at a position of its own, without moving the file's."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = os.preadv(self._file.fileno(), [buffer], self._position)
        self._position += size
        return size


def reopened(file: IO[bytes]) -> io.BufferedReader:
    """Returns a reader from the start of the file, which is independent of any other reader."""
    file.flush()
    return io.BufferedReader(_IndependentReader(file), PIECE)


def unreadable(reason: str) -> ApiError:
    return ApiError(Problem.UNREADABLE_FILE, reason=reason)


def doubtful(reason: str) -> ApiError:
    return ApiError(Problem.DOUBTFUL_FILE, reason=reason)
