"""Saving and removing statements."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from dbconnector.errors import ApiError, Problem
from dbconnector.scripts.saved.definition import Definition
from dbconnector.store import audit
from dbconnector.store.database import Change
from dbconnector.store.records import Connection, SavedStatement, name_key
from dbconnector.store.tables import statements
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import to_json


def statement_of(row: sa.Row[Any]) -> SavedStatement:
    return SavedStatement(row.connection_id, row.name, Definition(read_json(row.definition)), row.revision)


def stored_statement(change: Change, connection: Connection, name: str) -> SavedStatement | None:
    row = change.sql.execute(statements.select().where(_is_statement(connection, name))).first()
    return None if row is None else statement_of(row)


def save_statement(change: Change, connection: Connection, name: str, definition: Definition) -> bool:
    """Creates or replaces a saved statement. Returns True if it is new."""
    this_one = _is_statement(connection, name)
    before = change.sql.execute(statements.select().where(this_one)).first()
    values = {"name": name, "definition": to_json(definition.document).decode(), "revision": change.revision}
    if before is None:
        change.sql.execute(statements.insert().values(connection_id=connection.id, name_key=name_key(name), **values))
        _record(change, "statement.create", connection, name, {}, definition.document)
    else:
        change.sql.execute(statements.update().where(this_one).values(values))
        if (before.name, before.definition) != (name, values["definition"]):
            _record(change, "statement.update", connection, name, read_json(before.definition), definition.document)
    return before is None


def remove_statement(change: Change, connection: Connection, name: str) -> None:
    if (before := stored_statement(change, connection, name)) is None:
        raise ApiError(Problem.NOT_FOUND)
    change.sql.execute(statements.delete().where(_is_statement(connection, name)))
    _record(change, "statement.delete", connection, before.name, before.definition.document, {})


def _is_statement(connection: Connection, name: str) -> sa.ColumnElement[bool]:
    return sa.and_(statements.c.connection_id == connection.id, statements.c.name_key == name_key(name))


def _record(
    change: Change, action: str, connection: Connection, name: str, before: Mapping[str, Any], after: Mapping[str, Any]
) -> None:
    """Adds the change to the audit trail. The SQL text is always included, even if it has not changed."""
    text = {"statement": {"from": before.get("statement"), "to": after.get("statement")}}
    changes = text | audit.differences(before, {**dict.fromkeys(before), **after})
    audit.record(change, action, changes, connection=connection, Statement=name)
