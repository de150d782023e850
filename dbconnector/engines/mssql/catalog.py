"""Reads SQL Server's catalog, and falls back on the driver's descriptions for a login that may not read it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from itertools import groupby
from typing import Any
from weakref import WeakKeyDictionary

from dbconnector.builder.statement import Statement
from dbconnector.engines.catalog_rows import best_spelled, foreign_keys_in, indexes_in, integer_bounds, key_of
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.inspector import ForeignKey, Index, Inspector, Listed, Outline
from dbconnector.engines.mssql.dialect import SHAPES
from dbconnector.engines.session import Session
from dbconnector.errors import ApiError
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name, read_name
from dbconnector.model.results import Row
from dbconnector.model.tables import Base, JsonInput, Mode, Parameter, Procedure, Table, index_by_name

_BOUNDS = {
    "tinyint": integer_bounds(8, unsigned=True),
    "smallint": integer_bounds(16),
    "int": integer_bounds(32),
    "bigint": integer_bounds(64),
}
_KINDS = {
    "bit": Kind.BOOLEAN,
    **dict.fromkeys(_BOUNDS, Kind.INTEGER),
    **dict.fromkeys(("decimal", "numeric", "money", "smallmoney"), Kind.DECIMAL),
    "float": Kind.FLOAT,
    "real": Kind.REAL,
    **dict.fromkeys(("char", "varchar", "text", "nchar", "nvarchar", "ntext"), Kind.TEXT),
    **dict.fromkeys(("binary", "varbinary", "image", "timestamp", "rowversion"), Kind.BINARY),
    "uniqueidentifier": Kind.UUID,
    "date": Kind.DATE,
    "time": Kind.TIME,
    **dict.fromkeys(("datetime", "smalldatetime", "datetime2"), Kind.TIMESTAMP),
    "datetimeoffset": Kind.INSTANT,
    "hierarchyid": Kind.OTHER,
}
_BYTES_A_CHARACTER = {"char": 1, "varchar": 1, "binary": 1, "varbinary": 1, "nchar": 2, "nvarchar": 2}
_WIDEST_TYPES = {
    Kind.BOOLEAN: "bit",
    Kind.INTEGER: "bigint",
    Kind.DECIMAL: "decimal",
    Kind.FLOAT: "float",
    Kind.TEXT: "nvarchar",
    Kind.BINARY: "varbinary",
    Kind.DATE: "date",
    Kind.TIME: "time",
    Kind.TIMESTAMP: "datetime2",
}
_TYPES_BY_PRECISION = {(Kind.TIMESTAMP, 23): "datetime", (Kind.FLOAT, 24): "real"}
# An alias type is named by what it is made from. A CLR type has only its own name.
_TYPE = """COALESCE(TYPE_NAME(NULLIF(c.system_type_id, 240)), TYPE_NAME(c.user_type_id)),
    c.max_length, c.precision, c.scale"""
_COMMENTS = """SELECT s.name, o.name, c.name, CAST(p.value AS nvarchar(4000)) FROM {db}sys.extended_properties p
JOIN {db}sys.objects o ON o.object_id = p.major_id JOIN {db}sys.schemas s ON s.schema_id = o.schema_id
LEFT JOIN {db}sys.columns c ON c.object_id = p.major_id AND c.column_id = p.minor_id
WHERE p.class = 1 AND p.name = 'MS_Description'"""
_COLUMNS = f"""SELECT c.name, {_TYPE}, c.is_nullable, c.is_identity, c.is_computed, c.collation_name,
    CAST(COLLATIONPROPERTY(c.collation_name, 'CodePage') AS int)
