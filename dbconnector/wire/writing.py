"""How each type of value appears in a reply."""

import base64
import math
import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

import orjson

from dbconnector.wire.packed import PackedRows

_OPTIONS = orjson.OPT_PASSTHROUGH_DATETIME


class TemporalText(str):
    """A date or a time in the form that a reply shows, from a driver that does not say which columns hold one."""

    __slots__ = ()
    stands_for: type = datetime


class DateText(TemporalText):
    __slots__ = ()
    stands_for = date


class TimeText(TemporalText):
    __slots__ = ()
    stands_for = time


class Document:
    """Valid JSON on one line, which a reply holds as it is."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text


def to_json(value: Any) -> bytes:
    try:
        return orjson.dumps(value, default=_for_json, option=_OPTIONS)
    except orjson.JSONEncodeError:
        return orjson.dumps(_encodable(value), default=_for_json, option=_OPTIONS)


def to_text(value: Any) -> str | None:
    """Returns the value as its JSON shows it but without quotes, or None for null."""
    if value is None or isinstance(value, str):
        return value
    if type(value) is Document:
        return value.text
    text = to_json(value).decode()
    return None if text == "null" else text.strip('"')


def timestamp_form(moment: datetime) -> str:
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return moment.isoformat("T", "microseconds" if moment.microsecond % 1000 else "milliseconds") + "Z"


def time_form(moment: time) -> str:
    return moment.isoformat("microseconds" if moment.microsecond % 1000 else "milliseconds")


def shortest_real(number: float) -> float:
    """Returns the shortest number that is the same four-byte float: 0.1 for 0.10000000149011612."""
    if not math.isfinite(number):
        return number
    packed = struct.pack("<f", number)
    for digits in (6, 7, 8):
        candidate = float(f"{number:.{digits}g}")
        if abs(candidate) <= 3.4028235e38 and struct.pack("<f", candidate) == packed:
            return candidate
    return float(f"{number:.9g}")


def _decimal_form(number: Decimal) -> orjson.Fragment | None:
    return orjson.Fragment(format(number, "f")) if number.is_finite() else None


def _binary_form(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _packed_form(rows: PackedRows) -> orjson.Fragment:
    return orjson.Fragment(b"[%b]" % b",".join([to_json(run)[1:-1] for run in rows.runs()]))


_FORMS: dict[type, Callable[[Any], Any]] = {
    Decimal: _decimal_form,
    datetime: timestamp_form,
    date: lambda day: f"{day.isoformat()}T00:00:00.000Z",
    time: time_form,
    bytes: _binary_form,
    bytearray: _binary_form,
    PackedRows: _packed_form,
    Document: lambda document: orjson.Fragment(document.text.encode(errors="replace")),
}


def _for_json(value: Any) -> Any:
    return _FORMS[type(value)](value)


def _encodable(value: Any) -> Any:
    """Replaces the two things that orjson refuses: an integer above 64 bits, and half a surrogate pair."""
    if isinstance(value, dict):
        return {_encodable(key): _encodable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encodable(each) for each in value]
    if isinstance(value, str):
        return value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return Decimal(value) if type(value) is int else value
