"""A saved statement's typed values. They are kept apart from its script, in which a marker stands for each."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from dbconnector.builder.dialect import Binder, Dialect
from dbconnector.builder.statement import Statement
from dbconnector.model.columns import Kind
from dbconnector.model.values import Value

MARKER = "dbc_arg_"
_MARKERS = re.compile(rf" ?({MARKER}\d+)")

Writer = Callable[[Kind, Value], str]


@dataclass(frozen=True, slots=True)
class Binding:
    """The value for one marker, and what its place in the script requires."""

    kind: Kind
    # The value of a list is a tuple.
    value: Value | tuple[Value, ...]
    # Whether the marker alone is one side of a comparison.
    is_compared: bool = False
    # Whether the marker stands for a whole ARRAY[…].
    is_array: bool = False
    # For T-SQL: whether the marker stands where no variable can, and whether it stands where nvarchar(max) is refused.
    is_literal: bool = False
    is_short: bool = False

    def check(self, dialect: Dialect) -> None:
        """Raises a ValueError if the engine cannot hold the value."""
        for each in self.value if isinstance(self.value, tuple) else [self.value]:
            if each is not None:
                dialect.check_argument(self.kind, each)

    def sql(self, dialect: Dialect, write: Writer, *, is_translated: bool = False) -> str:
        """Returns the SQL that replaces the marker. `write` gives the SQL for a single value."""
        values = self.value if isinstance(self.value, tuple) else (self.value,)
        if self.is_array:
            if self.value in (None, ()):
                empty = "NULL" if self.value is None else "'{}'"
                return f"CAST({empty} AS {dialect.argument_type(self.kind, None) or 'text'}[])"
            return f"ARRAY[{', '.join(write(self.kind, each) for each in values)}]"
        if values is not self.value:
            return write(self.kind, values[0])
        if not values:
            # An empty list is an empty subquery. With NULL in its place, NOT IN would give no rows.
            return f"SELECT {write(self.kind, None)} WHERE 1 = 0"
        if is_translated:
            return ", ".join(write(self.kind, each) for each in values)
        return dialect.argument_list(self.kind, values, partial(write, self.kind))


@dataclass(frozen=True, slots=True)
class Bindings:
    dialect: Dialect
    by_marker: Mapping[str, Binding]

    def into(self, sql: str, *, inline: bool = False) -> Statement:
        """Returns the statement with its markers replaced by bound parameters, or else by escaped literals."""
        binder = Binder(self.dialect, inline=inline or not self.dialect.binds_arguments)
        return Statement(self._filled(sql, partial(self.dialect.argument, binder=binder), {}), binder.parameters)

    def declare_variables(self, sql: str, *, inline: bool) -> Statement:
        """Returns the statement with its values as T-SQL variables, which can follow EXEC and be grouped by."""
        binder, declarations, variables = Binder(self.dialect, inline=inline), [], {}
        write = partial(self.dialect.argument, binder=binder)
        for marker in dict.fromkeys(_MARKERS.findall(sql)):
            binding = self.by_marker[marker]
            if isinstance(binding.value, tuple):
                continue
            variables[marker] = self.dialect.literal(binding.value) if binding.is_literal else f"@{marker}"
            if not binding.is_literal:
                declared = self._variable_type(binding, binding.value)
                declarations.append(f"DECLARE @{marker} {declared} = {write(binding.kind, binding.value)}; ")
        return Statement("".join(declarations) + self._filled(sql, write, variables), binder.parameters)

    def _variable_type(self, binding: Binding, value: Value) -> str | None:
        if binding.kind is not Kind.TEXT or binding.is_compared:
            return self.dialect.argument_type(binding.kind, value)
        # ISNULL gives the type of its first argument, and would cut or garble the second to fit anything narrower.
        fits = binding.is_short and len(str(value).encode("utf-16-le", "replace")) <= 8000
        return "nvarchar(4000)" if fits else "nvarchar(max)"

    def as_constants(self, sql: str) -> str:
        """Returns the SQL with its values as literals, for the translator.

        Most have no cast, as the translator knows few casts and converts a literal to the type that it meets.
        """

        def write(kind: Kind, value: Value) -> str:
            cast = self.dialect.argument_type(kind, value) if kind in (Kind.DATE, Kind.TIMESTAMP) else None
            sql = self.dialect.translatable_literal(value)
            # Without a point, a decimal would be read as an integer, and a division would truncate.
            sql += ".0" if isinstance(value, Decimal) and "." not in sql else ""
            return f"CAST({sql} AS {cast})" if cast else sql

        return self._filled(sql, write, {}, is_translated=True)

    def _filled(self, sql: str, write: Writer, variables: Mapping[str, str], *, is_translated: bool = False) -> str:
        def replace(found: re.Match[str]) -> str:
            binding = self.by_marker[found[1]]
            return " " + (variables.get(found[1]) or binding.sql(self.dialect, write, is_translated=is_translated))

        return _MARKERS.sub(replace, sql)
