"""Has PostgreSQL write a select's JSON itself, byte for byte as formats/ would.

Fetching one text is several times quicker than fetching the cells that it is made of.
"""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from dbconnector.builder.conditions import where_clause
from dbconnector.builder.dialect import Binder
from dbconnector.builder.links import aliases, junction_of, key_sql, matching
from dbconnector.builder.ordering import order_clause
from dbconnector.builder.related import RelationPlan, names_of
from dbconnector.builder.selects import SelectPlan, SelectStatements
from dbconnector.engines.postgres.dialect import Postgres
from dbconnector.engines.postgres.lengths import MOST_ROWS
from dbconnector.model.columns import Column, Kind
from dbconnector.model.predicates import Condition, columns_in, joined
from dbconnector.model.tables import Table
from dbconnector.wire.writing import to_json

# The expression nests as deep as the row is wide.
_MOST_COLUMNS = 200
_PAGES_AT_ONCE = 16
# Limits on one block of JSON lines: rows with their related rows, and bytes. The server gives NULL for a block with
# more bytes, and the rows are then read another way.
_MOST_WITH_RELATED, _MOST_BYTES = 30_000, 8 * 1024 * 1024
_dialect = Postgres()


class JsonQueries:
    """Builds queries whose rows hold two values: a block of JSON objects, one to a line, and their count."""

    def __init__(self, table: Table, columns: Sequence[Column], related: Sequence[RelationPlan]) -> None:
        self._table, self._columns = table, columns
        self._source = _dialect.qualified(table.name)
        self._object = _object_of(columns, related, "dbc_rows")
        self._block = f"string_agg({self._object}, chr(10)), count(*)"
        shapes = (_dialect.shape_query(each.table, _named_by(each)) for each in _flattened(related))
        checks = ", ".join(f"dbc_shape{at} AS ({shape})" for at, shape in enumerate(shapes))
        # This checks the related tables' columns. The statement for the parent rows has its own check.
        self._check = checks and f"WITH {checks} "

    def in_one_block(self, rows: str) -> str:
        """Returns a query that gives all rows of the query `rows` as one block, which is NULL if it is too long."""
        block = f"(SELECT {self._block} FROM ({rows}) AS dbc_rows) AS dbc_run(objects, number)"
        objects = f"CASE WHEN octet_length(objects) <= {_MOST_BYTES} THEN objects END"
        return f"{self._check}SELECT {objects}, number FROM {block}"

    def row_by_row(self, rows: str) -> str:
        return f"{self._check}SELECT {self._object}, 1 FROM ({rows}) AS dbc_rows"

    def page_by_page(self) -> str:
        """Returns a query for a whole table, with a block for each range of its disk pages.

        No other grouping streams without a sort.
        """
        pages = f"pg_relation_size({_dialect.literal(self._source)}) / CAST(current_setting('block_size') AS integer)"
        first, beyond = (f"CAST('(' || dbc_page + {offset} || ',0)' AS tid)" for offset in (0, _PAGES_AT_ONCE))
        check = _dialect.shape_check(self._table, self._columns)
        return (
            f"{check}SELECT dbc_run.* FROM generate_series(0, {pages}, {_PAGES_AT_ONCE}) AS dbc_page, "
            f"LATERAL (SELECT {self._block} FROM {self._source} WHERE ctid >= {first} AND ctid < {beyond} "
            "HAVING count(*) > 0) AS dbc_run"
        )

    def can_go_by_page(self) -> str:
        """Returns a query that gives a row if `page_by_page` can be used.

        That needs version 14, a plain table, and no TOASTed values, which could make a block any size.
        """
        return (
            "SELECT 1 FROM pg_class WHERE CAST(current_setting('server_version_num') AS integer) >= 140000 "
            f"AND oid = CAST({_dialect.literal(self._source)} AS regclass) AND relkind = 'r' AND NOT relhassubclass "
            "AND NOT relrowsecurity AND has_table_privilege(oid, 'SELECT') "
            "AND (reltoastrelid = 0 OR pg_relation_size(reltoastrelid) = 0)"
        )


_by_plan: WeakKeyDictionary[SelectPlan, JsonQueries | None] = WeakKeyDictionary()


def json_queries(select: SelectStatements) -> JsonQueries | None:
    """Returns the queries for this select, or None if the service must write its JSON itself."""
    plan = select.plan
    # For one row, the longer statement would cost more than it saves.
    if plan.is_grouped or (select.gives_one_row and not plan.related):
        return None
    parents = 1 if select.gives_one_row else plan.limit or MOST_ROWS
    if plan.related and (parents > MOST_ROWS or parents * _most_rows(plan.related) > _MOST_WITH_RELATED):
        return None
    if plan not in _by_plan:
        can_write = _can_write(plan.columns) and all(map(_can_nest, _flattened(plan.related)))
        _by_plan[plan] = JsonQueries(plan.table, plan.columns, plan.related) if can_write else None
    return _by_plan[plan]


