"""Turns an operation's names into descriptions, cut down to what the grant covers. Later steps trust these."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from dbconnector.builder.filters import FilterResolver
from dbconnector.builder.links import Linker
from dbconnector.builder.records import read_records
from dbconnector.builder.values import loses_detail
from dbconnector.engines.database_error import DatabaseError
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.cascades import find_forbidden_cascade
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.coverage import entries_for
from dbconnector.execution.linking import Links
from dbconnector.execution.origins import identity_of
from dbconnector.execution.request import Request
from dbconnector.model.claims import Claims
from dbconnector.model.columns import Column
from dbconnector.model.names import Name, read_name, split_list
from dbconnector.model.operations import Delete, Insert, Load, TableOperation, Update, Upsert, Write, runs_of
from dbconnector.model.predicates import Node
from dbconnector.model.tables import Procedure, Table
from dbconnector.store.scope import Scope, TableScope


@dataclass(frozen=True, slots=True)
class Writable:
    """A table that is resolved for a write, with what a `Writer` needs from the catalog."""

    table: Table
    # Whether a rollback is sure to undo a write to it.
    can_undo: bool
    linker: Linker
    # Returns the identity column and the table that generates its values. It is lazy, as a view makes that costly.
    find_identity: Callable[[], tuple[Column, Table] | None]


# From this many rows on, reading a table's description again costs less than a look at each value.
_MANY_ROWS = 200


def resolve_table(catalog: Catalog, scope: Scope | None, written: str, verbs: Sequence[str]) -> Table:
    """Returns the table as the grant shows it for these verbs. Under a narrow grant, a missing one looks forbidden."""
    name = read_name(written)
    if scope is None:
        if table := catalog.table(name):
            return table
        raise ApiError(Problem.UNKNOWN_TABLE, name=written)
    try:
        table = catalog.table(name)
    except DatabaseError:
        table = None
    if table and (entry := next(entries_for(catalog, scope, table, verbs), None)):
        return _narrowed(catalog, table, entry, scope.claims, is_written=bool(set(verbs) - {"select"}))
    raise ApiError(Problem.OUTSIDE_GRANT, name=written)


def links_for(catalog: Catalog, scope: Scope | None) -> Links:
    """Returns a finder of joins that sees each related table as a select under this grant would."""
    return Links(catalog, partial(resolve_table, catalog, scope, verbs=("select",)))


def resolve_target_table(request: Request, catalog: Catalog, operation: TableOperation) -> Table:
    """Resolves the table that an operation names, and notes it for the log."""
    table = resolve_table(catalog, request.scope, operation.table, operation.verbs)
    # No value is rounded by a cached description, as its column may just have been widened.
    if isinstance(operation, Write | Load) and catalog.may_be_stale and _may_lose_detail(table, operation):
        catalog.refresh()
        table = resolve_table(catalog, request.scope, operation.table, operation.verbs)
    request.stats.table = ".".join(table.name)
    if operation.verbs:
        catalog.note_use(table)
    if isinstance(operation, Insert | Update | Load):
        is_native = bool(request.presentation and request.presentation.is_native)
        return _for_native_values(catalog, table, is_native=is_native)
    return table


def _for_native_values(catalog: Catalog, table: Table, *, is_native: bool) -> Table:
    """Returns the table with what its columns must know to take documents and GeoJSON."""

    def prepared(column: Column) -> Column:
        if column.is_shape:
            return replace(column, find_usual_srid=partial(catalog.srid_of, table, column))
        return replace(column, takes_native=True) if is_native and (column.element or column).is_json else column

    return table.with_columns(prepared) if is_native or any(each.is_shape for each in table.columns) else table


def _may_lose_detail(table: Table, write: Write | Load) -> bool:
    if isinstance(write, Update):
        return any(loses_detail(table.column(name), value) for name, value in write.values.items())
    if not isinstance(write, Insert):
        return isinstance(write, Load)
    return len(write.rows or write.values) >= _MANY_ROWS or any(
        loses_detail(column, value)
        for records in read_records(table, write)
        for row in records.rows
        for column, value in zip(records.columns, row, strict=True)
    )


def resolve_write(catalog: Catalog, scope: Scope | None, table: Table, write: Write) -> Writable:
    """Returns the table ready for writing. Raises if the write would cascade beyond a narrow grant."""
    if scope and isinstance(write, Update | Upsert | Delete):
        updated = None if isinstance(write, Delete) else _updated(table, write)
        may_change = partial(_is_granted_whole, catalog, scope)
        if reason := find_forbidden_cascade(catalog, table.name, updated, may_change):
            raise ApiError(Problem.OUTSIDE_GRANT, name=f"{write.verb} on {table.name[-1]}", cause=f"Here {reason}")
    find_identity = partial(identity_of, catalog, table)
    return Writable(table, catalog.can_undo(table.name), links_for(catalog, scope), find_identity)


def _is_granted_whole(catalog: Catalog, scope: Scope, name: Name, verb: str) -> bool:
    """Returns whether the grant allows the verb on all of the table's rows and columns."""
    table = catalog.table(name)
    return bool(
        table and table.name == name and any(each.is_whole for each in entries_for(catalog, scope, table, (verb,)))
    )


