"""Reads a file's rows as the table will store them, and records every problem that it finds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dbconnector.builder.datetimes import date_text
from dbconnector.builder.dialect import Chunk, Dialect
from dbconnector.builder.records import Records
from dbconnector.errors import ApiError, Problem
from dbconnector.loading.cells import CellReader
from dbconnector.loading.conventions import DAYS, Survey
from dbconnector.loading.files.source import LONGEST_SHOWN, BadCell, Findings, Source
from dbconnector.loading.headings import Headings
from dbconnector.model.columns import Column
from dbconnector.model.files import FileOptions
from dbconnector.model.tables import Table
from dbconnector.model.values import Value
from dbconnector.wire.writing import to_text

_LIKE_NULL = ("NULL", "\\N", "NA", "N/A", "#N/A", "NONE", "NAN", "-")
_MOST_REMEMBERED = 1000


@dataclass(frozen=True)
class TypedRows:
    """A batch of a file's rows, converted to the columns' types. `lines` holds each row's line in the file."""

    columns: Sequence[Column]
    lines: Sequence[int]
    # For each column: its values as a request would hold them, and as they are stored.
    sent: Sequence[Sequence[Any]]
    stored: Chunk

    @property
    def records(self) -> Records:
        return Records(self.columns, list(zip(*self.sent, strict=True)) or [()] * len(self.lines))

    def place(self, position: int) -> str:
        """Returns where a row stands in the file, for an error message."""
        return f"line {self.lines[position]}"

    def shown(self, position: int) -> dict[str, Any]:
        """Returns a row's line and its values as texts, for a person to check. A long text is cut."""
        cells = ((column, to_text(values[position])) for column, values in zip(self.columns, self.sent, strict=True))
        texts = (_year_first(text) if text and column.kind in DAYS else text for column, text in cells)
        cut = (text and text[:LONGEST_SHOWN] + "…" * (len(text) > LONGEST_SHOWN) for text in texts)
        return {
            "line": self.lines[position],
            "values": dict(zip((each.name for each in self.columns), cut, strict=True)),
        }

    def only(self, positions: Sequence[int], without: Column | None = None) -> "TypedRows":
        """Returns the rows at these positions, less the column `without`."""
        kept = [at for at, column in enumerate(self.columns) if column != without]
        sent, stored = ([[values[at][row] for row in positions] for at in kept] for values in (self.sent, self.stored))
        return TypedRows([self.columns[at] for at in kept], [self.lines[row] for row in positions], sent, stored)


