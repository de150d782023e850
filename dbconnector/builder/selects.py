"""Builds the statements of a select."""

from collections.abc import Sequence
from typing import Any

from dbconnector.builder.conditions import condition_sql, where_clause
from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.filters import FilterResolver
from dbconnector.builder.links import Linker
from dbconnector.builder.ordering import Sort, order_clause, plain_sort, read_sort, row_comparison, rows_after
from dbconnector.builder.outputs import Output, aggregate_output, grouped_output, plain_outputs, select_list
from dbconnector.builder.related import key_outputs, names_of, plan_relations
from dbconnector.builder.sort_joins import SortJoins
from dbconnector.builder.statement import Statement
from dbconnector.errors import ApiError, Problem
from dbconnector.model.filters import Filter
from dbconnector.model.operations import DEFAULT_LIMIT, Select
from dbconnector.model.predicates import Condition, Group, joined, joins
from dbconnector.model.tables import Table, index_by_name


class SelectPlan:
    """All of a select but its filter and its page, checked against its table. Requests of one shape share it.

    A row holds `outputs`, and then `keys`: those of its relations, and the `logged` one.
    """

    def __init__(self, dialect: Dialect, table: Table, request: Select, linker: Linker) -> None:
        self.dialect = dialect
        self.table = table
        self.source = dialect.source(table)
        self.is_grouped = bool(request.distinct or request.group_by or request.aggregate)
        self.groups: list[Output] = []
        if self.is_grouped:
            self.outputs = self._grouped_outputs(request)
        else:
            self.outputs = plain_outputs(dialect, table.columns_named(request.fields) or table.columns)
        self.columns = [output.column for output in self.outputs]
        self.related = plan_relations(dialect, table, self.outputs, request.related, linker)
        self.logged = plain_outputs(dialect, table.logged_key)
        if self.is_grouped:
            # Groups that hold the whole key are rows.
            groups = {group.column.name: group for group in self.groups}
            logged = [groups[each.name] for each in table.logged_key if each.name in groups]
            self.logged = logged if len(logged) == len(table.logged_key) else []
        self.keys = [*key_outputs(dialect, self.related), *self.logged]
        self.has_logged_rows = bool(table.logged_as) or any(each.has_logged_rows for each in self.related)
        is_paged = bool(request.sort or request.cursor)
        self.limit = DEFAULT_LIMIT if is_paged and request.limit is None else request.limit
        self.sort_joins = SortJoins(dialect, self.related)
        self.sorts = self._read_sort(request.sort) if is_paged else []

        wants_all = not (request.fields or self.is_grouped or table.narrowed or request.cursor or request.related)
        plain = ", ".join(dialect.quote(column.name) for column in self.columns)
        listed = select_list(dialect, [*self.outputs, *self.keys])
        self.listed = "*" if wants_all and listed == plain else listed
        # The same list without the casts that a driver needs.
        self.plain_list = names_of(dialect, [*self.columns, *(key.column for key in self.keys)]) if self.keys else plain
        # None where the statement asks for *, and the database names the columns.
        self.names = None if self.listed == "*" else [column.name for column in self.columns]
        self.check = "" if self.is_grouped else dialect.shape_check(table, self.columns, is_all=wants_all)
        self.group_clause = f" GROUP BY {', '.join(group.order for group in self.groups)}" if self.groups else ""
        self.order_clause = order_clause(dialect, self.sorts)
        self.key_names = [column.name for column in table.key]

    @property
    def order(self) -> list[str]:
        """Returns the sort's terms, with nothing about where NULL goes."""
        return [self.dialect.order(sort.output.order, sort.descending, False) for sort in self.sorts]

    @property
    def has_keyset(self) -> bool:
        """Returns whether pages can be found by the last row's sort values, and not only by an offset.

        They cannot without a key, with groups, or if a sort column is masked.
        """
        is_masked = any(sort.output.column.is_masked for sort in self.sorts)
        return bool(self.table.row_key) and not (self.is_grouped or is_masked)

    def position_of(self, row: Sequence[Any]) -> list[Any] | None:
        """Returns the cursor's position for a row of `rows_and_next`, or None if the next page needs an offset."""
        values = row[len(self.outputs) + len(self.keys) :]
        if not (self.has_keyset and all(map(self.dialect.can_seek_to, values))):
            return None
        pairs = zip(self.sorts, values, strict=True)
        return [self.dialect.to_position(sort.output.column, value) for sort, value in pairs]

    def _grouped_outputs(self, request: Select) -> list[Output]:
        dialect, table = self.dialect, self.table
        fields = table.columns_named(request.fields)
        if request.group_by or request.aggregate:
            grouped = table.columns_named(request.group_by)
            if stray := next((column for column in fields if column not in grouped), None):
                raise ApiError(Problem.INVALID_FIELD, key="fields", reason=f"'{stray.name}' is not in groupBy")
            if request.distinct:
                raise ApiError(Problem.INVALID_FIELD, key="distinct", reason="it does not go with groups")
        else:
            grouped = fields or list(table.columns)
        groups = {column.name: grouped_output(dialect, column) for column in grouped}
        self.groups = list(groups.values())
        outputs = {column.name: groups[column.name] for column in fields or grouped}
        for name, text in request.aggregate.items():
            if name in outputs:
                raise ApiError(Problem.INVALID_FIELD, key="aggregate", reason=f"'{name}' is in groupBy too")
            outputs[name] = aggregate_output(dialect, table, name, text)
        return list(outputs.values())

    def _read_sort(self, entries: Sequence[str]) -> list[Sort]:
        dialect, table = self.dialect, self.table
        if not self.is_grouped:
            return plain_sort(dialect, table, entries, self.sort_joins)
        results = index_by_name((each.column.name, each) for each in (*self.groups, *self.outputs))

        def find(name: str) -> Output | None:
            column = table.find(name)
            return results.get(name) or results.get(name.casefold()) or results.get(column.name if column else name)

        def result_named(name: str) -> Output:
            if result := find(name):
                return result
            reason = f"'{table.column(name).name}' is not among the results"
            raise ApiError(Problem.INVALID_FIELD, key="sort", reason=reason)

        return read_sort(entries, lambda name: find(name) is not None, result_named, self.groups)


