"""The audit trail: each change, stored in the transaction that makes it."""

from collections.abc import Callable, Mapping
from typing import Any

import sqlalchemy as sa

from dbconnector.store.clock import now_in_milliseconds, to_datetime
from dbconnector.store.database import Change, Store
from dbconnector.store.records import Connection, User, name_key
from dbconnector.store.tables import audit
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import to_json

ACTIONS = (
    *("user.create", "user.update", "user.disable"),
    *("connection.create", "connection.update", "connection.disable"),
    *("grant.create", "grant.update", "grant.revoke"),
    *("statement.create", "statement.update", "statement.delete"),
    *("key.create", "key.revoke", "key.rotate"),
    "request.cancel",
)


def record(
    change: Change,
    action: str,
    changes: Mapping[str, Any],
    *,
    user: User | None = None,
    connection: Connection | None = None,
    **other_subjects: object,
) -> None:
    """Adds an entry to the audit trail. `other_subjects` names what else was changed, such as a key or a statement."""
    names = {"User": user and user.username, "Connection": connection and connection.name, **other_subjects}
    credentials = {"ActorKey": change.actor.key, "ActorSubject": change.actor.subject}
    details = {**names, "Changes": changes} | {key: value for key, value in credentials.items() if value}
    subjects = {"user_id": user.id} if user else {}
    subjects |= {"connection_id": connection.id} if connection else {}
    entry = {
        "id": change.next_id(audit),
        "at": now_in_milliseconds(),
        "actor": change.actor.name,
        "actor_key": name_key(change.actor.name),
        "address": change.actor.address,
        "action": action,
        "details": to_json(details).decode(),
    }
    change.sql.execute(audit.insert().values(**entry, **subjects))


def was_revoked(change: Change, user_id: int, connection_id: int) -> bool:
    """Returns whether the trail shows that this grant was ever revoked."""
    entries = sa.select(audit.c.id).where(audit.c.user_id == user_id, audit.c.connection_id == connection_id)
    return change.sql.execute(entries.where(audit.c.action == "grant.revoke")).first() is not None


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """Returns {"from": old, "to": new} for each key of `after` whose value has changed."""
    return {key: {"from": before.get(key), "to": value} for key, value in after.items() if before.get(key) != value}


def action_name(noun: str, before: User | Connection | None, after: User | Connection) -> str:
    """Returns the action to record: `noun` followed by .create, .disable or .update."""
    return f"{noun}.{'create' if before is None else 'disable' if before.enabled > after.enabled else 'update'}"


def read_trail(store: Store, wanted: Mapping[str, Any], limit: int, page: int) -> list[dict[str, Any]]:
    """Returns one page of the entries that match all of `wanted`, newest first. Pages count from 0."""
    tests: dict[str, Callable[[Any], sa.ColumnElement[bool]]] = {
        "actor": lambda name: audit.c.actor_key == name_key(name),
        "action": lambda action: (audit.c.action == action) | audit.c.action.startswith(f"{action}."),
        "user_id": lambda number: audit.c.user_id == number,
        "connection_id": lambda number: audit.c.connection_id == number,
        "since": lambda moment: audit.c.at >= sa.literal(moment, sa.BigInteger),
        "until": lambda moment: audit.c.at < sa.literal(moment, sa.BigInteger),
    }
    query = audit.select().where(*(tests[key](value) for key, value in wanted.items()))
    with store.transaction() as sql:
        last = sql.scalar(sa.select(sa.func.max(audit.c.id))) or 0
        if not limit or page * limit > last:
            return []
        rows = sql.execute(query.order_by(audit.c.id.desc()).limit(limit).offset(page * limit)).all()
    return [
        {
            "ID": row.id,
            "Time": to_datetime(row.at),
            "Actor": row.actor,
            "Address": row.address,
            "Action": row.action,
            "userid": row.user_id,
            "connid": row.connection_id,
            **read_json(row.details),
        }
        for row in rows
    ]