class FileRows:
    """One pass over a file's rows. Problems collect in `findings`."""

    def __init__(self, dialect: Dialect, table: Table, source: Source, options: FileOptions) -> None:
        self._dialect, self._source, self._options = dialect, source, options
        self._headings = Headings(table, options)
        self._matches: dict[tuple[str, ...], dict[int, Column | None]] = {}
        self._survey = Survey(self._surveyed_batches(), options)
        self._readers: dict[Column, CellReader] = {}
        self.findings = Findings()
        self.preview: list[dict[str, Any]] = []
        source.find_header(self._headings.is_known)
        # The loaded positions beyond the header's end in which no row has had a value yet.
        self._unfilled: set[int] = set()
        if source.headings is not None:
            width = len(source.headings)
            source.headings = self._headings.with_named_positions(source.headings)
            matched = self._matched(source.headings)
            source.loaded = [position for position, column in matched.items() if column]
            self._unfilled = {position for position in source.loaded if position >= width}
            source.named = frozenset(position for position, heading in enumerate(source.headings) if heading)
            self._headings.require_all_given()

    def __iter__(self) -> Iterator[TypedRows]:
        """Yields the rows in batches. A bad value becomes NULL, and is added to `findings`."""
        for batch in self._source.batches(self.findings):
            columns, read = [], []
            matched = self._matched(batch.headings)
            self._unfilled -= {at for at in self._unfilled if any(cell is not None for cell in batch.columns[at])}
            for position, cells in batch.columns.items():
                if column := matched.get(position):
                    columns.append(column)
                    read.append(self._read(column, batch.lines, cells))
                elif position in matched:
                    for line, cell in zip(batch.lines, cells, strict=True):
                        self.findings.add_unheaded(line, position, cell)
            rows = TypedRows(columns, batch.lines, [sent for sent, _ in read], [stored for _, stored in read])
            self.preview += map(rows.shown, range(min(len(rows.lines), self._options.preview - len(self.preview))))
            yield rows
        if self._unfilled:
            reason = f"'columns' names '#{min(self._unfilled) + 1}', which is no heading of the file"
            raise ApiError(Problem.BAD_HEADINGS, reason=reason)
        if self._matches:
            self._headings.require_all_given()
        marks = {reader.convention for reader in self._readers.values() if reader.option == "decimal"}
        for reader in self._readers.values() if marks >= {".", ","} else ():
            # The columns disagree on the decimal mark, so one that was only assumed cannot be trusted.
            if reader.assumed_for:
                raise reader.ambiguity_error(reader.assumed_for)

    @property
    def description(self) -> dict[str, Any]:
        """Returns how the file was read, for the reply."""
        conventions: dict[str, dict[str, str]] = {}
        for column, reader in self._readers.items():
            if reader.was_needed and reader.convention:
                conventions.setdefault(reader.option, {})[column.name] = reader.convention
        headings = {"columns": self._headings.loaded, "ignored": list(self._headings.left_out)}
        return {**self._source.description, **headings, **conventions, "emptyRows": self.findings.empty_rows}

    def _matched(self, headings: tuple[str, ...]) -> dict[int, Column | None]:
        if headings not in self._matches:
            if len(self._matches) > _MOST_REMEMBERED:
                self._matches.clear()
            self._matches[headings] = self._headings.match(headings)
        return self._matches[headings]

    def _read(self, column: Column, lines: Sequence[int], cells: Sequence[Any]) -> tuple[Sequence[Any], list[Value]]:
        """Returns one column's values as sent and as stored. If any is bad, reads them one by one to find which."""
        if column not in self._readers:
            self._readers[column] = CellReader(column, self._source, self._options, self._survey)
        reader = self._readers[column]
        try:
            sent = reader.read_all(cells)
            if column.nullable or column.identity or None not in sent:
                return sent, self._dialect.convert_to_store(column, sent)
        except ValueError:
            pass
        except ApiError as error:
            if error.problem is not Problem.INVALID_VALUE:
                raise
        pairs = [self._read_one(reader, column, line, cell) for line, cell in zip(lines, cells, strict=True)]
        return [sent for sent, _ in pairs], [stored for _, stored in pairs]

    def _read_one(self, reader: CellReader, column: Column, line: int, cell: Any) -> tuple[Any, Value]:
        try:
            if (sent := reader.read(cell)) is None and not (column.nullable or column.identity):
                raise ValueError("is empty, and the column takes no NULL")
            return sent, self._dialect.to_store(column, sent)
        except ValueError as error:
            is_like_null = isinstance(cell, str) and cell.strip().upper() in _LIKE_NULL
            reason = str(error) if isinstance(cell, BadCell) else f"it {error}"
            self.findings.add(line, column.name, cell, reason + ". If it means NULL, set 'null'" * is_like_null)
            return None, None

    def _surveyed_batches(self) -> Iterator[dict[Column, Sequence[Any]]]:
        for batch in self._source.batches(Findings()):
            matched = self._matched(batch.headings)
            yield {column: cells for position, cells in batch.columns.items() if (column := matched.get(position))}


def _year_first(text: str) -> str:
    """Returns a date or a timestamp with its day in ISO form, and any time as it stands."""
    time = re.search(r"\d\d?:\d\d.*", text)
    try:
        return date_text(text) + (f" {time[0]}" if time else "")
    except ValueError:
        return text
