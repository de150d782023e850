"""What a caller asks for, as a door hands it on. Names are not yet looked up, and values not yet converted."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, ClassVar, Protocol

from dbconnector.model.files import Bounds, FileOptions
from dbconnector.model.filters import NO_FILTER, Filter, Join
from dbconnector.model.roles import Role
from dbconnector.model.tags import IfMatch

# The rows of a page that has a sort and no limit.
DEFAULT_LIMIT = 100
_LONGEST_SHAPE = 4000


class RowRuns(Protocol):
    """The rows of a large body, which are parsed a run (a slice of rows) at a time."""

    def __len__(self) -> int: ...

    def runs(self) -> Iterator[list[Any]]: ...


def runs_of(rows: Sequence[Any] | RowRuns) -> Iterable[Sequence[Any]]:
    """Returns the rows in runs. A plain sequence is one run."""
    return [rows] if isinstance(rows, Sequence) else rows.runs()


@dataclass(frozen=True, kw_only=True)
class Operation(ABC):
    """The base of all operations. Each kind must declare its role, verbs and `writes`: none has a default."""

    # Its name in routes, batches and the log.
    verb: ClassVar[str]
    # The role that every operation of the kind needs.
    lowest_role: ClassVar[Role]
    # `native` or `v1`: the forms of its values. None leaves that to the connection.
    types: str | None = None

    @property
    def role(self) -> Role:
        return self.lowest_role

    @property
    @abstractmethod
    def verbs(self) -> tuple[str, ...]:
        """Returns the verbs that a narrow grant must allow on the operation's table."""

    @property
    @abstractmethod
    def writes(self) -> bool:
        """Returns whether the operation may commit a change."""


@dataclass(frozen=True, kw_only=True)
class TableOperation(Operation):
    table: str


@dataclass(frozen=True, kw_only=True)
class Relation:
    """One entry of a select's `with`: the related rows to add under `name`."""

    name: str
    join: Join
    fields: Sequence[str] = ()
    filter: Filter = NO_FILTER
    sort: Sequence[str] = ()
    limit: int | None = None
    related: Sequence["Relation"] = ()
    count: bool = False
    one: bool = False


@dataclass(frozen=True, kw_only=True)
class Select(TableOperation):
    verb, lowest_role, verbs, writes = "select", Role.READ, ("select",), False
    fields: Sequence[str] = ()
    filter: Filter = NO_FILTER
    sort: Sequence[str] = ()
    limit: int | None = None
    page: int = 0
    count: bool = False
    # True asks for the first page, and a text for the page after the one that gave it.
    cursor: bool | str = False
    distinct: bool = False
    group_by: Sequence[str] = ()
    aggregate: Mapping[str, str] = field(default_factory=dict)
    related: Sequence[Relation] = ()

    @property
    def shape(self) -> bytes | None:
        """Returns a key for all but the filter and the page, or None if that key would be long."""
        # A pickle tells apart what Python takes for equal, such as 1 and True. It is never read back.
        try:
            shape = pickle.dumps(vars(self) | {"filter": None, "page": None, "cursor": self.cursor and True})
        except RecursionError:
            return None
        return None if shape[_LONGEST_SHAPE:] else shape


@dataclass(frozen=True, kw_only=True)
class Write(TableOperation):
    writes = True
    returning: Sequence[str] = ()

    @property
    def verbs(self) -> tuple[str, ...]:
        return (self.verb, "select") if self.returning else (self.verb,)


@dataclass(frozen=True, kw_only=True)
class Insert(Write):
    verb, lowest_role = "insert", Role.ALTER
    fields: Sequence[str] = ()
    values: Sequence[Sequence[Any]] | RowRuns = ()
    rows: Sequence[Mapping[str, Any]] | RowRuns = ()


@dataclass(frozen=True, kw_only=True)
class Upsert(Insert):
    verb, lowest_role = "upsert", Role.ALTER
    keys: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Update(Write):
    verb, lowest_role = "update", Role.ALTER
    filter: Filter
    values: Mapping[str, Any]
    min_affected: int = 0
    max_affected: int | None = None


@dataclass(frozen=True, kw_only=True)
class Delete(Write):
    verb, lowest_role = "delete", Role.FULL
    filter: Filter
    min_affected: int = 0
    max_affected: int | None = None


@dataclass(frozen=True, kw_only=True)
class RowOperation(TableOperation):
    """An operation on the one row that has a key."""

    # One value, or a value for each of the key's columns.
    key: str | Mapping[str, str]
    if_match: IfMatch = None


@dataclass(frozen=True, kw_only=True)
class ReadRow(RowOperation):
    verb, lowest_role, verbs, writes = "select", Role.READ, ("select",), False
    fields: Sequence[str] = ()
    related: Sequence[Relation] = ()


