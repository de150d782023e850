"""Reads a Parquet file through pyarrow, a few rows at a time. Import it on first use."""

import base64
import math
import re
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import IO, Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dbconnector.disk.scratch import is_disk_full
from dbconnector.loading.files.source import BATCH_SIZE, PIECE, ROWS_AT_ONCE, Batch, Findings, Source, unreadable
from dbconnector.model.files import Bounds
from dbconnector.wire.writing import shortest_real

# pandas stores a data frame's index under such a name, if the index has none.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_DAMAGED = (pa.ArrowException, OSError, ValueError, OverflowError, KeyError)


class Parquet(Source):
    def __init__(self, file: IO[bytes], bounds: Bounds) -> None:
        super().__init__(bounds, format="parquet")
        file.flush()
        self._path = f"/dev/fd/{file.fileno()}"
        try:
            opened = pq.ParquetFile(self._path)
            names, metadata = opened.schema_arrow.names, opened.metadata
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        except _DAMAGED:
            raise unreadable("its Parquet is cut short or damaged") from None
        # A run of equal values takes almost no space, so each value counts as a byte too.
        bounds.check_file(sum(max(each.total_uncompressed_size, each.num_values) for each in chunks))
        self.headings = tuple(name for name in names if not _UNNAMED_INDEX.fullmatch(name))

    def batches(self, findings: Findings) -> Iterator[Batch]:
        """Yields the rows, which count as lines from 1."""
        assert self.headings is not None
        line, size = 1, 0
        try:
            for part in self._parts():
                self._bounds.check_time()
                self._bounds.check_file(size := size + _size_of(part))
                columns = {at: _cells(column) for at, column in zip(self.loaded, part.columns, strict=True)}
                yield Batch(self.headings, range(line, line + len(part)), columns)
                line += len(part)
        except _DAMAGED as error:
            if is_disk_full(error):
                raise
            raise unreadable(f"its Parquet cannot be read from row {line} on") from None

    def _parts(self) -> Iterator[Any]:
        """Yields the loaded columns, in parts that are small once their repeated texts are written out."""
        schema = pq.read_schema(self._path)
        kept = [at for at, name in enumerate(schema.names) if not _UNNAMED_INDEX.fullmatch(name)]
        texts = [each.name for each in schema if each.type in (pa.string(), pa.large_string(), pa.binary())]
        opened = pq.ParquetFile(self._path, read_dictionary=texts, buffer_size=PIECE, pre_buffer=False)
        for batch in opened.iter_batches(ROWS_AT_ONCE, use_threads=False):
            waiting = [batch.select([kept[at] for at in self.loaded])]
            while waiting:
                part = waiting.pop()
                if len(part) > 1 and _size_of(part) > BATCH_SIZE:
                    waiting += [part.slice(len(part) // 2), part.slice(0, len(part) // 2)]
                else:
                    self._bounds.check_row(_size_of(part) // len(part))
                    yield part


def _size_of(part: Any) -> int:
    def size(column: Any) -> int:
        if not pa.types.is_dictionary(column.type):
            return int(column.nbytes)
        return pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0

    return sum(map(size, part.columns))


def _cells(column: Any) -> list[Any]:
    """Returns a column's values as a JSON file would hold them."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        # As text it keeps its nanoseconds, and has an offset if it has a zone.
        in_utc = column.cast(pa.timestamp(column.type.unit, column.type.tz and "UTC"))
        # In its own zone it has its own date. But an early offset can have seconds, which the text would lose.
        column = pc.if_else(pc.less(pc.year(in_utc), 1973), in_utc.cast(pa.string()), column.cast(pa.string()))
    values: list[Any] = column.to_pylist(maps_as_pydicts="strict")
    if pa.types.is_float32(column.type):
        values = [each and shortest_real(each) for each in values]
    is_plain = column.type == pa.string() or pa.types.is_integer(column.type)
    return values if is_plain else list(map(_cell, values))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        # To a data frame, NaN is a missing value.
        return None if math.isnan(value) else Decimal(repr(value)) if math.isfinite(value) else str(Decimal(value))
    if isinstance(value, list | tuple):
        return list(map(_cell, value))
    if isinstance(value, dict):
        return {str(key): _cell(each) for key, each in value.items()}
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, UUID) else value