def _can_write(columns: Sequence[Column]) -> bool:
    # PostgreSQL and orjson can choose different last digits for one float.
    is_known = all(column.type_name and column.kind not in (Kind.FLOAT, Kind.REAL) for column in columns)
    return is_known and 0 < len(columns) <= _MOST_COLUMNS


def _can_nest(plan: RelationPlan) -> bool:
    """Returns whether a subquery can write this relation's JSON.

    The subquery runs once for each parent, so without an index it would read the whole table each time.
    """
    is_indexed = all(hop.is_indexed for hop in plan.link.hops)
    return is_indexed and (plan.is_count or (_can_write(_columns_of(plan)) and plan.is_one == plan.is_unique))


def _most_rows(related: Sequence[RelationPlan]) -> float:
    """Returns the most rows that one parent can bring, itself included."""
    counts = (
        1 if each.is_count or each.is_one else math.inf if each.limit is None else each.limit or 1 for each in related
    )
    return 1 + sum(count * _most_rows(each.related) for count, each in zip(counts, related, strict=True))


def _flattened(related: Sequence[RelationPlan]) -> list[RelationPlan]:
    return [plan for each in related for plan in (each, *_flattened(each.related))]


def _columns_of(plan: RelationPlan) -> list[Column]:
    return [output.column for output in plan.outputs]


def _named_by(plan: RelationPlan) -> list[Column]:
    """Returns the columns that a relation's subquery names.

    They must be checked: were one dropped, its name could mean a parent's column.
    """
    tested = columns_in(joined("AND", [plan.table.row_filter, plan.filter]))
    named = [*plan.read_columns, *plan.link.hops[-1].far, *tested, *(sort.output.column for sort in plan.sorts)]
    return list(dict.fromkeys(named))


def _object_of(columns: Sequence[Column], related: Sequence[RelationPlan], alias: str) -> str:
    """Returns the SQL for one row's JSON object."""
    values = [(each.name, _value_of(each)) for each in columns]
    values += [(each.name, _rows_of(each, alias)) for each in related]
    members = (
        f"{_dialect.literal((',' if position else '{') + to_json(name).decode() + ':')} || COALESCE({value}, 'null')"
        for position, (name, value) in enumerate(values)
    )
    return f"{' || '.join(members)} || '}}'"


def _rows_of(plan: RelationPlan, parent: str) -> str:
    """Returns the subquery for a relation's JSON: a count, an object or an array."""
    link, last, binder, alias = plan.link, plan.link.hops[-1], Binder(_dialect, inline=True), f"{parent}_"
    near, far = key_sql(_dialect, link.keys, f"{parent}."), key_sql(_dialect, last.far)
    if len(link.hops) == 1:
        belongs = matching(_dialect, last, near, far)
    else:
        inward = matching(_dialect, link.hops[0], near, aliases("dbc_in", link.keys))
        outward = matching(_dialect, last, aliases("dbc_out", last.near), far)
        belongs = f"EXISTS (SELECT 1 FROM {junction_of(link, binder)} WHERE {inward} AND {outward})"
    node = joined("AND", [plan.table.row_filter, plan.filter, Condition(last.far[0], "TEST", [belongs])])
    source = f"{_dialect.source(plan.table)}{where_clause(node, plan.table, binder)}"
    if plan.is_count:
        return f"(SELECT CAST(count(*) AS text) FROM {source})"
    order = "" if plan.limit is None else order_clause(_dialect, plan.sorts)
    rows = _dialect.select(f"{names_of(_dialect, plan.read_columns)} FROM {source}{order}", plan.limit, 0)
    one = _object_of(_columns_of(plan), plan.related, alias)
    value = one if plan.is_one else f"'[' || COALESCE(string_agg({one}, ','), '') || ']'"
    return f"(SELECT {value} FROM ({rows}) AS {alias})"


def _value_of(column: Column) -> str:
    """Returns the SQL for one column's JSON text, which is NULL where the reply has null."""
    value = _dialect.read(column, _dialect.quote(column.name))
    text = f"CAST({value} AS text)"
    if column.kind in (Kind.INTEGER, Kind.BOOLEAN):
        return text
    if column.kind is Kind.DECIMAL:
        number = f"NULLIF({text}, 'NaN')"
        # A numeric with a precision cannot be infinite.
        return number if column.precision else f"NULLIF(NULLIF({number}, 'Infinity'), '-Infinity')"
    if column.kind is Kind.UUID:
        value = f"upper({text})"
    elif column.kind is Kind.BINARY:
        value = f"translate(encode({value}, 'base64'), chr(10), '')"
    elif column.kind in (Kind.TEXT, Kind.OTHER, Kind.OPAQUE):
        return f"CAST(to_json({value}) AS text)"
    return f"""'"' || {value} || '"'"""
