"""Adds and changes stored connections. Their connTokens and connection strings are stored encrypted ("sealed")."""

import json
import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sqlalchemy as sa
from cryptography.fernet import InvalidToken, MultiFernet

from dbconnector.engines.connection_strings import read_config
from dbconnector.errors import ApiError, Problem
from dbconnector.store import audit
from dbconnector.store.database import Change
from dbconnector.store.records import Connection, name_key
from dbconnector.store.tables import connections, statements


def connection_of(row: sa.Row[Any], cipher: MultiFernet) -> Connection:
    """Decrypts a stored row. If no secret key can decrypt it, the result has an empty token and no config."""
    try:
        secrets = json.loads(cipher.decrypt(bytes(row.sealed)))
    except InvalidToken:
        return Connection(row.id, "", row.name, row.description, row.enabled, None)
    config = read_config(secrets["connection_string"])
    return Connection(row.id, secrets["token"], row.name, row.description, row.enabled, config)


def add_connection(change: Change, values: Mapping[str, Any]) -> Connection:
    defaults = {"token": str(uuid.uuid4()).upper(), "description": "", "enabled": True}
    config = values["config"].keeping_password_of(None)
    connection = Connection(**{"id": change.next_id(connections), **defaults, **values, "config": config})
    _check(change, connection)
    change.sql.execute(connections.insert().values(_row_of(connection, change.cipher)))
    _record(change, None, connection)
    return connection


def stored_connection(change: Change, connection_id: int) -> Connection:
    row = change.sql.execute(connections.select().where(connections.c.id == connection_id)).one()
    return connection_of(row, change.cipher)


def change_connection(change: Change, connection_id: int, values: Mapping[str, Any]) -> Connection:
    this_one = connections.c.id == connection_id
    before = stored_connection(change, connection_id)
    after = replace(before, **values)
    if "config" in values:
        after = replace(after, config=values["config"].keeping_password_of(before.config))
    _check(change, after)
    change.sql.execute(connections.update().where(this_one).values(_row_of(after, change.cipher)))
    # A new revision makes the cached replies of the connection's statements stale.
    its_statements = statements.update().where(statements.c.connection_id == connection_id)
    change.sql.execute(its_statements.values(revision=change.revision))
    _record(change, before, after)
    return after


def _check(change: Change, connection: Connection) -> None:
    """Raises if another connection has the same name or connToken."""
    others = sa.select(connections.c.id).where(connections.c.id != connection.id)
    if change.sql.execute(others.where(connections.c.name_key == name_key(connection.name))).first():
        raise ApiError(Problem.CONNECTION_NAME_TAKEN, name=connection.name)
    if change.sql.execute(others.where(connections.c.token_key == name_key(connection.token))).first():
        raise ApiError(Problem.CONN_TOKEN_TAKEN)


def _record(change: Change, before: Connection | None, after: Connection) -> None:
    """Adds what has changed, if anything, to the audit trail."""

    def shown(connection: Connection) -> dict[str, Any]:
        return {"Name": connection.name, "Description": connection.description, "Enabled": connection.enabled}

    changes = audit.differences(shown(before) if before else {}, shown(after))
    old, new = (json.loads(each.config.text if each and each.config else "{}") for each in (before, after))
    # Record only the names of the changed keys, because the trail is not encrypted.
    if keys := [key for key in new | old if old.get(key) != new.get(key)]:
        changes["ConnectionString"] = {"keys": keys}
    if changes:
        audit.record(change, audit.action_name("connection", before, after), changes, connection=after)


def _row_of(connection: Connection, cipher: MultiFernet) -> dict[str, Any]:
    if connection.config is None:
        raise ApiError(Problem.CONNECTION_SEALED)
    secrets = {"token": connection.token, "connection_string": connection.config.text}
    return {
        "id": connection.id,
        "token_key": name_key(connection.token),
        "name": connection.name,
        "name_key": name_key(connection.name),
        "description": connection.description,
        "enabled": connection.enabled,
        "sealed": cipher.encrypt(json.dumps(secrets).encode()),
    }
