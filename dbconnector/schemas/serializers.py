"""The store's records as the API, the commands and an export show them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from dbconnector.access.caller import Caller
from dbconnector.engines.config import MASK
from dbconnector.store.clock import to_datetime
from dbconnector.store.records import ApiKey, Connection, Grant, SavedStatement, Use, User
from dbconnector.store.snapshot import Snapshot


def user_record(user: User) -> dict[str, Any]:
    return {
        "ID": user.id,
        "Username": user.username,
        "Password": MASK,
        "IPAddresses": user.ip_addresses,
        "Enabled": user.enabled,
        "Role": int(user.role),
        "TTL": user.ttl,
        **({"External": user.external} if user.external else {}),
        **({"RateLimit": user.rate_limit} if user.rate_limit else {}),
    }


def connection_record(connection: Connection) -> dict[str, Any]:
    return {
        "ID": connection.id,
        "Token": connection.token,
        "Name": connection.name,
        "ConnectionString": connection.config and connection.config.masked(),
        "Description": connection.description,
        "Enabled": connection.enabled,
    }


def grant_record(snapshot: Snapshot, grant: Grant, uses: Mapping[tuple[int, int], Use]) -> dict[str, Any]:
    connection = connection_record(snapshot.connections[grant.connection_id])
    use = uses.get((grant.user_id, grant.connection_id), Use(0, None))
    return {
        "Username": snapshot.users[grant.user_id].username,
        "userid": grant.user_id,
        "connid": grant.connection_id,
        **{key: connection[key] for key in ("Token", "ConnectionString", "Description", "Enabled")},
        "Count": use.count,
        "LastUse": use.last,
        **({"Scope": grant.scope.document} if grant.scope else {}),
        # It tells an import that this scope's "*" is not from a release in which that gave nothing.
        **({"Wildcard": True} if grant.scope and grant.scope.others else {}),
    }


def shown_to(caller: Caller, record: dict[str, Any]) -> dict[str, Any]:
    """Returns the record as this caller may see it.

    A key that is narrowed to connections may sit in a web page, so it gets no connection string.
    """
    return {**record, "ConnectionString": None} if caller.is_limited_to_connections else record


def key_record(snapshot: Snapshot, key: ApiKey, last_uses: Mapping[int, datetime]) -> dict[str, Any]:
    ids = key.connection_ids
    tokens = None if ids is None else [each.token for each in snapshot.connections.values() if each.id in ids]
    return {
        "ID": key.id,
        "Name": key.name,
        "Prefix": key.prefix,
        "Role": key.role and int(key.role),
        "Connections": tokens,
        "Created": to_datetime(key.created),
        "Expires": key.expires and to_datetime(key.expires),
        "LastUse": last_uses.get(key.id),
    }


def statement_record(saved: SavedStatement, *, with_sql: bool) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "description": "",
        "params": {},
        "results": None,
        "writes": False,
        "cache": 0,
        "public": False,
    }
    record = {"name": saved.name, **defaults, **saved.definition.document}
    return {key: value for key, value in record.items() if with_sql or key not in ("statement", "dialect")}
