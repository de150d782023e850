"""Describes the columns of every table and saved statement that a caller may use, in few statements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from dbconnector.engines.inspector import Outline
from dbconnector.engines.registry import ENGINES
from dbconnector.errors import ApiError
from dbconnector.execution import saved, scripts
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import resolve_table
from dbconnector.execution.transaction import Transaction
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.operations import DescribeAll, Insert
from dbconnector.model.tables import Table
from dbconnector.pools.catalog_cache import CatalogCache
from dbconnector.scripts.saved.definition import Definition
from dbconnector.scripts.saved.parameters import Argument, Parameter

# For each of a statement's results, its columns.
Results = list[Sequence[Column | None]]

_MOST_VARIANTS = 20
_SAMPLES: dict[Kind, Any] = {
    Kind.TEXT: "1",
    Kind.INTEGER: 1,
    Kind.DECIMAL: Decimal("1.5"),
    Kind.BOOLEAN: True,
    Kind.DATE: "2000-01-01",
    Kind.TIMESTAMP: "2000-01-01 00:00:00",
    Kind.UUID: "00000000-0000-0000-0000-000000000000",
}


@dataclass(frozen=True)
class HeldTable:
    # As a request can write it: without its schema where that finds the same table.
    name: Name
    # The columns that the caller may read, and those that they may insert.
    readable: Sequence[Column]
    writable: Sequence[Column]


@dataclass(frozen=True)
class Holdings:
    tables: Sequence[HeldTable]
    # A statement is left out if the engine cannot tell its columns without running it.
    statements: Mapping[str, Results]


def describe_all(request: Request, operation: DescribeAll, transaction: Transaction, catalog: Catalog) -> Holdings:
    has_tables = request.scope is None or request.scope.entries
    tables = list(_held_tables(request, catalog, catalog.inspector.outlines())) if has_tables else []
    described = ((name, _results_of(request, each, catalog)) for name, each in operation.statements.items())
    return Holdings(tables, {name: results for name, results in described if results is not None})


def _held_tables(request: Request, catalog: Catalog, outlines: Sequence[Outline]) -> Iterator[HeldTable]:
    names = [each.table.name[-1:] if each.needs_no_schema else each.table.name for each in outlines]
    known = _Outlined(
        catalog,
        {name: each.table for each, bare in zip(outlines, names, strict=True) for name in (bare, each.table.name)},
    )

    def columns_for(name: Name, verb: str) -> Sequence[Column]:
        try:
            return resolve_table(known, request.scope, catalog.inspector.dialect.qualified(name), [verb]).columns
        except ApiError as error:
            if error.problem.status >= 500:
                raise
            return ()

    may_insert = request.caller.role >= Insert.lowest_role
    for name in names:
        writable = [each for each in columns_for(name, "insert") if not each.is_read_only] if may_insert else []
        if (readable := columns_for(name, "select")) or writable:
            yield HeldTable(name, readable, writable)


class _Outlined(Catalog):
    """A catalog that takes a table from the outlines if its name is spelt exactly so. It keeps none of those."""

    def __init__(self, catalog: Catalog, tables: Mapping[Name, Table]) -> None:
        super().__init__(catalog.inspector, CatalogCache(0))
        self._catalog, self._tables = catalog, tables

    def table(self, name: Name) -> Table | None:
        return self._tables.get(name) or self._catalog.table(name)


def _results_of(request: Request, definition: Definition, catalog: Catalog) -> Results | None:
    """Returns the columns of a script of queries, unless they are unknown or depend on an argument."""
    request = replace(request, spoken=ENGINES[definition.dialect]) if definition.dialect else request
    found: list[Results] = []
    try:
        template = saved.template_for(definition, request.pool.config)
        variants = {each.text: each for each in map(template.script, _sample_arguments(definition.parameters))}
        if len(variants) > _MOST_VARIANTS:
            return None
        for script in (scripts.in_engines_dialect(request, each, catalog) for each in variants.values()):
            if script.may_write or not all(piece.keys[0] in ("SELECT", "WITH", "(") for piece in script.pieces):
                return None
            bindings = script.bindings
            queries = [bindings.into(each.text, inline=True).sql if bindings else each.text for each in script.pieces]
            with catalog.inspector.session.undone():
                found.append([catalog.inspector.result_columns(query) for query in queries])
    except ApiError as error:
        if error.problem.status >= 500:
            raise
        return None
    return found[0] if all(each == found[0] for each in found) else None


def _sample_arguments(parameters: Mapping[str, Parameter]) -> Iterator[dict[str, Argument]]:
    """Yields arguments of the right types, and then the same with each other choice of each `oneOf`."""

    def as_argument(parameter: Parameter, value: Any) -> Argument:
        return (value,) if parameter.is_list else value

    first = {name: as_argument(each, (*each.choices, _SAMPLES[each.kind])[0]) for name, each in parameters.items()}
    yield first
    for name, each in parameters.items():
        yield from (first | {name: as_argument(each, choice)} for choice in each.choices[1:])