class SelectStatements:
    """Builds a plan's statements for one request's filter."""

    def __init__(self, plan: SelectPlan, filter: Filter, linker: Linker) -> None:
        self.plan, self.written_filter = plan, filter.written
        node = FilterResolver(plan.dialect, plan.table, linker).resolve(filter)
        self._filter = joined("AND", [plan.table.row_filter, node]) if plan.table.row_filter else node
        self.is_whole_table = self._filter is None and not plan.sorts and not plan.related
        self.gives_one_row = not plan.groups if plan.is_grouped else self._names_one_key()

    def rows(self, offset: int) -> Statement:
        return self._statement(self.plan.listed, self.plan.limit, offset, ())

    def plain_rows(self, offset: int) -> Statement:
        """Returns the select without the casts that a driver needs, for an engine that writes the JSON itself."""
        return self._statement(self.plan.plain_list, self.plan.limit, offset, ())

    def rows_and_next(self, offset: int, after: Sequence[Any]) -> Statement:
        """Returns a select of a page and one more row, which shows whether another page follows.

        If the plan `has_keyset`, each row ends with its sort values.
        """
        plan = self.plan
        keys = [sort.output.column for sort in plan.sorts] if plan.has_keyset else []
        positions = [Output(column, plan.dialect.read_exactly(column), "") for column in keys]
        listed = select_list(plan.dialect, [*plan.outputs, *plan.keys, *positions])
        return self._statement(listed, (plan.limit or 0) + 1, offset, after)

    def total(self) -> Statement:
        """Returns a statement that counts the rows, or groups, of all pages together."""
        plan, count, binder = self.plan, self.plan.dialect.count, Binder(self.plan.dialect)
        source = f"{plan.source}{where_clause(self._filter, plan.table, binder)}"
        if plan.is_grouped:
            source = f"(SELECT {count}(*) AS n FROM {source}{plan.group_clause}) AS counted"
        return Statement(f"SELECT {count}(*) FROM {source}", binder.parameters, 1, joins(self._filter))

    def _statement(self, columns: str, limit: int | None, offset: int, after: Sequence[Any]) -> Statement:
        plan, dialect, binder = self.plan, self.plan.dialect, Binder(self.plan.dialect)
        if is_joined := bool(plan.sort_joins.described):
            source, tests = self._joined_source(binder), []
        else:
            source, tests = plan.source, [condition_sql(self._filter, plan.table, binder)] if self._filter else []
        if after:
            pairs = zip(plan.sorts, after, strict=True)
            # A position holds timestamps as they are stored.
            position = [dialect.from_position(sort.output.column.in_zone(None), value) for sort, value in pairs]
            if comparison := row_comparison(plan.sorts, position, binder):
                tests.append(comparison)
            elif later := rows_after(plan.sorts, position):
                tests.append(condition_sql(later, plan.table, binder))
        rest = f"{columns} FROM {source}{' WHERE ' if tests else ''}{' AND '.join(tests)}"
        sql = dialect.select(rest + plan.group_clause + plan.order_clause, limit, offset)
        is_buffered = joins(self._filter) or is_joined
        return Statement(plan.check + sql, binder.parameters, 1 if self.gives_one_row else limit, is_buffered)

    def _joined_source(self, binder: Binder) -> str:
        """Returns the matching rows, joined to the relations that they are sorted by."""
        plan = self.plan
        # The table is wrapped, as in a join SQLite finds a hidden key only under an alias.
        read = (each.column for each in (*plan.outputs, *plan.keys, *(sort.output for sort in plan.sorts)))
        own = names_of(plan.dialect, [column for column in read if not plan.sort_joins.exposes(column)])
        rows = f"SELECT {own} FROM {plan.source}{where_clause(self._filter, plan.table, binder)}"
        return f"({rows}) AS dbc_sorted{plan.sort_joins.sql(binder)}"

    def _names_one_key(self) -> bool:
        """Returns whether the filter gives each column of the table's key one value."""
        node = self._filter
        terms = node.members if type(node) is Group and node.joiner == "AND" else [node]
        pinned = {
            term.column.name
            for term in terms
            if type(term) is Condition and term.operator == "IN" and len(term.values) == 1 and not term.negated
        }
        return bool(self.plan.key_names) and pinned.issuperset(self.plan.key_names)
