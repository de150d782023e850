"""Results as an xlsx workbook."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, cast

import xlsxwriter

from dbconnector.disk.scratch import scratch_folder
from dbconnector.disk.spool import SpooledBatches
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Kind
from dbconnector.model.results import Format, Result, ResultSet, Row
from dbconnector.wire.writing import TemporalText, to_text

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT, _LONGEST_NAME, _DIGITS = 1_048_575, 16_384, 32_767, 31, 15
# Excel counts a 29 February 1900 that never was, so earlier dates are written as text.
_FIRST_DAY = datetime(1900, 3, 1)
_NUMBER_FORMATS = ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss", "yyyy-mm-dd hh:mm:ss.000", "hh:mm:ss", "hh:mm:ss.000", "0")
_WIDEST = 60
_TEMPORAL_TYPES = {Kind.DATE: date, Kind.TIME: time, Kind.TIMESTAMP: datetime, Kind.INSTANT: datetime}
_CHUNK = 256 * 1024


def _encode(result: Result) -> Iterator[bytes]:
    """Reads all the rows before it builds the workbook, which is slow, so that the database is free again."""
    sheets = [(title, cast(ResultSet, rows)) for title, rows in result.tables]
    return _built([(title, replace(rows, batches=SpooledBatches(_fitting(rows)))) for title, rows in sheets])


FORMAT = Format(
    name="XLSX",
    content_type="application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    encode=_encode,
    holds_several_tables=True,
    streams=False,
    clock="local",
)


def _fitting(rows: ResultSet) -> Iterator[Sequence[Row]]:
    """Yields the batches, and raises once they have more rows than a sheet holds."""
    count = 0
    for batch in rows.batches:
        if (count := count + len(batch)) > _MOST_ROWS:
            raise _too_large(f"a sheet holds {_MOST_ROWS:,} rows below its header")
        yield batch


def _built(sheets: Iterable[tuple[str, ResultSet]]) -> Iterator[bytes]:
    """Yields the workbook's bytes, but only once all of it is written, so that a failure cannot truncate it."""
    with scratch_folder() as folder:
        path = Path(folder, "reply.xlsx")
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
        # The same rows then give the same bytes, and so the same ETag.
        book.set_properties({"created": datetime(2000, 1, 1)})
        formats = {each: book.add_format({"num_format": each}) for each in _NUMBER_FORMATS}
        formats["heading"] = book.add_format({"bold": True})
        taken: set[str] = set()
        for name, result in sheets:
            _Sheet(book.add_worksheet(_sheet_name(name, taken)), formats, result).write()
        book.close()
        with path.open("rb") as file:
            yield from iter(lambda: file.read(_CHUNK), b"")


