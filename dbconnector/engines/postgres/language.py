"""Describes PostgreSQL's SQL to the translator."""

from typing import ClassVar

from dbconnector.model.columns import Column, Kind
from dbconnector.translate.language import Language, Meanings
from dbconnector.translate.terms import Term, Type

# A quotient is computed with this many extra decimals, and then rounded or truncated to its scale.
_SPARE_DIGITS = 20


class PostgresLanguage(Language):
    meanings = Meanings(like_ignores_case=False, like_escape="\\", rounds_floats_to_even=True)

    has_nulls_first = True

    types: ClassVar = {
        Kind.BOOLEAN: "boolean",
        Kind.INTEGER: "bigint",
        Kind.DECIMAL: "numeric",
        Kind.FLOAT: "double precision",
        Kind.TEXT: "text",
        Kind.UUID: "uuid",
        Kind.DATE: "date",
        Kind.TIME: "time",
        Kind.TIMESTAMP: "timestamp",
        Kind.INSTANT: "timestamptz",
    }

    round = "ROUND(CAST({0} AS numeric), {1})"
    truncate = "TRUNC(CAST({0} AS numeric), {1})"

    bytes_in_utf8 = "OCTET_LENGTH(CONVERT_TO({0}, 'UTF8'))"
    position = "STRPOS({0}, {1})"
    replace_any_case = r"REGEXP_REPLACE({0}, {1}, REPLACE({2}, E'\\', E'\\\\'), 'giq')"
    integer_text = "CAST({0} AS text)"
    decimal_text = "CAST(ROUND(CAST({0} AS numeric), {1}) AS text)"
    date_text = "TO_CHAR(CAST({0} AS timestamp), 'YYYY-MM-DD')"

    now = "LOCALTIMESTAMP"
    date_part = "CAST(FLOOR(EXTRACT({0} FROM {1})) AS integer)"
    instant_as_timestamp = "CAST({0} AS timestamp)"
    timestamp_as_instant = "CAST({0} AS timestamptz)"

    def column(self, column: Column, sql: str) -> Term:
        if column.type_name == "money":
            return Term(self.cast(sql, Kind.DECIMAL), Type(Kind.DECIMAL, precision=19, scale=2))
        return super().column(column, sql)

    def null(self, kind: Kind | None) -> str:
        # Two untyped NULLs in a UNION would resolve to text.
        return self.cast("NULL", kind)

    def quotient(self, dividend: str, divisor: str, scale: int, truncates: bool) -> str:
        template = self.truncate if truncates else self.round
        return template.format(f"{self.round.format(dividend, scale + _SPARE_DIGITS)} / {divisor}", scale)

    def as_count(self, sql: str) -> str:
        return f"CAST({sql} AS integer)"

    def padded(self, term: Term) -> str:
        # Every function would first take the padding off a char(n).
        column = term.source
        is_padded = column and column.length and column.type_name in ("character", "bpchar") and term.is_column
        return f"RPAD({term.sql}, {term.type.length})" if is_padded else term.sql
