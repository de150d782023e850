"""A filter, as a tree of tests on columns that are named and not yet looked up.

A value in it is only ever a value. Whether it is compared or is a pattern is settled by the type of its node.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

DEEPEST_GROUP = 32


class Claim(NamedTuple):
    """Stands for a claim of the caller's token, in a grant's filter."""

    name: str


class Equal(NamedTuple):
    column: str
    # Whether the value is first converted to the column's type, and rounded as storing it would round it.
    converts: bool
    # One value, or a list of alternatives.
    value: Any


class Compare(NamedTuple):
    column: str
    # One of <, <=, > and >=.
    sign: str
    value: Any


class Between(NamedTuple):
    column: str
    value: Any


class Like(NamedTuple):
    column: str
    # The plain pieces of text that stand between the wildcards.
    value: list[str]


class Search(NamedTuple):
    column: str
    # `contains`, `startsWith` or `endsWith`, in any letter case.
    operator: str
    value: Any


class InBox(NamedTuple):
    column: str
    # West, south, east and north, in degrees.
    value: Any


class Invalid(NamedTuple):
    """A malformed test. It is an error only if the table has `column`, or if `column` is None."""

    column: str | None
    reason: str
    # The caller's value, which a more literal reading of the key may use.
    value: Any = None


class Join(NamedTuple):
    """A related table, and the (near, far) pairs of columns to join by. Without any, a foreign key decides."""

    table: str
    on: tuple[tuple[str, str], ...] = ()
    through: str | None = None
    through_on: tuple[tuple[str, str], ...] = ()


class Group(NamedTuple):
    """Holds if any of its filters does. With a join, it holds if a related row meets its one filter."""

    filters: tuple["Filter", ...]
    join: Join | None = None


ColumnTest = Equal | Compare | Between | Like | Search | InBox | Invalid


class Term(NamedTuple):
    """One test of a filter, and how it combines with the tests before it."""

    test: ColumnTest | Group
    is_negated: bool = False
    # Whether OR joins it to all that comes before it, in place of AND.
    is_alternative: bool = False
    # The next reading of the key, used if the table has no such column. So a column really named `a:gt` wins.
    otherwise: "Term | None" = None

    @property
    def last_reading(self) -> "Term":
        """Returns the least literal reading: the end of the chain of `otherwise`."""
        return self.otherwise.last_reading if self.otherwise else self


@dataclass(frozen=True, slots=True)
class Filter:
    terms: tuple[Term, ...] = ()
    # The filter as it was sent. A cursor is tied to this, and a grant stores it.
    written: Any = field(default=(), compare=False)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def tests(self) -> list[ColumnTest | Group]:
        """Returns the tests on its own table, from inside its groups too. A join comes as one test."""
        found: list[ColumnTest | Group] = []
        for term in self.terms:
            test = term.last_reading.test
            is_group = type(test) is Group and not test.join
            found += [inner for each in cast(Group, test).filters for inner in each.tests()] if is_group else [test]
        return found


NO_FILTER = Filter()
