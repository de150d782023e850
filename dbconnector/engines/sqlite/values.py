"""The types that SQLite lacks: read by a column's declared name, and compared and added up by functions."""

import re
import sqlite3
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, date, datetime, time, tzinfo
from decimal import ROUND_HALF_UP, Context, Decimal, InvalidOperation
from functools import partial
from typing import Any

from dbconnector.builder.bounds import side_of
from dbconnector.builder.datetimes import as_local, date_text, form_of, time_text, timestamp_text
from dbconnector.builder.values import read_uuid
from dbconnector.engines.sqlite.dialect import COLLATIONS, NORMALIZED, lower_each
from dbconnector.model.columns import Column, Kind
from dbconnector.wire.reading import read_boolean, read_number

KINDS = {
    **dict.fromkeys(("BOOLEAN", "BOOL", "BIT"), Kind.BOOLEAN),
    **dict.fromkeys(("DECIMAL", "NUMERIC", "MONEY", "SMALLMONEY"), Kind.DECIMAL),
    **dict.fromkeys(("UUID", "GUID", "UNIQUEIDENTIFIER"), Kind.UUID),
    "DATE": Kind.DATE,
    "TIME": Kind.TIME,
    **dict.fromkeys(("DATETIME", "DATETIME2", "TIMESTAMP", "TIMESTAMPTZ", "DATETIMEOFFSET"), Kind.TIMESTAMP),
}
# SQLite's own rules for a type that it does not know by name, in its order.
_AFFINITIES = (
    ("INT(?!ERVAL)(?<!POINT)", Kind.INTEGER),
    ("CHAR|CLOB|TEXT|JSON|XML", Kind.TEXT),
    ("BLOB|BINARY", Kind.BINARY),
    ("REAL|FLOA|DOUB", Kind.FLOAT),
)
# The declared types whose timestamps are kept in UTC.
ZONED = ("TIMESTAMPTZ", "DATETIMEOFFSET")
_EXACT = Context(prec=2100, rounding=ROUND_HALF_UP)
# A timestamp in the form that the service stores, which can be parsed as it is.
_STORED = re.compile(r"\d{4}-\d\d-\d\d ([01]\d|2[0-3]):\d\d:\d\d(\.\d{1,6})?", re.ASCII)


def _read_timestamp(text: str) -> datetime:
    """Returns the timestamp, with a zone only if the text has one."""
    if _STORED.fullmatch(text):
        return datetime.fromisoformat(text)
    return datetime.fromisoformat(timestamp_text(text, 6)).replace(tzinfo=UTC if form_of(text) == "instant" else None)


_READERS: dict[Kind, Callable[[str], Any]] = {
    Kind.BOOLEAN: read_boolean,
    Kind.DECIMAL: read_number,
    Kind.UUID: read_uuid,
    Kind.DATE: lambda text: date.fromisoformat(date_text(text)),
    Kind.TIME: lambda text: time.fromisoformat(time_text(text, 6)),
    Kind.TIMESTAMP: _read_timestamp,
}
_CLOCKS = {"current_timestamp": "%Y-%m-%d %H:%M:%S", "current_date": "%Y-%m-%d", "current_time": "%H:%M:%S"}
_NORMAL_FORMS: dict[Kind, Callable[[Any], Any]] = {
    Kind.BOOLEAN: read_boolean,
    Kind.UUID: read_uuid,
    Kind.DATE: date_text,
    Kind.TIME: partial(time_text, digits=6),
    Kind.TIMESTAMP: partial(timestamp_text, digits=6),
}


def column_of(name: str, declared: str) -> Column:
    type_name = re.split(r"[ (]", declared)[0].upper()
    by_affinity = (kind for pattern, kind in _AFFINITIES if re.search(pattern, declared.upper()))
    kind = KINDS.get(type_name) or next(by_affinity, Kind.ANY)
    column = Column(name, kind, type_name.lower(), declared, is_utc=type_name in ZONED)
    sizes = [int(size) for size in re.findall(r"(?<=[(,]) *(\d{1,9})", declared)]
    if kind is Kind.DECIMAL and sizes:
        return replace(column, precision=sizes[0], scale=sizes[1] if len(sizes) > 1 else 0)
    return replace(column, length=sizes[0]) if kind in (Kind.TEXT, Kind.BINARY) and sizes else column


