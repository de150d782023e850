"""Reads NDJSON, or a JSON array of objects, without holding the whole file in memory."""

from collections.abc import Iterator
from typing import IO, Any

from dbconnector.loading.files.encodings import as_text
from dbconnector.loading.files.source import BATCH_SIZE, ROWS_AT_ONCE, Batch, Findings, Source
from dbconnector.model.files import Bounds
from dbconnector.wire.json_stream import JsonStream


class JsonObjects(Source):
    has_documents = True

    def __init__(self, file: IO[bytes], encoding: str, bounds: Bounds, *, is_array: bool) -> None:
        super().__init__(bounds, format="json" if is_array else "ndjson", encoding=encoding)
        self._file, self._encoding, self._is_array = file, encoding, is_array

    def batches(self, findings: Findings) -> Iterator[Batch]:
        """Yields batches of objects that have the same keys, so that an omitted column gets its default."""
        lines: list[int] = []
        rows: list[dict[str, Any]] = []
        size = 0
        for line, row, length in self._objects(findings):
            if rows and (row.keys() != rows[0].keys() or len(rows) == ROWS_AT_ONCE or size > BATCH_SIZE):
                self._bounds.check_time()
                yield _batch_of(lines, rows)
                lines, rows, size = [], [], 0
            lines.append(line)
            rows.append(row)
            size += length
        if rows:
            yield _batch_of(lines, rows)

    def _objects(self, findings: Findings) -> Iterator[tuple[int, dict[str, Any], int]]:
        text = JsonStream(as_text(self._file, self._encoding).read, self._bounds.check_row)
        try:
            if self._is_array:
                text.take("[")
            while text.peek() != "]" * self._is_array:
                line, (value, written) = text.line, text.value()
                if not isinstance(value, dict):
                    findings.add(line, None, None, "it is no object")
                elif value:
                    yield line, value, len(written)
                else:
                    findings.empty_rows += 1
                if self._is_array and text.peek() != "]":
                    text.take(",")
            if self._is_array:
                text.take("]")
                text.take("")
        except ValueError as error:
            findings.add(text.line, None, None, f"{error}, so the file cannot be read from here on")


def _batch_of(lines: list[int], rows: list[dict[str, Any]]) -> Batch:
    return Batch(tuple(rows[0]), lines, {at: [row[key] for row in rows] for at, key in enumerate(rows[0])})
