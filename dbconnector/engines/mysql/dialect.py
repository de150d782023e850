"""MySQL's and MariaDB's SQL."""

import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, ClassVar

from dbconnector.builder.bounds import Bound, among_integers
from dbconnector.builder.calls import Call
from dbconnector.builder.dialect import Binder, Chunk, Dialect, escaped_pattern
from dbconnector.builder.syntax import BACKTICK, DOUBLE_WITH_BACKSLASHES, NEVER, SINGLE_WITH_BACKSLASHES, Syntax
from dbconnector.builder.values import convert, digits_of
from dbconnector.engines.mysql.datetimes import PARTIAL_DATE, at_column_precision, date_as_number
from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import Mode, Table
from dbconnector.model.values import Shape, Stored, Value, split_srid
from dbconnector.wire.reading import read_json, read_number

SHAPES = frozenset(
    "geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection "
    "geomcollection".split()
)
_WIDEST_DECIMAL, _MOST_DECIMALS = 65, 30
_ESCAPES = {"0": "\0", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a", "%": "\\%", "_": "\\_"}
_DATES = (Kind.DATE, Kind.TIMESTAMP)
# ORDER BY looks at no more of a value than max_sort_length, which by default holds about this many characters.
_SORTED_LENGTH = 150
_FIRST_YEAR, _LAST_YEAR = 1901, 2155
_FIRST_TIMESTAMP = "1970-01-01 00:00:01"
_LATIN1 = bytes(range(0x80, 0xA0)).decode("cp1252", "ignore") + "\x81\x8d\x8f\x90\x9d"
# For each character set, matches the characters that it lacks. The server refuses to compare with those.
_LACKING = {
    "ascii": re.compile("[^\x00-\x7f]"),
    "latin1": re.compile(f"[^\x00-\x7f\xa0-\xff{_LATIN1}]"),
    **dict.fromkeys(("utf8", "utf8mb3", "ucs2"), re.compile("[^\x00-\uffff]")),
}


class MySql(Dialect):
    name = "mysql"
    syntax = Syntax(
        string=NEVER,
        escaping=f"[Nn]?{SINGLE_WITH_BACKSLASHES}|{DOUBLE_WITH_BACKSLASHES}",
        quoted_name=BACKTICK,
        openers="'\"`",
        word=r"[\w@$]",
        line_comment=r"(?:#|--(?=[\x00-\x20\x7f]|\Z))[^\n]*+",
        live_comments=("/*!", "/*M!"),
        break_word="DELIMITER",
        break_line=r"DELIMITER[ \t]+(?P<count>)(?P<mark>[$/;|!%^~&@=+]{1,10})[ \t]*(?=-- |[\r\n]|\Z)",
        functions_may_write=True,
        idle_functions=frozenset({"SLEEP", "BENCHMARK"}),
    )
    sqlglot_name = "mysql"
    max_parameters = 4000
    joined_values = 2000
    has_update_from = False
    quotes = "``"
    for_update = row_lock = " FOR UPDATE"
    materialize_suffix = f" LIMIT {2**62}"
    default_values = " () VALUES ()"
    widest_decimal = (_WIDEST_DECIMAL, _MOST_DECIMALS)
    # A TIME is a duration here.
    special_values: ClassVar = {Kind.TIME: re.compile(r"(-\d{1,3}|2[4-9]|[3-9]\d|\d{3}):[0-5]\d:[0-5]\d(\.\d{1,6})?")}

    def _convert(self, column: Column, value: object) -> Value:
        if _is_number_in_boolean(column, value):
            return super()._convert(replace(column, kind=Kind.INTEGER), value)
        if column.type_name == "vector":
            return _packed_vector(value)
        if column.kind in _DATES and isinstance(value, str) and PARTIAL_DATE.fullmatch(value):
            return value[:10] if column.kind is Kind.DATE else value.replace("T", " ").removesuffix("Z")
        converted = super()._convert(column, value)
        if isinstance(converted, Shape) and converted.has_height:
            # MariaDB would store NULL.
            raise ValueError("has a third coordinate, which MySQL cannot store")
        if column.is_utc and str(converted) < _FIRST_TIMESTAMP:
            raise ValueError(f"must be {_FIRST_TIMESTAMP} UTC or later")
        if isinstance(converted, Decimal) and sum(digits_of(converted)) > _WIDEST_DECIMAL:
            raise ValueError(f"has more than {_WIDEST_DECIMAL} digits")
        return converted

    def _place(self, column: Column, value: object) -> Bound:
        if column.kind in _DATES and isinstance(value, str) and PARTIAL_DATE.fullmatch(value):
            return Bound(date_as_number(column, value))
        # The server converts no earlier time to the session's zone.
        if column.is_utc and str(convert(column, value)) < _FIRST_TIMESTAMP:
            return Bound(_FIRST_TIMESTAMP, side=-1)
        if column.kind in (Kind.TIME, Kind.TIMESTAMP) and column.scale is not None:
            return at_column_precision(column, super()._place(column, value))
        lacking = _LACKING.get(column.collation.partition("_")[0])
        if lacking and column.kind is Kind.TEXT and isinstance(value, str) and lacking.search(value):
            return Bound(value, side=1)
        if column.type_name == "year":
            # The server would take 50 for 2050.
            is_early = read_number(value) < _FIRST_YEAR
            return among_integers(replace(column, bounds=(0, 0) if is_early else (_FIRST_YEAR, _LAST_YEAR)), value)
        column = replace(column, kind=Kind.INTEGER) if _is_number_in_boolean(column, value) else column
        return super()._place(column, value)

    def from_position(self, column: Column, carried: Any) -> Value:
        try:
            if carried and column.kind in _DATES:
                return self._place(column, carried).nearest
            return self.convert(column, carried)
        except ValueError:
            return date_as_number(column, carried)

    def can_seek_to(self, value: Any) -> bool:
        return super().can_seek_to(value) and not (isinstance(value, str | bytes) and len(value) > _SORTED_LENGTH)

    def wire(self, column: Column, value: Value) -> Value:
        if isinstance(value, int):
            return int(value) if value < 2**63 else str(value)
        if column.type_name in SHAPES:
            return value.wkb.hex() if isinstance(value, Shape) else split_srid(str(value))[1]
        return super().wire(column, value)

    def typed(self, column: Column, sql: str, value: Value) -> str:
        # Text compared with a number would go through a float.
        if isinstance(value, Decimal):
            return f"CAST({sql} AS DECIMAL({_WIDEST_DECIMAL}, {min(digits_of(value)[1], _MOST_DECIMALS)}))"
        if isinstance(value, int) and value >= 2**63:
            # Not to UNSIGNED, for which MySQL reads the parameter as a signed number first.
            return f"CAST({sql} AS DECIMAL(20, 0))"
        if column.kind is Kind.TIME:
            # MySQL would take a bare parameter for a date and a time.
            return f"CAST(CONCAT({sql}) AS TIME(6))"
        if column.is_utc:
            return f"CONVERT_TZ({sql}, '+00:00', @@session.time_zone)"
        return self.shape(column, sql, split_srid(str(value))[0] or 0, value) if column.type_name in SHAPES else sql

    def shape(self, column: Column, sql: str, srid: object, value: Value) -> str:
        if isinstance(value, Shape):
            # Only Oracle's MySQL reads this comment, and only it would take the latitude to come first.
            return f"ST_GeomFromWKB(UNHEX({sql}), {srid} /*!80001 , 'axis-order=long-lat' */)"
        return f"ST_GeomFromText({sql}, {srid})"

    def assigned(self, column: Column, value: Value, binder: Binder) -> str:
        if column.type_name in SHAPES and isinstance(value, str) and split_srid(value)[0] is None:
            return self.shape(column, binder.plain(value), f"COALESCE({self.srid_of(column)}, 0)", value)
        return super().assigned(column, value, binder)

    def stored_type(self, column: Column) -> str | None:
        if column.kind in (Kind.TIME, Kind.TIMESTAMP):
            return f"{'TIME' if column.kind is Kind.TIME else 'DATETIME'}({column.scale or 0})"
        return {"binary": f"BINARY({column.length})", "date": "DATE"}.get(column.type_name)

    def text_literal(self, text: str) -> str:
        # Sessions start without NO_BACKSLASH_ESCAPES. Even with that mode, the literal would end where it should.
        return super().text_literal(text.replace("\\", "\\\\").replace("\0", "\\0"))

    def text_of(self, literal: str) -> str:
        quote = literal[-1]
        inside = literal[literal.index(quote) + 1 : -1]
        return re.sub(rf"(?s)\\(.)|{quote}{quote}", lambda match: _ESCAPES.get(match[1], match[1] or quote), inside)

    def check_argument(self, kind: Kind, value: Value) -> None:
        super().check_argument(kind, value)
        if isinstance(value, Decimal) and digits_of(value)[1] > _MOST_DECIMALS:
            raise ValueError(f"has more than {_MOST_DECIMALS} decimals")

    def argument_type(self, kind: Kind, value: Value) -> str | None:
        if isinstance(value, Decimal):
            return f"DECIMAL({_WIDEST_DECIMAL}, {digits_of(value)[1]})"
        return {Kind.DATE: "DATE", Kind.TIMESTAMP: "DATETIME(6)"}.get(kind)

    def argument(self, kind: Kind, value: Value, binder: Binder) -> str:
        # Integers are literals because the session must see a LIMIT to lower it, which keeps a long result out of
        # memory.
        return self.literal(value) if isinstance(value, int) else super().argument(kind, value, binder)

    def read(self, column: Column, sql: str) -> str:
        if column.type_name in SHAPES:
            return f"CONCAT(IF(ST_SRID({sql}) = 0, '', CONCAT('SRID=', ST_SRID({sql}), ';')), ST_AsText({sql}))"
        if column.type_name == "vector":
            return f"CAST({sql} AS BINARY)"
        if column.kind is Kind.UUID:
            return f"UPPER({sql})"
        if column.type_name == "bit" and column.kind is Kind.INTEGER:
            return f"CAST({sql} AS UNSIGNED)"
        return f"CAST({sql} AS CHAR)" if column.kind is Kind.OPAQUE else sql

    def read_exactly(self, column: Column) -> str:
        name = self.quote(column.name)
        if column.is_utc:
            in_utc = f"CONVERT_TZ({name}, @@session.time_zone, '+00:00')"
            return f"IF({name} + 0 = 0, CAST({name} AS CHAR), CAST({in_utc} AS CHAR))"
        return f"CAST({name} AS CHAR)" if column.kind in _DATES else super().read_exactly(column)

    def comparable(self, column: Column, sql: str) -> str:
        return self.read(column, sql) if column.type_name == "vector" else super().comparable(column, sql)

    def compare(self, column: Column, sign: str, value: Value, binder: Binder) -> str:
        if isinstance(value, Stored):
            return f"{self.quote(column.name)} + 0 {sign} {self.literal(value.value)}"
        return super().compare(column, sign, value, binder)

    def shown_as_null(self, column: Column, sql: str) -> str | None:
        # Strict mode refuses a zero date as a constant. The first test lets an index serve.
        return f"({sql} < '1970-01-02' AND {sql} + 0 = 0)" if column.kind in _DATES else None

    def orderable_test(self, column: Column, sql: str) -> str | None:
        return f"{sql} + 0 <> 0" if column.kind in _DATES else None

    def tie_breakers(self, columns: Sequence[Column]) -> list[tuple[Column, str]]:
        """Adds checksums, which order texts that the collation treats as equal or that differ past max_sort_length."""
        long = (each for each in columns if each.kind in (Kind.TEXT, Kind.BINARY, Kind.OPAQUE))
        checksums = [(each, f"CRC32({self.read(each, self.quote(each.name))})") for each in long]
        return super().tie_breakers(columns) + checksums

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        # The usual collations would also ignore accents, and take any emoji for any other.
        text = f"LOWER(CONVERT({self.read(column, self.quote(column.name))} USING utf8mb4))"
        return f"{text} COLLATE utf8mb4_bin LIKE LOWER({binder.plain(escaped_pattern(pieces))}) ESCAPE '!'"

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        name = self.quote(column.name)
        if function == "SUM":
            return f"SUM({name})"
        return f"ROUND(AVG(CAST({name} AS DECIMAL({_WIDEST_DECIMAL}, {min(scale + 6, 30)}))), {scale})"

    def sha256(self, table: Table, sql: str) -> str:
        return f"UNHEX(SHA2({sql}, 256))"

    def joinable(self, column: Column, sql: str) -> str:
        return f"CAST({sql} AS UNSIGNED)" if column.type_name == "bit" else super().joinable(column, sql)

    def collate_clause(self, leading: Column, column: Column) -> str:
        own, wanted = (re.fullmatch(r"([a-z0-9]+)_\w+", each.collation) for each in (column, leading))
        is_clash = own and wanted and own[1] == wanted[1] and own[0] != wanted[0] and column.kind is Kind.TEXT
        return f" COLLATE {leading.collation}" if is_clash else ""

    def can_join_by(self, key: Column) -> bool:
        # A number in a derived table would not take the form of a YEAR or a BIT, nor a text the order of an ENUM.
        is_text = key.type_name in ("char", "varchar") and re.fullmatch(r"utf8mb4_\w+", key.collation)
        return bool(is_text) or (key.kind is Kind.INTEGER and key.type_name.endswith("int"))

    def rows_as_table(
        self, table: Table, columns: Sequence[Column], chunk: Chunk, names: Sequence[str], binder: Binder, keys: int
    ) -> str:
        """Returns rows of integers and texts, which is all that `can_join_by` allows, as a derived table."""
        first, *others = ([self.literal(value) for value in row] for row in zip(*chunk, strict=True))
        # The first row's collation becomes that of the whole column.
        collations = (f" COLLATE {column.collation}" * (column.kind is Kind.TEXT) for column in columns)
        named = [f"{value}{collate} AS {name}" for value, collate, name in zip(first, collations, names, strict=True)]
        return f"(SELECT {' UNION ALL SELECT '.join(map(', '.join, [named, *others]))}) AS dbc_given"

    def read_key(self, column: Column) -> str:
        name = self.quote(column.name)
        if column.kind is Kind.REAL:
            return f"{name} + 0e0"
        if column.kind in (Kind.TIME, *_DATES):
            return f"CAST({name} AS CHAR)"
        return self.joinable(column, name) if column.type_name == "bit" else self.read(column, name)

    def call(self, call: Call) -> tuple[str | None, str, str | None]:
        """Returns the statements that set the output variables, make the call, and read the variables."""
        variables = {
            argument.name: f"@dbc_{position}"
            for position, argument in enumerate(call.arguments)
            if argument.parameter.mode is not Mode.IN
        }
        # As literals: a prepared CALL would send its outputs as one more result.
        values = {argument.name: argument.sql(Binder(self, inline=True)) for argument in call.arguments}
        prepare = ", ".join(f"{variable} = {values[name]}" for name, variable in variables.items())
        name = call.procedure.name
        invocation = f"{self.qualified(name)}({', '.join((values | variables).values())})"
        outputs = ", ".join(_from_variable(each.column, variables[each.name]) for each in call.outputs)
        return (
            f"SET {prepare}" if prepare else None,
            f"SELECT {invocation} AS {self.quote(name[-1])}" if call.procedure.is_function else f"CALL {invocation}",
            f"SELECT {outputs}" if outputs else None,
        )


def _is_number_in_boolean(column: Column, value: object) -> bool:
    return column.kind is Kind.BOOLEAN and column.type_name == "tinyint" and type(value) is int


def _packed_vector(value: object) -> bytes:
    try:
        numbers = read_json(value) if isinstance(value, str) else value
        if isinstance(numbers, list):
            return struct.pack(f"<{len(numbers)}f", *(float(read_number(each)) for each in numbers))
    except (ValueError, OverflowError):
        pass
    raise ValueError("must be an array of numbers")


def _from_variable(column: Column, variable: str) -> str:
    """Returns the SQL that reads a user variable. A date or a time is held as text there, so it is cast back."""
    variable = f"CONVERT_TZ({variable}, @@session.time_zone, '+00:00')" if column.is_utc else variable
    types = {Kind.DATE: "DATE", Kind.TIME: "TIME(6)", Kind.TIMESTAMP: "DATETIME(6)"}
    return f"CAST({variable} AS {types[column.kind]})" if column.kind in types else variable
