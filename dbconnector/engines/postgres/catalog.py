"""Reads PostgreSQL's catalog."""

from dataclasses import replace
from datetime import datetime, timezone
from itertools import groupby

from dbconnector.engines.catalog_rows import best_spelled, foreign_keys_in, indexes_in, key_of
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.inspector import ForeignKey, Index, Inspector, Listed, Outline
from dbconnector.engines.postgres.types import column_of
from dbconnector.model.columns import Column
from dbconnector.model.names import Name
from dbconnector.model.results import Row
from dbconnector.model.tables import Base, JsonInput, Mode, Parameter, Procedure, Table
from dbconnector.model.zones import zone_named

# Arrays, dates, enums, addresses, ranges, strings, intervals and bit strings can be ordered.
_ORDERED_CATEGORIES = "ADEIRSTV"
_ORDERED_TYPES = ("jsonb", "macaddr", "macaddr8", "tsvector", "pg_lsn")
_UNORDERED_ARRAYS = ("_json", "_xml", "_point", "_polygon", "_box", "_circle", "_path", "_line", "_lseg")
_MODES = {"o": Mode.OUT, "t": Mode.OUT, "b": Mode.INOUT}
_TABLE_TYPES = {"v": "view", "m": "view"}

# A name without a schema is looked for along the search path. One in dbo is looked for there first, and then in dbo.
_IN_SCHEMA = """(lower(n.nspname) = lower(CAST(? AS text))
    OR (CAST(? AS text) = '' AND n.nspname = ANY (current_schemas(true)))
    OR (CAST(? AS text) = 'dbo' AND n.nspname = 'dbo'))"""
_BY_PATH = "array_position(current_schemas(true), n.nspname) NULLS LAST, n.nspname"
_USER_SCHEMAS = "n.nspname !~ '^pg_|^information_schema$' AND has_schema_privilege(n.oid, 'USAGE')"
_RELATIONS = """SELECT CAST(c.oid AS text), n.nspname, c.relname, CAST(c.relkind AS text), c.relrowsecurity
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')"""
# A domain counts as the type that it is made from.
_BASE_TYPE = """LATERAL (WITH RECURSIVE chain AS (
        SELECT oid, typbasetype, typtypmod, {modifier} AS modifier FROM pg_type WHERE oid = {type}
        UNION ALL SELECT b.oid, b.typbasetype, b.typtypmod, GREATEST(c.modifier, c.typtypmod)
        FROM chain c JOIN pg_type b ON b.oid = c.typbasetype)
    SELECT oid, modifier FROM chain WHERE typbasetype = 0) base JOIN pg_type t ON t.oid = base.oid"""
_TYPE = "t.typname, CAST(t.typcategory AS text), format_type(t.oid, -1), format_type(t.oid, base.modifier)"
_COLUMNS = f"""SELECT a.attname, {_TYPE}, NOT a.attnotnull,
    a.attidentity <> '' OR COALESCE(pg_get_expr(d.adbin, d.adrelid) LIKE 'nextval(%', false), a.attgenerated <> '',
    has_column_privilege(a.attrelid, a.attnum, 'SELECT'), array_position(k.conkey, a.attnum),
    COALESCE((SELECT quote_ident(n.nspname) || '.' || quote_ident(c.collname)
        FROM pg_collation c JOIN pg_namespace n ON n.oid = c.collnamespace WHERE c.oid = a.attcollation), '')
FROM pg_attribute a CROSS JOIN {_BASE_TYPE.format(type="a.atttypid", modifier="a.atttypmod")}
LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
LEFT JOIN pg_constraint k ON k.conrelid = a.attrelid AND k.contype = 'p'
WHERE a.attrelid = CAST(? AS oid) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""
_USABLE = "(has_any_column_privilege(c.oid, 'SELECT, INSERT, UPDATE') OR has_table_privilege(c.oid, 'DELETE'))"
_ALL_COLUMNS = f"""SELECT n.nspname, c.relname, pg_table_is_visible(c.oid), a.attname, {_TYPE}, NOT a.attnotnull,
    a.attgenerated <> ''
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid
CROSS JOIN {_BASE_TYPE.format(type="a.atttypid", modifier="a.atttypmod")}
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND {_USER_SCHEMAS} AND {_USABLE} AND a.attnum > 0 AND NOT a.attisdropped
ORDER BY 1, 2, a.attnum"""
_CLOCK = """SELECT reset_val, now() AT TIME ZONE reset_val, now() AT TIME ZONE 'UTC' FROM pg_settings
WHERE name = 'TimeZone'"""
# A table's OID, by schema and name. A cast to regclass would need USAGE on the schema.
_OID = """(SELECT named.oid FROM pg_class named JOIN pg_namespace place ON place.oid = named.relnamespace
    WHERE place.nspname = CAST(? AS name) AND named.relname = CAST(? AS name))"""
_ENUM_LABELS = f"""SELECT a.attname, e.enumlabel FROM pg_attribute a JOIN pg_enum e ON e.enumtypid = a.atttypid
WHERE a.attrelid = {_OID} ORDER BY a.attnum, e.enumsortorder"""
_OWN_BASE_TABLES = f"""{_RELATIONS} AND c.relkind IN ('r', 'p') AND n.nspname = current_schema() AND {_USER_SCHEMAS}
    AND NOT EXISTS (SELECT 1 FROM pg_inherits WHERE inhrelid = c.oid)"""
_RELATIVES = f"""WITH RECURSIVE above(id) AS (SELECT inhparent FROM pg_inherits WHERE inhrelid = {_OID}
    UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = id),
