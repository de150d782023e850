"""Gives one attempt at an operation its descriptions of tables and procedures, from the cache or the database."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar, cast

from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.inspector import ForeignKey, Index, Inspector
from dbconnector.engines.session import Session
from dbconnector.model.columns import Column
from dbconnector.model.names import Name, read_name
from dbconnector.model.results import Row
from dbconnector.model.tables import Base, Procedure, Table
from dbconnector.pools.catalog_cache import CatalogCache, Subject

T = TypeVar("T")
Described = TypeVar("Described", Table | None, Procedure)

# How each kind of description is read. The cache ignores a falsy one, so a tuple lets it keep [], None or False too.
_READERS: dict[str, Callable[["Catalog", Name], Any]] = {
    "table": lambda catalog, name: _with_logged_key(catalog, catalog.in_zone(catalog.inspector.table(name))),
    "procedure": lambda catalog, name: [catalog.in_zone(each) for each in catalog.inspector.procedures(name)],
    "srid": lambda catalog, name: _first_srid(catalog.inspector.session, catalog.table(name[:-1]), name[-1]),
    "keys of": lambda catalog, name: (catalog.inspector.foreign_keys(name, incoming=False),),
    "keys to": lambda catalog, name: (catalog.inspector.foreign_keys(name, incoming=True),),
    "indexes": lambda catalog, name: (catalog.inspector.indexes(name),),
    "bases": lambda catalog, name: (catalog.inspector.bases(table) if (table := catalog.table(name)) else None,),
    "hidden keys": lambda catalog, name: (catalog.inspector.may_hide_incoming_keys(name),),
    "actions": lambda catalog, name: (catalog.inspector.key_actions_in_database(name),),
    "relatives": lambda catalog, name: (catalog.inspector.relatives(name),),
    "own tables": lambda catalog, _name: (frozenset(catalog.inspector.own_base_tables()),),
    "undo": lambda catalog, name: (catalog.inspector.can_undo(name),),
}


class Catalog:
    """Reads each description once, and tracks which came from the pool's cache and so may be stale."""

    def __init__(self, inspector: Inspector, cache: CatalogCache, used: dict[str, None] | None = None) -> None:
        # The full names of the tables whose rows the operation reads or writes.
        self.used = {} if used is None else used
        self.inspector: Inspector = inspector
        self._cache = cache
        self._first_version = cache.version
        self._descriptions: dict[Subject, Any] = {}
        self._from_cache: dict[Subject, Any] = {}
        self._trusts_cache = True
        self._wants_fresh = False
        self._changed_tables = False
        # Set once a table has been described whose SELECT can call a function that writes.
        self.may_call_functions = False

    def table(self, name: Name) -> Table | None:
        table: Table | None = self._describe("table", name)
        if table and table.runs_functions:
            self.may_call_functions = True
        return table

    def procedures(self, name: Name) -> list[Procedure]:
        return cast(list[Procedure], self._describe("procedure", name))

    def foreign_keys_of(self, table: Name) -> list[ForeignKey]:
        return cast(list[ForeignKey], self._describe("keys of", table)[0])

    def foreign_keys_to(self, table: Name) -> list[ForeignKey]:
        return cast(list[ForeignKey], self._describe("keys to", table)[0])

    def indexes(self, table: Name) -> list[Index]:
        return cast(list[Index], self._describe("indexes", table)[0])

    def bases(self, table: Name) -> list[Base] | None:
        return cast(list[Base] | None, self._describe("bases", table)[0])

    def may_hide_incoming_keys(self, table: Name) -> bool:
        return bool(self._describe("hidden keys", table)[0])

    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        return cast(list[Row] | None, self._describe("actions", view)[0])

    def relatives(self, table: Name) -> list[Name]:
        return cast(list[Name], self._describe("relatives", table)[0])

    def own_base_tables(self) -> frozenset[Name]:
        return cast(frozenset[Name], self._describe("own tables", ())[0])

    def note_use(self, table: Table) -> None:
        self.used[".".join(table.name)] = None

    def can_undo(self, table: Name) -> bool:
        return bool(self._describe("undo", table)[0])

    def srid_of(self, table: Table, column: Column) -> int | None:
        """Returns the SRID that the column declares, or else that of a shape in it, or None if it holds none."""
        return column.srid or next(iter(self._describe("srid", (*table.name, column.name))), None)

    def in_zone(self, described: Described) -> Described:
        """Returns the table or procedure with the connection's time zone in its columns."""
        zone = self.inspector.session.config.zone
        return described.with_columns(lambda column: column.in_zone(zone)) if described and zone else described

    def planned(self, key: Hashable | None, make: Callable[[], T]) -> T:
        """Returns `make()`, or what that gave an earlier request with this key, if no description has changed since.

        `make` may depend on the key and on this catalog's descriptions alone. Without a key, nothing is kept.
        """
        if key is None or self._wants_fresh or not self._trusts_cache:
            return make()
        plan: T
        if kept := self._cache.plan(key):
            self._descriptions |= kept.descriptions
            self._from_cache |= kept.descriptions
            self._forget_outdated_statements()
            plan, may_call_functions, used = kept.plan
            self.may_call_functions |= may_call_functions
            self.used |= used
        else:
            all_used, self.used = self.used, {}
            try:
                plan = make()
            finally:
                used, self.used = self.used, all_used
                self.used |= used
            self._cache.keep_plan(key, (plan, self.may_call_functions, used), self._descriptions, self._first_version)
        return plan

    @property
    def may_be_stale(self) -> bool:
        return bool(self._from_cache)

    def refresh(self) -> None:
        """Drops the descriptions that came from the cache, and reads from the database from now on."""
        for subject in self._from_cache:
            del self._descriptions[subject]
        self._from_cache, self._wants_fresh = {}, True

    def ignore_cache(self, *, changed_tables: bool = False) -> None:
        """Reads from the database from now on, keeping nothing. With `changed_tables`, `close` empties the cache."""
        self._from_cache.clear()
        self._trusts_cache = False
        self._changed_tables |= changed_tables

    def was_stale(self) -> bool:
        """Reads again each description that came from the cache, and returns whether any has changed."""
        used = self._from_cache.copy()
        return used != {subject: self._cache.get(subject, self._read, refresh=True)[0] for subject in used}

    def close(self) -> None:
        if self._changed_tables:
            self._cache.clear()

    def _read(self, subject: Subject) -> Any:
        return _READERS[subject[0]](self, subject[1])

    def _describe(self, kind: str, name: Name) -> Any:
        subject = kind, name
        if not self._trusts_cache:
            # The description is not cached, as the change to the table may yet be rolled back.
            return self._read(subject)
        if subject not in self._descriptions:
            self._descriptions[subject], was_cached = self._cache.get(subject, self._read, refresh=self._wants_fresh)
            if was_cached:
                self._from_cache[subject] = self._descriptions[subject]
            self._forget_outdated_statements()
        return self._descriptions[subject]

    def _forget_outdated_statements(self) -> None:
        if (session := self.inspector.session).catalog_version != self._cache.version:
            session.catalog_version = self._cache.version
            session.connection.forget_prepared()


