"""Rewrites a caller's query so that the driver reads its dates, times and money exactly."""

import datetime
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from dbconnector.engines.postgres.dialect import Postgres
from dbconnector.model.columns import Column, Kind

# For each column of a result: Python's type for it if it needs a cast, or else None.
Casts = tuple[type | None, ...]

# The type and precision by which the driver describes money.
_MONEY = float, 10
_TEMPORAL = (datetime.datetime, datetime.date, datetime.time)
_dialect = Postgres()


def casts_for(description: Sequence[Sequence[Any]]) -> Casts:
    """Returns the casts that a result with this description by the driver needs."""
    return tuple([each[1] if each[1] in _TEMPORAL or (each[1], each[4]) == _MONEY else None for each in description])


def exact_query(sql: str, casts: Casts) -> str:
    """Returns the query with those casts. Its columns lose their names."""
    listed, names = _lists_for(casts)
    return f"SELECT {listed} FROM ({sql}) AS q({names})"


def types_query(sql: str, count: int) -> str:
    """Returns a query that names the type of each of a query's columns, without running it."""
    names = [f"c{position}" for position in range(count)]
    # COALESCE turns a domain into the type that it is made from.
    listed = ", ".join(f"CAST(pg_typeof(COALESCE({name}, NULL)) AS text)" for name in names)
    no_rows = f"(SELECT * FROM ({sql}) AS q LIMIT 0) AS q({', '.join(names)})"
    return f"SELECT {listed} FROM (SELECT) AS one LEFT JOIN {no_rows} ON true"


def without_placeholders(names: Sequence[str]) -> list[str]:
    """Returns the names, with "" for each that the server has made up for an expression."""
    return ["" if name == "?column?" else name for name in names]


@lru_cache(maxsize=256)
def _lists_for(casts: Casts) -> tuple[str, str]:
    names = [f"c{position}" for position in range(len(casts))]
    return ", ".join(map(_exact_column, names, casts)), ", ".join(names)


def _exact_column(name: str, python_type: type | None) -> str:
    if python_type is datetime.datetime:
        zoned = f"CAST({name} AS timestamptz) AT TIME ZONE 'UTC'"
        has_zone = f"pg_typeof({name}) = CAST('timestamptz' AS regtype)"
        in_utc = f"(CASE WHEN {has_zone} THEN {zoned} ELSE CAST({name} AS timestamp) END)"
        return _dialect.read(Column(name, Kind.TIMESTAMP), in_utc)
    if python_type in (datetime.date, datetime.time):
        return _dialect.read(Column(name, Kind.DATE if python_type is datetime.date else Kind.TIME), name)
    return f"CAST({name} AS numeric)" if python_type is float else name
