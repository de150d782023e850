"""Reads MySQL's catalog, which shows a login only the objects that it has some privilege on."""

import re
from dataclasses import replace
from datetime import datetime, timezone
from itertools import groupby
from typing import Any

from dbconnector.engines.catalog_rows import best_spelled, foreign_keys_in, indexes_in, integer_bounds, key_of
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.inspector import ForeignKey, Index, Inspector, Listed, Outline
from dbconnector.engines.mysql.datetimes import time_bounds
from dbconnector.engines.mysql.dialect import SHAPES
from dbconnector.engines.mysql.session import COMMITTING_STARTS, MySqlSession
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.results import Row
from dbconnector.model.tables import Mode, Parameter, Procedure, Table

_INTEGER_BITS = {"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64, "year": 16}
_KINDS = {
    **dict.fromkeys((*_INTEGER_BITS, "bit"), Kind.INTEGER),
    "decimal": Kind.DECIMAL,
    "double": Kind.FLOAT,
    "float": Kind.REAL,
    **dict.fromkeys(("char", "varchar", "tinytext", "text", "mediumtext", "longtext"), Kind.TEXT),
    **dict.fromkeys(("binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob"), Kind.BINARY),
    "vector": Kind.BINARY,
    "uuid": Kind.UUID,
    "date": Kind.DATE,
    "time": Kind.TIME,
    **dict.fromkeys(("datetime", "timestamp"), Kind.TIMESTAMP),
    **dict.fromkeys(("inet4", "inet6"), Kind.OTHER),
}
_USER_SCHEMAS = "NOT IN ('information_schema', 'performance_schema', 'mysql', 'sys')"
_IS_SCHEMA = "COALESCE(NULLIF(?, ''), DATABASE())"
_TABLES = "SELECT table_schema, table_name, table_type FROM information_schema.tables"
_HOLDS_OWN_ROWS = """table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')
    AND UPPER(engine) NOT IN ('MRG_MYISAM', 'FEDERATED', 'CONNECT', 'SPIDER', 'OQGRAPH')"""
_FOREIGN_KEYS = """SELECT k.constraint_name, k.table_schema, k.table_name,
    k.referenced_table_schema, k.referenced_table_name, {actions}, k.column_name, k.referenced_column_name
FROM information_schema.key_column_usage k {join}
WHERE k.{side}table_schema = ? AND k.{side}table_name = ? AND k.referenced_table_name IS NOT NULL
ORDER BY k.table_schema, k.table_name, k.constraint_name, k.ordinal_position"""
# MariaDB shows a key's actions here only to a login that may do more than read its table.
_INCOMING = _FOREIGN_KEYS.format(
    side="referenced_",
    actions="r.delete_rule, r.update_rule",
    join="""LEFT JOIN information_schema.referential_constraints r
    ON r.constraint_schema = k.constraint_schema AND r.constraint_name = k.constraint_name""",
)
# This leaves out the keys' actions, for which MariaDB would open every table on the server.
_OUTGOING = _FOREIGN_KEYS.format(side="", actions="'', ''", join="")
_ACTIONS = """SELECT DISTINCT COALESCE(r.delete_rule, 'CASCADE'), COALESCE(r.update_rule, 'CASCADE')
FROM information_schema.key_column_usage k LEFT JOIN information_schema.referential_constraints r
    ON r.constraint_schema = ? AND r.constraint_name = k.constraint_name
WHERE k.table_schema = ? AND k.referenced_table_name IS NOT NULL"""
_NO_SUCH_TABLE = 1146
_STORAGE = """SELECT t.table_type = 'VIEW', e.transactions = 'NO' FROM information_schema.tables t
LEFT JOIN information_schema.engines e ON e.engine = t.engine WHERE t.table_schema = ?"""
# A view's comment is the word VIEW.
_COMMENTS = "SELECT table_schema, table_name, table_comment FROM information_schema.tables WHERE table_type <> 'VIEW'"
_ALL_COLUMNS = """SELECT table_schema, table_name, column_name, column_type, is_nullable, extra
FROM information_schema.columns WHERE table_schema {}
ORDER BY BINARY table_schema, BINARY table_name, ordinal_position"""
_SRIDS = """SELECT column_name, srs_id FROM information_schema.st_geometry_columns
WHERE table_schema = ? AND table_name = ? AND srs_id IS NOT NULL"""
_DEFINITION = "SELECT view_definition FROM information_schema.views WHERE table_schema = ? AND table_name = ?"
# The server writes each table of a view with its schema, and in quotes.
_TABLE_IN_VIEW = re.compile(r"(?<!`\.)`((?:[^`]|``)+)`\.`((?:[^`]|``)+)`(?!\.`)")
_MAY_COMMIT = re.compile(
    rf"\b({'|'.join(COMMITTING_STARTS)}|COMMIT|START|STOP|XA|LOAD|CALL|EXECUTE|AUTOCOMMIT|SET\s+PASSWORD)\b", re.I
)
_PLAIN_DEFAULT = re.compile(r"(?!CURRENT_)[^()`']*", re.IGNORECASE)
_ROUTINES = """SELECT r.routine_schema, r.routine_name, r.routine_type, r.routine_definition,
    p.parameter_mode, p.parameter_name, p.dtd_identifier
FROM information_schema.routines r LEFT JOIN information_schema.parameters p ON p.specific_schema = r.routine_schema
    AND p.specific_name = r.specific_name AND p.routine_type = r.routine_type AND p.ordinal_position > 0"""
_ROUTINE_ORDER = "ORDER BY r.routine_schema, r.routine_name, r.routine_type DESC, p.ordinal_position"


class MySqlInspector(Inspector):
    session: MySqlSession

    def table(self, name: Name) -> Table | None:
        sql = f"{_TABLES} WHERE table_schema = {_IS_SCHEMA} AND LOWER(table_name) = LOWER(?)"
        found = best_spelled(self._look_up(sql, name), name[-1], lambda row: row[1])
        if not found:
            return None
        full_name = found[0][0], found[0][1]
        quoted = self.dialect.qualified(full_name)
        shown = self.session.rows(f"SHOW FULL COLUMNS FROM {quoted}")
        is_mariadb = self.session.connection.is_mariadb
        may_have_json = is_mariadb and any(row[1] == "longtext" for row in shown)
        documents = self.session.json_columns(full_name) if may_have_json else []
        has_srids = not is_mariadb and any(_as_text(row[1]) in SHAPES for row in shown)
        srids = {row[0]: row[1] for row in self._try(_SRIDS, *full_name)} if has_srids else {}
        columns, invisible = list[Column](), list[Column]()
        for label, declared, collation, nullable, _, default, extra, *_ in (map(_as_text, row) for row in shown):
            column = _table_column(label, declared, nullable == "YES", default, extra)
            column = replace(column, collation=collation or "")
            if column.is_shape:
                column = replace(column, srid=srids.get(label, 0), is_latitude_first=not is_mariadb)
            if label in documents:
                column = replace(column, type_name="json")
            if column.kind is Kind.TIME:
                column = replace(column, bounds=time_bounds(with_fraction=is_mariadb))
            (invisible if "INVISIBLE" in extra else columns).append(column)
        key = [row[4] for row in self._try(f"SHOW KEYS FROM {quoted} WHERE Key_name = 'PRIMARY'")]
        # A system-versioned table's primary key ends in its ROW END column, which is the same in all current rows.
        period_ends = self._period_ends(full_name) if found[0][2] == "SYSTEM VERSIONED" else []
        is_view = found[0][2] == "VIEW"
        return Table(
            full_name,
            tuple(columns),
            key_of([*columns, *invisible], [name for name in key if name not in period_ends]),
            invisible=tuple(invisible),
            is_view=is_view,
            # The catalog does not tell which views call a function.
            runs_functions=is_view,
            identity_follows_writes=True,
        )

    def _period_ends(self, table: Name) -> list[str]:
        where = "WHERE table_schema = ? AND table_name = ? AND generation_expression = 'ROW END'"
        rows = self.session.rows(f"SELECT column_name FROM information_schema.columns {where}", *table)
        return [row[0] for row in rows]

    def _try(self, sql: str, *parameters: Any) -> list[Row]:
        """Returns the query's rows, or [] if the server refuses it."""
        try:
            return self.session.rows(sql, *parameters)
        except DatabaseError:
            return []

    def can_undo(self, table: Name) -> bool:
        found = self.session.rows(f"{_STORAGE} AND t.table_name = ?", *table)
        if not any(is_view for is_view, _ in found):
            return not any(lacks_transactions for _, lacks_transactions in found)
        if definition := self._definition(table):
            named = {tuple(part.replace("``", "`") for part in each) for each in _TABLE_IN_VIEW.findall(definition)}
            return all(map(self.can_undo, named - {table}))
        # The login may not see which tables the view has, so each table of its schema counts.
        return not self.session.rows(f"{_STORAGE} AND e.transactions = 'NO' LIMIT 1", table[0])

    def _definition(self, view: Name) -> str | None:
        return "".join(_as_text(row[0]) or "" for row in self.session.rows(_DEFINITION, *view))

    def may_hide_incoming_keys(self, table: Name) -> bool:
        """Returns whether the login lacks a privilege on the whole schema, and so may not see every key.

        Only a login with such a privilege is told that a table does not exist there.
        """
        try:
            self.session.rows(f"SHOW KEYS FROM {self.dialect.qualified((table[0], 'dbc_no_such_table'))}")
        except DatabaseError as error:
            if error.retry is not Retry.NEVER:
                raise
            return error.number != _NO_SUCH_TABLE
        return False

    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        rows = None if self.may_hide_incoming_keys(view) else self.session.rows(_ACTIONS, view[0], view[0])
        return rows and [[*map(_as_text, row)] for row in rows]

    def procedures(self, name: Name) -> list[Procedure]:
        where = f"WHERE r.routine_schema = {_IS_SCHEMA} AND LOWER(r.routine_name) = LOWER(?)"
        return _procedures(self._look_up(f"{_ROUTINES} {where} {_ROUTINE_ORDER}", name))

    def foreign_keys(self, table: Name, *, incoming: bool) -> list[ForeignKey]:
        sql = _INCOMING if incoming else _OUTGOING
        rows = [[_as_text(each) or "" for each in row] for row in self.session.rows(sql, *table)]
        for row in rows:
            if incoming and not row[5]:
                row[5:7] = self._actions_as_declared((row[1], row[2]), row[0])
        # The catalog's collation also matches names that the server tells apart.
        keys = foreign_keys_in(rows)
        return keys if incoming else [key for key in keys if key.table == table]

    def _actions_as_declared(self, table: Name, key: str) -> list[str]:
        """Returns a key's ON DELETE and ON UPDATE actions, or CASCADE for both if the login cannot see them."""
        shown = self._try(f"SHOW CREATE TABLE {self.dialect.qualified(table)}")
        definition = _as_text(shown[0][1]) if shown else ""
        start = f"  CONSTRAINT {self.dialect.quote(key)} "
        lines = (line for line in definition.splitlines() if line.startswith(start))
        ending = next(lines, "ON DELETE CASCADE ON UPDATE CASCADE").rpartition(")")[2]
        found = (re.search(rf"ON {verb} (CASCADE|SET \w+)", ending) for verb in ("DELETE", "UPDATE"))
        return [action[1] if action else "RESTRICT" for action in found]

    def indexes(self, table: Name) -> list[Index]:
        rows = self._try(f"SHOW KEYS FROM {self.dialect.qualified(table)}")
        return indexes_in((row[2], not int(row[1]), _as_text(row[4])) for row in rows)

    def table_comments(self) -> dict[Name, str]:
        rows = self.session.rows(f"{_COMMENTS} AND table_schema {self._listed_schemas()}")
        return {(schema, name): text for schema, name, text in map(_as_text, rows)}

    def comments(self, table: Name) -> dict[str, str]:
        own = self.session.rows(f"{_COMMENTS} AND table_schema = ? AND table_name = ?", *table)
        shown = map(_as_text, self.session.rows(f"SHOW FULL COLUMNS FROM {self.dialect.qualified(table)}"))
        return {"": next((row[2] for row in own if row[1] == table[-1]), "")} | {row[0]: row[-1] for row in shown}

    def choices(self, table: Table) -> dict[str, list[str]]:
        # A value with a backslash is shown escaped, and one beyond the catalog's character set as a question mark.
        enums = (each for each in table.columns if each.type_name == "enum" and not {"\\", "?"} & {*each.declared})
        return {
            each.name: [text.replace("''", "'") for text in re.findall("'((?:[^']|'')*)'", each.declared)]
            for each in enums
        }

    def all_tables(self) -> list[Listed]:
        rows = self.session.rows(f"{_TABLES} WHERE table_schema {self._listed_schemas()} ORDER BY 1, 2")
        return [Listed((schema, name), "view" if "VIEW" in kind else "table") for schema, name, kind in rows]

    def own_base_tables(self) -> list[Name]:
        sql = f"{_TABLES} WHERE table_schema = {_IS_SCHEMA} AND table_schema {_USER_SCHEMAS} AND {_HOLDS_OWN_ROWS}"
        return [(schema, name) for schema, name, _ in self.session.rows(sql, self.schema_for(("",)))]

    def outlines(self) -> list[Outline]:
        rows = [[*map(_as_text, row)] for row in self.session.rows(_ALL_COLUMNS.format(self._listed_schemas()))]
        outlines, has_schema = [], bool(self.schema_for(("",)) or self.session.config.database)
        for name, group in groupby(rows, lambda row: tuple(row[:2])):
            shown = [row for row in group if "INVISIBLE" not in row[5]]
            may_have_json = self.session.connection.is_mariadb and any(row[3] == "longtext" for row in shown)
            documents = self.session.json_columns(name) if may_have_json else []
            columns = (_table_column(row[2], row[3], row[4] == "YES", None, row[5]) for row in shown)
            typed = tuple(replace(each, type_name="json") if each.name in documents else each for each in columns)
            outlines.append(Outline(Table(name, typed), has_schema))
        return outlines

    def clock(self) -> datetime:
        zone, now = self.session.connection.zone, self.session.rows("SELECT UNIX_TIMESTAMP()")[0][0]
        return datetime.fromtimestamp(now, zone.of_login or timezone(zone.offset_of_login()))

    def all_procedures(self) -> list[Procedure]:
        where = f"WHERE r.routine_schema {self._listed_schemas()}"
        return _procedures(self.session.rows(f"{_ROUTINES} {where} {_ROUTINE_ORDER}"))

    def version(self) -> str:
        return str(self.session.rows("SELECT VERSION()")[0][0])

    def _listed_schemas(self) -> str:
        """Returns the SQL that follows a schema column to test for the schemas whose objects are listed."""
        schema = self.schema_for(("",)) or self.session.config.database
        return f"= {self.dialect.literal(schema)}" if schema else _USER_SCHEMAS

    def _look_up(self, sql: str, name: Name) -> list[Row]:
        """Runs a catalog query that takes a schema and a name. Returns the rows for that name in any letter case."""
        # The catalog is in utf8mb3, and refuses a comparison with a four-byte character.
        if len(name) > 2 or max("".join(name)) > "\uffff":
            return []
        schema = self.schema_for(name)
        rows = self.session.rows(sql, schema, name[-1])
        if schema and not rows:
            alike = "SELECT schema_name FROM information_schema.schemata WHERE LOWER(schema_name) = LOWER(?)"
            if spellings := self.session.rows(alike, schema):
                rows = self.session.rows(sql, spellings[0][0], name[-1])
        # The catalog's collation ignores accents too.
        return [row for row in rows if row[1].casefold() == name[-1].casefold()]


def _column(name: str, declared: str) -> Column:
    type_name = re.split(r"[ (]", declared)[0].lower()
    kind = _KINDS.get(type_name, Kind.OPAQUE)
    sizes = [int(size) for size in re.findall(r"\d+", declared)] if kind is not Kind.OPAQUE else []
    column = Column(name, kind, type_name, declared, is_utc=type_name == "timestamp", is_shape=type_name in SHAPES)
    if kind is Kind.INTEGER:
        bits = sizes[0] if type_name == "bit" else _INTEGER_BITS[type_name]
        is_boolean = type_name in ("tinyint", "bit") and sizes == [1]
        bounds = integer_bounds(bits, unsigned="unsigned" in declared or type_name == "bit")
        return replace(column, kind=Kind.BOOLEAN if is_boolean else kind, bounds=bounds)
    if kind is Kind.DECIMAL:
        return replace(column, precision=sizes[0], scale=sizes[1])
    if kind in (Kind.TIME, Kind.TIMESTAMP):
        return replace(column, scale=sizes[0] if sizes else 0)
    has_length = kind in (Kind.TEXT, Kind.BINARY) and sizes and type_name != "vector"
    return replace(column, length=sizes[0]) if has_length else column


def _table_column(name: str, declared: str, is_nullable: bool, default: str | None, extra: str) -> Column:
    column = _column(name, declared)
    is_identity, is_computed = "auto_increment" in extra, bool(re.search("(VIRTUAL|STORED) GENERATED|on update", extra))
    is_constant = (
        is_nullable if default is None else column.kind is not Kind.BINARY and _PLAIN_DEFAULT.fullmatch(default)
    )
    is_plain = bool(is_constant) and not (is_identity or "GENERATED" in extra)
    return replace(
        column,
        nullable=is_nullable,
        identity=is_identity,
        computed=is_computed,
        has_on_update="on update" in extra,
        has_plain_default=is_plain,
        default=default,
    )


def _parameter(mode: str | None, name: str, declared: str) -> Parameter:
    column = _column(name, declared)
    # MariaDB reports a json parameter as longtext, so any longtext may be one.
    column = replace(column, type_name="json") if column.type_name == "longtext" else column
    return Parameter(column, Mode((mode or "in").lower()))


def _as_text(value: Any) -> Any:
    """Decodes a value if it is bytes, as some of MySQL 8's catalog is."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _procedures(rows: list[Row]) -> list[Procedure]:
    decoded = ([*map(_as_text, row)] for row in rows)
    return [
        Procedure(
            (schema, name),
            tuple(_parameter(*row[4:]) for row in described if row[5]),
            is_function=kind == "FUNCTION",
            may_commit=kind != "FUNCTION" and bool(not body or _MAY_COMMIT.search(body)),
        )
        for (schema, name, kind, body), described in groupby(decoded, lambda row: tuple(row[:4]))
    ]
