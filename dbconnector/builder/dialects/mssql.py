"""SQL Server's SQL."""

import re
from collections.abc import Sequence
from decimal import Decimal

import orjson

from dbconnector.builder.calls import Argument, Call
from dbconnector.builder.catalog import Column, JsonInput, Kind, Table
from dbconnector.builder.dialects.base import Chunk, Dialect, WriteParts, as_compared
from dbconnector.builder.statement import Binder, Statement
from dbconnector.builder.values import Value, digits_of

# A result set whose first column has this name is the service's own, and not for the caller.
MARKER = "dbc_marker_7c1e"
SHAPES = ("geometry", "geography")

_WIDEST_DECIMAL = 38
_LONGEST_LIST = 500
_LEGACY_LOBS = {"text": "varchar(max)", "ntext": "nvarchar(max)", "image": "varbinary(max)"}
_VARIABLE_TYPES = {**_LEGACY_LOBS, "timestamp": "binary(8)", "rowversion": "binary(8)"}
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
_JSON_TYPES = {Kind.BOOLEAN: "bit", Kind.INTEGER: "bigint"}
_MOMENT = re.compile(r"(.*:\d\d)(?:\.(\d+))?([+-]\d\d:\d\d)?", re.ASCII)


class SqlServer(Dialect):
    name = "mssql"
    sqlglot_name = "tsql"
    max_parameters = 2000
    insert_parameters = 400
    count = "COUNT_BIG"

    def quote(self, name: str) -> str:
        # Babelfish cannot read a doubled bracket. Sessions have QUOTED_IDENTIFIER on.
        return '"' + name.replace('"', '""') + '"' if "]" in name else f"[{name}]"

    def _convert(self, column: Column, value: object) -> Value:
        converted = super()._convert(column, value)
        if isinstance(converted, Decimal) and column.scale is None and sum(digits_of(converted)) > _WIDEST_DECIMAL:
            raise ValueError(f"has more than {_WIDEST_DECIMAL} digits")
        return converted

    def wire(self, column: Column, value: Value) -> Value:
        return int(value) if isinstance(value, bool) else super().wire(column, value)

    def typed(self, column: Column, sql: str, value: Value) -> str:
        if column.kind is Kind.DECIMAL:
            return f"CAST({sql} AS {_decimal_type(column, [value])})"
        if column.type_name in ("datetime", "smalldatetime"):
            # Rounded to the column's own ticks. Text read straight as datetime depends on the login's language.
            return f"CAST(CAST({sql} AS datetime2) AS {column.type_name})"
        if column.kind in _CASTS:
            return f"CAST({sql} AS {_CASTS[column.kind]})"
        if column.type_name in SHAPES:
            return f"{column.type_name}::STGeomFromText({sql}, {4326 if column.type_name == 'geography' else 0})"
        if not isinstance(value, str):
            return sql
        if column.type_name == "xml" and value.startswith("<?xml"):
            # Such a declaration names an encoding, which nvarchar contradicts.
            return f"STUFF(CAST({sql} AS nvarchar(max)), 1, {value.find('?>') + 2}, N'')"
        # As nvarchar, a value would turn a seek on a varchar index into a scan.
        if column.type_name in ("char", "varchar") and value.isascii() and len(value) <= 4000:
            return f"CAST({sql} AS varchar(8000))"
        return f"CAST({sql} AS nvarchar(max))" if len(value) > 2000 else sql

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

    def read(self, column: Column, sql: str) -> str:
        if column.type_name in SHAPES:
            return f"{sql}.STAsText()"
        return f"CAST({sql} AS nvarchar(max))" if column.kind in (Kind.OTHER, Kind.OPAQUE) else sql

    def read_exactly(self, column: Column) -> str:
        if _has_ticks(column):
            return f"CONVERT(varchar(34), {self.quote(column.name)}, 121)"
        return super().read_exactly(column)

    def comparable(self, column: Column, sql: str) -> str:
        if column.type_name in _LEGACY_LOBS:
            return f"CAST({sql} AS {_LEGACY_LOBS[column.type_name]})"
        return super().comparable(column, sql)

    def compare(self, column: Column, sign: str, value: Value, binder: Binder) -> str:
        """Replies stop at six decimals, so a value that has no seventh stands for all ten of its ticks."""
        match = _MOMENT.fullmatch(str(value)) if _has_ticks(column) else None
        if match is None or len(match[2] or "") == 7:
            return super().compare(column, sign, value, binder)
        last_tick = f"{match[1]}.{match[2] or '':0<6}9{match[3] or ''}"
        if sign not in ("=", "<>"):
            return super().compare(column, sign, last_tick if sign in (">", "<=") else value, binder)
        span = f"{binder.compared(column, value)} AND {binder.compared(column, last_tick)}"
        return f"{self.quote(column.name)} {'BETWEEN' if sign == '=' else 'NOT BETWEEN'} {span}"

    def among(self, table: Table, column: Column, values: Sequence[Value], binder: Binder) -> tuple[str, str]:
        listed = self.comparable(column, self.quote(column.name))
        if _has_ticks(column):
            listed = f"DATEADD(nanosecond, -(DATEPART(nanosecond, {listed}) % 1000), {listed})"
        # A long list of constants can use up the optimizer's stack.
        is_long = len(values) > _LONGEST_LIST
        from_json = self.rows_from_json(table, [as_compared(column)], [values], binder) if is_long else None
        return listed, from_json or super().among(table, column, values, binder)[1]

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

    def exact_total(self, function: str, column: Column, scale: int) -> str:
        name = self.quote(column.name)
        if function == "SUM":
            return f"SUM(CAST({name} AS decimal({_WIDEST_DECIMAL}, {column.scale or 0})))"
        # AVG cuts its last digit off, so it gets spare ones to round from.
        average = f"AVG(CAST({name} AS decimal({_WIDEST_DECIMAL}, {min(scale + 2, _WIDEST_DECIMAL)})))"
        return f"CAST({average} AS decimal({_WIDEST_DECIMAL}, {scale}))"

    def as_double(self, sql: str) -> str:
        return f"CAST({sql} AS float)"

    def select(self, rest: str, limit: int | None, offset: int) -> str:
        if limit is None:
            return f"SELECT {rest}"
        if not offset or not limit:
            return f"SELECT TOP ({limit}) {rest}"
        return f"SELECT {rest} OFFSET {offset} ROWS FETCH NEXT {limit} ROWS ONLY"

    def write(self, parts: WriteParts) -> str:
        """The driver's row count and @@IDENTITY can be a trigger's, and a bare OUTPUT is refused beside one."""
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

    def rows_from_json(self, table: Table, columns: Sequence[Column], chunk: Chunk, binder: Binder) -> str | None:
        # sql_variant takes no nvarchar(max), and XML needs a look at each value.
        if any(column.type_name in ("sql_variant", "xml") for column in columns):
            return None
        rows = orjson.dumps(list(zip(*chunk, strict=True)), default=self.literal).decode()
        is_plain = "\\" not in rows and all(column.kind is not Kind.BINARY for column in columns)
        if (
            not (is_plain or table.json_input is JsonInput.FULL)
            or table.json_input is JsonInput.NONE
            or "\\u0000" in rows
        ):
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

    def call(self, call: Call) -> Statement:
        """Markers fence the procedure's own results off, and the second one carries the outputs."""
        binder = Binder(self)
        used = [argument for argument in call.arguments if argument.is_given or argument.output is not None]
        declarations, passed, returned = [], [], []
        for position, argument in enumerate(used):
            variable = f"@dbc_{position}"
            declarations.append(f"DECLARE {variable} {_argument_type(argument)} = {argument.sql(binder)}; ")
            passed.append(f"@{argument.name} = {variable}{'' if argument.output is None else ' OUTPUT'}")
            if argument.output is not None:
                returned.append(f", {self.read(argument.column, variable)}")
        sql = (
            f"{''.join(declarations)}SELECT 0 AS {MARKER}; "
            f"EXEC {self.qualified(call.procedure.name)} {', '.join(passed)}; "
            f"SELECT 1 AS {MARKER}{''.join(returned)}"
        )
        return Statement(sql, binder.parameters)


