"""The options of the list of requests."""

from collections.abc import Mapping
from typing import Any

from dbconnector.schemas.fields import count, one_of, text
from dbconnector.schemas.payload import Payload
from dbconnector.store.requests import RUNNING, STATES
from dbconnector.store.snapshot import Snapshot

_DEFAULT_LIMIT = 100


class RequestsSchema(Payload):
    state = text("`running` by default, `failed` or `slow`", one_of(STATES))
    user = text("The caller's ID or username")
    connection = text("A connToken or a connection's name")
    limit = count(f"{_DEFAULT_LIMIT} by default")


def filters_of(options: Mapping[str, Any], snapshot: Snapshot) -> dict[str, Any]:
    """Returns the loaded options as the arguments of `list_requests`."""
    user, connection = options.get("user"), options.get("connection")
    return {
        "state": options.get("state", RUNNING),
        "user_id": snapshot.existing_user(user).id if user else None,
        "connection_id": snapshot.connection_by_name_or_token(connection).id if connection else None,
        "limit": options.get("limit", _DEFAULT_LIMIT),
    }
