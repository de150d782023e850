"""SQL Server's SQL."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal

import orjson

from dbconnector.builder.bounds import Bound
from dbconnector.builder.calls import Call
from dbconnector.builder.dialect import NUMBER, Binder, Chunk, Dialect, Keys, WriteParts, as_compared
from dbconnector.builder.statement import Statement
from dbconnector.builder.syntax import DOUBLE, SINGLE, Syntax
from dbconnector.builder.values import digits_of
from dbconnector.engines.mssql.calls import LEGACY_LOBS, MARKER, VARIABLE_TYPES, call_statement
from dbconnector.engines.mssql.datetimes import RANGES, among_ticks
from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import JsonInput, Table
from dbconnector.model.values import Value, split_srid
from dbconnector.wire.writing import to_text

# The spatial types, each with its default SRID.
SHAPES = {"geometry": 0, "geography": 4326}

_WIDEST_DECIMAL = 38
_USUAL_DECIMAL = Column("", Kind.DECIMAL, precision=28, scale=10)
_LONGEST_LIST = 500
# A sort fails past 8,060 bytes a row, and the caller's own columns need room too.
_MOST_TIE_BREAKER_BYTES = 4000
_USUAL_WIDTH = 24
_CASTS = {
    Kind.REAL: "real",
    Kind.FLOAT: "float",
    Kind.UUID: "uniqueidentifier",
    Kind.DATE: "date",
    Kind.TIME: "time",
    Kind.TIMESTAMP: "datetime2",
    Kind.INSTANT: "datetimeoffset",
    Kind.BINARY: "varbinary(max)",
}
_WIDEST = {
    **dict.fromkeys(("char", "varchar"), "varchar(8000)"),
    **dict.fromkeys(("nchar", "nvarchar"), "nvarchar(4000)"),
    **dict.fromkeys(("binary", "varbinary"), "varbinary(8000)"),
}
_JSON_TYPES = {Kind.BOOLEAN: "bit", Kind.INTEGER: "bigint"}
_MOMENT = re.compile(r"(.*:\d\d)(?:\.(\d+))?([+-]\d\d:\d\d)?", re.ASCII)


class SqlServer(Dialect):
    name = "mssql"
    syntax = Syntax(
        string=f"[Nn]?{SINGLE}",
        quoted_name=rf"{DOUBLE}|\[(?:[^\]]|\]\])*+\]",
        openers="'\"[",
        word=r"[\w@#$]",
        line_comment=r"--[^\r\n]*+",
        nests_comments=True,
        runs_batches=True,
        break_word="GO",
        break_line=r"GO(?:[ \t]+(?P<count>\d+))?(?P<mark>)[ \t;]*(?=--|[\r\n]|\Z)",
    )
    sqlglot_name = "tsql"
    max_parameters = 2000
    insert_parameters = 400
    count = "COUNT_BIG"
    returning_reflects_view = False
    savepoint = ("SAVE TRANSACTION dbc", "ROLLBACK TRANSACTION dbc", "")
    widest_decimal = (_WIDEST_DECIMAL, _WIDEST_DECIMAL)

    def quote(self, name: str) -> str:
        # Babelfish cannot read a doubled bracket. Sessions have QUOTED_IDENTIFIER on.
        return '"' + name.replace('"', '""') + '"' if "]" in name else f"[{name}]"

    def source(self, table: Table, *, locked: bool = False) -> str:
        return super().source(table) + (" WITH (UPDLOCK, HOLDLOCK)" if locked and not table.hint else "")

    def _place(self, column: Column, value: object) -> Bound:
        bound = super()._place(column, value)
        return among_ticks(column.type_name, bound) if column.type_name in RANGES else bound

    def _convert(self, column: Column, value: object) -> Value:
        converted = super()._convert(column, value)
        if isinstance(converted, Decimal) and column.scale is None and sum(digits_of(converted)) > _WIDEST_DECIMAL:
            raise ValueError(f"has more than {_WIDEST_DECIMAL} digits")
        return converted

    def wire(self, column: Column, value: Value) -> Value:
        if column.type_name in SHAPES:
            return split_srid(str(value))[1]
        return int(value) if isinstance(value, bool) else super().wire(column, value)

    def for_writing(self, column: Column) -> Column:
        return replace(column, type_name="datetime2") if column.type_name in RANGES else column

    def assigned(self, column: Column, value: Value, binder: Binder) -> str:
        if column.type_name in SHAPES and isinstance(value, str) and split_srid(value)[0] is None:
            return self.shape(
                column, binder.plain(value), f"COALESCE({self.srid_of(column)}, {SHAPES[column.type_name]})", value
            )
        return super().assigned(column, value, binder)

    def stored_type(self, column: Column) -> str | None:
        is_coarse = column.kind in (Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT) and column.scale not in (None, 7)
        return column.declared if is_coarse or column.type_name == "binary" else None

    def typed(self, column: Column, sql: str, value: Value) -> str:
        if column.kind is Kind.DECIMAL:
            return f"CAST({sql} AS {_decimal_type(column, [value])})"
        if column.type_name in RANGES:
            # Rounded to the column's own ticks. Text read straight as datetime depends on the login's language.
            return f"CAST(CAST({sql} AS datetime2) AS {column.type_name})"
        if column.kind in _CASTS:
            return f"CAST({sql} AS {_CASTS[column.kind]})"
        if column.type_name in SHAPES:
            srid = split_srid(str(value))[0]
            return self.shape(column, sql, SHAPES[column.type_name] if srid is None else srid, value)
        if not isinstance(value, str):
            return sql
        if column.type_name == "xml" and value.startswith("<?xml"):
            # Such a declaration names an encoding, which nvarchar contradicts.
            return f"STUFF(CAST({sql} AS nvarchar(max)), 1, {value.find('?>') + 2}, N'')"
        # As nvarchar, a value would turn a seek on a varchar index into a scan.
        if column.type_name in ("char", "varchar") and value.isascii() and len(value) <= 4000:
            return f"CAST({sql} AS varchar(8000))"
        return f"CAST({sql} AS nvarchar(max))" if len(value) > 2000 else sql

    def compared(self, column: Column, value: Value, binder: Binder) -> str:
        """Returns the value's SQL, cast to varchar if its column is one and can hold it.

        As nvarchar, a text would be compared by other rules than those that the column is sorted by.
        """
        sql = super().compared(column, value, binder)
        if isinstance(value, str) and not (value.isascii() and len(value) <= 4000) and _can_hold(column, value):
            length = 8000 if len(value) <= 2000 else "max"
            return f"CAST(CAST({sql} AS nvarchar(max)){_collate(column)} AS varchar({length}))"
        return sql

    def literal(self, value: Value) -> str:
        if isinstance(value, bytes):
            return f"0x{value.hex()}"
        return super().literal(int(value) if isinstance(value, bool) else value)

    def text_literal(self, text: str) -> str:
        prefix = "" if text.isascii() else "N"
        # In a literal, a backslash and the line break after it both vanish; and U+0000 can end the text.
        pieces = re.split(r"(?<=\\)(?=[\r\n])|(\0)", text)
        literals = [
            "NCHAR(0)" if piece == "\0" else prefix + Dialect.text_literal(self, piece)
            for piece in pieces
            if piece is not None
        ]
        if len(literals) == 1:
            return literals[0]
        return f"(CAST({literals[0]} AS nvarchar(max)) + {' + '.join(literals[1:])})"

    def argument_type(self, kind: Kind, value: Value) -> str:
        """Returns one of a few types for each kind, as each type gets a query plan of its own."""
        if kind is Kind.TEXT:
            text = "" if value is None else str(value)
            # As nvarchar, a value would turn a seek on a varchar index into a scan.
            is_narrow = value is not None and text.isascii()
            return "nvarchar(max)" if len(text) > 2000 else "varchar(8000)" if is_narrow else "nvarchar(4000)"
        if kind is Kind.INTEGER:
            return "bigint" if isinstance(value, int) and not -(2**31) <= value < 2**31 else "int"
        if kind is Kind.DECIMAL:
            return _decimal_type(_USUAL_DECIMAL, [value])
        return "bit" if kind is Kind.BOOLEAN else _CASTS[kind]

    def argument_list(self, kind: Kind, values: tuple[Value, ...], write: Callable[[Value], str]) -> str:
        """Returns the list padded to a power of two, as each length gets a query plan of its own."""
        missing = (1 << (len(values) - 1).bit_length()) - len(values)
        return super().argument_list(kind, values + values[-1:] * missing * (len(values) <= _LONGEST_LIST), write)

    def read(self, column: Column, sql: str) -> str:
        if column.type_name in SHAPES:
            srid = f"N'SRID=' + CAST({sql}.STSrid AS nvarchar(10)) + N';'"
            return f"(CASE {sql}.STSrid WHEN {SHAPES[column.type_name]} THEN N'' ELSE {srid} END + {sql}.AsTextZM())"
        return f"CAST({sql} AS nvarchar(max))" if column.kind in (Kind.OTHER, Kind.OPAQUE) else sql

    def read_exactly(self, column: Column) -> str:
        if _has_seven_decimals(column):
            return f"CONVERT(varchar(34), {self.quote(column.name)}, 121)"
        return super().read_exactly(column)

    def comparable(self, column: Column, sql: str) -> str:
        if column.type_name in LEGACY_LOBS:
            return f"CAST({sql} AS {LEGACY_LOBS[column.type_name]})"
        return super().comparable(column, sql)

    def compare(self, column: Column, sign: str, value: Value, binder: Binder) -> str:
        """Returns a comparison in which a time without a seventh decimal matches any, as replies show only six."""
        match = _MOMENT.fullmatch(str(value)) if _has_seven_decimals(column) else None
        if match is None or len(match[2] or "") == 7:
            return super().compare(column, sign, value, binder)
        last_tick = f"{match[1]}.{match[2] or '':0<6}9{match[3] or ''}"
        if sign not in ("=", "<>"):
            return super().compare(column, sign, last_tick if sign in (">", "<=") else value, binder)
        span = f"{binder.compared(column, value)} AND {binder.compared(column, last_tick)}"
        return f"{self.quote(column.name)} {'BETWEEN' if sign == '=' else 'NOT BETWEEN'} {span}"

    def in_operands(self, table: Table, column: Column, values: Sequence[Value], binder: Binder) -> tuple[str, str]:
        listed = self.comparable(column, self.quote(column.name))
        if _has_seven_decimals(column):
            listed = f"DATEADD(nanosecond, -(DATEPART(nanosecond, {listed}) % 1000), {listed})"
        # A long list of constants can use up the optimizer's stack.
        is_long = len(values) > _LONGEST_LIST
        from_json = self.rows_from_json(table, [as_compared(column)], [values], binder) if is_long else None
        return listed, from_json or super().in_operands(table, column, values, binder)[1]

    def like(self, column: Column, pieces: Sequence[str], binder: Binder) -> str:
        pattern = "%".join(re.sub(r"[\[%_]", r"[\g<0>]", piece) for piece in pieces)
        text = self.comparable(column, self.quote(column.name))
        if column.kind not in (Kind.TEXT, Kind.OPAQUE):
            text = (
                f"CONVERT(nvarchar(4000), {text}, 121)" if column.kind in _CASTS else f"CAST({text} AS nvarchar(4000))"
            )
        elif column.type_name in ("char", "nchar"):
            text = f"RTRIM({text})"
        bound = binder.stored(column if column.kind is Kind.TEXT else Column("", Kind.TEXT), pattern)
        # Where the collation ignores case already, an index can still serve a prefix.
        return f"{text} LIKE {bound}" if "_ci_" in column.collation.lower() else f"LOWER({text}) LIKE LOWER({bound})"

    def tie_breakers(self, columns: Sequence[Column]) -> list[tuple[Column, str]]:
        """Adds hashes, which replace columns too wide to sort and order texts that a collation treats as equal."""
        plain, hashed, room = [], [], _MOST_TIE_BREAKER_BYTES
        for column, sql in super().tie_breakers(columns):
            width = (column.length or _USUAL_WIDTH) * (2 if column.type_name.startswith("n") else 1)
            if fits := width <= room or not column.length:
                plain.append((column, sql))
                room -= width
            if not fits or column.collation:
                hashed.append((column, f"CAST(HASHBYTES('SHA1', CAST({sql} AS varbinary(8000))) AS binary(8))"))
        return plain + hashed

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        name = self.quote(column.name)
        if function == "SUM":
            return f"SUM(CAST({name} AS decimal({_WIDEST_DECIMAL}, {column.scale or 0})))"
        # AVG cuts its last digit off, so it gets spare ones to round from.
        average = f"AVG(CAST({name} AS decimal({_WIDEST_DECIMAL}, {min(scale + 2, _WIDEST_DECIMAL)})))"
        return f"CAST({average} AS decimal({_WIDEST_DECIMAL}, {scale}))"

    def as_double(self, sql: str) -> str:
        return f"CAST({sql} AS float)"

    def sha256(self, table: Table, sql: str) -> str | None:
        # HASHBYTES takes more than 8,000 bytes only from SQL Server 2016 on, which also brought OPENJSON.
        return None if table.json_input is JsonInput.NONE else f"HASHBYTES('SHA2_256', CAST({sql} AS varbinary(max)))"

    def bytes_from(self, table: Table, sql: str, offset: int, length: int) -> str | None:
        # Babelfish cuts the value's hex text instead.
        return super().bytes_from(table, sql, offset, length) if table.json_input is JsonInput.FULL else None

    def srid_of(self, column: Column) -> str:
        return f"{self.quote(column.name)}.STSrid"

    def shape(self, column: Column, sql: str, srid: object, value: Value) -> str:
        return f"{column.type_name}::STGeomFromText({sql}, {srid})"

    def intersects(self, column: Column, shape: str) -> str:
        return f"{self.quote(column.name)}.STIntersects({shape}) = 1"

    def joinable(self, column: Column, sql: str) -> str:
        return self.comparable(column, sql)

    def collate_clause(self, leading: Column, column: Column) -> str:
        return _collate(leading) if column.collation not in ("", leading.collation) else ""

    def numbered_keys(self, table: Table, columns: Sequence[Column], keys: Keys, binder: Binder) -> str:
        listed = [NUMBER, *map(as_compared, columns)]
        chunk: Chunk = [
            range(len(keys)),
            *(
                [self.convert(column.in_zone(None), to_text(key[at])) for key in keys]
                for at, column in enumerate(listed[1:])
            ),
        ]
        rows = self.rows_from_json(table, listed, chunk, binder) or "VALUES " + ", ".join(
            f"({', '.join(map(binder.stored, listed, row))})" for row in zip(*chunk, strict=True)
        )
        names = [f"c{at}" for at in range(len(listed))]
        return f"SELECT {', '.join(map(_as_key, listed, names))} FROM ({rows}) AS dbc_given({', '.join(names)})"

    def can_join_by(self, key: Column) -> bool:
        return key.kind in (Kind.INTEGER, Kind.UUID) or (key.kind is Kind.TEXT and bool(key.length))

    def rows_as_table(
        self, table: Table, columns: Sequence[Column], chunk: Chunk, names: Sequence[str], binder: Binder, keys: int
    ) -> str | None:
        for column, values in zip(columns[:keys], chunk, strict=False):
            # A cast to varchar would turn a character that it lacks into another, and so find another row.
            is_narrow = column.type_name in ("char", "varchar")
            if is_narrow and not ((text := "".join(map(str, values))).isascii() or _can_hold(column, text)):
                return None
        if (given := super().rows_as_table(table, columns, chunk, names, binder, keys)) is None:
            return None
        listed = [f"{_as_key(column, name)} AS {name}" for column, name in zip(columns[:keys], names, strict=False)]
        return f"(SELECT {', '.join([*listed, *names[keys:]])} FROM {given}) AS dbc_given_keys"

    def select(self, rest: str, limit: int | None, offset: int) -> str:
        if limit is None:
            return f"SELECT {rest}"
        if not offset or not limit:
            return f"SELECT TOP ({limit}) {rest}"
        return f"SELECT {rest} OFFSET {offset} ROWS FETCH NEXT {limit} ROWS ONLY"

    def write(self, parts: WriteParts) -> str:
        """Returns a batch that writes, then selects the count and identity, then any returned rows.

        The driver's row count and @@IDENTITY can be a trigger's, and OUTPUT without INTO is refused on a table with a
        trigger.
        """
        if parts.identity and parts.verb in parts.table.instead_of_verbs:
            return self._intercepted_insert(parts, self.quote(parts.identity.name))
        identity = ", CAST(SCOPE_IDENTITY() AS decimal(38, 0))" if parts.identity else ""
        counted = f"; SELECT @@ROWCOUNT AS {MARKER}{identity}"
        if not parts.returned:
            return parts.head + parts.tail + counted
        declared = ", ".join(
            f"{self.quote(column.name)} {_variable_type(column)}{_collate(column)}" for column in parts.needed
        )
        source = "deleted" if parts.verb == "delete" else "inserted"
        output = ", ".join(f"{source}.{self.quote(column.name)}" for column in parts.needed)
        return (
            f"DECLARE @written TABLE ({declared}); {parts.head} OUTPUT {output} INTO @written{parts.tail}"
            f"{counted}; SELECT {parts.returned} FROM @written"
        )

    def _intercepted_insert(self, parts: WriteParts, identity: str) -> str:
        """Returns a batch that inserts through an INSTEAD OF trigger, and finds the new identity in the table.

        The trigger's insert is in another scope. The lock keeps others' rows out, so a new row is the trigger's.
        """
        last_made = f"MAX(CASE {identity} WHEN @@IDENTITY THEN {identity} END)"
        new = f"CASE COUNT(*) WHEN 1 THEN MAX({identity}) ELSE {last_made} END"
        return (
            f"DECLARE @last decimal(38, 0) = (SELECT MAX({identity}) FROM {self.source(parts.table, locked=True)}); "
            f"{parts.head}{parts.tail}; DECLARE @count int = @@ROWCOUNT; SELECT @count AS {MARKER}, {new} "
            f"FROM {self.source(parts.table)} WHERE {identity} > COALESCE(@last, {-(2**63) - 1})"
        )

    def rows_from_json(self, table: Table, columns: Sequence[Column], chunk: Chunk, binder: Binder) -> str | None:
        # sql_variant takes no nvarchar(max), and XML and shapes need a look at each value.
        if any(column.type_name in ("sql_variant", "xml", *SHAPES) for column in columns):
            return None
        rows = orjson.dumps(list(zip(*chunk, strict=True)), default=self.literal).decode()
        is_plain = "\\" not in rows and all(column.kind is not Kind.BINARY for column in columns)
        is_readable = table.json_input is JsonInput.FULL or (table.json_input is JsonInput.PLAIN and is_plain)
        if not is_readable or "\\u0000" in rows:
            return None
        typed = [self._from_json(column, f"c{at}", chunk[at]) for at, column in enumerate(columns)]
        declared = [
            f"c{at} {_JSON_TYPES.get(column.kind, 'nvarchar(max)')} '$[{at}]'" for at, column in enumerate(columns)
        ]
        source = f"OPENJSON(CAST({binder.plain(rows)} AS nvarchar(max)))"
        return f"SELECT {', '.join(typed)} FROM {source} WITH ({', '.join(declared)})"

    def _from_json(self, column: Column, name: str, values: Sequence[Value]) -> str:
        if column.kind is Kind.BINARY:
            return f"CONVERT(varbinary(max), {name}, 1)"
        if column.kind is Kind.TEXT:
            return name + _collate(column)
        if column.kind is Kind.DECIMAL:
            return f"CAST({name} AS {_decimal_type(column, values)})"
        return self.typed(column, name, None)

    def call(self, call: Call, *, inline: bool = False) -> Statement:
        return call_statement(call, Binder(self, inline=inline))


def _decimal_type(column: Column, values: Sequence[Value]) -> str:
    """Returns the column's decimal type if it holds the values, else the narrowest that does.

    Mixing wider types in a VALUES or CASE would cost decimals.
    """
    sizes = [digits_of(value) for value in values if isinstance(value, Decimal)]
    whole, scale = max((each[0] for each in sizes), default=1), max((each[1] for each in sizes), default=0)
    if column.precision and column.scale is not None and scale <= column.scale <= column.precision - whole:
        return f"decimal({column.precision}, {column.scale})"
    return f"decimal({min(max(1, whole + scale), _WIDEST_DECIMAL)}, {max(0, min(scale, _WIDEST_DECIMAL - whole))})"


def _as_key(column: Column, sql: str) -> str:
    """Casts a value to the column's type, so that an index can find it, and to its widest size, as it can grow."""
    is_sized = column.length and column.type_name in _WIDEST
    return f"CAST({sql}{_collate(column)} AS {_WIDEST[column.type_name]})" if is_sized else sql


def _can_hold(column: Column, text: str) -> bool:
    """Returns whether the column is a char or varchar whose code page has every character of the text."""
    try:
        return bool(column.encoding and text.encode(column.encoding))
    except (UnicodeError, LookupError):
        return False


def _has_seven_decimals(column: Column) -> bool:
    return column.scale == 7 and column.kind in (Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT)


def _variable_type(column: Column) -> str:
    return VARIABLE_TYPES.get(column.type_name) or column.declared


def _collate(column: Column) -> str:
    return f" COLLATE {column.collation}" if re.fullmatch(r"\w+", column.collation) else ""
