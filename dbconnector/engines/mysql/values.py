"""Converts values that MySQL's drivers get wrong, from the server's own text."""

import struct
from collections.abc import Callable
from datetime import datetime, tzinfo
from functools import partial
from typing import Any

import orjson

from dbconnector.model.zones import to_utc
from dbconnector.wire.writing import DateText, TemporalText, TimeText, shortest_real, timestamp_form, to_json

_SQL_UNKNOWN, _SQL_INTEGER, _SQL_DATE, _SQL_TIME, _SQL_TIMESTAMP = 0, 4, 91, 92, 93


def _format_time(text: str) -> str:
    """Returns the time with three decimals, or six where it needs them."""
    whole, _, fraction = text.partition(".")
    return f"{whole}.{fraction.ljust(6, '0').removesuffix('000')}"


def _read_timestamp(kind: type[str], raw: bytes) -> str | None:
    """Returns a date or timestamp as ISO text, or None for the zero date.

    It stays text because its month or day can be 0, which Python's dates cannot hold.
    """
    day, _, time = raw.decode().partition(" ")
    return kind(f"{day}T{_format_time(time or '00:00:00')}Z") if raw.strip(b"0-: .") else None


def in_utc(zone: tzinfo, local: str) -> str:
    """Returns a TIMESTAMP in UTC. The server shows it in the session's zone."""
    return TemporalText(timestamp_form(to_utc(datetime.fromisoformat(local[:-1]), zone)))


def _read_unknown(raw: bytes) -> str | bytes:
    """Returns JSON as text, and anything else, such as a vector, as bytes. The driver knows neither type."""
    try:
        orjson.loads(raw)
    except orjson.JSONDecodeError:
        return raw
    return raw.decode()


def read_vector(raw: bytes) -> str:
    return to_json([shortest_real(number) for (number,) in struct.iter_unpack("<f", raw)]).decode()


# The driver also reads an unsigned int as signed, and a TIME without its fraction or its days.
CONVERTERS: dict[int, Callable[[bytes], Any]] = {
    _SQL_UNKNOWN: _read_unknown,
    _SQL_INTEGER: int,
    _SQL_DATE: partial(_read_timestamp, DateText),
    _SQL_TIME: lambda raw: TimeText(_format_time(raw.decode())),
    _SQL_TIMESTAMP: partial(_read_timestamp, TemporalText),
}