below(id) AS (SELECT inhrelid FROM pg_inherits WHERE inhparent = {_OID}
    UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = id)
SELECT n.nspname, c.relname FROM (TABLE above UNION TABLE below) AS found
JOIN pg_class c ON c.oid = id JOIN pg_namespace n ON n.oid = c.relnamespace ORDER BY 1, 2"""
_ACTION = "CASE {} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' ELSE '' END"
_FOREIGN_KEYS = f"""SELECT CAST(k.oid AS text), n.nspname, c.relname, tn.nspname, t.relname,
    {_ACTION.format("k.confdeltype")}, {_ACTION.format("k.confupdtype")}, a.attname, ta.attname,
    EXISTS (SELECT 1 FROM pg_constraint o WHERE o.oid = k.conparentid AND o.{{side}} = k.{{side}})
FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY pair(own, other, position)
JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_class t ON t.oid = k.confrelid JOIN pg_namespace tn ON tn.oid = t.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = pair.own
JOIN pg_attribute ta ON ta.attrelid = t.oid AND ta.attnum = pair.other
WHERE k.contype = 'f' AND k.{{side}} = {_OID} ORDER BY k.conname, k.oid, pair.position"""
_ACTIONS = f"""SELECT DISTINCT {_ACTION.format("confdeltype")}, {_ACTION.format("confupdtype")} FROM pg_constraint
WHERE contype = 'f'"""
# An update of any column can move a row whose partition is chosen by an expression, which has the number 0.
_PARTITIONS = f"""SELECT n.nspname, c.relname, a.attname FROM pg_inherits i
JOIN pg_class c ON c.oid = i.inhrelid JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_partitioned_table p ON p.partrelid = i.inhparent
LEFT JOIN pg_attribute a ON a.attrelid = p.partrelid AND a.attnum > 0
    AND CAST(p.partattrs AS int2[]) && CAST(ARRAY[a.attnum, 0] AS int2[])
WHERE i.inhparent = {_OID} ORDER BY c.oid"""
# Gives a row if reading a table runs a function, through any view or row policy. PostgreSQL records no dependency on
# its built-in functions, so the few that can write are found by name.
_RUNS_FUNCTIONS = """WITH RECURSIVE used(class, id) AS (
    SELECT CAST(CAST('pg_class' AS regclass) AS oid), CAST(? AS oid)
    UNION SELECT d.refclassid, d.refobjid FROM used CROSS JOIN LATERAL (
        SELECT tableoid, oid FROM pg_rewrite WHERE ev_class = used.id
        UNION ALL SELECT tableoid, oid FROM pg_policy WHERE polrelid = used.id) part
    JOIN pg_depend d ON d.classid = part.tableoid AND d.objid = part.oid)
SELECT 1 FROM used WHERE class IN (CAST('pg_proc' AS regclass), CAST('pg_operator' AS regclass))
    OR pg_get_viewdef(id) ~ '(lo_[a-z_]+|lowrite|_to_xml[a-z_]*|pg_notify|set_config|ts_stat|ts_rewrite)[(]' LIMIT 1"""
_INDEXES = f"""SELECT CAST(i.indexrelid AS text), i.indisunique, a.attname
FROM pg_index i CROSS JOIN unnest(CAST(i.indkey AS int2[])) WITH ORDINALITY part(number, position)
LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = part.number
WHERE i.indrelid = {_OID} AND i.indisvalid AND i.indpred IS NULL AND part.position <= i.indnkeyatts
ORDER BY i.indexrelid, part.position"""
_COMMENTS = """FROM pg_description d JOIN pg_class c ON c.oid = d.objoid JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = d.objsubid
WHERE d.classoid = CAST('pg_class' AS regclass)"""
_ROUTINES = f"""SELECT CAST(p.oid AS text), n.nspname, p.proname, p.prokind = 'f', format_type(p.prorettype, NULL),
    p.pronargs - p.pronargdefaults, arg.*
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace LEFT JOIN LATERAL (
    SELECT a.position, CAST(p.proargmodes[a.position] AS text), COALESCE(p.proargnames[a.position], ''), {_TYPE}
    FROM unnest(COALESCE(p.proallargtypes, CAST(p.proargtypes AS oid[]))) WITH ORDINALITY a(type, position)
    CROSS JOIN {_BASE_TYPE.format(type="a.type", modifier="-1")}) arg ON true
