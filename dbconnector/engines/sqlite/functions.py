"""The functions that translated statements need, and SQLite lacks.

A stored value that is not of its column's type gives NULL.
"""

import re
import sqlite3
from collections.abc import Callable
from datetime import datetime, time
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from dbconnector.engines.sqlite.values import read_as
from dbconnector.model.columns import Column, Kind
from dbconnector.wire.presentation import Presentation
from dbconnector.wire.writing import to_text

_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)
_OPERATIONS = {"+": _EXACT.add, "-": _EXACT.subtract, "*": _EXACT.multiply, "%": _EXACT.remainder}


def register(connection: sqlite3.Connection, presentation: Callable[[], Presentation | None]) -> None:
    functions: dict[str, Callable[..., Any]] = {
        "dbc_calculate": _calculate,
        "dbc_quotient": _quotient,
        "dbc_round": _round,
        "dbc_whole": _whole,
        "dbc_decimal_text": _decimal_text,
        "dbc_replace": _replace,
        "dbc_date_part": _date_part,
        "dbc_shown": lambda kind, value: _shown(Kind[kind], value, presentation()),
    }
    for name, function in functions.items():
        connection.create_function(name, function.__code__.co_argcount, function, deterministic=True)
    connection.create_aggregate("dbc_total", 1, _Total)  # type: ignore[arg-type]


def _decimal(value: Any) -> Decimal | None:
    number = read_as(Kind.DECIMAL, value)
    return number if isinstance(number, Decimal) and number.is_finite() else None


def _stored(number: Decimal) -> int | float:
    """Returns the number as SQLite holds it: an integer if it is one and fits, else a float."""
    return int(number) if number == number.to_integral_value() and -(2**63) <= number < 2**63 else float(number)


def _to_scale(number: Decimal, scale: int, rounding: str) -> Decimal:
    return number.quantize(Decimal(1).scaleb(-scale), rounding, _EXACT)


def _calculate(left: Any, sign: str, right: Any) -> int | float | None:
    first, second = _decimal(left), _decimal(right)
    return None if first is None or second is None else _stored(_OPERATIONS[sign](first, second))


def _quotient(left: Any, right: Any, scale: int, rounding: str) -> int | float | None:
    dividend, divisor = _decimal(left), _decimal(right)
    if dividend is None or not divisor:
        return None
    return _stored(_to_scale(_EXACT.divide(dividend, divisor), scale, rounding))


def _round(value: Any, scale: int, rounding: str) -> int | float | None:
    number = _decimal(value)
    return None if number is None else _stored(_to_scale(number, scale, rounding))


def _whole(value: Any, rounding: str) -> int | float | None:
    """Rounds to a whole number. A float counts here with all its digits, not only the first 15."""
    number = Decimal(value) if isinstance(value, float) else _decimal(value)
    return _stored(_to_scale(number, 0, rounding)) if number is not None and number.is_finite() else None


def _decimal_text(value: Any, scale: int) -> str | None:
    number = _decimal(value)
    return None if number is None else format(_to_scale(number, scale, ROUND_HALF_UP), "f")


def _replace(text: Any, old: Any, new: Any) -> str | None:
    """Replaces `old` with `new`, matching in any letter case."""
    if text is None or old is None or new is None:
        return None
    return re.sub(re.escape(str(old)), lambda _: str(new), str(text), flags=re.IGNORECASE)


def _date_part(part: str, value: Any) -> int | None:
    moment = read_as(Kind.TIMESTAMP, value)
    moment = moment if isinstance(moment, datetime) else read_as(Kind.TIME, value)
    return getattr(moment, part.lower(), None) if isinstance(moment, datetime | time) else None


def _shown(kind: Kind, value: Any, presentation: Presentation | None) -> Any:
    """Returns the value as a reply shows it in a column of that kind."""
    if isinstance(value, int | float):
        return value
    typed, convert = read_as(kind, value), presentation and presentation.converter_for(Column("", kind))
    return to_text(convert(typed) if convert and typed is not None else typed)


class _Total:
    """A sum that does not pass through floats."""

    def __init__(self) -> None:
        self._sum, self._count = Decimal(0), 0

    def step(self, value: Any) -> None:
        if (number := _decimal(value)) is not None:
            self._sum, self._count = _EXACT.add(self._sum, number), self._count + 1

    def finalize(self) -> int | float | None:
        return _stored(self._sum) if self._count else None
