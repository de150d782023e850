"""The interface for reading an engine's catalog, and helpers that the engines' inspectors share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, NamedTuple

from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.session import Session
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.results import Row
from dbconnector.model.tables import Base, Procedure, Table

_KINDS_BY_PYTHON = {
    bool: Kind.BOOLEAN,
    int: Kind.INTEGER,
    Decimal: Kind.DECIMAL,
    float: Kind.FLOAT,
    date: Kind.DATE,
    time: Kind.TIME,
    datetime: Kind.TIMESTAMP,
    bytearray: Kind.BINARY,
}


@dataclass(frozen=True)
class Listed:
    """One entry in a list of tables. Its `type` is "table", "view" or "synonym"."""

    name: Name
    type: str


class Outline(NamedTuple):
    """A table with no more than its columns, and whether its name finds it without a schema."""

    table: Table
    needs_no_schema: bool


@dataclass(frozen=True)
class ForeignKey:
    """A foreign key from `table` to `target`. Its actions are in upper case, such as CASCADE or SET NULL."""

    table: Name
    columns: tuple[str, ...]
    target: Name
    target_columns: tuple[str, ...]
    on_delete: str
    on_update: str
    # Set for a key that PostgreSQL has derived from another, for a partition of the table at the other end.
    is_copy: bool = False


@dataclass(frozen=True)
class Index:
    columns: tuple[str, ...]
    # Whether these columns alone are unique over all of the table's rows.
    is_unique: bool


class Inspector(ABC):
    """Describes a database's tables, keys and procedures by querying its catalog. It caches nothing."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.dialect = session.dialect

    @abstractmethod
    def table(self, name: Name) -> Table | None: ...

    @abstractmethod
    def procedures(self, name: Name) -> list[Procedure]:
        """Returns the procedures of that name: more than one where an engine has overloads."""

    @abstractmethod
    def foreign_keys(self, table: Name, *, incoming: bool) -> list[ForeignKey]:
        """Returns the table's foreign keys, or with `incoming` those that refer to it.

        `table` must be the name that the table's description gives, not a caller's spelling.
        """

    @abstractmethod
    def indexes(self, table: Name) -> list[Index]:
        """Returns the table's indexes. An engine may list only the unique ones."""

    def bases(self, table: Table) -> list[Base] | None:
        """Returns the tables that a write to this one goes on to, or None if the login cannot tell."""
        if not table.is_view:
            return []
        # Imported late because it loads sqlglot, which most workers never need.
        from dbconnector.builder.views import bases_in

        names = [column.name for column in table.columns]
        definition = self._definition(table.true_name)
        found = bases_in(definition, self.dialect.sqlglot_name, names) if definition else None
        return found and [replace(base, name=self._name_in_view(base.name, table.true_name)) for base in found]

    @abstractmethod
    def _definition(self, view: Name) -> str | None:
        """Returns the view's SQL, or None if the login may not see it."""

    def _name_in_view(self, name: Name, view: Name) -> Name:
        """Returns the full name of a table that a view's definition names."""
        return name

    def may_hide_incoming_keys(self, table: Name) -> bool:
        """Returns whether a foreign key that the login cannot see may refer to the table."""
        return False

    @abstractmethod
    def key_actions_in_database(self, view: Name) -> list[Row] | None:
        """Returns the delete and update actions of the keys in the view's database, or None if some may be hidden."""

    def can_undo(self, table: Name) -> bool:
        """Returns whether a rollback is sure to undo a write to the table."""
        return True

    def may_use_schema_of(self, table: Name) -> bool:
        """Returns False for a table that the catalog shows although its schema is closed to the login."""
        return True

    def table_comments(self) -> dict[Name, str]:
        return {}

    def comments(self, table: Name) -> dict[str, str]:
        """Returns the comments by column name. The table's own comment is under ""."""
        return {}

    def choices(self, table: Table) -> dict[str, list[str]]:
        """Returns the values that each of the table's enum columns can hold, by column name."""
        return {}

    @abstractmethod
    def all_tables(self) -> list[Listed]:
        """Returns the tables and views that the connection's login may use."""

    @abstractmethod
    def own_base_tables(self) -> list[Name]:
        """Returns the tables in the connection's own schema, but for any that can show what another one holds."""

    def relatives(self, table: Name) -> list[Name]:
        """Returns the tables that share rows with this one: those above and below it, by partition or inheritance."""
        return []

    @abstractmethod
    def outlines(self) -> list[Outline]:
        """Returns the columns of every table in `all_tables`, in few statements."""

    @abstractmethod
    def all_procedures(self) -> list[Procedure]: ...

    def result_columns(self, query: str) -> Sequence[Column | None]:
        """Returns the columns that a query would give, without running it. Raises if the engine cannot tell."""
        return self.session.columns_of(query)

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def clock(self) -> datetime:
        """Returns the server's time, in the zone that the login has when the connection sets none."""

    def selected_columns(self, name: Name, hint: str = "") -> list[Column]:
        """Returns a table's columns without the catalog, or [] if there is no such table.

        They come from the driver's description of an empty SELECT, which gives only each column's broad type.
        """
        sql = self.dialect.select(f"* FROM {self.dialect.qualified(name)}{hint}", 0, 0)
        try:
            description = self.session.connection.describe(sql)
        except DatabaseError as error:
            if error.state in ("42S02", "42P01") or "does not exist" in error.message:
                return []
            raise
        return [replace(self._described_column(each), nullable=bool(each[6])) for each in description]

    def _described_column(self, described: Sequence[Any]) -> Column:
        return Column(described[0], _KINDS_BY_PYTHON.get(described[1], Kind.TEXT))

    def schema_for(self, name: Name) -> str:
        """Returns the name's schema, else the connection's, else "".

        dbo counts as no schema, since it is SQL Server's default. That engine does not use this method.
        """
        candidates = (name[-2] if len(name) > 1 else "", self.session.config.schema)
        return next((schema for schema in candidates if schema and schema.lower() != "dbo"), "")