@dataclass(frozen=True, kw_only=True)
class ReadBytes(RowOperation):
    verb, lowest_role, verbs, writes = "select", Role.READ, ("select",), False
    column: str


@dataclass(frozen=True, kw_only=True)
class UpdateRow(RowOperation):
    verb, lowest_role, verbs, writes = "update", Update.lowest_role, ("update", "select"), True
    values: Mapping[str, Any]
    # What to give back of the changed row.
    fields: Sequence[str] = ()
    related: Sequence[Relation] = ()


@dataclass(frozen=True, kw_only=True)
class _SilentRowWrite(RowOperation):
    """A write that gives nothing back. Comparing a tag tells of the row's values, and so needs `select`."""

    writes = True

    @property
    def verbs(self) -> tuple[str, ...]:
        return (self.verb,) if self.if_match is None else (self.verb, "select")


@dataclass(frozen=True, kw_only=True)
class WriteBytes(_SilentRowWrite):
    verb, lowest_role = "update", Update.lowest_role
    column: str
    content: bytes = field(default=b"", repr=False)


@dataclass(frozen=True, kw_only=True)
class DeleteRow(_SilentRowWrite):
    verb, lowest_role = "delete", Delete.lowest_role


@dataclass(frozen=True, kw_only=True)
class Load(TableOperation):
    verb, lowest_role = "load", Role.ALTER
    mode: str = "insert"
    keys: Sequence[str] = ()
    dry_run: bool = False
    options: FileOptions = field(default_factory=FileOptions)
    # Both are None until the file has arrived.
    file: IO[bytes] | None = None
    bounds: Bounds | None = None

    @property
    def role(self) -> Role:
        return Delete.lowest_role if self.mode == "replace" else self.lowest_role

    @property
    def verbs(self) -> tuple[str, ...]:
        return ("delete", "insert") if self.mode == "replace" else (self.mode,)

    @property
    def writes(self) -> bool:
        return not self.dry_run


@dataclass(frozen=True, kw_only=True)
class DescribeTable(TableOperation):
    # A grant of any verb on a table lets its holder see the columns.
    verb, lowest_role, verbs, writes = "describe", Role.READ, (), False


@dataclass(frozen=True, kw_only=True)
class ListTables(Operation):
    verb, lowest_role, verbs, writes = "list", Role.READ, (), False


@dataclass(frozen=True, kw_only=True)
class ListProcedures(Operation):
    verb, lowest_role, verbs, writes = "list", Role.READ, (), False


@dataclass(frozen=True, kw_only=True)
class DescribeAll(Operation):
    """Describes the columns of all tables and saved statements that the caller may use."""

    verb, lowest_role, verbs, writes = "describe", Role.READ, (), False
    # The definitions of the statements that the caller may run, by name.
    statements: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Query(Operation):
    verb, lowest_role, verbs, writes = "query", Role.FULL, (), True
    statement: str
    args: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Exec(Operation):
    verb, lowest_role, verbs, writes = "exec", Role.ALTER, (), True
    procname: str
    params: Mapping[str, Any] = field(default_factory=dict)
    output: Mapping[str, str] = field(default_factory=dict)
    status: bool = False


@dataclass(frozen=True, kw_only=True)
class RunStatement(Operation):
    """Runs the saved statement for which the request was made."""

    verb, lowest_role, verbs = "run", Role.READ, ()
    arguments: Mapping[str, Any]
    # Whether the door took the statement for one that writes. If the statement says otherwise, nothing runs.
    is_writing: bool

    @property
    def role(self) -> Role:
        return Role.ALTER if self.is_writing else self.lowest_role

    @property
    def writes(self) -> bool:
        return self.is_writing


@dataclass(frozen=True, kw_only=True)
class TryStatement(Operation):
    """Runs a statement that is not saved, and rolls it back."""

    verb, lowest_role, verbs, writes = "try", Role.ADMIN, (), False
    # The statement's definition, as saving it would store it.
    values: Mapping[str, Any]
    arguments: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Step:
    """An operation of a batch, unparsed. A $ref may stand for any value in `keys`, so `read` parses them later."""

    kind: type[Operation]
    keys: Mapping[str, Any]
    read: Callable[[Mapping[str, Any]], Operation]


@dataclass(frozen=True, kw_only=True)
class Batch(Operation):
    verb, lowest_role, verbs = "batch", Role.READ, ()
    operations: Sequence[Step]

    @property
    def role(self) -> Role:
        return max(step.kind.lowest_role for step in self.operations)

    @property
    def writes(self) -> bool:
        return any(step.kind is not Select for step in self.operations)
