"""Keeps an expression's meaning across dialects, where sqlglot would only carry its words over."""

from collections.abc import Mapping
from functools import reduce

from sqlglot import exp

from dbconnector.builder.catalog import Column, Kind
from dbconnector.builder.dialects.base import Dialect
from dbconnector.builder.script.conversions import (
    ARITHMETIC,
    KEEPING,
    NUMBERS,
    TEXT_FUNCTIONS,
    WHOLE_FUNCTIONS,
    Conversions,
)

_OTHER_FUNCTIONS = (exp.Case, exp.If, exp.Exists, exp.And, exp.Or, exp.Cast, exp.CurrentTimestamp, exp.Left)
_PORTABLE = (*TEXT_FUNCTIONS, *WHOLE_FUNCTIONS, *KEEPING, *_OTHER_FUNCTIONS)
_FOREIGN = (
    exp.Parameter,
    exp.SessionParameter,
    exp.Placeholder,
    exp.Command,
    exp.Into,
    exp.Returning,
    exp.OnConflict,
    exp.Interval,
    exp.Pivot,
    exp.Lateral,
    exp.HexString,
    exp.ByteString,
    exp.BitwiseXor,
    exp.QueryOption,
    exp.TryCast,
)
_COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.In)
# What a varchar without a length holds.
_TSQL_CAST_LENGTH = 30


class Untranslatable(Exception):
    pass


