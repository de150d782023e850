"""A filter once it is resolved: a tree of conditions on a table's real columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from dbconnector.model.columns import Column
from dbconnector.model.values import Value


class ReadsTarget(IntEnum):
    """Whether a filter reads the table that its statement changes."""

    NO = 0
    # Through a view.
    MAYBE = 1
    YES = 2


@dataclass(frozen=True, eq=False)
class Condition:
    column: Column
    # IN (which is equality for one value, and may hold None), a comparison, LIKE, TEST, INTERSECTS,
    # or STORED (equality with what storing the value would give).
    operator: str
    # For LIKE, the plain pieces that stand between wildcards. For TEST, the dialect's own SQL.
    values: Sequence[Value]
    negated: bool = False
    depth = 0


@dataclass(frozen=True, eq=False, repr=False)
class Has:
    """A test of whether a row has a related row."""

    # The columns of the row's own table that the join uses.
    columns: Sequence[Column]
    # Takes a Binder and returns the test's SQL.
    sql: Callable[[Any], str]
    negated: bool
    reads_target: ReadsTarget
    depth = 0


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    joiner: str
    members: Sequence["Node"]
    depth: int


Node = Condition | Has | Group


def joined(joiner: str, nodes: Sequence[Node | None]) -> Node | None:
    """Joins the nodes with AND or OR, skipping None. Returns None if no node is left."""
    members = [node for node in nodes if node is not None]
    if len(members) <= 1:
        return members[0] if members else None
    return Group(joiner, members, 1 + max(member.depth for member in members))


def columns_in(node: Node | None) -> list[Column]:
    """Returns the columns of its own table that a condition reads, each once."""
    read = (each.columns if isinstance(each, Has) else [each.column] for each in _leaves(node))
    return list(dict.fromkeys(column for columns in read for column in columns))


def joins(node: Node | None) -> bool:
    """Returns whether a condition looks at related rows."""
    return any(isinstance(each, Has) for each in _leaves(node)) if type(node) is Group else type(node) is Has


def reads_target(node: Node | None) -> ReadsTarget:
    return max((each.reads_target for each in _leaves(node) if isinstance(each, Has)), default=ReadsTarget.NO)


def _leaves(node: Node | None) -> list[Condition | Has]:
    found, waiting = list[Condition | Has](), [node] if node else []
    while waiting:
        if isinstance(current := waiting.pop(), Group):
            waiting += current.members
        else:
            found.append(current)
    return found
