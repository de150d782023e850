"""Turns the values that a database gives into the forms that a request has asked for: local times and native types.

A timestamp comes as a datetime or, from some engines, as the text that a plain reply shows. A text that is no usual
date, such as `infinity`, passes unchanged.
"""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timezone, tzinfo
from functools import partial
from typing import Any

from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import Converter, ResultSet
from dbconnector.model.zones import offset_at, to_local, to_utc
from dbconnector.wire.arrays import read_array
from dbconnector.wire.writing import Document, timestamp_form

TYPES = ("v1", "native")


@dataclass(frozen=True, slots=True)
class Presentation:
    zone: tzinfo | None
    is_native: bool
    # As in `Format`.
    clock: str
    needs_exact_types: bool

    def of(self, result: ResultSet) -> ResultSet:
        """Returns the result with each value in its form, by the types that `result.columns` gives."""
        columns = [each and each.in_zone(self.zone) for each in result.columns] or [None] * len(result.names)
        return replace(result, columns=columns).converted(list(map(self.converter_for, columns)))

    def converter_for(self, column: Column | None) -> Converter | None:
        """Returns the function that gives a column's values their form, or None if they have it."""
        if column is None:
            return self._by_its_type
        if column.kind in (Kind.TIMESTAMP, Kind.INSTANT):
            return self._for_timestamps(column.holds_instants)
        if not self.is_native:
            return None
        if column.is_shape:
            from dbconnector.wire.shapes import native_form

            return partial(native_form, column)
        if column.element:
            # A workbook holds an array as text, which must say what its times mean.
            as_text = replace(self, clock="") if self.clock == "local" else self
            return partial(read_array, column.element, as_text.converter_for(column.element))
        if column.is_json:
            return _document
        if column.kind is Kind.UUID:
            return _lower_case
        return _day if column.kind is Kind.DATE and not self.clock else None

    def _for_timestamps(self, holds_instants: bool) -> Converter | None:
        if self.clock == "local":
            return partial(_on_the_wall, self.zone, holds_instants) if self.zone else None
        if holds_instants:
            return None
        if self.is_native and not self.clock:
            return partial(_with_offset, self.zone) if self.zone else _without_zone
        return partial(_as_instant, self.zone) if self.zone else None

    def _by_its_type(self, value: Any) -> Any:
        """Converts a value of a column whose type is not known."""
        if type(value) is datetime and (convert := self._for_timestamps(False)):
            return convert(value)
        return _day(value) if type(value) is date and self.is_native and not self.clock else value


def moment_in(value: Any) -> datetime | None:
    """Returns a timestamp as a datetime, or None if the value is no usual one. The Z of a text says nothing."""
    if type(value) is datetime:
        return value
    try:
        return datetime.fromisoformat(value[:-1]) if isinstance(value, str) and value.endswith("Z") else None
    except ValueError:
        return None


def _as_instant(zone: tzinfo, value: Any) -> Any:
    moment = moment_in(value)
    return value if moment is None or moment.tzinfo else to_utc(moment, zone)


def _on_the_wall(zone: tzinfo, is_instant: bool, value: Any) -> Any:
    moment = moment_in(value)
    if moment is None or not (is_instant or moment.tzinfo):
        return value
    return to_local((moment.astimezone(UTC) if moment.tzinfo else moment).replace(tzinfo=None), zone)


def _with_offset(zone: tzinfo, value: Any) -> Any:
    moment = moment_in(value)
    if moment is None or moment.tzinfo:
        return value
    offset = offset_at(moment, zone)
    if offset.seconds % 60:
        # Before standard time an offset had seconds, which browsers cannot read.
        return timestamp_form(moment - offset)
    return moment.replace(tzinfo=timezone(offset)).isoformat(
        "T", "microseconds" if moment.microsecond % 1000 else "milliseconds"
    )


def _without_zone(value: Any) -> Any:
    if type(value) is datetime:
        return value if value.tzinfo else timestamp_form(value)[:-1]
    return value[:-1] if isinstance(value, str) and value[10:11] == "T" and value.endswith("Z") else value


def _day(value: Any) -> Any:
    if type(value) is date:
        return value.isoformat()
    return value.removesuffix("T00:00:00.000Z") if isinstance(value, str) else value


def _lower_case(value: Any) -> Any:
    # SQLite lets a column hold other values too.
    return value.lower() if isinstance(value, str) and len(value) == 36 and value.count("-") == 4 else value


def _document(value: Any) -> Any:
    """Returns JSON text as a document. Other text stays text: SQLite and MariaDB can hold some that is not valid."""
    if isinstance(value, str):
        with suppress(ValueError, RecursionError):
            _VALIDATOR.decode(value)
            # In valid JSON a raw line break is only ever white space.
            return Document(value.replace("\n", " ").replace("\r", " ").strip())
    return value


# `int` refuses NaN and Infinity, which are not JSON.
_VALIDATOR = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=int)
