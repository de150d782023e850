"""Descriptions of tables and procedures, in terms that hold for every engine."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, TypeVar

from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.names import Name, split_list, unquoted
from dbconnector.model.predicates import Node

T = TypeVar("T")


class JsonInput(Enum):
    """Whether a database can unpack rows from JSON."""

    NONE = auto()
    # Babelfish leaves a string's escapes in it, and does not read hex.
    PLAIN = auto()
    FULL = auto()


@dataclass(frozen=True)
class Table:
    """A table or a view, as the catalog describes it or as a narrow grant shows it."""

    name: Name
    columns: tuple[Column, ...]
    key: tuple[Column, ...] = ()
    json_input: JsonInput = JsonInput.NONE
    # Columns that * leaves out, and that can be named all the same.
    invisible: tuple[Column, ...] = ()
    # Columns that tell all rows apart, where the primary key is missing or does not.
    unique: tuple[Column, ...] = ()
    is_view: bool = False
    # Whether reading it can call a function that writes.
    runs_functions: bool = False
    # Whether its generated identities continue from the highest value that was ever written to it.
    identity_follows_writes: bool = False
    # The verbs that have an INSTEAD OF trigger.
    instead_of_verbs: frozenset[str] = frozenset()
    # A table hint, which must follow its name wherever it is read or changed.
    hint: str = ""
    # The table that a synonym stands for.
    synonym_target: Name = ()
    # If `logKeys` lists the table: its name there, and its primary key, which no grant hides from the log.
    logged_as: str = ""
    logged_key: tuple[Column, ...] = ()
    # Set when a narrow grant has cut the description down to what its holder may see.
    narrowed: bool = False
    row_filter: Node | None = None
    # Whether the grant leaves out a column that can be written, and whether it lacks `select`.
    has_hidden_columns: bool = False
    is_write_only: bool = False

    @cached_property
    def identity(self) -> Column | None:
        return next((column for column in self.columns if column.identity), None)

    @property
    def true_name(self) -> Name:
        """Returns the name of the table itself, even if it was reached through a synonym."""
        return self.synonym_target or self.name

    @property
    def row_key(self) -> tuple[Column, ...]:
        return self.unique or self.key

    def with_columns(self, change: Callable[[Column], Column]) -> "Table":
        """Returns the table with `change` applied to each column, in its keys too."""
        groups: dict[str, Any] = {
            name: tuple(map(change, getattr(self, name))) for name in ("columns", "key", "invisible", "unique")
        }
        return replace(self, **groups)

    def find(self, name: str) -> Column | None:
        """Returns the column with this name, which may be quoted or in another letter case, or None."""
        by_name = self._by_name
        if column := by_name.get(name) or by_name.get(name.casefold()):
            return column
        bare = unquoted(name.strip())
        return by_name.get(bare) or by_name.get(bare.casefold())

    def column(self, name: str) -> Column:
        """Returns the column as `find` does, but raises if there is none."""
        if column := self.find(name):
            return column
        # Under a narrow grant, a column that does not exist looks like one that is hidden.
        raise ApiError(Problem.OUTSIDE_GRANT if self.narrowed else Problem.UNKNOWN_COLUMN, name=name)

    def columns_named(self, entries: Iterable[str]) -> list[Column]:
        """Returns the columns for a list in which each entry is a name, names with commas, or *."""
        found: list[Column] = []
        for entry in entries:
            for name in [entry] if self.find(entry) else split_list(entry) or [entry]:
                found += self.columns if name == "*" and not self.find(name) else [self.column(name)]
                if len(found) > 10 * len(self.columns) + 100:
                    raise ApiError(Problem.INVALID_FIELD, key="fields", reason="it repeats too many columns")
        return found

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return index_by_name((column.name, column) for column in (*self.columns, *self.invisible))


@dataclass(frozen=True)
class Base:
    """A table that a write is passed on to: one that a view is made from, or a partition. Names are case-folded."""

    name: Name
    # Maps each column of the view or parent to this table's column. None where that is not known.
    columns: Mapping[str, str] | None
    # The columns whose update can move a row out of this partition, which deletes the row here.
    moving: frozenset[str] = frozenset()


class Mode(Enum):
    IN = "in"
    OUT = "out"
    INOUT = "inout"


@dataclass(frozen=True)
class Parameter:
    column: Column
    mode: Mode
    optional: bool = False
    is_variadic: bool = False
    # Set for a table-valued parameter.
    table_type: Table | None = None


@dataclass(frozen=True)
class Procedure:
    name: Name
    # None where the login may run the procedure but not see its definition.
    parameters: tuple[Parameter, ...] | None
    is_function: bool = False
    # A function's return type, as the engine names it.
    returns: str = ""
    # Whether it may run ROLLBACK, which inside the service's transaction would also undo what it had committed.
    may_roll_back: bool = False
    # False only if its text shows that it cannot end the transaction that it is called in.
    may_commit: bool = True

    def with_columns(self, change: Callable[[Column], Column]) -> "Procedure":
        """Returns the procedure with `change` applied to each parameter's type."""
        parameters = self.parameters and tuple(
            replace(
                each, column=change(each.column), table_type=each.table_type and each.table_type.with_columns(change)
            )
            for each in self.parameters
        )
        return replace(self, parameters=parameters)


def index_by_name(named: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Returns the items by exact name, and also by case-folded name where that is not taken."""
    exact = dict(named)
    return {name.casefold(): each for name, each in reversed(exact.items())} | exact