def resolve_procedure(catalog: Catalog, scope: Scope | None, written: str) -> list[Procedure]:
    """Returns the overloads of a procedure that the grant covers, or raises if there are none."""
    name = read_name(written)
    found = catalog.procedures(name)
    if scope is not None:
        granted = {each.name for entry in scope.matching_procedures(name) for each in catalog.procedures(entry)}
        found = [each for each in found if each.name in granted]
    if not found:
        raise ApiError(Problem.OUTSIDE_GRANT if scope else Problem.UNKNOWN_PROCEDURE, name=written)
    return found


def _updated(table: Table, write: Update | Upsert) -> Collection[str]:
    """Returns the names of the columns that the write sets in existing rows."""
    if isinstance(write, Update):
        return [table.column(name).name for name in write.values]
    in_objects = {name for rows in runs_of(write.rows) for row in rows for name in row}
    named = [*table.columns_named(write.fields), *map(table.column, in_objects)]
    keys = table.columns_named(write.keys) or table.key
    return [column.name for column in named if column not in keys and column != table.identity]


def row_filter_of(
    catalog: Catalog, table: Table, entry: TableScope, claims: Claims, *, is_written: bool
) -> Node | None:
    """Returns the grant's filter resolved against the table, or None if it has no filter."""
    # The grant's own filter may look at tables that its holder cannot.
    links = links_for(catalog, None)
    written = table if is_written else None
    resolver = FilterResolver(catalog.inspector.dialect, table, links, written=written, claims=claims)
    try:
        return resolver.resolve(entry.filter)
    except ApiError as error:
        if isinstance(error, DatabaseError) or error.problem.status != 400:
            raise
        cause = f"Its row filter does not fit: {error.message}"
        raise ApiError(Problem.OUTSIDE_GRANT, name=table.name[-1], cause=cause) from None


def names_in(table: Table, listed: Sequence[str] | None) -> list[str]:
    """Returns the column names in a grant's `fields` or `hide`, with any comma-separated list split."""
    return [name for each in listed or () for name in ([each] if table.find(each) else split_list(each))]


def _narrowed(catalog: Catalog, table: Table, entry: TableScope, claims: Claims, *, is_written: bool) -> Table:
    """Returns the table with only the granted columns, and with the grant's row filter."""
    row_filter = row_filter_of(catalog, table, entry, claims, is_written=is_written)
    everything = (*table.columns, *table.invisible)
    shown = everything if entry.fields is None else [table.find(name) for name in names_in(table, entry.fields)]
    if missing := next((name for name in names_in(table, entry.hide) if not table.find(name)), None):
        raise ApiError(Problem.OUTSIDE_GRANT, name=table.name[-1], cause=f"It has no column '{missing}' to hide")
    # Columns that differ only in letter case are hidden together.
    hidden = {table.column(name).name.casefold() for name in names_in(table, entry.hide)}
    shown = [column for column in shown if column and column.name.casefold() not in hidden]
    # An invisible column that the grant names is one of its holder's columns.
    columns = tuple(column for column in (table.columns if entry.fields is None else everything) if column in shown)
    if not columns:
        raise ApiError(Problem.OUTSIDE_GRANT, name="a table that has none of the granted fields")
    # A key with a hidden column is dropped, as sorting ties by it would reveal its order.
    key, unique = (
        named if all(column in shown or column not in everything for column in named) else ()
        for named in (table.key, table.unique)
    )
    invisible = tuple(column for column in table.invisible if entry.fields is None and column in shown)
    return replace(
        table,
        columns=columns,
        invisible=invisible,
        key=key,
        unique=unique,
        narrowed=True,
        row_filter=row_filter,
        has_hidden_columns=is_written and not all(column in shown or column.is_read_only for column in everything),
        is_write_only=not entry.allows("select"),
    )
