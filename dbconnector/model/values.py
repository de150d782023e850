"""A value as the database is given it."""

import re
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class Stored:
    """A value in the engine's own form, to be compared as it is."""

    value: "Value"


@dataclass(frozen=True, slots=True)
class Added:
    """An update's new value for a number: what the row holds, and this much more."""

    amount: "Value"


@dataclass(frozen=True, slots=True)
class Staged:
    """A long value that the session holds already, and the expression that gives it."""

    sql: str


class Shape(str):
    """A shape that a caller gave as GeoJSON, in well-known text with its SRID in front. Longitude comes first."""

    wkb: bytes
    has_height: bool
    # The shape as it was sent, if that named no reference system and the column declares none.
    as_sent: "Shape | None" = None


Value = None | bool | int | float | Decimal | str | bytes | Stored | Added | Staged


def split_srid(text: str) -> tuple[int | None, str]:
    """Splits a shape such as SRID=2249;POINT(1 2) into its SRID, or None, and its well-known text."""
    match = re.match(r"\s*SRID=([0-9]{1,9});", text, re.IGNORECASE)
    return (int(match[1]), text[match.end() :]) if match else (None, text)
