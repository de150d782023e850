"""Granting and revoking connections."""

from typing import Any

import sqlalchemy as sa

from dbconnector.errors import ApiError, Problem
from dbconnector.store.database import Change
from dbconnector.store.records import Connection, Grant, User
from dbconnector.store.tables import grants


def grant_of(row: sa.Row[Any]) -> Grant:
    return Grant(row.user_id, row.connection_id)


def is_grant(user_id: int, connection_id: int) -> sa.ColumnElement[bool]:
    return sa.and_(grants.c.user_id == user_id, grants.c.connection_id == connection_id)


def add_grant(change: Change, user: User, connection: Connection) -> None:
    if not change.sql.execute(grants.select().where(is_grant(user.id, connection.id))).first():
        change.sql.execute(grants.insert().values(user_id=user.id, connection_id=connection.id, use_count=0))


def revoke_grant(change: Change, user: User, connection: Connection) -> None:
    if not change.sql.execute(grants.select().where(is_grant(user.id, connection.id))).first():
        raise ApiError(Problem.NOT_FOUND)
    change.sql.execute(grants.delete().where(is_grant(user.id, connection.id)))