def _with_logged_key(catalog: Catalog, table: Table | None) -> Table | None:
    """Marks the table if `logKeys` lists it. A name without a schema stands for that table in every schema."""
    config = catalog.inspector.session.config
    if not (table and config.log_keys):
        return table
    for name, written in product(
        (table.name, table.true_name, *catalog.inspector.relatives(table.name)), config.log_keys
    ):
        listed = read_name(written)
        schema = listed[-2].casefold() if len(listed) > 1 else ""
        is_in_schema = schema in ("", "".join(name[-2:-1]).casefold()) or (schema == "dbo" and config.driver != "mssql")
        if is_in_schema and listed[-1].casefold() == name[-1].casefold():
            return replace(table, logged_as=written, logged_key=table.key)
    return table


def _first_srid(session: Session, table: Table | None, name: str) -> list[int]:
    """Returns the SRID of any one shape in the column, or [] if it has none or the login may not read it."""
    if table is None or (column := table.find(name)) is None:
        return []
    dialect = session.dialect
    rest = f"{dialect.srid_of(column)} FROM {dialect.source(table)} WHERE {dialect.quote(name)} IS NOT NULL"
    try:
        with session.undone():
            return [int(row[0]) for row in session.rows(dialect.select(rest, 1, 0))]
    except DatabaseError as error:
        if error.retry is not Retry.NEVER:
            raise
        return []