def _argument_type(argument: Argument) -> str:
    """Where the definition is hidden, the server converts from the nearest type."""
    if argument.column.declared:
        return _variable_type(argument.column)
    if isinstance(argument.value, int) and argument.output is None:
        return "bigint"
    is_decimal = argument.column.kind is Kind.DECIMAL or isinstance(argument.value, Decimal)
    return "decimal(38, 10)" if is_decimal else "nvarchar(max)"


def _decimal_type(column: Column, values: Sequence[Value]) -> str:
    """The column's own where that holds them. Mixing wider types in a VALUES or CASE would cost decimals."""
    sizes = [digits_of(value) for value in values if isinstance(value, Decimal)]
    whole, scale = max((each[0] for each in sizes), default=1), max((each[1] for each in sizes), default=0)
    if (
        column.precision
        and column.scale is not None
        and scale <= column.scale
        and whole <= column.precision - column.scale
    ):
        return f"decimal({column.precision}, {column.scale})"
    return f"decimal({min(max(1, whole + scale), _WIDEST_DECIMAL)}, {max(0, min(scale, _WIDEST_DECIMAL - whole))})"


def _has_ticks(column: Column) -> bool:
    return column.scale == 7 and column.kind in (Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT)


def _variable_type(column: Column) -> str:
    return _VARIABLE_TYPES.get(column.type_name) or column.declared


def _collate(column: Column) -> str:
    return f" COLLATE {column.collation}" if re.fullmatch(r"\w+", column.collation) else ""
