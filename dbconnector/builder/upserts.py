"""Builds an upsert's statements, which find and update rows by their keys.

Many rows are joined to the table as a set. A few rows, or those that an engine cannot join, are listed one by one.
"""

from collections.abc import Iterator, Sequence

from dbconnector.builder.conditions import chain, condition_sql
from dbconnector.builder.dialect import NUMBER, Binder, Chunk
from dbconnector.builder.outputs import grouped_output, select_list
from dbconnector.builder.statement import Statement
from dbconnector.builder.writes import WritePlan
from dbconnector.model.columns import Column
from dbconnector.model.predicates import Condition, Node, joined
from dbconnector.model.values import Value

# Each row begins with its key's values.
KeyedRows = Sequence[Sequence[Value]]

# The work for a list grows with the square of its length.
_ROWS_IN_LIST = 50


def short_lists(rows: KeyedRows) -> Iterator[KeyedRows]:
    """Yields the rows in parts that are short enough to be listed in one statement."""
    return (rows[start : start + _ROWS_IN_LIST] for start in range(0, len(rows), _ROWS_IN_LIST))


class UpsertPlan:
    def __init__(self, plan: WritePlan, keys: Sequence[Column], row_count: int) -> None:
        self._plan = plan
        self._dialect, self._table = plan.dialect, plan.table
        self.keys = keys
        is_plain = not (self._table.is_view or self._table.instead_of_verbs)
        self._can_join = row_count > _ROWS_IN_LIST and is_plain and all(map(self._dialect.can_join_by, keys))

    def rows_at_once(self, width: int) -> int:
        """Returns how many rows of that many columns to look up and write together."""
        return max(self._dialect.joined_values // (width + 1), _ROWS_IN_LIST) if self._can_join else _ROWS_IN_LIST

    # As a set. Each returns None if the rows must be listed instead.

    def join_by_key(self, rows: KeyedRows) -> Statement | None:
        """Returns a select with a row for each stored key that matches.

        That row holds the number of matches, the positions of the first and last given row that match, and the key.
        """
        dialect, binder = self._dialect, Binder(self._dialect)
        if (given := self._given(self.keys, rows, binder)) is None:
            return None
        listed = "COUNT(*) AS dbc_count, MIN(dbc_given_n) AS dbc_first, MAX(dbc_given_n) AS dbc_last"
        source = f"{given} {dialect.join_in_order} {self._plan.target} ON {self._has_given_key()}"
        sql = self._by_key(listed, source + self._plan.where(None, binder)) + dialect.for_update
        return Statement(sql, binder.parameters, len(rows))

    def update_by_join(self, others: Sequence[Column], rows: KeyedRows) -> Statement | None:
        """Returns an UPDATE that gives each row its own values for `others`, which follow its key."""
        dialect, binder = self._dialect, Binder(self._dialect)
        columns = [*self.keys, *map(dialect.for_writing, others)]
        # A shape can depend on the one that it replaces.
        can_join = dialect.has_update_from and not any(each.is_shape for each in others)
        if not can_join or (given := self._given(columns, rows, binder)) is None:
            return None
        assignments = (f"{dialect.quote(each.name)} = dbc_given_{at}" for at, each in enumerate(others, len(self.keys)))
        where = self._plan.where(Condition(self.keys[0], "TEST", [self._has_given_key()]), binder)
        return self._plan.updating(assignments, f" FROM {given}{where}", binder)

    def _given(self, columns: Sequence[Column], rows: KeyedRows, binder: Binder) -> str | None:
        """Returns the rows as a derived table, with each one's position and then its values in `columns`."""
        if not self._can_join:
            return None
        chunk: Chunk = [[*range(len(rows))], *([row[at] for row in rows] for at in range(len(columns)))]
        names = [f"dbc_given_{at}" for at in ("n", *range(len(columns)))]
        return self._dialect.rows_as_table(self._table, [NUMBER, *columns], chunk, names, binder, 1 + len(self.keys))

    def _has_given_key(self) -> str:
        # The table's column stands on the left, where SQLite takes the collation from.
        return chain("AND", [f"{self._dialect.quote(key.name)} = dbc_given_{at}" for at, key in enumerate(self.keys)])

    # As a list

    def matching(self, rows: KeyedRows, others: Sequence[Column] = ()) -> Node | None:
        """Returns the condition for the rows with these keys and values for `others`, inside the grant's row filter."""
        return joined("AND", [self._table.row_filter, self._any_of([*self.keys, *others], rows)])

    def count_by_key(self, rows: KeyedRows) -> Statement:
        """Returns a select with a row for each stored key that matches: how many rows have it, and then the key."""
        binder = Binder(self._dialect)
        sql = self._by_key("COUNT(*) AS dbc_count", self._plan.target + self._where(rows, binder))
        return Statement(sql, binder.parameters, len(rows))

    def count_matches(self, rows: KeyedRows) -> Statement:
        """Returns a select of one row, which holds for each given key the number of rows that have it."""
        binder = Binder(self._dialect)
        counts = ", ".join(f"COUNT(CASE WHEN {self._has_key(row, binder)} THEN 1 END)" for row in rows)
        sql = f"SELECT {counts} FROM {self._plan.target}{self._where(rows, binder)}{self._dialect.for_update}"
        return Statement(sql, binder.parameters, 1)

    def update_each(self, others: Sequence[Column], rows: KeyedRows) -> Statement:
        """Returns what `update_by_join` does, written with CASE, which every engine has."""
        dialect, binder = self._dialect, Binder(self._dialect)
        # Each column repeats the keys' tests. In a full list, those of plain keys are written once, unbound.
        is_inlined = len(rows) == _ROWS_IN_LIST and all(map(dialect.can_join_by, self.keys))
        tests = [is_inlined and self._has_key(row, Binder(dialect, inline=True)) for row in rows]
        assignments = []
        for position, column in enumerate(others, len(self.keys)):
            name = dialect.quote(column.name)
            cases = (
                f"WHEN {test or self._has_key(row, binder)} THEN {dialect.assigned(column, row[position], binder)}"
                for test, row in zip(tests, rows, strict=True)
            )
            assignments.append(f"{name} = CASE {' '.join(cases)} ELSE {name} END")
        return self._plan.updating(assignments, self._where(rows, binder), binder)

    def select_each(self, rows: KeyedRows) -> Statement:
        """Returns a select of the write's `outputs` from the rows that have these keys."""
        binder, listed = Binder(self._dialect), select_list(self._dialect, self._plan.outputs)
        sql = f"SELECT {listed} FROM {self._plan.target}{self._where(rows, binder)}"
        return Statement(sql, binder.parameters, len(rows))

    def _by_key(self, totals: str, source: str) -> str:
        """Returns a select of these totals and then the key, for each stored key in the source."""
        groups = [grouped_output(self._dialect, key) for key in self.keys]
        grouped = ", ".join(group.order for group in groups)
        return f"SELECT {totals}, {select_list(self._dialect, groups)} FROM {source} GROUP BY {grouped}"

    def _where(self, rows: KeyedRows, binder: Binder) -> str:
        return self._plan.where(self._any_of(self.keys, rows), binder)

    def _has_key(self, row: Sequence[Value], binder: Binder) -> str:
        return chain("AND", [condition_sql(each, self._table, binder) for each in self._conditions(self.keys, row)])

    def _any_of(self, columns: Sequence[Column], rows: KeyedRows) -> Node | None:
        if len(columns) == 1 and not self._dialect.stored_type(columns[0]):
            return Condition(columns[0], "IN", [row[0] for row in rows])
        return joined("OR", [joined("AND", self._conditions(columns, row)) for row in rows])

    def _conditions(self, columns: Sequence[Column], row: Sequence[Value]) -> list[Condition]:
        """Returns a condition for each column. A value is compared as it would be stored, rounded or padded."""
        return [
            Condition(column, "STORED" if value is not None and self._dialect.stored_type(column) else "IN", [value])
            for column, value in zip(columns, row, strict=False)
        ]
