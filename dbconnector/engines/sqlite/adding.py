"""Adds to a stored number by the rules that the other engines apply themselves."""

from decimal import Context, Decimal
from typing import Any

from dbconnector.engines.sqlite.dialect import Sqlite
from dbconnector.engines.sqlite.values import read_as
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.values import Value

_EXACT = Context(prec=2100)
_DIALECT = Sqlite()


def add(stored: Any, amount: str, name: str, kind: str, precision: int | None, scale: int | None) -> Value:
    """Returns the sum in its stored form. Raises an ApiError if there is none, or if the column cannot hold it."""
    number = Decimal(repr(stored)) if isinstance(stored, int | float) else read_as(Kind.DECIMAL, stored)
    if number is None:
        return stored  # type: ignore[no-any-return]
    if not isinstance(number, Decimal) or not number.is_finite():
        raise ApiError(Problem.INVALID_VALUE, name=name, reason="a row holds something there that is no number")
    column = Column(name, Kind[kind], declared="the column", precision=precision, scale=scale)
    (total,) = _DIALECT.convert_to_store(column, [_EXACT.add(number, Decimal(amount))])
    return _DIALECT.wire(column, total)
