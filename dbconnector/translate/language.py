"""What the translator must know of a dialect. Each engine overrides the defaults where it differs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from dbconnector.builder.dialect import Dialect
from dbconnector.model.columns import Column, Kind
from dbconnector.model.tables import Table
from dbconnector.translate.terms import Term, Type, integer

NO_LIMIT = 2**63 - 1


@dataclass(frozen=True)
class Meanings:
    """Says what a statement means in the dialect that the caller writes."""

    # Types

    # The type for truth is `bit`, which reads as 1 or 0. A condition cannot be a value, nor a value a condition.
    booleans_are_bits: bool = False
    # A condition gives 1 or 0, and a number may stand for a condition.
    truth_is_a_number: bool = False
    # A string literal takes the type of the values around it, even outside a comparison and even at a loss.
    strings_adapt: bool = True
    # A type name without sizes has default ones: varchar(30), decimal(18, 0) and float(53).
    has_default_type_sizes: bool = False
    # CAST(… AS CHAR) gives a text of any length.
    bare_char_is_text: bool = False
    # A cast to an integer drops the fraction instead of rounding.
    cast_truncates: bool = False
    # AVG, FLOOR and CEILING of an integer are integers, as is a date part. ROUND and LAG keep their argument's type.
    functions_keep_types: bool = False

    # Numbers

    # An integer literal has 32 bits, and a decimal result has a precision and a scale that follow from its operands'.
    # A number that is too long for a varchar is never cut to fit.
    has_fixed_size_numbers: bool = False
    decimals_are_floats: bool = False
    # A quotient has this many more decimals than its dividend.
    quotient_decimals: int | None = None
    rounds_floats_to_even: bool = False
    # Bitwise operators give unsigned results.
    has_unsigned_bits: bool = False
    # a / -b * c means a / -(b * c).
    unary_minus_binds_loosely: bool = False

    # Texts

    plus_concatenates: bool = False
    # A char(n) keeps its trailing spaces in an expression, and the length of a text leaves trailing spaces out.
    pads_texts: bool = False
    like_ignores_case: bool = True
    # The escape character of a LIKE that has no ESCAPE clause.
    like_escape: str = ""
    # In a LIKE pattern, [a-c] is a class of characters.
    like_has_brackets: bool = False
    # A search for a substring may be given a start position, and never finds the empty text.
    has_charindex: bool = False
    search_ignores_case: bool = False
    replace_ignores_case: bool = False
    # SUBSTRING counts a start below 1 as empty positions before the text, and not from the text's end.
    counts_before_start: bool = True
    # TRIM removes any of a set of characters, and not one whole string.
    trims_sets: bool = True
    # TRIM matches characters by the collation, and so may ignore letter case.
    trim_follows_collation: bool = False

    # Statements

    # A string can be a result's alias, as in SELECT 'name' = 1 or SELECT 'a' 'name'.
    strings_name_results: bool = False
    # Clauses such as WHERE and HAVING may use a result's alias.
    sees_aliases: bool = False
    # GROUP BY takes no position or alias, and every column outside an aggregate must be grouped by.
    has_strict_group_by: bool = False
    # A CTE may refer to itself without the keyword RECURSIVE.
    ctes_recur_implicitly: bool = False
    # The columns of JOIN … USING come first in SELECT *.
    using_columns_lead: bool = True
    # An INSERT without a column list skips the identity column, and an UPDATE's table may be one of its FROM clause.
    infers_write_targets: bool = False
    # An assignment in an UPDATE sees the values of those before it.
    assigns_in_order: bool = False
    # DELETE … USING names its own table a second time.
    using_holds_target: bool = False


class Language:
    """Writes a translation in an engine's SQL.

    The flags say what the engine supports. The strings are templates, most of which take the arguments of the SQL
    function of the same name.
    """

    meanings: ClassVar[Meanings]

    has_conditions_as_values: ClassVar[bool] = True
    has_nulls_first: ClassVar[bool] = False
    # The keyword DEFAULT as a value to write.
    has_default: ClassVar[bool] = True
    has_case_sensitive_like: ClassVar[bool] = True
    has_full_join: ClassVar[bool] = True
    # ANY and ALL before a subquery.
    has_quantifiers: ClassVar[bool] = True
    has_except_all: ClassVar[bool] = True
    has_rollup: ClassVar[bool] = True
    # Row values, as in (a, b) = (1, 2).
    has_row_values: ClassVar[bool] = True
    has_limit_under_in: ClassVar[bool] = True
    has_for_update: ClassVar[bool] = True
    # If so, a table hint that asks for a lock can be dropped.
    locks_whole_database: ClassVar[bool] = False
    # A GROUP BY expression may be repeated anywhere in the results, HAVING and ORDER BY.
    recognizes_group_keys: ClassVar[bool] = True
    # After SELECT DISTINCT, `order` can still place NULLs first or last.
    sorts_distinct_freely: ClassVar[bool] = True
    # UPDATE and DELETE take a whole FROM clause, with their own table in it.
    has_joined_writes: ClassVar[bool] = False
    # A write that reads its own table sees the rows as they were before the statement.
    reads_before_writing: ClassVar[bool] = True
    # Whether the engine raises an error for a division by zero, for a scalar subquery with several rows, and for a
    # text that is too long for its column. Where it does not, the translation adds a check.
    refuses_zero_divisor: ClassVar[bool] = True
    refuses_several_rows: ClassVar[bool] = True
    refuses_long_texts: ClassVar[bool] = True

    types: ClassVar[Mapping[Kind, str]]
    # A condition that is true unless `bad` holds. Then it raises an error whose message contains `reason`.
    assertion = "CAST(CASE WHEN {bad} THEN '{reason}' ELSE '1' END AS int) = 1"
    begin = "BEGIN"
    recursive = "WITH RECURSIVE"

    integer_quotient = "({0} / {1})"
    integer_sum = "CAST({0} AS bigint)"
    bitwise = "({0} {1} {2})"
    round = "ROUND({0}, {1})"
    truncate: ClassVar[str]
    floor = "FLOOR({0})"
    ceiling = "CEILING({0})"

    upper = "UPPER({0})"
    lower = "LOWER({0})"
    length = "CHAR_LENGTH({0})"
    bytes_in_utf8: ClassVar[str | None] = None
    substring = "SUBSTR({0}, {1}, {2})"
    # SUBSTRING for a start that may be below 1.
    early_substring = substring
    right = "RIGHT({0}, {1})"
    # Makes a text compare character by character, whatever its collation.
    collate_binary = "{0}"
    position = "INSTR({0}, {1})"
    replace = "REPLACE({0}, {1}, {2})"
    replace_any_case: ClassVar[str]
    # The special characters of a LIKE pattern, and how to escape one.
    wildcards = "!%_"
    escaped = "!{0}"
    escape_clause = " ESCAPE '!'"
    integer_text: ClassVar[str]
    decimal_text: ClassVar[str]
    date_text: ClassVar[str]

    now = "CURRENT_TIMESTAMP"
    date_part = "EXTRACT({0} FROM {1})"
    instant_as_timestamp = "{0}"
    timestamp_as_instant = "{0}"

    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect

    # Values

    def column(self, column: Column, sql: str) -> Term:
        return Term(sql, Type.of(column), source=column, is_column=True, nullable=column.nullable)

    def cast(self, sql: str, kind: Kind | None) -> str:
        """Returns `sql` cast to the kind, or unchanged if `types` has no name for that kind."""
        return f"CAST({sql} AS {self.types[kind]})" if kind and kind in self.types else sql

    def null(self, kind: Kind | None) -> str:
        return "NULL"

    def recursive_column(self, term: Term) -> str:
        """Returns the SQL for a column of a recursive CTE, in a type that all its iterations share."""
        return self.cast(term.sql, term.kind)

    def orderable_test(self, column: Column, sql: str) -> str | None:
        """Returns a condition that is false for a stored value that < and > must not match, if there can be one."""
        return self.dialect.orderable_test(column, sql)

    def key(self, term: Term) -> str:
        """Returns the SQL by which to sort or group the term."""
        return term.sql

    def normalized(self, term: Term) -> Term:
        """Returns the term in a canonical form, so that the engine sees equal values as equal."""
        return term

    def for_reply(self, term: Term) -> str:
        """Returns the SQL for a result column, such that the reply shows it in its type's usual format."""
        return term.sql

    def checked(self, sql: str, bad: str, reason: str) -> str:
        """Returns SQL that gives `sql`, but raises an error with `reason` where the condition `bad` holds."""
        return f"CASE WHEN {self.assertion.format(bad=bad, reason=reason)} THEN {sql} END"

    # Numbers

    def operand(self, term: Term) -> Term:
        """Returns a number or a boolean as a number to calculate with."""
        return Term(f"CAST({term.sql} AS int)", integer(1)) if term.kind is Kind.BOOLEAN else term

    def assigned_type(self, column: Column) -> Type:
        """Returns the type to which a value is cast before it is written to the column."""
        return Type.of(column)

    def as_decimal(self, sql: str, scale: int | None) -> str:
        return self.cast(sql, Kind.DECIMAL) if scale is None else f"CAST({sql} AS DECIMAL(38, {scale}))"

    def decimal_arithmetic(self, left: str, sign: str, right: str) -> str:
        return f"({left} {sign} {right})"

    def quotient(self, dividend: str, divisor: str, scale: int, truncates: bool) -> str:
        """Returns the SQL for a decimal division, truncated or rounded to `scale` decimals."""
        raise NotImplementedError

    def decimal_sum(self, term: Term, prefix: str, over: str) -> str:
        """Returns the SQL for an exact SUM. `prefix` is DISTINCT and `over` is an OVER clause. Each may be empty."""
        return f"SUM({prefix}{term.sql}){over}"

    def as_count(self, sql: str) -> str:
        """Returns an integer in the type that the text functions take for a position or a length."""
        return sql

    # Texts

    def padded(self, term: Term) -> str:
        """Returns the SQL for a text, such that a char(n) keeps its trailing spaces."""
        return term.sql

    def concatenation(self, texts: Sequence[str]) -> str:
        return f"({' || '.join(texts)})"

    def trim(self, sql: str, side: str, characters: str) -> str:
        return f"TRIM({side} {characters} FROM {sql})"

    # Statements

    def order(self, sql: str, descending: bool, nulls_first: bool | None) -> str:
        """Returns an entry of ORDER BY. `nulls_first` is None if the value cannot be NULL."""
        key = f"{sql} DESC" if descending else sql
        if nulls_first is not None and self.has_nulls_first:
            return f"{key} NULLS {'FIRST' if nulls_first else 'LAST'}"
        if nulls_first is None or nulls_first != descending:
            return key
        return f"CASE WHEN {sql} IS NULL THEN {'0 ELSE 1' if nulls_first else '1 ELSE 0'} END, {key}"

    def select(self, head: str, rest: str, order: str, limit: int | None, offset: int) -> str:
        sql = f"{head} {rest}" + (f" ORDER BY {order}" if order else "")
        if limit is None and not offset:
            return sql
        return f"{sql} LIMIT {NO_LIMIT if limit is None else limit}" + (f" OFFSET {offset}" if offset else "")

    def update(self, table: str, alias: str, assignments: Sequence[tuple[str, str]], others: str, where: str) -> str:
        """Returns an UPDATE. `others` is its FROM clause, which with `has_joined_writes` includes the table."""
        listed = ", ".join(f"{name} = {sql}" for name, sql in assignments)
        sources = f" FROM {others}" if others else ""
        return f"UPDATE{self.dialect.or_abort} {table} AS {alias} SET {listed}{sources}{where}"

    def delete(self, table: Table, where: str) -> str:
        return f"DELETE FROM {self.dialect.source(table)}{where}"
