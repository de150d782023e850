"""Builds inserts, updates and deletes."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from dbconnector.builder.conditions import as_flag, condition_sql, where_clause
from dbconnector.builder.dialect import Binder, Chunk, Dialect, Keys, WriteParts
from dbconnector.builder.filters import FilterResolver
from dbconnector.builder.links import Linker
from dbconnector.builder.outputs import plain_outputs, select_list
from dbconnector.builder.records import Records, converted_chunks, distinct_columns
from dbconnector.builder.statement import Statement
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import NUMBER_KINDS, Column
from dbconnector.model.operations import Delete, Update, Upsert, Write
from dbconnector.model.predicates import Node, ReadsTarget, columns_in, joined, reads_target
from dbconnector.model.tables import Table
from dbconnector.model.values import Added, Staged, Value

_MOST_VALUES_ROWS = 1000
_ROWS_IN_CHUNK = 2500
# Below this many rows, packing them as JSON saves nothing.
_FEWEST_JSON_ROWS = 20


class WritePlan:
    """A write, checked against its table.

    A returned row holds `outputs`. If `returns_filter_flag`, a flag follows: 1 if it is inside the row filter.
    The `logged` key comes last.
    """

    def __init__(
        self,
        dialect: Dialect,
        table: Table,
        request: Write,
        returning_verbs: frozenset[str],
        linker: Linker,
        check_values: Callable[[Column, Sequence[Value]], None] = lambda _column, _values: None,
    ) -> None:
        self._check_values = check_values
        self._linker = linker
        self.dialect = dialect
        self.table = table
        self.target = dialect.source(table)
        self._is_upsert = isinstance(request, Upsert)
        self._conflict = dialect.or_abort if table.narrowed else ""
        self.outputs = plain_outputs(dialect, table.columns_named(request.returning))
        can_return = request.verb in returning_verbs
        if self.outputs and not can_return:
            raise ApiError(Problem.UNSUPPORTED, engine=dialect.name, what=f"'returning' on {request.verb}")
        is_intercepted = not table.instead_of_verbs.isdisjoint(
            ("insert", "update") if self._is_upsert else (request.verb,)
        )
        if self.outputs and is_intercepted:
            what = "'returning' where an INSTEAD OF trigger decides what is stored"
            raise ApiError(Problem.UNSUPPORTED, engine=dialect.name, what=what)
        self.must_stay_inside = table.row_filter is not None and not isinstance(request, Delete)
        if self.must_stay_inside and reads_target(table.row_filter) is ReadsTarget.YES:
            # One row could leave the filter as another enters it, and no count would show that.
            raise ApiError(Problem.OUTSIDE_GRANT, name=f"{request.verb} under a row filter that reads its own table")
        is_unreliable_view = table.is_view and not dialect.returning_reflects_view
        # A statement cannot test its rows against a filter that reads other rows which it may be writing.
        can_judge = can_return and not (is_intercepted or is_unreliable_view or reads_target(table.row_filter))
        self.returns_filter_flag = self.must_stay_inside and can_judge
        returns_key = request.verb == "insert" and can_return and not is_intercepted
        self.logged = plain_outputs(dialect, table.logged_key if returns_key else ())

    def inserts(self, records: Records, *, wants_identity: bool = False) -> Iterator[Statement]:
        chunks = converted_chunks(self.dialect, records, _ROWS_IN_CHUNK) if records.columns else [[]]
        for chunk in chunks:
            count = len(chunk[0]) if chunk else len(records.rows)
            yield from self.converted_inserts(records.columns, chunk, count, self._is_upsert, wants_identity)

    def converted_inserts(
        self,
        columns: Sequence[Column],
        chunk: Chunk,
        count: int,
        sets_identity: bool,
        wants_identity: bool = False,
    ) -> Iterator[Statement]:
        """Yields the INSERTs for `count` rows. With `sets_identity`, they may set a GENERATED ALWAYS column."""
        dialect, binder = self.dialect, Binder(self.dialect)
        head = f"INSERT{self._conflict} INTO {dialect.qualified(self.table.name)}"
        if not columns:
            for _ in range(count):
                yield self._finish("insert", head, dialect.default_values, Binder(dialect), wants_identity)
            return
        for column, stored in zip(columns, chunk, strict=True):
            self._check_values(column, stored)
        keys = self._given_keys(columns, chunk) if self.table.logged_key else None
        columns = [dialect.for_writing(column) for column in columns]
        overriding = dialect.overriding_identity if sets_identity and any(each.identity for each in columns) else ""
        head += f" ({', '.join(dialect.quote(column.name) for column in columns)}){overriding}"
        if count >= _FEWEST_JSON_ROWS and (source := dialect.rows_from_json(self.table, columns, chunk, binder)):
            yield self._finish("insert", head, f" {source}", binder, given_keys=keys)
            return
        rows = list(zip(*chunk, strict=True))
        at_once = max(1, min(_MOST_VALUES_ROWS, dialect.insert_parameters // len(columns)))
        for start in range(0, count, at_once):
            binder = Binder(dialect)
            values = (", ".join(map(binder.stored, columns, row)) for row in rows[start : start + at_once])
            own_keys = keys and keys[start : start + at_once]
            yield self._finish("insert", head, f" VALUES ({'), ('.join(values)})", binder, wants_identity, own_keys)

    def _given_keys(self, columns: Sequence[Column], chunk: Chunk) -> Keys | None:
        """Returns the keys that an insert supplies, if it does. To read them back, it would have to see the rows."""
        key = self.table.logged_key
        if not set(key) <= set(columns):
            return None
        given = [chunk[columns.index(each)] for each in key]
        # NULL asks for a new identity, and on MySQL so does 0.
        is_generated = any(each.identity and not all(values) for each, values in zip(key, given, strict=True))
        return None if is_generated else [*zip(*given, strict=True)]

    def new_values(self, request: Update) -> dict[Column, Value]:
        """Returns the update's values by column, converted and checked."""
        columns = distinct_columns([self.table.column(name) for name in request.values], "values")
        pairs = zip(columns, request.values.values(), strict=True)
        values = {column: self._new_value(column, value) for column, value in pairs}
        for column, value in values.items():
            self._check_values(column, [value])
        return values

    def _new_value(self, column: Column, value: object) -> Value:
        if isinstance(value, Staged):
            return value
        # A document may hold any key, and an object that a $ref has brought is data.
        if type(value) is not dict or value.keys() != {"$add"} or column.is_json:
            return self.dialect.convert_to_store(column, [value])[0]
        if column.kind not in NUMBER_KINDS or column.identity or value["$add"] is None:
            reason = "$add takes a number, and is for a column of numbers that is no identity"
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=reason)
        return Added(self.dialect.convert(Column(column.name, column.kind), value["$add"]))

    def update(self, request: Update) -> Statement:
        dialect, binder = self.dialect, Binder(self.dialect)
        assignments = [
            f"{dialect.quote(column.name)} = {dialect.assigned(column, value, binder)}"
            for column, value in self.new_values(request).items()
        ]
        return self.updating(assignments, self.where(self._read_filter(request), binder), binder)

    def updating(self, assignments: Iterable[str], tail: str, binder: Binder) -> Statement:
        """Returns an UPDATE with these assignments, which `tail` follows."""
        head = f"UPDATE{self._conflict} {self.target} SET {', '.join(assignments)}"
        return self._finish("update", head, tail, binder)

    def delete(self, request: Delete) -> Statement:
        binder = Binder(self.dialect)
        where = self.where(self._read_filter(request), binder)
        return self._finish("delete", f"DELETE FROM {self.target}", where, binder)

    def matching(self, request: Update | Delete) -> Node | None:
        """Returns the condition for the rows that the request affects, the grant's row filter included."""
        return joined("AND", [self.table.row_filter, self._read_filter(request)])

    def count(self, node: Node | None) -> Statement:
        """Returns a count that locks its rows, so that two counts differ only by this transaction's work."""
        dialect, binder = self.dialect, Binder(self.dialect)
        where = where_clause(node, self.table, binder)
        sql = f"SELECT COUNT(*) FROM {dialect.source(self.table, locked=True)}{where}{dialect.for_update}"
        return Statement(sql, binder.parameters, 1)

    def logged_keys(self, node: Node | None, most: int) -> Statement:
        """Returns a select of the keys of the rows that meet the condition, which locks them where a hint can."""
        dialect, binder = self.dialect, Binder(self.dialect)
        listed = select_list(dialect, plain_outputs(dialect, self.table.logged_key))
        rest = f"{listed} FROM {dialect.source(self.table, locked=True)}{where_clause(node, self.table, binder)}"
        return Statement(dialect.select(rest, most, 0) + dialect.row_lock, binder.parameters, most)

    def highest(self, column: Column) -> Statement:
        return Statement(f"SELECT MAX({self.dialect.quote(column.name)}) FROM {self.target}", (), 1)

    def _read_filter(self, request: Update | Delete) -> Node | None:
        resolver = FilterResolver(self.dialect, self.table, self._linker, for_write=True, written=self.table)
        return resolver.resolve(request.filter)

    def where(self, node: Node | None, binder: Binder) -> str:
        """Returns a WHERE clause for the condition and the grant's row filter."""
        return where_clause(joined("AND", [self.table.row_filter, node]), self.table, binder)

    def _finish(
        self,
        verb: str,
        head: str,
        tail: str,
        binder: Binder,
        wants_identity: bool = False,
        given_keys: Keys | None = None,
    ) -> Statement:
        """Returns the whole statement, with the clause that returns its rows."""
        row_filter = self.table.row_filter if self.returns_filter_flag else None
        returned = [select_list(self.dialect, self.outputs)] if self.outputs else []
        if row_filter:
            returned.append(f"{as_flag(condition_sql(row_filter, self.table, binder))} AS dbc_inside")
        logged = [] if given_keys else self.logged
        returned += (f"{each.sql} AS dbc_logged{position}" for position, each in enumerate(logged))
        needed = [each.column for each in (*self.outputs, *logged)] + columns_in(row_filter)
        identity = self.table.identity if wants_identity else None
        parts = WriteParts(verb, head, tail, ", ".join(returned), list(dict.fromkeys(needed)), identity, self.table)
        return Statement(self.dialect.write(parts), binder.parameters, given_keys=given_keys)