WHERE p.prokind IN ('f', 'p') AND p.prorettype <> CAST('trigger' AS regtype) AND {_USER_SCHEMAS}"""


class PostgresInspector(Inspector):
    def table(self, name: Name) -> Table | None:
        try:
            return self._table_in_catalog(name)
        except DatabaseError as error:
            if error.state != "42501" or len(name) > 2:
                raise
        # The login may not read the catalog. The name must then be exact, or in lower case.
        schema = self.schema_for(name)
        for spelling in dict.fromkeys((name[-1], name[-1].lower())):
            full_name = (schema, spelling) if schema else (spelling,)
            if columns := self.selected_columns(full_name):
                return Table(full_name, tuple(columns), runs_functions=True)
        return None

    def _table_in_catalog(self, name: Name) -> Table | None:
        sql = f"{_RELATIONS} AND lower(c.relname) = lower(CAST(? AS text)) AND {_IN_SCHEMA} ORDER BY {_BY_PATH}"
        found = best_spelled(self._look_up(sql, name), name[-1], lambda row: row[2])
        if not found:
            return None
        oid, schema, table_name, kind, has_policies = best_spelled(found, self.schema_for(name), lambda row: row[1])[0]
        columns, key = [], {}
        for *described, nullable, identity, computed, readable, in_key, collation in self.session.rows(_COLUMNS, oid):
            # Only readable columns count as identity or key: an insert reads the one back, and a page sorts by the
            # other.
            column = replace(_column(*described), nullable=nullable, identity=identity and readable, computed=computed)
            columns.append(replace(column, collation=collation))
            if in_key:
                key[in_key] = column.name if readable else ""
        key_columns = key_of(columns, [key[at] for at in sorted(key)])
        runs_functions = (kind == "v" or has_policies) and bool(self.session.rows(_RUNS_FUNCTIONS, oid))
        return Table(
            (schema, table_name),
            tuple(columns),
            key_columns,
            JsonInput.FULL,
            is_view=kind == "v",
            runs_functions=runs_functions,
        )

    def procedures(self, name: Name) -> list[Procedure]:
        sql = f"{_ROUTINES} AND lower(p.proname) = lower(CAST(? AS text)) AND {_IN_SCHEMA}"
        rows = self._look_up(f"{sql} ORDER BY {_BY_PATH}, p.oid, arg.position", name)
        return _procedures(best_spelled(rows, name[-1], lambda row: row[2]))

    def foreign_keys(self, table: Name, *, incoming: bool) -> list[ForeignKey]:
        sql = _FOREIGN_KEYS.format(side="confrelid" if incoming else "conrelid")
        return foreign_keys_in(self.session.rows(sql, *_in_schema(table)))

    def indexes(self, table: Name) -> list[Index]:
        return indexes_in(self.session.rows(_INDEXES, *_in_schema(table)))

    def bases(self, table: Table) -> list[Base] | None:
        if table.is_view:
            return super().bases(table)
        name = _in_schema(table.name)
        # A foreign table's keys are on another server.
        if self.session.rows(f"{_RELATIONS} AND c.oid = {_OID} AND c.relkind = 'f'", *name):
            return None
        same = {column.name.casefold(): column.name.casefold() for column in table.columns}
        return [
            Base(partition, same, frozenset(row[2].casefold() for row in rows if row[2]))
            for partition, rows in groupby(self.session.rows(_PARTITIONS, *name), lambda row: tuple(row[:2]))
        ]

    def _definition(self, view: Name) -> str | None:
        return str(self.session.rows(f"SELECT pg_get_viewdef({_OID})", *view)[0][0])

    def _name_in_view(self, name: Name, view: Name) -> Name:
        # The definition has no schema where the search path finds the table.
        sql = f"{_RELATIONS} AND c.oid = CAST(? AS regclass)"
        found = self.session.rows(sql, self.dialect.qualified(name)) if len(name) == 1 else []
        return tuple(found[0][1:3]) if found else name

    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        return self.session.rows(_ACTIONS)

    def may_use_schema_of(self, table: Name) -> bool:
        return bool(self.session.rows("SELECT has_schema_privilege(CAST(? AS text), 'USAGE')", table[0])[0][0])

    def table_comments(self) -> dict[Name, str]:
        sql = f"SELECT n.nspname, c.relname, d.description {_COMMENTS} AND d.objsubid = 0 AND {_USER_SCHEMAS}"
        return {(schema, name): text for schema, name, text in self.session.rows(sql)}

    def comments(self, table: Name) -> dict[str, str]:
        sql = f"SELECT a.attname, d.description {_COMMENTS} AND c.oid = CAST(? AS regclass)"
        return {name or "": text for name, text in self.session.rows(sql, self.dialect.qualified(table))}

    def choices(self, table: Table) -> dict[str, list[str]]:
        rows = self.session.rows(_ENUM_LABELS, *table.name) if len(table.name) == 2 else []
        return {name: [label for _, label in labels] for name, labels in groupby(rows, lambda row: row[0])}

    def all_tables(self) -> list[Listed]:
        rows = self.session.rows(f"{_RELATIONS} AND {_USER_SCHEMAS} AND {_USABLE} ORDER BY 2, 3")
        return [Listed((schema, name), _TABLE_TYPES.get(kind, "table")) for _, schema, name, kind, _ in rows]

    def own_base_tables(self) -> list[Name]:
        # If the connection's schema is missing, the current one is another.
        own = self.schema_for(("",)).casefold()
        return [(row[1], row[2]) for row in self.session.rows(_OWN_BASE_TABLES) if own in ("", row[1].casefold())]

    def relatives(self, table: Name) -> list[Name]:
        return [tuple(row) for row in self.session.rows(_RELATIVES, *table, *table)] if len(table) == 2 else []

    def outlines(self) -> list[Outline]:
        outlines, own = [], self.schema_for(("",)).casefold()
        for (*name, is_visible), rows in groupby(self.session.rows(_ALL_COLUMNS), lambda row: tuple(row[:3])):
            columns = tuple(replace(_column(*row[3:8]), nullable=row[8], computed=row[9]) for row in rows)
            outlines.append(Outline(Table(tuple(name), columns), name[0].casefold() == own if own else is_visible))
        return outlines

    def clock(self) -> datetime:
        name, local, utc = self.session.rows(_CLOCK)[0]
        return local.replace(tzinfo=zone_named(name) or timezone(local - utc))  # type: ignore[no-any-return]

    def all_procedures(self) -> list[Procedure]:
        sql = f"{_ROUTINES} AND has_function_privilege(p.oid, 'EXECUTE') ORDER BY 2, 3, p.oid, arg.position"
        return _procedures(self.session.rows(sql))

    def version(self) -> str:
        return str(self.session.rows("SELECT version()")[0][0])

    def _look_up(self, sql: str, name: Name) -> list[Row]:
        if len(name) > 3 or (len(name) == 3 and name[0].lower() != self.session.config.database.lower()):
            return []
        schema = self.schema_for(name)
        written = name[-2].lower() if len(name) > 1 else self.session.config.schema.lower()
        return self.session.rows(sql, name[-1], schema, schema, written)


def _in_schema(table: Name) -> Name:
    """Returns the two parameters of `_OID`. A name lacks its schema only if the login may not read the catalog."""
    return ("", *table)[-2:]


def _column(name: str, short: str, category: str, type_name: str, declared: str) -> Column:
    is_ordered = short in _ORDERED_TYPES or (category in _ORDERED_CATEGORIES and short not in _UNORDERED_ARRAYS)
    return column_of(name, type_name, declared, is_ordered=is_ordered)


def _procedures(rows: list[Row]) -> list[Procedure]:
    procedures = []
    for (_, schema, name, is_function, returns, required), arguments in groupby(rows, lambda row: tuple(row[:6])):
        parameters: list[Parameter] = []
        for position, letter, label, *described in (row[6:] for row in arguments):
            if position is not None:
                mode = _MODES.get(letter, Mode.IN)
                inputs_before = sum(parameter.mode is not Mode.OUT for parameter in parameters)
                optional = mode is not Mode.OUT and inputs_before >= required
                parameters.append(Parameter(_column(label or str(position), *described), mode, optional, letter == "v"))
        procedures.append(Procedure((schema, name), tuple(parameters), is_function, returns))
    return procedures