def read_as(kind: Kind, value: Any) -> Any:
    """Converts a stored value to the kind.

    SQLite lets a column hold anything, so one that does not fit is passed on.
    """
    if kind not in _READERS or not isinstance(value, bytes | str | int | float):
        return value
    try:
        text = _text_of(value)
    except UnicodeDecodeError:
        return value
    try:
        return _READERS[kind](text)
    except ValueError:
        return int(text) if re.fullmatch(r"-?[1-9][0-9]{0,17}", text) else text


def _read_instant(value: bytes) -> Any:
    moment = read_as(Kind.TIMESTAMP, value)
    return moment.replace(tzinfo=UTC) if isinstance(moment, datetime) else moment


def register_functions(connection: sqlite3.Connection, zone: tzinfo | None) -> None:
    functions: dict[str, Callable[[Any], Any]] = {
        "dbc_lower": lambda text: lower_each(text) if isinstance(text, str) else text,
        "dbc_upper": lambda text: text.upper() if isinstance(text, str) else text,
        **{name: partial(_normal, kind) for kind, name in NORMALIZED.items()},
        "dbc_local": partial(_normal, Kind.TIMESTAMP, zone=zone),
    }
    connection.create_function("dbc_now", 0, lambda: f"{datetime.now(zone or UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3])
    # SQLite's own are always in UTC. These take their place, also in defaults and triggers.
    for name, form in _CLOCKS.items() if zone else ():
        connection.create_function(name, 0, lambda form=form: format(datetime.now(zone), form))
    connection.create_function("dbc_is", 2, _is_of_kind, deterministic=True)
    for name, function in functions.items():
        connection.create_function(name, 1, function, deterministic=True)
    connection.create_collation("dbc_decimal", _compare_decimals)
    for kind in (Kind.TIMESTAMP, Kind.UUID):
        connection.create_collation(COLLATIONS[kind], partial(_compare_by_meaning, kind, zone))
    connection.create_aggregate("dbc_sum", 1, _Total)  # type: ignore[arg-type]
    connection.create_aggregate("dbc_avg", 2, _Total)  # type: ignore[arg-type]


def _normal(kind: Kind, value: Any, zone: tzinfo | None = None) -> Any:
    """Returns the value in the form that the service would store, or else as a reply shows it."""
    try:
        return _NORMAL_FORMS[kind](as_local(_text_of(value), zone) if zone else _text_of(value))
    except ValueError:
        return read_as(kind, value)


def _is_of_kind(kind: str, value: Any) -> bool:
    try:
        _READERS[Kind[kind]](_text_of(value))
    except ValueError:
        return False
    return True


def _text_of(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else f"{value:.15g}" if isinstance(value, float) else str(value)


def _decimal(text: str) -> Decimal | None:
    try:
        return number if (number := Decimal(text)).is_finite() else None
    except InvalidOperation:
        return None


def _compare_decimals(left: str, right: str) -> int:
    """Compares two texts as numbers. A text that is not a number sorts last."""
    first, second = _decimal(left), _decimal(right)
    if first is None or second is None:
        return side_of((first is None, left), (second is None, right))
    return int(first.compare(second))


def _compare_by_meaning(kind: Kind, zone: tzinfo | None, left: str, right: str) -> int:
    return side_of(str(_normal(kind, left, zone)), str(_normal(kind, right, zone)))


class _Total:
    """A sum, or with a scale an average, that does not pass through floats."""

    def __init__(self) -> None:
        self._sum, self._count = Decimal(0), 0
        self._scale: int | None = None

    def step(self, text: str | None, scale: int | None = None) -> None:
        if text is not None:
            self._sum, self._count, self._scale = (_EXACT.add(self._sum, _decimal(text) or 0), self._count + 1, scale)

    def finalize(self) -> str | None:
        if self._scale is None:
            return format(self._sum, "f") if self._count else None
        average = _EXACT.divide(self._sum, self._count)
        return format(average.quantize(Decimal(1).scaleb(-self._scale), context=_EXACT), "f")


# Only connections that ask for declared types get these, and the store's do not.
for _name, _kind in KINDS.items():
    sqlite3.register_converter(_name, _read_instant if _name in ZONED else partial(read_as, _kind))
