"""Reads one column's cells, by the column's type and by the file's decimal mark or date order."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import MAX_PREC, Context, Decimal
from types import NoneType
from typing import Any

from openpyxl.utils.datetime import from_excel

from dbconnector.builder.datetimes import form_of, has_time_of_day
from dbconnector.errors import ApiError
from dbconnector.loading import dates, numbers
from dbconnector.loading.conventions import DAYS, NUMBERS, Survey
from dbconnector.loading.files.number_formats import EXCELS_DIGITS, Formatted, as_excel_keeps_it
from dbconnector.loading.files.source import BadCell, Source, doubtful
from dbconnector.model.columns import Column, Kind
from dbconnector.model.files import FileOptions
from dbconnector.wire.reading import read_number

_TEXTS = (Kind.TEXT, Kind.OTHER, Kind.OPAQUE, Kind.ANY)
_BOOLEANS = {
    spelling: flag
    for flag, words in ((True, "true t yes y on checked 1"), (False, "false f no n off unchecked 0"))
    for word in words.split()
    for spelling in (word, word.upper(), word.title())
}
_WHOLE = re.compile(r"(?:-?[0-9]{1,19}\n)*+")
_DECIMALS = re.compile(r"(?:-?[0-9]{1,100}(?:\.[0-9]{1,100})?\n)*+")
_ISO = re.compile(r"(?:[0-9]{4}-[0-9][0-9]-[0-9][0-9](?:[T ][0-9:.]{8,16}Z?)?\n)*+")
_ISO_DAYS = re.compile(r"(?:[0-9]{4}-[0-9][0-9]-[0-9][0-9](?:T00:00:00\.000Z)?\n)*+")
_SHORT_WITH_HYPHENS = re.compile(r"\d\d-\d\d-\d\d(?!\d)")
# A long number as a spreadsheet shows it, such as 1.23E+15.
_SHORTENED = re.compile(r"\d(?:[.,](\d+))?E\+(\d\d)", re.ASCII)
# A plain number is read as Excel's serial date only from about 1927 to 2119, so that a year is not taken for one.
_SERIAL_DAYS = (10_000, 80_000)


class CellReader:
    """Converts one column's cells to values as a request would hold them. Raises a ValueError for a bad cell."""

    def __init__(self, column: Column, source: Source, options: FileOptions, survey: Survey) -> None:
        self._column, self._source, self._options, self._survey = column, source, options, survey
        self._nulls = frozenset(options.null)
        self._is_number = column.kind in NUMBERS
        # The load's option that sets this column's convention.
        self.option = "decimal" if self._is_number else "dateOrder"
        # Whether reading any cell depended on the convention.
        self.was_needed = False
        # The decimal mark, or the order of day and month.
        self.convention = options.decimal if self._is_number else options.date_order
        self._convention_source = f"'{self.option}' says"
        # An ambiguous value from the column, if nothing in the file decided the convention and the usual one was
        # assumed.
        self.assumed_for: str | None = None

    def read_all(self, cells: Sequence[Any]) -> Sequence[Any]:
        types = set(map(type, cells))
        has_nulls = NoneType in types
        present = [cell for cell in cells if cell is not None] if has_nulls else cells
        is_text = types - {NoneType} == {str} and self._nulls.isdisjoint(present if self._nulls else ())
        values = self._all_at_once(present) if is_text else None
        if values is None:
            return [self.read(cell) for cell in cells]
        remaining = iter(values)
        return [None if cell is None else next(remaining) for cell in cells] if has_nulls else values

    def read(self, cell: Any) -> Any:
        if type(cell) is not str:
            return self._from_typed(cell)
        kind, text = self._column.kind, cell.strip()
        if cell in self._nulls or text in self._nulls:
            return None
        if kind in _TEXTS or (kind is Kind.BINARY and not cell):
            return cell
        if not text:
            return None
        if kind is Kind.BOOLEAN:
            # On MySQL such a column holds other numbers too.
            is_integer = _WHOLE.fullmatch(f"{text}\n") and "\n" not in text
            return _BOOLEANS.get(text.lower(), int(text) if is_integer else text)
        if self._is_number:
            return self._number(text)
        # Some programs put a narrow space before AM.
        text = " ".join(text.split())
        if kind not in DAYS:
            return text
        if self._options.century and not self._options.date_order and _SHORT_WITH_HYPHENS.match(text):
            raise ValueError("may begin or end with its year. If the year comes last, set 'dateOrder'")
        text = dates.with_full_year(text, self._options.century)
        return self._checked_date(self._chosen(dates.readings_of(text)) or dates.simplified(text))

    def _all_at_once(self, texts: Sequence[str]) -> Sequence[Any] | None:
        """Returns the values by a path that is several times as fast, or None unless all are in their plainest form."""
        kind = self._column.kind
        if kind in _TEXTS:
            return texts
        if kind is Kind.BOOLEAN:
            return None if None in (flags := list(map(_BOOLEANS.get, texts))) else flags
        joined = "\n".join(texts) + "\n"
        if joined.count("\n") != len(texts):
            return None
        if self._is_number and _WHOLE.fullmatch(joined):
            return list(map(int, texts))
        if self._is_number and "." in joined and _DECIMALS.fullmatch(joined) and self._needed_convention() == ".":
            return list(map(Decimal, texts))
        return texts if kind in DAYS and (_ISO_DAYS if kind is Kind.DATE else _ISO).fullmatch(joined) else None

    def _number(self, text: str) -> Any:
        if text.endswith("%"):
            if not self._options.percent:
                raise ValueError("is a percentage. Set 'percent' to fraction to store 45% as 0.45, or to number for 45")
            percentage = read_number(self._number(text[:-1].strip()) if text.count("%") == 1 else text)
            return _shift_point(percentage, -2) if self._options.percent == "fraction" else percentage
        shortened = _SHORTENED.fullmatch(text.lstrip("-"))
        is_exact_type = self._column.kind in (Kind.INTEGER, Kind.DECIMAL)
        if shortened and is_exact_type and int(shortened[2]) > max(10, len(shortened[1] or "")):
            raise ValueError("has lost digits, as a spreadsheet shortens a long number")
        number = self._chosen(numbers.readings_of(text))
        return text if number is None else number

    def _checked_date(self, text: str) -> str:
        if self._column.kind is Kind.DATE and form_of(text) and has_time_of_day(text):
            raise ValueError("has a time of day, which a date cannot hold")
        return text

    def _chosen(self, readings: Mapping[str, Any]) -> Any:
        """Returns the reading that follows the column's convention, or None if there are no readings."""
        if len(readings) != 1 and len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if (convention := self._needed_convention()) not in readings:
            raise ValueError(f"is not written with the {self.option} '{convention}', as {self._convention_source}")
        return readings[convention]

    def _needed_convention(self) -> str:
        self.convention, self.was_needed = self.convention or self._infer_convention(), True
        return self.convention

    def _infer_convention(self) -> str:
        """Returns the convention that most unambiguous values follow, or else the usual one. Raises if neither."""
        evidence = self._survey.evidence_on(self._column)
        if evidence.votes:
            ((convention, _),) = evidence.votes.most_common(1)
            self._convention_source = f"'{evidence.examples[convention][:50]}' in this column is"
            return convention
        samples = list(evidence.ambiguous.values())
        if self._is_number and (mark := numbers.likely_mark(self._column, samples, self._source.usual_mark)):
            self.assumed_for = samples[0]
            return mark
        raise self.ambiguity_error(samples[0])

    def ambiguity_error(self, text: str) -> ApiError:
        """Returns the error for a value that can be read in two ways."""
        choices = "'.' or ','" if self._is_number else "mdy or dmy"
        return doubtful(
            f"'{text}' in the column '{self._column.name}' can be read in two ways. Set '{self.option}' to {choices}"
        )

    def _from_typed(self, cell: Any) -> Any:
        """Reads a cell that is not a text, from a workbook or from JSON."""
        kind, epoch = self._column.kind, self._source.epoch
        if isinstance(cell, BadCell):
            raise ValueError(cell.reason)
        if isinstance(cell, date | time | timedelta):
            return self._checked_date(_temporal_text(cell))
        if epoch is None or cell is None:
            return cell
        if isinstance(cell, bool):
            return str(cell).upper() if kind is Kind.TEXT else cell
        formatted, cell = (cell, cell.number) if isinstance(cell, Formatted) else (None, cell)
        if formatted and self._is_number and self._options.percent == "number" and formatted.is_percentage:
            return _shift_point(as_excel_keeps_it(cell), 2)
        is_serial = _SERIAL_DAYS[0] <= cell <= _SERIAL_DAYS[1] and not (formatted and formatted.is_amount_or_code)
        if (kind in DAYS and is_serial) or (kind is Kind.TIME and 0 <= cell < 1):
            return self._checked_date(_temporal_text(from_excel(cell, epoch)))
        if kind in (Kind.FLOAT, Kind.REAL):
            return Decimal(repr(cell))
        # A long integer with more digits than Excel keeps is exact: another program wrote it.
        if abs(cell) >= 10**EXCELS_DIGITS and (
            isinstance(cell, float) or len(str(abs(cell)).rstrip("0")) <= EXCELS_DIGITS
        ):
            raise ValueError(f"may have lost digits, as a number cell keeps {EXCELS_DIGITS}")
        if formatted and kind in (Kind.TEXT, Kind.OTHER, Kind.OPAQUE):
            return formatted.shown()
        number = as_excel_keeps_it(cell)
        if kind in (Kind.INTEGER, Kind.DECIMAL, Kind.BOOLEAN, Kind.ANY):
            return int(number) if number == int(number) else number
        return format(number, "f")


def _shift_point(number: Decimal, places: int) -> Decimal:
    """Moves the decimal point to the right, and keeps every digit."""
    return number.scaleb(places, Context(prec=MAX_PREC))


def _temporal_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        seconds, fraction = divmod(abs(cell) // timedelta(microseconds=1), 10**6)
        text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" + f".{fraction:06}" * bool(fraction)
        return "-" * (cell < timedelta()) + text
    if isinstance(cell, datetime):
        return cell.isoformat(" ") if cell.time() != time() else cell.date().isoformat()
    return str(cell.isoformat())
