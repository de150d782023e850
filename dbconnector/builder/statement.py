"""A statement and its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

from dbconnector.model.values import Value


@dataclass(frozen=True, slots=True)
class Statement:
    sql: str
    parameters: Sequence[Value] = ()
    # The most rows that it can give, where that is known.
    most_rows: int | None = None
    # Whether the server may copy the rows into a temporary table, as it does to sort a join.
    is_buffered: bool = False
    # For an insert into a table of `logKeys`: its rows' keys, if it does not return them.
    given_keys: Sequence[Sequence[Value]] | None = None
