"""Reads SQLite's catalog."""

import re
import sqlite3
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from dbconnector.engines.catalog_rows import best_spelled, foreign_keys_in, indexes_in, key_of
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.inspector import ForeignKey, Index, Inspector, Listed, Outline
from dbconnector.engines.sqlite.session import SqliteSession
from dbconnector.engines.sqlite.values import column_of
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.results import Row
from dbconnector.model.tables import Procedure, Table

_TABLES = """SELECT name, type, sql FROM sqlite_master
WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite!_%' ESCAPE '!'"""
# A key that names no column refers to the primary key.
_FOREIGN_KEYS = """SELECT k.id, 'main', own.name, 'main', target.name, k.on_delete, k.on_update, k."from", c.name
FROM sqlite_master own, pragma_foreign_key_list(own.name) k, sqlite_master target, pragma_table_xinfo(target.name) c
WHERE own.type = 'table' AND target.type = 'table' AND target.name = k."table" COLLATE NOCASE AND {side}.name = ?
    AND COALESCE(c.name = k."to" COLLATE NOCASE, c.pk = k.seq + 1)
ORDER BY own.name, k.id DESC, k.seq"""
_ACTIONS = """SELECT DISTINCT k.on_delete, k.on_update FROM sqlite_master own, pragma_foreign_key_list(own.name) k
WHERE own.type = 'table'"""
_INDEXES = """SELECT i.name, i."unique", c.name FROM pragma_index_list(?) i, pragma_index_info(i.name) c
WHERE NOT i.partial ORDER BY i.seq DESC, c.seqno"""
_WRITES = frozenset({"insert", "update", "delete"})
_ROW_ID = Column("_rowid_", Kind.INTEGER, nullable=False)


class SqliteInspector(Inspector):
    session: SqliteSession

    def table(self, name: Name) -> Table | None:
        schemas = ("main", "dbo", self.session.config.schema.lower())
        if len(name) > 2 or (len(name) == 2 and name[0].lower() not in schemas):
            return None
        same_name = [row for row in self.session.rows(_TABLES) if row[0].casefold() == name[-1].casefold()]
        if not same_name:
            return None
        table_name, kind, definition = best_spelled(same_name, name[-1], lambda row: row[0])[0]
        described = self.session.rows('SELECT name, type, "notnull", pk, hidden FROM pragma_table_xinfo(?)', table_name)
        key = [row[0] for row in sorted(described, key=lambda row: row[3]) if row[3]]
        has_rowid = not re.search(r"WITHOUT\s+ROWID[^)]*\Z", definition or "", re.IGNORECASE)
        columns = []
        for label, declared, required, _, hidden in described:
            is_rowid = has_rowid and key == [label] and declared.upper() == "INTEGER"
            column = replace(column_of(label, declared), nullable=not (required or is_rowid), identity=is_rowid)
            # `hidden` is 1 for a virtual table's hidden column, and 2 or 3 for a generated one.
            if hidden != 1:
                columns.append(replace(column, computed=hidden > 1))
        if kind == "view":
            # A view takes a write only through an INSTEAD OF trigger.
            return Table(("main", table_name), tuple(columns), is_view=True, instead_of_verbs=_WRITES)
        key_columns = key_of(columns, key)
        is_exact = all(not each.nullable and self.dialect.comparable(each, "") == "" for each in key_columns)
        # The rowid is added where two rows can have keys that are NULL, or two spellings of one value.
        row_id = () if is_exact or not has_rowid else (*key_columns, _ROW_ID)
        is_counted = bool(re.search(r"\bAUTOINCREMENT\b", definition or "", re.IGNORECASE))
        return Table(
            ("main", table_name), tuple(columns), key_columns, unique=row_id, identity_follows_writes=is_counted
        )

    def procedures(self, name: Name) -> list[Procedure]:
        raise ApiError(Problem.UNSUPPORTED, engine="sqlite", what="stored procedures")

    def foreign_keys(self, table: Name, *, incoming: bool) -> list[ForeignKey]:
        return foreign_keys_in(self.session.rows(_FOREIGN_KEYS.format(side="target" if incoming else "own"), table[-1]))

    def indexes(self, table: Name) -> list[Index]:
        return indexes_in(self.session.rows(_INDEXES, table[-1]))

    def _definition(self, view: Name) -> str | None:
        return next((row[2] for row in self.session.rows(f"{_TABLES} AND name = ?", view[-1])), None)

    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        return self.session.rows(_ACTIONS)

    def all_tables(self) -> list[Listed]:
        return [Listed(("main", name), kind) for name, kind, _ in self.session.rows(f"{_TABLES} ORDER BY name")]

    def own_base_tables(self) -> list[Name]:
        tables = [row for row in self.session.rows(_TABLES) if row[1] == "table"]
        # A virtual table, such as a full-text index, keeps its data in tables that are named after it.
        virtual = tuple(f"{name}_" for name, _, sql in tables if re.match(r"CREATE\s+VIRTUAL", sql, re.IGNORECASE))
        return [("main", name) for name, _, _ in tables if not f"{name}_".startswith(virtual)]

    def outlines(self) -> list[Outline]:
        outlines = []
        for listed in self.all_tables():
            # A view whose table is gone has no columns to tell.
            with suppress(DatabaseError):
                outlines.append(Outline(Table(listed.name, tuple(self.session.columns_in(listed.name))), True))
        return outlines

    def clock(self) -> datetime:
        return datetime.now(UTC)

    def all_procedures(self) -> list[Procedure]:
        return []

    def version(self) -> str:
        self.session.rows("PRAGMA schema_version")
        return f"SQLite {sqlite3.sqlite_version}"
