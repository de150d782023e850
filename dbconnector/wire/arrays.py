"""Reads PostgreSQL's text of an array, such as {1,NULL,"a b"}, as a list of typed values."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Any

from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import Converter

_READERS: dict[Kind, Callable[[str], Any]] = {
    Kind.BOOLEAN: lambda text: text == "t",
    Kind.INTEGER: int,
    Kind.DECIMAL: Decimal,
    Kind.FLOAT: float,
    Kind.REAL: float,
    Kind.BINARY: lambda text: bytes.fromhex(text[2:]),
    Kind.DATE: date.fromisoformat,
    Kind.TIME: lambda text: text if text.startswith("24") else time.fromisoformat(text),
    Kind.TIMESTAMP: datetime.fromisoformat,
    Kind.INSTANT: lambda text: datetime.fromisoformat(text).astimezone(UTC),
}


def read_array(element: Column, convert: Converter | None, text: str) -> Any:
    """Returns the elements, each passed through `convert`. An array that does not count from 1 stays as its text."""
    if not text.startswith("{"):
        return text
    separator = ":" if element.is_shape else ";" if element.type_name == "box" else ","
    levels: list[list[Any]] = [[]]
    for found in re.finditer(rf'[{{}}]|"((?:[^"\\]|\\.)*+)"|[^{{}}{separator}]+', text, re.DOTALL):
        if found[0] == "{":
            levels.append([])
        elif found[0] == "}":
            inner = levels.pop()
            levels[-1].append(inner)
        elif found[0] == "NULL":
            levels[-1].append(None)
        else:
            value = _typed(element, found[0] if found[1] is None else re.sub(r"(?s)\\(.)", r"\1", found[1]))
            levels[-1].append(convert(value) if convert else value)
    return levels[0][0]


def _typed(element: Column, text: str) -> Any:
    if text in ("NaN", "Infinity", "-Infinity"):
        # JSON has no such numbers, and null would be written back as NULL.
        return text
    try:
        return _READERS.get(element.kind, str)(text)
    except (ValueError, ArithmeticError):
        # A date outside the years 1 to 9999, or an amount of money with its currency.
        return text
