"""Converts a caller's value to its column's type."""

import base64
import math
import re
import struct
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from dbconnector.builder.datetimes import (
    as_instant,
    as_local,
    date_text,
    has_more_digits,
    has_time_of_day,
    time_text,
    timestamp_text,
)
from dbconnector.model.columns import Column, Kind
from dbconnector.model.values import Value
from dbconnector.wire.reading import FileText, read_boolean, read_integer, read_json, read_number, read_text
from dbconnector.wire.writing import to_json

_UUID = re.compile(r"\{?([0-9a-f]{8})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{4})-?([0-9a-f]{12})\}?", re.I)
_WIDE = Context(prec=2100, rounding=ROUND_HALF_UP)


def convert(column: Column, value: object) -> Value:
    """Returns the value in the column's type. Raises a ValueError that says what the value must be."""
    return _CONVERTERS[column.kind](column, value)


def fit(column: Column, value: Value) -> Value:
    """Rounds a converted value to the column's scale, or cuts its excess spaces. Raises a ValueError if it cannot fit.

    This is done here so that every engine rounds and refuses alike.
    """
    if isinstance(value, Decimal) and column.scale is not None:
        value = value.quantize(Decimal(1).scaleb(-column.scale), context=_WIDE)
        if column.precision and value and value.adjusted() >= column.precision - column.scale:
            raise ValueError(f"has too many digits for {column.declared}")
    elif isinstance(value, str | bytes) and column.length and len(value) > column.length:
        if isinstance(value, bytes) or len(value.rstrip(" ")) > column.length:
            raise ValueError(f"is too long for {column.declared}")
        value = value[: column.length]
    return value


def loses_detail(column: Column, value: Any) -> bool:
    """Returns whether the service would round, cut or respell the value to make it fit the column."""
    kind = column.kind
    try:
        if kind is Kind.TEXT:
            if not (column.length and isinstance(value, str)):
                return False
            # A cast to PostgreSQL's char(n) drops trailing spaces.
            return len(value) > column.length or (column.type_name in ("bpchar", "character") and value.endswith(" "))
        if kind in (Kind.INTEGER, Kind.DECIMAL, Kind.REAL) and value is not None:
            number = read_number(value)
            if isinstance(value, str) and value != format(number, "f"):
                return True
            if kind is Kind.REAL:
                return float(f"{_real(column, value):.7g}") != float(number)
            return kind is Kind.DECIMAL and column.scale is not None and digits_of(number)[1] > column.scale
        if kind is Kind.DATE:
            return value is not None and has_time_of_day(value)
        is_coarse = kind in (Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT) and column.scale not in (None, 7)
        return is_coarse and value is not None and has_more_digits(value, digits_kept(column))
    except ValueError:
        # The value will be refused, and a refusal reloads the table's description anyway.
        return False


def digits_of(number: Decimal) -> tuple[int, int]:
    """Returns how many digits stand before and after the point, without leading and trailing zeros."""
    whole, _, fraction = format(number, "f").partition(".")
    return len(whole.lstrip("-0")), len(fraction.rstrip("0"))


def read_uuid(value: object) -> str:
    if isinstance(value, str) and (match := _UUID.fullmatch(value.strip())):
        return "-".join(match.groups()).upper()
    raise ValueError("must be a UUID")


def _integer(column: Column, value: object) -> int:
    number = int(value) if isinstance(value, bool) else read_integer(value)
    lowest, highest = column.bounds
    if not lowest <= number <= highest:
        raise ValueError(f"must be from {lowest} to {highest}")
    return number


def _float(_column: Column, value: object) -> float:
    number = float(read_number(value))
    if math.isinf(number):
        raise ValueError("is too large")
    return number


def _real(column: Column, value: object) -> float:
    try:
        return float(struct.unpack("<f", struct.pack("<f", _float(column, value)))[0])
    except OverflowError:
        raise ValueError("is too large") from None


def _text(column: Column, value: object) -> str:
    if isinstance(value, bool) or (column.is_json and (column.takes_native or isinstance(value, dict | list))):
        return to_json(value).decode()
    return read_text(value)


def _opaque(column: Column, value: object) -> str:
    if column.is_shape and (isinstance(value, dict) or (isinstance(value, str) and value.lstrip().startswith("{"))):
        from dbconnector.wire.shapes import to_store

        return to_store(column, value)
    if column.is_shape and isinstance(value, str) and value.startswith('"'):
        # Parquet holds shapes as JSON, and so one that has no GeoJSON form as a JSON string.
        return read_text(read_json(value))
    return _text(column, value)


def _timestamp(column: Column, value: object) -> str:
    if column.zone:
        value = as_instant(value, column.zone) if column.holds_instants else as_local(value, column.zone)
    return timestamp_text(value, digits_kept(column), keep_offset=column.kind is Kind.INSTANT)


def _binary(_column: Column, value: object) -> bytes:
    if isinstance(value, FileText):
        return value.content
    if isinstance(value, bytes):
        return value
    try:
        if isinstance(value, str):
            return base64.b64decode("".join(value.split()), validate=True)
    except ValueError:
        pass
    raise ValueError("must be base64")


def _any(column: Column, value: object) -> Value:
    if isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        return _integer(column, value)
    if isinstance(value, Decimal):
        return value
    raise ValueError("must be a text, a number or a boolean")


def digits_kept(column: Column) -> int:
    """Returns how many decimals of a second are sent to the column."""
    return 7 if column.scale == 7 else 6


_CONVERTERS: dict[Kind, Callable[[Column, Any], Value]] = {
    Kind.BOOLEAN: lambda _column, value: read_boolean(value),
    Kind.INTEGER: _integer,
    Kind.DECIMAL: lambda _column, value: read_number(value),
    Kind.FLOAT: _float,
    Kind.REAL: _real,
    Kind.TEXT: _text,
    Kind.BINARY: _binary,
    Kind.UUID: lambda _column, value: read_uuid(value),
    Kind.DATE: lambda _column, value: date_text(value),
    Kind.TIME: lambda column, value: time_text(value, digits_kept(column)),
    Kind.TIMESTAMP: _timestamp,
    Kind.INSTANT: _timestamp,
    Kind.OTHER: _text,
    Kind.OPAQUE: _opaque,
    Kind.ANY: _any,
}