FROM {{db}}sys.all_columns c WHERE c.object_id = ? ORDER BY c.column_id"""
_ALL_COLUMNS = f"""SELECT s.name, o.name, c.name, {_TYPE}, c.is_nullable, c.is_identity, c.is_computed
FROM sys.columns c JOIN sys.objects o ON o.object_id = c.object_id JOIN sys.schemas s ON s.schema_id = o.schema_id
WHERE o.type IN ('U', 'V') ORDER BY s.name, o.name, c.column_id"""
_UNIQUE_INDEXES = """SELECT i.index_id, i.is_primary_key, c.name FROM {db}sys.indexes i
JOIN {db}sys.index_columns k ON k.object_id = i.object_id AND k.index_id = i.index_id
JOIN {db}sys.columns c ON c.object_id = k.object_id AND c.column_id = k.column_id
WHERE i.object_id = ? AND i.is_unique = 1 AND i.has_filter = 0 AND i.is_disabled = 0 AND k.key_ordinal > 0
ORDER BY i.index_id, k.key_ordinal"""
_INSTEAD_OF = """SELECT LOWER(e.type_desc) FROM {db}sys.triggers t
JOIN {db}sys.trigger_events e ON e.object_id = t.object_id
WHERE t.parent_id = ? AND t.is_instead_of_trigger = 1 AND t.is_disabled = 0"""
_IS_VIEW = "SELECT 1 FROM {db}sys.views WHERE object_id = ?"
# Before 2014 sys.tables lacks the column, and the outer one then stands in.
_IN_MEMORY = """SELECT 1 FROM (SELECT 0 AS is_memory_optimized) x
WHERE EXISTS (SELECT 1 FROM {db}sys.tables WHERE object_id = ? AND is_memory_optimized = 1)"""
# Before 2016 the catalog lacks these two columns, and the outer ones then stand in.
_SPECIAL_COLUMNS = """SELECT c.name, c.masked, c.period FROM (SELECT 0 AS is_masked, 0 AS generated_always_type) x
CROSS APPLY (SELECT name, is_masked AS masked, generated_always_type AS period FROM {db}sys.columns
    WHERE object_id = ?) c WHERE c.masked = 1 OR c.period <> 0"""
_MAY_UNMASK = """SELECT 1 WHERE HAS_PERMS_BY_NAME(?, 'DATABASE', 'UNMASK') = 1
    OR HAS_PERMS_BY_NAME(?, 'OBJECT', 'UNMASK', ?, 'COLUMN') = 1"""
# A login sees the keys of the tables that it holds any right to.
_SEES_ALL_TABLES = """SELECT 1 WHERE HAS_PERMS_BY_NAME(?, 'DATABASE', 'VIEW DEFINITION') = 1
    OR HAS_PERMS_BY_NAME(?, 'DATABASE', 'SELECT') = 1"""
_SEES_OWN_SCHEMA = """SELECT 1 WHERE IS_MEMBER('db_owner') = 1
    OR HAS_PERMS_BY_NAME(?, 'SCHEMA', 'VIEW DEFINITION') = 1 OR HAS_PERMS_BY_NAME(?, 'SCHEMA', 'SELECT') = 1"""
_ACTIONS = "SELECT DISTINCT delete_referential_action_desc, update_referential_action_desc FROM {db}sys.foreign_keys"
_PARAMETERS = f"""SELECT c.name, {_TYPE}, c.is_output, t.type_table_object_id, s.name, t.name
FROM {{db}}sys.all_parameters c LEFT JOIN {{db}}sys.table_types t ON t.user_type_id = c.user_type_id
LEFT JOIN {{db}}sys.schemas s ON s.schema_id = t.schema_id
WHERE c.object_id = ? AND c.parameter_id > 0 ORDER BY c.parameter_id"""
_OBJECTS = """SELECT o.object_id, s.name, o.name, RTRIM(o.type)
FROM {db}sys.objects o JOIN {db}sys.schemas s ON s.schema_id = o.schema_id"""
_OBJECT = """SELECT id, OBJECT_SCHEMA_NAME(id, db), OBJECT_NAME(id, db)
FROM (SELECT OBJECT_ID(?) AS id, DB_ID(?) AS db) x"""
_FOREIGN_KEYS = """SELECT k.object_id, s.name, o.name, ts.name, t.name,
    k.delete_referential_action_desc, k.update_referential_action_desc, c.name, tc.name