class Meanings:
    def __init__(self, spoken: Dialect, engine: Dialect, columns: Mapping[str, Column | None]) -> None:
        self._spoken = spoken
        self._engine = engine
        self._conversions = Conversions(engine, columns)
        self._kind = self._conversions.kind

    def preserve(self, tree: exp.Expr) -> exp.Expr:
        # From the leaves up, so that each node sees what its operands have become.
        for node in reversed(list(tree.bfs())):
            if isinstance(node, _FOREIGN) or (isinstance(node, exp.Func) and not isinstance(node, _PORTABLE)):
                raise Untranslatable(f"'{node.sql(self._spoken.sqlglot_name)[:100]}' has no sure counterpart")
            if (rewritten := self._rewrite(node)) is not node:
                node.replace(rewritten)
        # Written by the dialect, whose escapes are the ones that its sessions are set up for.
        for literal in list(tree.find_all(exp.Literal)):
            if literal.is_string and not literal.this.isalnum():
                literal.replace(exp.Var(this=self._engine.text_literal(literal.this)))
        # And quoted by it: in sqlglot's double quotes, SQLite takes a misspelt name for a string.
        for name in list(tree.find_all(exp.Identifier)):
            name.replace(exp.Var(this=self._engine.quote(name.this)))
        return tree

    def _rewrite(self, node: exp.Expr) -> exp.Expr:
        if isinstance(node, (*ARITHMETIC, exp.Sum, exp.Avg, exp.Min, exp.Max)):
            self._check_exact(node)
        if isinstance(node, exp.National):
            return exp.Literal.string(node.name)
        if isinstance(node, exp.Table):
            # NOLOCK and its like tune locking, and leave the meaning alone.
            node.set("hints", None)
        elif isinstance(node, ARITHMETIC):
            return self._arithmetic(node)
        elif isinstance(node, exp.Like):
            return self._like(node)
        elif isinstance(node, exp.Cast):
            return self._cast(node)
        elif isinstance(node, _COMPARISONS):
            is_assignment = isinstance(node.parent, exp.Update) and node.arg_key == "expressions"
            if not (is_assignment or self._conversions.compare(node)):
                raise self._differs(node)
        elif isinstance(node, exp.Coalesce) and node.args.get("is_null") and len(self._conversions.kinds_in(node)) > 1:
            # ISNULL converts to its first argument's type.
            raise self._differs(node)
        elif isinstance(node, exp.Upper | exp.Lower) and self._engine.sqlglot_name == "sqlite":
            # SQLite's own know ASCII letters alone.
            return exp.Anonymous(this=f"dbc_{node.key}", expressions=[node.this])
        elif isinstance(node, exp.Update):
            self._update(node)
        elif isinstance(node, exp.Insert):
            self._insert(node)
        elif isinstance(node, exp.Round | exp.Substring):
            self._check_counts(node)
        elif self._spoken.sqlglot_name == "tsql":
            return self._from_tsql(node)
        return node

    def _insert(self, node: exp.Insert) -> None:
        if isinstance(node.this, exp.Schema) and isinstance(node.expression, exp.Values):
            for row in node.expression.expressions:
                for name, value in zip(node.this.expressions, list(row.expressions), strict=False):
                    if not self._conversions.assign(name, value):
                        raise self._differs(value)

    def _update(self, node: exp.Update) -> None:
        assigned: set[str] = set()
        for assignment in node.expressions:
            # MySQL alone lets an assignment see those before it.
            read = {column.name.casefold() for column in assignment.expression.find_all(exp.Column)}
            is_ordered = read & assigned and "mysql" in (self._spoken.sqlglot_name, self._engine.sqlglot_name)
            if is_ordered or not self._conversions.assign(assignment.this, assignment.expression):
                raise self._differs(assignment)
            assigned.add(assignment.this.name.casefold())

    def _check_exact(self, node: exp.Expr) -> None:
        """SQLite would work on a decimal column in floats."""
        operands = (self._conversions.column_of(each.unnest()) for each in node.iter_expressions())
        if self._engine.sqlglot_name == "sqlite" and any(each and each.kind is Kind.DECIMAL for each in operands):
            raise self._differs(node)

    def _check_counts(self, node: exp.Round | exp.Substring) -> None:
        """Engines agree on a start from 1 and on decimals from 0, and on nothing below."""
        count, lowest = (
            (node.args.get("start"), 1) if isinstance(node, exp.Substring) else (node.args.get("decimals"), 0)
        )
        if node.args.get("truncate") or (count and not (count.is_int and count.to_py() >= lowest)):
            raise self._differs(node)

    def _differs(self, node: exp.Expr) -> Untranslatable:
        return Untranslatable(f"engines differ on '{node.sql(self._spoken.sqlglot_name)[:100]}'")

    def _from_tsql(self, node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.Concat):
            if not {self._kind(each) for each in node.expressions if not isinstance(each, exp.Null)} <= {
                Kind.TEXT,
                Kind.INTEGER,
            }:
                raise self._differs(node)
            texts: list[exp.Expr] = [
                exp.Coalesce(this=exp.cast(each, "text"), expressions=[exp.Literal.string("")])
                for each in node.expressions
            ]
            return exp.Paren(this=reduce(_concatenation, texts))
        if isinstance(node, exp.Length):
            inner = node.this.this if isinstance(node.this, exp.Cast) else node.this
            return exp.Length(this=exp.Trim(this=inner, position="TRAILING"))
        if isinstance(node, exp.Left):
            return exp.Substring(this=node.this, start=exp.Literal.number(1), length=node.expression)
        if isinstance(node, exp.Avg) and self._kind(node.this) not in (Kind.DECIMAL, Kind.FLOAT, Kind.REAL):
            raise Untranslatable("AVG of integers drops its fraction in T-SQL alone. Multiply them by 1.0")
        return node

    def _arithmetic(self, node: exp.Expr) -> exp.Expr:
        kinds = {self._kind(node.this), self._kind(node.expression)}
        if isinstance(node, exp.Add) and kinds == {Kind.TEXT} and self._spoken.sqlglot_name == "tsql":
            return _concatenation(node.this, node.expression)
        if not kinds.issubset(NUMBERS):
            raise Untranslatable(f"the types in '{node.sql(self._spoken.sqlglot_name)[:100]}' decide what it means")
        if isinstance(node, exp.Mod) and kinds != {Kind.INTEGER}:
            raise self._differs(node)
        if isinstance(node, exp.Div) and kinds == {Kind.INTEGER} and node.args.get("typed"):
            # MySQL alone keeps the fraction.
            is_mysql = self._engine.sqlglot_name == "mysql"
            return exp.IntDiv(this=node.this, expression=node.expression) if is_mysql else node
        if isinstance(node, exp.Div) and kinds != {Kind.INTEGER}:
            # SQLite keeps a whole decimal as an integer, and would divide it as one.
            node.set("this", exp.Mul(this=exp.Paren(this=node.this), expression=exp.Literal.number("1.0")))
        return node

    def _like(self, node: exp.Like) -> exp.Expr:
        pattern = "".join(literal.this for literal in node.expression.find_all(exp.Literal) if literal.is_string)
        if "[" in pattern or "\\" in pattern:
            raise Untranslatable("brackets and backslashes in a LIKE pattern mean other things there")
        if self._spoken.sqlglot_name == "postgres":
            raise Untranslatable("LIKE tells letter cases apart on PostgreSQL alone. Use ILIKE")
        return exp.ILike(**node.args)

    def _cast(self, node: exp.Cast) -> exp.Expr:
        source, target = self._kind(node.this), self._kind(node)
        if target is Kind.TEXT and source in (Kind.TEXT, Kind.INTEGER) and not node.to.is_type("char", "nchar"):
            size = next((each.this for each in node.to.expressions if each.this.is_int), None)
            if not node.to.expressions and self._spoken.sqlglot_name == "tsql" and not node.to.is_type("text"):
                size = exp.Literal.number(_TSQL_CAST_LENGTH)
            text = exp.cast(node.this, "text") if source is Kind.INTEGER else node.this
            return text if size is None else exp.Substring(this=text, start=exp.Literal.number(1), length=size)
        if (target is Kind.FLOAT and source in NUMBERS) or (target, source) == (Kind.INTEGER, Kind.INTEGER):
            return exp.cast(node.this, "double" if target is Kind.FLOAT else "bigint")
        raise self._differs(node)


def _concatenation(left: exp.Expr, right: exp.Expr) -> exp.Expr:
    return exp.DPipe(this=left, expression=right)
