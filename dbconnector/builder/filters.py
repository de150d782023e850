"""Resolves a filter against a table: finds its columns and related tables, and converts its values."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, cast

from dbconnector.builder.bounds import Bound
from dbconnector.builder.datetimes import shown_as
from dbconnector.builder.dialect import Dialect
from dbconnector.builder.links import Linker, exists_sql, naming_relation
from dbconnector.errors import ApiError, Problem
from dbconnector.model.claims import Claims, with_claims
from dbconnector.model.columns import Column, Kind
from dbconnector.model.filters import (
    Between,
    ColumnTest,
    Compare,
    Equal,
    Filter,
    Group,
    InBox,
    Invalid,
    Join,
    Like,
    Search,
)
from dbconnector.model.predicates import Condition, Has, Node, ReadsTarget, joined, reads_target
from dbconnector.model.tables import Table
from dbconnector.wire.reading import read_number, read_text

# Whether a wildcard stands before the text, and after it.
_SEARCHES = {"contains": (True, True), "startswith": (False, True), "endswith": (True, False)}
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}
_ROUNDED = (Kind.REAL, Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT)
_UNSEARCHABLE = (Kind.BOOLEAN, Kind.BINARY, Kind.FLOAT, Kind.REAL)


@dataclass(slots=True)
class FilterResolver:
    """Turns a request's `Filter` into a tree of conditions on one table."""

    dialect: Dialect
    table: Table
    linker: Linker
    _: KW_ONLY
    # True for the caller's own filter of a write, in which a condition that matches every row is refused.
    for_write: bool = False
    # True inside a !$has, where the fewer rows the filter matches, the more the statement affects.
    is_inverted: bool = False
    # The table that the statement changes.
    written: Table | None = None
    # The caller's claims, if this is a grant's filter.
    claims: Claims | None = None

    def resolve(self, filter: Filter, negated: bool = False) -> Node | None:
        """Returns the filter's conditions, or None if it has none.

        Terms are joined from the left: each change between AND and OR puts all that came before it in parentheses.
        """
        joiner, members = "AND", list[Node | None]()
        for term in filter.terms:
            # If the table has no such column, try the term's other reading. Only a column's test has one.
            while term.otherwise and not self.table.find(cast(str, term.test[0])):
                term = term.otherwise
            wanted = "OR" if term.is_alternative != negated else "AND"
            if wanted != joiner:
                joiner, members = wanted, [joined(joiner, members)]
            members.append(self._resolve_test(term.test, negated != term.is_negated))
        return members[0] if len(members) == 1 else joined(joiner, members)

    def _resolve_test(self, test: ColumnTest | Group, negated: bool) -> Node | None:
        if isinstance(test, Group):
            if test.join:
                return self._has(test.join, test.filters[0], negated)
            return joined("AND" if negated else "OR", [self.resolve(each, negated) for each in test.filters])
        if isinstance(test, Invalid):
            if test.column:
                self.table.column(test.column)
            raise _invalid(test.reason)
        column = self.table.column(test.column)
        if column.takes_native:
            # A filter's text is a document's source in a write, as it is in a select.
            column = replace(column, takes_native=False)
        value = test.value if self.claims is None else with_claims(test.value, self.claims)
        match test:
            case Equal():
                return self._among(column, value, negated, converts=test.converts)
            case Compare():
                return self._comparison(column, test.sign, value, negated)
            case Between():
                return self._between(column, value, negated)
            case Like():
                return self._like(column, value, negated)
            case InBox():
                return self._in_box(column, value, negated)
            case Search():
                return self._search(column, test.operator, value, negated)

    def _has(self, join: Join, filter: Filter, negated: bool) -> Has:
        with naming_relation("$has"):
            link = self.linker.link(self.table, join)
        with naming_relation("$has", link.end):
            inner = replace(self, table=link.end, is_inverted=self.is_inverted != negated).resolve(filter)
        own = max(ReadsTarget.NO if self.written is None else _looks_at(hop.table, self.written) for hop in link.hops)
        sql = partial(exists_sql, link, inner, bool(own))
        return Has(link.keys, sql, negated, max(own, reads_target(inner)))

    def _between(self, column: Column, value: Any, negated: bool) -> Node | None:
        if not isinstance(value, list) or len(value) != 2:
            raise _invalid(f"'{column.name}:between' takes an array of two values")
        low = self._comparison(column, ">=", value[0], negated)
        return joined("OR" if negated else "AND", [low, self._comparison(column, "<=", value[1], negated)])

    def _in_box(self, column: Column, value: Any, negated: bool) -> Node | None:
        if not column.is_shape:
            raise _invalid(f"'{column.name}:bbox' needs a column of shapes, and this one is {column.declared or 'not'}")
        from dbconnector.wire.shapes import WGS84, areas_of_box

        try:
            box, srid = _read_box(value), self.linker.srid_of(self.table, column)
            areas = areas_of_box(box, WGS84 if srid is None else srid)
        except ValueError as error:
            raise _invalid(f"'{column.name}:bbox' {error}") from None
        tests = [Condition(column, "INTERSECTS", [area], negated) for area in areas]
        return joined("AND" if negated else "OR", tests or [Condition(column, "IN", [None] * negated, negated)])

    def _search(self, column: Column, operator: str, value: Any, negated: bool) -> Node:
        if value == "" and self.for_write and negated == self.is_inverted:
            raise _invalid(f"'{column.name}:{operator}' with an empty text would match every row")
        try:
            before, after = _SEARCHES[operator.lower()]
            return self._like(column, [""] * before + [read_text(value)] + [""] * after, negated)
        except ValueError as error:
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason=f"it {error}") from None

    def _among(self, column: Column, value: Any, negated: bool, *, converts: bool = False) -> Node | None:
        values = value if isinstance(value, list) else [value]
        if not values and self.for_write and negated != self.is_inverted:
            raise _invalid(f"'{'!' * negated}{column.name}' with an empty list would match every row")
        sought = values
        if column.zone and not column.holds_instants:
            # No stored time is shown as the second pass of a repeated hour. Converted, it finds what it would store.
            sought = [local for each in values for local in shown_as(each, column.zone)[0] or [each] * converts]
        bounds = [Bound(None) if each is None else self._equal_to(column, each, converts) for each in sought]
        # Drop the values that the column cannot hold, but let a time of day match its date.
        held = [bound.nearest for bound in bounds if not bound.side or column.kind is Kind.DATE]
        # Every value differs from one that the column cannot hold, so this becomes IS NOT NULL.
        if negated and values and not held:
            held = [None]
        among = Condition(column, "IN", held, negated)
        if None not in values:
            return among
        also_null = self.dialect.shown_as_null(column, self.dialect.quote(column.name))
        return joined("AND" if negated else "OR", [among, _raw_test(column, also_null, negated)])

    def _equal_to(self, column: Column, value: Any, converts: bool) -> Bound:
        """Returns the bound for a test of equality.

        With `converts`, as in v1's plain form, the value is converted to the column's type, and refused if that fails.
        """
        try:
            bound = self.dialect.place(column, value)
        except ApiError:
            is_mistake = converts and isinstance(value, str) and value
            if not is_mistake and (stray := self.dialect.mistyped_value(column, value)):
                return Bound(stray)
            raise
        if converts and bound.side:
            converted = self.dialect.convert(column, value)
            # Round as storing does, so that a row is found by the value that it was written with.
            return Bound(converted) if column.kind in _ROUNDED else bound
        return bound

    def _comparison(self, column: Column, sign: str, value: Any, negated: bool) -> Node | None:
        if value is None or isinstance(value, list):
            raise _invalid(f"a comparison of '{column.name}' takes one value, and not null")
        if column.zone and not column.holds_instants:
            found, change = shown_as(value, column.zone)
            if change:
                return self._across_change(column, sign, change, negated)
            (value,) = found
        bound = self.dialect.place(column, value)
        comparison = Condition(column, bound.sign_for(_OPPOSITES[sign] if negated else sign), [bound.nearest])
        is_ordered = self.dialect.orderable_test(column, self.dialect.quote(column.name))
        return joined("AND", [comparison, _raw_test(column, is_ordered)])

    def _across_change(self, column: Column, sign: str, change: tuple[str, str, str], negated: bool) -> Node | None:
        """Compares the times before a change of the clocks by the old offset, and the others by the new one."""
        at, earlier, later = change
        sides = (
            joined("AND", [self._comparison(column, side, at, False), self._comparison(column, sign, value, negated)])
            for side, value in (("<", earlier), (">=", later))
        )
        return joined("OR", list(sides))

    def _like(self, column: Column, pieces: list[str], negated: bool) -> Node:
        if column.kind in _UNSEARCHABLE:
            raise ApiError(Problem.INVALID_VALUE, name=column.name, reason="its type cannot be searched as text")
        as_text = Column(column.name, Kind.TEXT)
        # Raises an ApiError for a text that the engine cannot hold.
        self.dialect.convert(as_text, "".join(pieces))
        # Adjacent wildcards mean the same as one.
        inner = [piece for piece in pieces[1:-1] if piece]
        return Condition(column, "LIKE", [pieces[0], *inner, pieces[-1]], negated)


def _read_box(value: object) -> list[float]:
    try:
        sides = value.strip(" []").split(",") if isinstance(value, str) else value if isinstance(value, list) else []
        west, south, east, north = (float(read_number(each)) for each in sides)
    except ValueError:
        raise ValueError("takes four numbers: [west, south, east, north]") from None
    # A map that is zoomed out shows more than the world.
    west, east = max(west, -180), min(east, 180)
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise ValueError("needs west below east, from -180 to 180, and south below north, from -90 to 90")
    return [west, south, east, north]


def _looks_at(table: Table, written: Table) -> ReadsTarget:
    """Returns whether reading `table` reads the table that is being written."""
    if table.true_name == written.true_name:
        return ReadsTarget.YES
    return ReadsTarget.MAYBE if table.is_view or written.is_view else ReadsTarget.NO


def _raw_test(column: Column, sql: str | None, negated: bool = False) -> Condition | None:
    return Condition(column, "TEST", [sql], negated) if sql else None


def _invalid(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_FILTER, reason=reason)
