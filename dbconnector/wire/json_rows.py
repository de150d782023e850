"""Rows and whole replies as JSON.

Rows go a column at a time, so that the common types take no Python call for each value. Each cell is what `to_json`
gives for it alone.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from types import NoneType
from typing import Any

import orjson

from dbconnector.model.results import JsonRows, Row, Rows
from dbconnector.wire.writing import DateText, TemporalText, TimeText, to_json

Values = Sequence[Any]

_WHOLE_SECOND = re.compile(rb"Z(?<=:\d\dZ)")
_END_OF_DAY = re.compile(rb'"(?<=\d")')
TEXT_TYPES = {str, TemporalText, DateText, TimeText}


def json_document(value: Any) -> Iterator[bytes]:
    """Returns the JSON of a result's document, or of a part of it, in chunks that are made as they are read."""
    return _array(value) if isinstance(value, Rows) else _members(value)


def _members(value: Any) -> Iterator[bytes]:
    if isinstance(value, dict | list) and value and not _is_plain(value):
        is_object = isinstance(value, dict)
        for position, member in enumerate(value):
            opening = b"," if position else b"{" if is_object else b"["
            yield opening + to_json(member) + b":" if is_object else opening
            yield from json_document(value[member] if is_object else member)
        yield b"}" if is_object else b"]"
    else:
        yield to_json(value() if callable(value) else value)


def json_lines(rows: Rows, ending: bytes = b"\n") -> Iterator[bytes]:
    """Yields the rows as objects, each followed by `ending`, which is one byte."""
    if isinstance(rows, JsonRows):
        return (chunk.replace(b"\n", ending) for chunk in rows.chunks)
    return map(partial(json_objects, rows.names, ending=ending), rows.batches)


def _array(rows: Rows) -> Iterator[bytes]:
    # Each chunk's last byte waits for the next, because the very last is a comma too many.
    waiting, has_rows = b"[", False
    for chunk in filter(None, json_lines(rows, b",")):
        yield waiting + chunk[:-1]
        waiting, has_rows = chunk[-1:], True
    yield b"]" if has_rows else b"[]"


def _is_plain(value: dict[str, Any] | list[Any]) -> bool:
    members = value.values() if isinstance(value, dict) else value
    return not any(isinstance(each, dict | list | Rows) or callable(each) for each in members)


def json_objects(names: Sequence[str], rows: Sequence[Row], ending: bytes) -> bytes:
    """Returns the rows as JSON objects, each followed by `ending`.

    Of two columns with one name, the first is used. Values beyond the last name are left out.
    """
    if len(rows) == 1 and len(only := dict(zip(names, rows[0], strict=False))) == len(names):
        return to_json(only) + ending
    columns, parts = list(zip(*rows, strict=True)), list[bytes | list[bytes]]()
    for name, position in first_of_each_name(names).items() if rows else ():
        parts += [(b"," if parts else b"{") + to_json(name) + b":", _json_cells(columns[position])]
    return b"".join(_interleaved([*(parts or [b"{"]), b"}" + ending], len(rows)))


def first_of_each_name(names: Sequence[str]) -> dict[str, int]:
    """Returns the position of the first column with each name."""
    columns: dict[str, int] = {}
    for position, name in enumerate(names):
        columns.setdefault(name, position)
    return columns


def _interleaved(parts: Sequence[bytes | list[bytes]], count: int) -> list[bytes]:
    """Returns the pieces of `count` rows in order. A part is bytes for all rows, or a list with a piece for each."""
    pieces: list[Any] = [*parts] * count
    for position, part in enumerate(parts):
        if isinstance(part, list):
            pieces[position :: len(parts)] = part
    return pieces


def _json_cells(values: Values) -> list[bytes]:
    types = set(map(type, values)) - {NoneType}
    if types <= TEXT_TYPES:
        try:
            # Indented output has a line for each value, and a JSON string holds no raw line break.
            return orjson.dumps(values, option=orjson.OPT_INDENT_2)[4:-2].split(b",\n  ")
        except orjson.JSONEncodeError:
            pass
    elif listed := json_of_all(types, values):
        return listed.split(b",")
    return list(map(to_json, values))


def json_of_all(types: set[type], values: Values) -> bytes | None:
    """Returns the values' JSON joined by commas, or None unless all have one type whose JSON holds no comma.

    It also returns None if a value needs the slower `to_json`.
    """
    encode = _COLUMN_ENCODERS.get(next(iter(types))) if len(types) == 1 else None
    try:
        return encode(values) if encode else None
    except orjson.JSONEncodeError:
        return None


def _plain(values: Values) -> bytes:
    return orjson.dumps(values)[1:-1]


def _decimals(values: Values) -> bytes | None:
    listed = ",".join(map(str, values)).replace("None", "null")
    # These letters mean an exponent, NaN or Infinity.
    return None if any(letter in listed for letter in "EeNI") else listed.encode()


def _timestamps(values: Values) -> bytes | None:
    listed = orjson.dumps(values, option=orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z)[1:-1]
    if listed.count(b"Z") + listed.count(b"null") < len(values):
        # Some value is in a zone other than UTC.
        return None
    return _WHOLE_SECOND.sub(b".000Z", listed.replace(b"000Z", b"Z"))


def _dates(values: Values) -> bytes:
    return _END_OF_DAY.sub(b'T00:00:00.000Z"', _plain(values))


_COLUMN_ENCODERS: dict[type, Callable[[Values], bytes | None]] = {
    int: _plain,
    float: _plain,
    bool: _plain,
    Decimal: _decimals,
    datetime: _timestamps,
    date: _dates,
}
