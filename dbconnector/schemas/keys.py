"""The body that makes an API key. Nothing in it is ignored, because ignoring a part could widen the key."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from dbconnector.errors import ApiError, Problem
from dbconnector.schemas.fields import names, read_listed_names, text
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.records import role_field
from dbconnector.store.clock import milliseconds_of, now_in_milliseconds
from dbconnector.store.records import read_label
from dbconnector.store.snapshot import Snapshot

_read_key_name = partial(read_label, longest=100)
_MILLISECONDS_IN = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}


def read_expiry(written: str) -> int:
    """Returns the expiry in milliseconds since the epoch, from a time or from a span such as 90d."""
    now, span = now_in_milliseconds(), re.fullmatch(r"([0-9]{1,6}) ?([smhd])", written.strip().lower())
    try:
        expires = now + int(span[1]) * _MILLISECONDS_IN[span[2]] if span else milliseconds_of(written)
    except ValueError:
        raise ValueError("must be a time, such as 2030-01-31T00:00:00Z, or a span, such as 10m, 12h or 90d") from None
    if expires <= now:
        raise ValueError("must be in the future")
    return expires


def _read_connections(value: object) -> list[str]:
    if not (listed := read_listed_names(value)) or not all(listed):
        raise ValueError("must name a connection. Leave it out for all of the user's")
    return listed


class NewKeySchema(Payload):
    name = text("What the key is for. Logs show it", _read_key_name, missing=Problem.MISSING_NAME)
    expires = text("A time, or a span such as 90d or 12h. By default it never expires", read_expiry, may_be_blank=True)
    role = role_field("Narrows the user's role", may_be_blank=True)
    connections = names("Narrows the key to these connTokens or names", _read_connections, may_be_blank=True)


def with_connection_ids(values: Mapping[str, Any], snapshot: Snapshot) -> dict[str, Any]:
    """Returns the values with `connections` (names or connTokens) replaced by `connection_ids`."""
    resolved = dict(values)
    if listed := resolved.pop("connections", None):
        found = {each: snapshot.connection_by_token(each) or snapshot.connection_named(each) for each in listed}
        if unknown := next((each for each, connection in found.items() if connection is None), None):
            raise ApiError(Problem.INVALID_FIELD, key="connections", reason=f"there is no connection '{unknown}'")
        resolved["connection_ids"] = frozenset(each.id for each in found.values() if each)
    return resolved
