"""The lists of running, failed and slow requests, which all workers and tasks share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from dbconnector.errors import ApiError, Problem
from dbconnector.store import audit
from dbconnector.store.clock import now_in_milliseconds
from dbconnector.store.database import Change, Store
from dbconnector.store.tables import requests
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import to_json

RUNNING, FAILED, SLOW = STATES = "running", "failed", "slow"
MOST_KEPT = 1000
# So that one caller's flood does not push out everyone else's entries.
_MOST_KEPT_FOR_A_USER = 100
# After this long without a heartbeat, a running request's worker counts as dead.
_MILLISECONDS_KEPT = {RUNNING: 5000, FAILED: 86_400_000, SLOW: 86_400_000}


@dataclass
class Entry:
    state: str
    user_id: int
    connection_id: int
    record: dict[str, Any]
    repeats: int = 1

    def row(self, at: int) -> dict[str, Any]:
        ids = {"user_id": self.user_id, "connection_id": self.connection_id}
        return {"state": self.state, "at": at, **ids, "details": to_json(self.record).decode()}


def report_running(store: Store, running: Mapping[str, Entry], ended: Collection[str]) -> dict[str, str]:
    """Writes one worker's running requests, and removes those that have ended.

    Returns the IDs of those that are to be cancelled, each with who has asked for that.
    """
    with store.transaction(writes=True) as sql:
        if ended:
            sql.execute(requests.delete().where(requests.c.id.in_(ended)))
        _put(sql, running)
        asked = sa.select(requests.c.id, requests.c.cancelled_by).where(requests.c.id.in_(running))
        return {id: actor for id, actor in sql.execute(asked) if actor}


def report_ended(store: Store, entries: Mapping[str, Entry]) -> None:
    """Adds failed and slow requests. One with the ID of an earlier entry counts as its repeat."""
    with store.transaction(writes=True) as sql:
        _put(sql, entries)
        for state, user_id in sorted({(each.state, each.user_id) for each in entries.values()}):
            _trim(sql, sa.and_(requests.c.state == state, requests.c.user_id == user_id), _MOST_KEPT_FOR_A_USER)
        for state in sorted({each.state for each in entries.values()}):
            _trim(sql, requests.c.state == state, MOST_KEPT)


def purge(store: Store) -> None:
    """Removes old entries, and those of workers that have died."""
    is_old = sa.not_(sa.or_(*map(_is_listed, STATES)))
    with store.transaction() as sql:
        if not sql.execute(sa.select(requests.c.id).where(is_old).limit(1)).first():
            return
    with store.transaction(writes=True) as sql:
        sql.execute(requests.delete().where(is_old))


def list_requests(
    store: Store, state: str, user_id: int | None = None, connection_id: int | None = None, limit: int = MOST_KEPT
) -> list[dict[str, Any]]:
    """Returns the running requests with the oldest first, or the failed or slow ones with the latest first."""
    wanted = ((requests.c.user_id, user_id), (requests.c.connection_id, connection_id))
    query = requests.select().where(_is_listed(state), *(column == id for column, id in wanted if id is not None))
    with store.transaction() as sql:
        rows = sql.execute(query.order_by(requests.c.at.desc(), requests.c.id)).all()
    if state == RUNNING:
        return sorted((read_json(row.details) for row in rows), key=lambda record: record["Started"])[:limit]
    return [{**read_json(row.details), "Count": row.repeats} for row in rows[:limit]]


def ask_to_cancel(change: Change, request_id: str) -> None:
    """Marks the running requests with this ID, which their workers then cancel. Raises if there is none."""
    rows = change.sql.execute(requests.select().where(_is_listed(RUNNING))).all()
    found = {row.id: record for row in rows if (record := read_json(row.details))["ID"] == request_id}
    if not found:
        raise ApiError(Problem.NOT_FOUND)
    change.sql.execute(requests.update().where(requests.c.id.in_(found)).values(cancelled_by=change.actor.name))
    for record in found.values():
        audit.record(change, "request.cancel", {}, Request={key: record[key] for key in ("ID", "User", "Connection")})


def _is_listed(state: str) -> sa.ColumnElement[bool]:
    return sa.and_(requests.c.state == state, requests.c.at > now_in_milliseconds() - _MILLISECONDS_KEPT[state])


def _put(sql: sa.Connection, entries: Mapping[str, Entry]) -> None:
    # Every worker writes the rows in the same order, so that two cannot deadlock.
    for id, entry in sorted(entries.items()):
        row = entry.row(now_in_milliseconds())
        repeated = (
            requests.update().where(requests.c.id == id).values(repeats=requests.c.repeats + entry.repeats, **row)
        )
        if not sql.execute(repeated).rowcount:
            sql.execute(requests.insert().values(id=id, repeats=entry.repeats, **row))


def _trim(sql: sa.Connection, among: sa.ColumnElement[bool], most: int) -> None:
    surplus = sa.select(requests.c.id).where(among).order_by(requests.c.at.desc(), requests.c.id).offset(most)
    if ids := sql.scalars(surplus.limit(MOST_KEPT)).all():
        sql.execute(requests.delete().where(requests.c.id.in_(ids)))
