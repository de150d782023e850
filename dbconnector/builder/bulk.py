"""A fast path that converts a whole column of values at once, if all of them are in their plainest form.

The result equals what `values.convert` and `values.fit` give value by value. Those handle every other case.
"""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import repeat
from typing import Any

from dbconnector.model.columns import Column, Kind
from dbconnector.model.values import Value

_ISO_TIMESTAMPS = re.compile(r"(?:\d{4}-\d\d-\d\d[T ](?:[01]\d|2[0-3]):\d\d:\d\d(?:\.\d{1,6})?Z?\n)*+", re.ASCII)


def convert_all(column: Column, values: Sequence[Any]) -> list[Value] | None:
    """Returns the converted values, or None if they must be converted one by one."""
    types, convert = _FAST_PATHS.get(column.kind, (set(), None))
    found = set(map(type, values))
    present = [value for value in values if value is not None] if type(None) in found else values
    if convert is None or column.takes_native or not present or not found - {type(None)} <= types:
        return None
    try:
        converted = convert(column, present)
    except (ArithmeticError, ValueError):
        return None
    if converted is None or present is values:
        return None if converted is None else list(converted)
    remaining = iter(converted)
    return [None if value is None else next(remaining) for value in values]


def _integers(column: Column, values: Sequence[int]) -> Sequence[Value] | None:
    return values if column.bounds[0] <= min(values) and max(values) <= column.bounds[1] else None


def _decimals(column: Column, values: Sequence[Decimal]) -> Sequence[Value] | None:
    if column.precision is None or column.scale is None or not 0 <= column.scale <= column.precision:
        return None
    # A value with too many digits for the column raises an ArithmeticError.
    context = Context(prec=column.precision, rounding=ROUND_HALF_UP)
    return list(map(context.quantize, values, repeat(Decimal(1).scaleb(-column.scale))))


def _texts(column: Column, values: Sequence[str]) -> Sequence[Value] | None:
    fits = not column.length or max(map(len, values)) <= column.length
    return values if fits and "\0" not in "".join(values) else None


def _timestamps(column: Column, values: Sequence[str]) -> Sequence[Value] | None:
    joined = "\n".join(values) + "\n"
    if joined.count("\n") != len(values) or not _ISO_TIMESTAMPS.fullmatch(joined):
        return None
    if column.zone and (joined.count("Z") < len(values) if column.holds_instants else "Z" in joined):
        return None
    texts = joined.replace("T", " ").replace("Z", "").split("\n")[:-1]
    # Raises a ValueError for a date that does not exist.
    list(map(datetime.fromisoformat, texts))
    offset = "+00:00" if column.kind is Kind.INSTANT else ""
    return [(text.rstrip("0").rstrip(".") if "." in text else text) + offset for text in texts]


# For each kind: the Python types that the fast path takes, and their converter.
_FAST_PATHS: dict[Kind, tuple[set[type], Callable[[Column, Any], Sequence[Value] | None] | None]] = {
    Kind.BOOLEAN: ({bool}, lambda _column, values: values),
    Kind.INTEGER: ({int}, _integers),
    Kind.DECIMAL: ({Decimal, int}, _decimals),
    Kind.TEXT: ({str}, _texts),
    Kind.TIMESTAMP: ({str}, _timestamps),
    Kind.INSTANT: ({str}, _timestamps),
}