FROM {db}sys.foreign_keys k JOIN {db}sys.foreign_key_columns f ON f.constraint_object_id = k.object_id
JOIN {db}sys.columns c ON c.object_id = f.parent_object_id AND c.column_id = f.parent_column_id
JOIN {db}sys.columns tc ON tc.object_id = f.referenced_object_id AND tc.column_id = f.referenced_column_id
JOIN {db}sys.tables o ON o.object_id = k.parent_object_id JOIN {db}sys.schemas s ON s.schema_id = o.schema_id
JOIN {db}sys.tables t ON t.object_id = k.referenced_object_id JOIN {db}sys.schemas ts ON ts.schema_id = t.schema_id
WHERE k.{side}_object_id = ? ORDER BY k.name, k.object_id, f.constraint_column_id"""
# It leaves out the history of a temporal or a ledger table. Where the catalog lacks a column, the outer one stands in.
_OWN_BASE_TABLES = """SELECT s.name, o.name FROM sys.objects o JOIN sys.schemas s ON s.schema_id = o.schema_id
CROSS JOIN (SELECT 0 AS temporal_type, 0 AS is_external, 0 AS ledger_type) x
WHERE o.type = 'U' AND o.is_ms_shipped = 0 AND LOWER(s.name) = LOWER(COALESCE(NULLIF(?, ''), SCHEMA_NAME()))
    AND NOT EXISTS (SELECT 1 FROM sys.tables WHERE object_id = o.object_id
        AND (temporal_type = 1 OR is_external = 1 OR ledger_type = 1))"""
_JSON_PROBE = r"""SELECT c FROM OPENJSON(N'[["\""]]') WITH (c nvarchar(max) '$[0]')"""
_TABLE_TYPES = {"U": "table", "V": "view", "SN": "synonym"}

_json_inputs: WeakKeyDictionary[Session, JsonInput] = WeakKeyDictionary()


class SqlServerInspector(Inspector):
    def table(self, name: Name) -> Table | None:
        object_id, name = self._find(name)
        table = self._in_catalog(object_id, name)
        if not table.columns and (base := self._behind_synonym(object_id, name)):
            table = replace(self._in_catalog(*base), synonym_target=base[1])
        try:
            selected = self.selected_columns(name, table.hint)
        except DatabaseError as error:
            # A login may be allowed to insert and no more.
            if not table.columns or error.retry is Retry.AFTER_PAUSE:
                raise
            # Behind a trigger, the new identity would have to be read from the table.
            selected = list(table.columns)
            has_trigger = "insert" in table.instead_of_verbs
            columns = tuple(replace(each, identity=each.identity and not has_trigger) for each in selected)
            table = replace(table, columns=columns)
        # The result decides which columns there are and how they are spelt, and the catalog adds their details.
        details = index_by_name((column.name, column) for column in table.columns)
        found = [details.get(each.name) or details.get(each.name.casefold(), each) for each in selected]
        spelt = tuple(replace(detail, name=each.name) for detail, each in zip(found, selected, strict=True))
        invisible = tuple(column for column in table.columns if column not in found)
        key, unique = (key_of(spelt + invisible, [each.name for each in named]) for named in (table.key, table.unique))
        described = replace(table, name=name, columns=spelt, invisible=invisible, key=key, unique=unique)
        return replace(described, json_input=self._json_input()) if spelt else None

    def _in_catalog(self, object_id: int | None, name: Name) -> Table:
        if object_id is None or not (columns := self._columns(object_id, name)):
            return Table(name, ())
        columns = self._with_masks_and_periods(columns, object_id, name)
        by_index = groupby(self._try(_UNIQUE_INDEXES, name, object_id), lambda row: tuple(row[:2]))
        indexes = {is_primary: key_of(columns, [row[2] for row in rows]) for (_, is_primary), rows in by_index}
        return Table(
            name,
            columns,
            key=indexes.get(True, ()),
            unique=() if True in indexes else indexes.get(False, ()),
            is_view=bool(self._try(_IS_VIEW, name, object_id)),
            identity_follows_writes=True,
            instead_of_verbs=frozenset(row[0] for row in self._try(_INSTEAD_OF, name, object_id)),
            # In a transaction, a memory-optimized table cannot be read without this hint.
            hint=" WITH (SNAPSHOT)" if self._try(_IN_MEMORY, name, object_id) else "",
        )

    def _with_masks_and_periods(self, columns: Sequence[Column], object_id: int, name: Name) -> tuple[Column, ...]:
        special = self._try(_SPECIAL_COLUMNS, name, object_id)
        periods = {label for label, _, is_period in special if is_period}
        terms = self._database_of(name), self.dialect.qualified(name)
        masked = {row[0] for row in special if row[1] and not self._try(_MAY_UNMASK, name, *terms, row[0])}
        return tuple(
            # A column that is computed from a masked one is masked too.
            replace(
                each,
                computed=each.computed or each.name in periods,
                is_masked=each.name in masked or (each.computed and bool(masked)),
            )
            for each in columns
        )

    def procedures(self, name: Name) -> list[Procedure]:
        object_id, name = self._find(name)
        parameters, defined = self._parameters(object_id, name), (object_id, name)
        if not parameters and (base := self._behind_synonym(object_id, name)):
            parameters, defined = self._parameters(*base), base
        # The catalog shows nothing of a system procedure, or one on another server. The server will judge.
        if defined[0] is None or defined[1][-2] == "sys":
            return [Procedure(name, parameters)]
        found = self._try("SELECT OBJECT_DEFINITION(?)", defined[1], defined[0]) if len(defined[1]) < 3 else []
        text = found[0][0] if found else None
        # A procedure whose text is hidden, or that calls others, may do anything.
        may_roll_back = not text or bool(re.search(r"\b(ROLLBACK|EXEC|EXECUTE(?!\s+AS))\b", text, re.IGNORECASE))
        may_commit = may_roll_back or "COMMIT" in (text or "").upper()
        return [Procedure(name, parameters, may_roll_back=may_roll_back, may_commit=may_commit)]

    def foreign_keys(self, table: Name, *, incoming: bool) -> list[ForeignKey]:
        sql = _FOREIGN_KEYS.replace("{side}", "referenced" if incoming else "parent")
        object_id, table = self._find_behind_synonym(table)
        # A guard relies on the keys that refer to a table, so a failure must not pass for none.
        read = self._rows if incoming else self._try
        return foreign_keys_in(read(sql, table, object_id) if object_id else [], table[:-2])

    def bases(self, table: Table) -> list[Base] | None:
        # The catalog shows nothing of a table on a linked server.
        return super().bases(table) if self._find(table.true_name)[0] else None

    def _definition(self, view: Name) -> str | None:
        found = self._try("SELECT definition FROM {db}sys.sql_modules WHERE object_id = ?", view, self._find(view)[0])
        return found[0][0] if found else None

    def _name_in_view(self, name: Name, view: Name) -> Name:
        if len(name) > 1:
            return (*view[:-2], *name) if len(name) == 2 else name
        beside = (*view[:-1], *name)
        return beside if self._find(beside)[0] else (*view[:-2], "dbo", *name)

    def may_hide_incoming_keys(self, table: Name) -> bool:
        object_id, table = self._find_behind_synonym(table)
        # OBJECTPROPERTY answers only for the session's own database.
        asked = self._try("SELECT OBJECTPROPERTY(?, 'TableHasForeignRef')", table, object_id) if len(table) == 2 else []
        is_referred_to = asked[0][0] if asked else None
        if is_referred_to == 0 or self._sees_all_tables(table):
            return False
        is_unexplained = is_referred_to and not self.foreign_keys(table, incoming=True)
        return bool(is_unexplained) or not self._sees_own_schema(table)

    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        return self._rows(_ACTIONS, view) if self._sees_all_tables(view) or self._sees_own_schema(view) else None

    def _sees_all_tables(self, name: Name) -> bool:
        return bool(self._try(_SEES_ALL_TABLES, name, *[self._database_of(name)] * 2))

    def _sees_own_schema(self, name: Name) -> bool:
        return len(name) == 2 and bool(self._try(_SEES_OWN_SCHEMA, name, *[self.dialect.quote(name[0])] * 2))

    def _database_of(self, name: Name) -> str:
        return self.dialect.quote(name[0] if len(name) == 3 else self.session.connection.database)

    def indexes(self, table: Name) -> list[Index]:
        object_id, table = self._find_behind_synonym(table)
        rows = self._try(_UNIQUE_INDEXES, table, object_id) if object_id else []
        return indexes_in((index, True, column) for index, _, column in rows)

    def table_comments(self) -> dict[Name, str]:
        return {(row[0], row[1]): row[3] for row in self._try(f"{_COMMENTS} AND p.minor_id = 0", ())}

    def comments(self, table: Name) -> dict[str, str]:
        object_id, table = self._find_behind_synonym(table)
        rows = self._try(f"{_COMMENTS} AND p.major_id = ?", table, object_id) if object_id else []
        return {row[2] or "": row[3] for row in rows}

    def all_tables(self) -> list[Listed]:
        rows = self._usable_objects("'U', 'V', 'SN'", ("SELECT", "INSERT", "UPDATE", "DELETE"))
        return [Listed((schema, name), _TABLE_TYPES[kind]) for _, schema, name, kind in rows]

    def own_base_tables(self) -> list[Name]:
        return [tuple(row) for row in self.session.rows(_OWN_BASE_TABLES, self.session.config.schema)]

    def outlines(self) -> list[Outline]:
        listed = {each.name for each in self.all_tables()}
        own = self.session.config.schema or self.session.rows("SELECT SCHEMA_NAME()")[0][0] or "dbo"
        outlines = []
        for name, rows in groupby(self.session.rows(_ALL_COLUMNS), lambda row: tuple(row[:2])):
            columns = tuple(
                replace(_column(*row[2:7]), nullable=row[7], identity=row[8], computed=row[9]) for row in rows
            )
            is_own = name[0].casefold() == own.casefold()
            outlines += [Outline(Table(name, columns), is_own)] if name in listed else []
        # A synonym has no columns of its own.
        synonyms = (self.table(name) for name in sorted(listed - {each.table.name for each in outlines}))
        return outlines + [Outline(each, each.name[0].casefold() == own.casefold()) for each in synonyms if each]

    def result_columns(self, query: str) -> Sequence[Column | None]:
        result = self.session.connection.read_whole(Statement("EXEC sys.sp_describe_first_result_set ?", [query]))
        described = (dict(zip(result.names, row, strict=True)) for row in result.rows())
        return [
            _column(
                each["name"] or "",
                each["system_type_name"].partition("(")[0],
                each["max_length"],
                each["precision"],
                each["scale"],
            )
            for each in described
            if not each["is_hidden"]
        ]

    def clock(self) -> datetime:
        local, utc = self.session.rows("SELECT SYSDATETIME(), SYSUTCDATETIME()")[0]
        offset = timedelta(minutes=round((local - utc).total_seconds() / 60))
        return local.replace(tzinfo=timezone(offset))  # type: ignore[no-any-return]

    def all_procedures(self) -> list[Procedure]:
        rows = self._usable_objects("'P', 'PC'", ("EXECUTE",))
        return [Procedure((row[1], row[2]), self._parameters(row[0], (row[1], row[2]))) for row in rows]

    def version(self) -> str:
        return " ".join(self.session.rows("SELECT @@VERSION")[0][0].split())

    def _usable_objects(self, types: str, rights: Sequence[str]) -> list[Row]:
        name = "QUOTENAME(s.name) + '.' + QUOTENAME(o.name)"
        usable = " OR ".join(f"HAS_PERMS_BY_NAME({name}, 'OBJECT', '{right}') = 1" for right in rights)
        where = f"WHERE o.type IN ({types}) AND o.is_ms_shipped = 0 AND ({usable})"
        return self.session.rows(f"{_OBJECTS.format(db='')} {where} ORDER BY s.name, o.name")

    def _find(self, name: Name) -> tuple[int | None, Name]:
        """Returns the object's ID, or None if the catalog does not show it, and its name as the catalog spells it."""
        if len(name) == 4:
            return None, name
        own_database = self.session.connection.database
        database = name[:1] if len(name) == 3 and name[0].casefold() != own_database.casefold() else ()
        schema = (name[-2] if len(name) > 1 else "") or self.session.config.schema
        name = (*database, schema, name[-1]) if database or schema else name[-1:]
        found = self._try(_OBJECT, name, self.dialect.qualified(name), database[0] if database else own_database)
        if not (found and found[0][2]):
            # The database may be case-sensitive.
            where = "WHERE LOWER(o.name) = LOWER(?) AND LOWER(s.name) = LOWER(COALESCE(NULLIF(?, ''), SCHEMA_NAME()))"
            found = best_spelled(self._try(f"{_OBJECTS} {where}", name, name[-1], schema), name[-1], lambda row: row[2])
        return (found[0][0], (*database, found[0][1], found[0][2])) if found else (None, name)

    def _find_behind_synonym(self, name: Name) -> tuple[int | None, Name]:
        found = self._find(name)
        return self._behind_synonym(*found) or found

    def _behind_synonym(self, object_id: int | None, name: Name) -> tuple[int | None, Name] | None:
        """Returns the ID and name of the object that a synonym stands for, or None if this is no synonym."""
        sql = "SELECT base_object_name FROM {db}sys.synonyms WHERE object_id = ?"
        try:
            found = self._try(sql, name, object_id) if object_id else []
            return self._find(read_name(found[0][0])) if found else None
        except ApiError as error:
            if error.problem.status != 400:
                raise
            return None

    def _columns(self, object_id: int, name: Name) -> tuple[Column, ...]:
        return tuple(
            replace(
                _column(*typed),
                nullable=nullable,
                identity=identity,
                computed=computed,
                collation=collation or "",
                encoding=f"cp{code_page}" if code_page and typed[1] in ("char", "varchar") else "",
            )
            for *typed, nullable, identity, computed, collation, code_page in self._try(_COLUMNS, name, object_id)
        )

    def _parameters(self, object_id: int | None, name: Name) -> tuple[Parameter, ...] | None:
        parameters = []
        described = self._try(_PARAMETERS, name, object_id) if object_id else []
        for label, *typed, is_output, type_id, schema, type_name in described:
            column, rows = _column(label.removeprefix("@"), *typed), None
            if type_id:
                column = Column(column.name, Kind.OPAQUE, "table type", f"{schema}.{type_name}")
                rows = Table((schema, type_name), self._columns(type_id, name), json_input=self._json_input())
            # The catalog does not say which have a default.
            parameters.append(Parameter(column, Mode.INOUT if is_output else Mode.IN, optional=True, table_type=rows))
        return tuple(parameters) or None

    def _described_column(self, described: Sequence[Any]) -> Column:
        name, precision, scale = described[0], described[4], described[5]
        kind = super()._described_column(described).kind
        # A datetimeoffset is described as bytes or text, which have no scale of their own.
        is_offset = kind in (Kind.BINARY, Kind.TEXT) and scale
        exact = "datetimeoffset" if is_offset else _TYPES_BY_PRECISION.get((kind, precision))
        return _column(name, exact or _WIDEST_TYPES[kind], -1, precision, scale)

    def _json_input(self) -> JsonInput:
        """Returns how well the server reads JSON, trying it once for each session.

        The version would not tell, as this depends on the database's compatibility level.
        """
        if self.session not in _json_inputs:
            rows = self._try(_JSON_PROBE, ())
            _json_inputs[self.session] = (
                JsonInput.NONE if not rows else JsonInput.FULL if rows[0][0] == '"' else JsonInput.PLAIN
            )
        return _json_inputs[self.session]

    def _rows(self, sql: str, name: Name, *parameters: Any) -> list[Row]:
        """Runs a query of the catalog in the database that the name is in."""
        database = f"{self.dialect.quote(name[0])}." if len(name) == 3 else ""
        return self.session.rows(sql.replace("{db}", database), *parameters)

    def _try(self, sql: str, name: Name, *parameters: Any) -> list[Row]:
        """Runs a query as `_rows` does, but returns [] if the server refuses it."""
        try:
            return self._rows(sql, name, *parameters)
        except DatabaseError as error:
            if error.retry is Retry.AFTER_PAUSE:
                raise
            return []


def _column(name: str, type_name: str, size: int, precision: int, scale: int) -> Column:
    kind = _KINDS.get(type_name, Kind.OPAQUE)
    column = Column(name, kind, type_name, type_name, bounds=_BOUNDS.get(type_name, _BOUNDS["bigint"]))
    if type_name in SHAPES:
        return replace(column, is_shape=True)
    if type_name in _BYTES_A_CHARACTER:
        length = size // _BYTES_A_CHARACTER[type_name] if size > 0 else None
        return replace(column, declared=f"{type_name}({length or 'max'})", length=length)
    if kind is Kind.DECIMAL and precision:
        declared = type_name if "money" in type_name else f"{type_name}({precision}, {scale})"
        return replace(column, declared=declared, precision=precision, scale=scale)
    if type_name in ("time", "datetime2", "datetimeoffset"):
        return replace(column, declared=f"{type_name}({scale})", scale=scale)
    return column
