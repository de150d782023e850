"""Shows the tables and procedures that a caller may use."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.coverage import other_tables
from dbconnector.execution.linking import Links, as_on
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.tables import Parameter, Procedure, Table
from dbconnector.store.scope import Scope

K = TypeVar("K")
V = TypeVar("V")

_KINDS = {Kind.REAL: "float", Kind.INSTANT: "timestamp", Kind.OPAQUE: "other"}


def list_tables(catalog: Catalog, scope: Scope | None) -> list[dict[str, Any]]:
    types = {each.name: each.type for each in catalog.inspector.all_tables()}
    if scope is not None:
        granted = (catalog.table(entry.name) for entry in scope.tables if entry.allow)
        others = other_tables(catalog, scope) if scope.others and scope.others.allow else frozenset()
        names = [*(table.name for table in granted if table), *(name for name in types if name in others)]
        types = {name: types.get(name, "table") for name in names}
    comments = _unless_refused(catalog.inspector.table_comments)
    return [{**_named(name), "type": kind, **_present(description=comments.get(name))} for name, kind in types.items()]


def describe_table(table: Table, links: Links) -> dict[str, Any]:
    """Returns the reply that shows a table's columns, keys and relations."""
    comments = _unless_refused(lambda: links.catalog.inspector.comments(table.name))
    choices = _unless_refused(lambda: links.catalog.inspector.choices(table))
    columns = [
        {
            "name": column.name,
            "type": column.declared,
            "kind": _kind_of(column),
            "nullable": column.nullable,
            "key": column in table.key,
            "identity": column.identity,
            **_present(readOnly=column.is_read_only, choices=choices.get(column.name)),
            **_present(timeZone=column.zone and str(column.zone), description=comments.get(column.name)),
        }
        for column in table.columns
    ]
    key, identity = [column.name for column in table.key], table.identity and table.identity.name
    unique = [[column.name for column in each] for each in links.unique_keys(table) if each != table.key]
    relations = [
        {"table": _shortest_name(other, links), "on": as_on(pairs), "one": links.hop(other, pairs).is_unique}
        for other, pairs in links.neighbours(table)
    ]
    described = {"columns": columns, "key": key, "identity": identity, "uniqueKeys": unique, "relations": relations}
    return {**_named(table.name), **_present(description=comments.get("")), **described}


def _kind_of(column: Column) -> str:
    """Returns the column's type in a word that is the same on every engine."""
    marks = {"array": column.element, "json": column.is_json, "shape": column.is_shape}
    return next((kind for kind, is_it in marks.items() if is_it), _KINDS.get(column.kind, column.kind.name.lower()))


def _unless_refused(read: Callable[[], dict[K, V]]) -> dict[K, V]:
    """Returns what is read, or {} if the database refuses: a DBA may have closed that part of the catalog."""
    try:
        return read()
    except DatabaseError as error:
        if error.retry is not Retry.NEVER:
            raise
        return {}


def _present(**members: object) -> dict[str, object]:
    return {key: value for key, value in members.items() if value}


def _shortest_name(table: Table, links: Links) -> str:
    """Returns the table's name as a request can write it, without its schema if that finds the same table."""
    bare = links.found(table.name[-1:])
    return written_name(table.name[-1:] if bare and bare.name == table.name else table.name)


def written_name(parts: Name) -> str:
    return ".".join(each if re.fullmatch(r"\w+", each) else f"[{each.replace(']', ']]')}]" for each in parts)


def list_procedures(catalog: Catalog, scope: Scope | None) -> list[dict[str, Any]]:
    procedures = catalog.inspector.all_procedures()
    if scope is not None and procedures:
        granted = {each.name for entry in scope.procedures for each in catalog.procedures(entry)}
        procedures = [each for each in procedures if each.name in granted]
    return [_procedure(each) for each in procedures]


def _procedure(procedure: Procedure) -> dict[str, object]:
    kind = "function" if procedure.is_function else "procedure"
    return {**_named(procedure.name), "type": kind, "parameters": [*map(_parameter, procedure.parameters or ())]}


def _parameter(parameter: Parameter) -> dict[str, str]:
    return {"name": parameter.column.name, "type": parameter.column.declared, "mode": parameter.mode.value}


def _named(name: Name) -> dict[str, str]:
    return {"schema": ".".join(name[:-1]), "name": name[-1]}