class _Sheet:
    def __init__(self, sheet: Any, formats: dict[str, Any], result: ResultSet) -> None:
        self._sheet, self._formats, self._result = sheet, formats, result
        self._types = [each and _TEMPORAL_TYPES.get(each.kind) for each in result.columns] or [None] * len(result.names)
        self._in_local_time = {at for at, each in enumerate(result.columns) if each and each.zone}

    def write(self) -> None:
        names = self._result.names
        if len(names) > _MOST_COLUMNS:
            raise _too_large(f"a sheet holds {_MOST_COLUMNS:,} columns")
        widths = [self._text(0, at, name, self._formats["heading"]) for at, name in enumerate(names)]
        for number, row in enumerate((row for batch in self._result.batches for row in batch), 1):
            for at, value in zip(range(len(names)), row, strict=False):
                if value is not None:
                    width = self._cell(number, at, value)
                    widths[at] = width if width > widths[at] else widths[at]
        self._sheet.freeze_panes(1, 0)
        for at, width in enumerate(widths):
            self._sheet.set_column(at, at, min(max(width + 2, 8), _WIDEST))

    def _cell(self, row: int, column: int, value: Any) -> int:
        """Writes one value, and returns the width that it needs."""
        if type(value) is bool:
            self._sheet.write_boolean(row, column, value)
            return len("FALSE")
        if isinstance(value, int | float | Decimal):
            return self._number(row, column, value)
        kind = value.stands_for if isinstance(value, TemporalText) else self._types[column]
        moment = _moment_in(value, kind)
        if moment is None:
            text = to_text(value) or ""
            return self._text(row, column, text.removesuffix("Z") if column in self._in_local_time else text)
        is_day = isinstance(moment, datetime)
        is_date = kind is date or type(value) is date
        form = "yyyy-mm-dd" if is_date else "yyyy-mm-dd " * is_day + "hh:mm:ss" + ".000" * bool(moment.microsecond)
        self._sheet.write_datetime(row, column, moment, self._formats[form])
        return len(form)

    def _number(self, row: int, column: int, value: int | float | Decimal) -> int:
        """Writes a number, as text if Excel would lose digits, and returns the width that it needs."""
        if not (value.is_finite() if isinstance(value, Decimal) else isinstance(value, int) or math.isfinite(value)):
            return 0
        text = repr(value) if isinstance(value, float) else format(Decimal(value), "f")
        digits = text.partition("e")[0].lstrip("-0.").replace(".", "").rstrip("0")
        size, largest = abs(float(value)), 1e307 if isinstance(value, float) else 10.0**_DIGITS
        if len(digits) > _DIGITS or (value and not 1e-307 < size < largest):
            return self._text(row, column, text)
        # Without a format, Excel shows a long integer as 1.23457E+11.
        is_long_integer = len(text) > 11 and "." not in text and "e" not in text
        self._sheet.write_number(row, column, float(value), self._formats["0"] if is_long_integer else None)
        return len(text)

    def _text(self, row: int, column: int, text: str, format: Any = None) -> int:
        if len(text) > _LONGEST_TEXT // 2 and len(text.encode("utf-16-le", "surrogatepass")) > 2 * _LONGEST_TEXT:
            raise _too_large(f"a cell holds {_LONGEST_TEXT:,} characters, and '{self._result.names[column]}' has more")
        encodable = text if text.isascii() else text.encode(errors="replace").decode()
        self._sheet.write_string(row, column, encodable, format)
        return len(text)


def _moment_in(value: Any, column_type: Any) -> datetime | time | None:
    """Returns the value as a datetime or a time, or None if it is neither or Excel cannot hold it exactly.

    Some engines give dates and times as text, which is parsed if `column_type` says so.
    """
    try:
        if isinstance(value, str) and column_type in (date, datetime, time):
            # From Python 3.14 on, the end of a day would be read as its start.
            if column_type is time and value.startswith("24"):
                return None
            value = (time if column_type is time else datetime).fromisoformat(value)
        if type(value) is date:
            value = datetime.combine(value, time())
        if isinstance(value, datetime) and value.tzinfo:
            value = value.astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
    if not isinstance(value, datetime | time) or value.microsecond % 1000:
        return None
    return value if isinstance(value, time) or _FIRST_DAY <= value < datetime(9999, 12, 31, 23, 59, 59) else None


def _sheet_name(wanted: str, taken: set[str]) -> str:
    """Returns a name like `wanted` that Excel allows and that is not in `taken`, and adds it there."""
    base = name = re.sub(r"[\[\]:*?/\\\x00-\x1f]|^'", "_", wanted)[:_LONGEST_NAME].rstrip("'") or "Sheet"
    while name.lower() in (*taken, "history"):
        if name == base:
            name = f"{base[: _LONGEST_NAME - 6]} {len(taken) + 1}"
        else:
            name = f"{name[:-1]}_{len(taken)}"[-_LONGEST_NAME:]
    taken.add(name.lower())
    return name


def _too_large(reason: str) -> ApiError:
    return ApiError(Problem.TOO_LARGE_FOR_EXCEL, reason=reason)
