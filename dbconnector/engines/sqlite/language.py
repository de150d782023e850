"""Describes SQLite's SQL to the translator. The engine registers the dbc_ functions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import Table
from dbconnector.translate.language import Language, Meanings
from dbconnector.translate.terms import FLOAT_DIGITS, Term, integer

# SQLite stores these kinds as text, in whatever format the writer chose.
_TEXTUAL = (Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.UUID)
# The scale of a window's SUM over decimals that declare none.
_DEFAULT_SCALE = 4


class SqliteLanguage(Language):
    meanings = Meanings(
        truth_is_a_number=True,
        strings_adapt=False,
        sees_aliases=True,
        cast_truncates=True,
        counts_before_start=False,
        decimals_are_floats=True,
        using_columns_lead=False,
    )

    has_nulls_first = True
    has_default = False
    has_case_sensitive_like = False
    has_quantifiers = False
    has_except_all = False
    has_rollup = False
    has_for_update = False
    locks_whole_database = True
    refuses_zero_divisor = False
    refuses_several_rows = False
    refuses_long_texts = False

    types: ClassVar = {Kind.INTEGER: "INTEGER", Kind.FLOAT: "REAL"}
    # The error for a bad JSON path quotes the path, whereas the message of a registered function is lost.
    assertion = "json_extract('1', CASE WHEN {bad} THEN '{reason}' ELSE '$' END)"

    integer_sum = "{0}"
    round = "dbc_round({0}, {1}, 'ROUND_HALF_UP')"
    truncate = "dbc_round({0}, {1}, 'ROUND_DOWN')"
    floor = "dbc_whole({0}, 'ROUND_FLOOR')"
    ceiling = "dbc_whole({0}, 'ROUND_CEILING')"

    # SQLite's own UPPER and LOWER handle only ASCII letters.
    upper = "dbc_upper({0})"
    lower = "dbc_lower({0})"
    length = "LENGTH({0})"
    bytes_in_utf8 = "LENGTH(CAST({0} AS BLOB))"
    early_substring = "SUBSTR({0}, MAX({1}, 1), MAX({2} + MIN({1}, 1) - 1, 0))"
    right = "SUBSTR({0}, -{1}, {1})"
    replace_any_case = "dbc_replace({0}, {1}, {2})"
    integer_text = "CAST({0} AS TEXT)"
    decimal_text = "dbc_decimal_text({0}, {1})"
    date_text = "dbc_date({0})"

    now = "dbc_now()"
    date_part = "dbc_date_part('{0}', {1})"

    def cast(self, sql: str, kind: Kind | None) -> str:
        if kind in (Kind.DATE, Kind.TIMESTAMP):
            return f"dbc_{kind.name.lower()}({sql})"
        return super().cast(sql, kind)

    def key(self, term: Term) -> str:
        if term.kind in (*_TEXTUAL, Kind.BOOLEAN) or (term.kind is Kind.DECIMAL and term.source):
            return self.dialect.comparable(term.source or Column("", term.kind), term.sql)
        return term.sql

    def normalized(self, term: Term) -> Term:
        return replace(term, sql=self.key(term), is_column=False) if term.kind in _TEXTUAL else term

    def for_reply(self, term: Term) -> str:
        if term.is_column:
            return term.sql
        if term.kind in _TEXTUAL:
            return f"dbc_shown('{term.kind.name}', {term.sql})"
        return self.operand(term).sql if term.kind is Kind.DECIMAL else term.sql

    def operand(self, term: Term) -> Term:
        if term.kind is Kind.BOOLEAN:
            return Term(self.key(term), integer(1))
        if term.kind is not Kind.DECIMAL or not term.source or 0 < (term.source.precision or 0) <= FLOAT_DIGITS:
            return term
        # Results are floats. A column stores a decimal as a blob if no float can hold it, and such a value is refused.
        reason = f"a decimal has more than {FLOAT_DIGITS} digits"
        return Term(self.checked(term.sql, f"typeof({term.sql}) = 'blob'", reason), term.type)

    def as_decimal(self, sql: str, scale: int | None) -> str:
        return sql if scale is None else self.round.format(sql, scale)

    def decimal_arithmetic(self, left: str, sign: str, right: str) -> str:
        return f"dbc_calculate({left}, '{sign}', {right})"

    def quotient(self, dividend: str, divisor: str, scale: int, truncates: bool) -> str:
        return f"dbc_quotient({dividend}, {divisor}, {scale}, '{'ROUND_DOWN' if truncates else 'ROUND_HALF_UP'}')"

    def decimal_sum(self, term: Term, prefix: str, over: str) -> str:
        if not over:
            return f"dbc_total({prefix}{term.sql})"
        # Sums scaled integers, which add up exactly. A window function written in Python can crash on an empty frame.
        scale = _DEFAULT_SCALE if term.type.scale is None else term.type.scale
        scaled = self.decimal_arithmetic(term.sql, "*", f"1e{scale}")
        return self.decimal_arithmetic(f"SUM({scaled}){over}", "*", f"1e-{scale}")

    def trim(self, sql: str, side: str, characters: str) -> str:
        return f"{ {'LEADING': 'LTRIM', 'TRAILING': 'RTRIM'}.get(side, 'TRIM') }({sql}, {characters})"

    def update(self, table: str, alias: str, assignments: Sequence[tuple[str, str]], others: str, where: str) -> str:
        # Without a FROM clause SQLite writes row by row, and a subquery would see the rows changed so far.
        has_subquery = "(SELECT " in where or any("(SELECT " in sql for _, sql in assignments)
        return super().update(table, alias, assignments, others or ("(SELECT 1)" if has_subquery else ""), where)

    def delete(self, table: Table, where: str) -> str:
        if "(SELECT " not in where or table.is_view:
            return super().delete(table, where)
        # The keys are selected first, as SQLite would delete row by row, even before a subquery has first run.
        has_key = table.key and not any(column.nullable for column in table.key)
        key = ", ".join(self.dialect.quote(column.name) for column in table.key) if has_key else "_rowid_"
        return super().delete(table, f" WHERE ({key}) IN (SELECT {key} FROM {self.dialect.source(table)}{where})")
