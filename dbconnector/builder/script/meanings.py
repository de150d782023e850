"""Keeps an expression's meaning across dialects, where sqlglot would only carry its words over."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

from sqlglot import exp

from dbconnector.builder.catalog import Column, Kind
from dbconnector.builder.dialects.base import Dialect

_TEXT_FUNCTIONS = (exp.Upper, exp.Lower, exp.Trim, exp.Substring, exp.Replace, exp.Concat, exp.DPipe)
_WHOLE_FUNCTIONS = (exp.Count, exp.Length, exp.RowNumber, exp.Rank, exp.DenseRank)
# Their result is of their first argument's kind.
_KEEPING = (exp.Paren, exp.Neg, exp.Min, exp.Max, exp.Sum, exp.Abs, exp.Coalesce, exp.Nullif, exp.Window, exp.Round)
_OTHER_FUNCTIONS = (exp.Avg, exp.Case, exp.If, exp.Exists, exp.And, exp.Or, exp.Cast, exp.CurrentTimestamp, exp.Left)
_PORTABLE = (*_TEXT_FUNCTIONS, *_WHOLE_FUNCTIONS, *_KEEPING, *_OTHER_FUNCTIONS)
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
_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT, Kind.REAL)
_MOMENTS = (Kind.DATE, Kind.TIME, Kind.TIMESTAMP)
_COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between, exp.In)
# What a varchar without a length holds.
_TSQL_CAST_LENGTH = 30
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod)


class Untranslatable(Exception):
    pass


class Meanings:
    def __init__(self, spoken: Dialect, engine: Dialect, kinds: Mapping[str, Kind | None]) -> None:
        self._spoken = spoken
        self._engine = engine
        self._kinds = kinds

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
        if isinstance(node, exp.National):
            return exp.Literal.string(node.name)
        if isinstance(node, exp.Table):
            # NOLOCK and its like tune locking, and leave the meaning alone.
            node.set("hints", None)
        elif isinstance(node, _ARITHMETIC):
            return self._arithmetic(node)
        elif isinstance(node, exp.Like):
            return self._like(node)
        elif isinstance(node, exp.Cast):
            return self._cast(node)
        elif isinstance(node, exp.EQ | exp.NEQ) and self._kind(node.this) is Kind.BOOLEAN and node.expression.is_int:
            node.set("expression", exp.Boolean(this=bool(node.expression.to_py())))
        elif isinstance(node, _COMPARISONS):
            self._compare_alike(node)
        elif isinstance(node, exp.Coalesce) and node.args.get("is_null") and len(self._kinds_in(node)) > 1:
            # ISNULL converts to its first argument's type.
            raise self._differs(node)
        elif isinstance(node, exp.Upper | exp.Lower) and self._engine.sqlglot_name == "sqlite":
            # SQLite's own know ASCII letters alone.
            return exp.Anonymous(this=f"dbc_{node.key}", expressions=[node.this])
        elif isinstance(node, exp.Update) and "mysql" in (self._spoken.sqlglot_name, self._engine.sqlglot_name):
            self._check_assignments(node)
        elif isinstance(node, exp.Insert):
            self._insert_bits(node)
        elif isinstance(node, exp.Round | exp.Substring):
            self._check_counts(node)
        elif self._spoken.sqlglot_name == "tsql":
            return self._from_tsql(node)
        return node

    def _compare_alike(self, node: exp.Expr) -> None:
        """A text that is compared with a number or a moment becomes one. SQLite would compare it as text."""
        operands = [each for key in ("this", "expression", "low", "high") if (each := node.args.get(key))]
        operands += node.expressions
        kind = next((kind for each in operands if (kind := self._kind(each)) in (*_NUMBERS, *_MOMENTS)), None)
        texts = [each for each in operands if each.is_string]
        if kind is None or not texts:
            return
        column = Column(operands[0].sql(), kind)
        for each in operands:
            if each.is_string:
                value = self._engine.convert(
                    column if kind in _MOMENTS else replace(column, kind=Kind.DECIMAL), each.this
                )
                each.replace(exp.Var(this=self._engine.literal(value)))
            elif kind in _MOMENTS and (function := self._engine.comparable(column, "").removesuffix("()")):
                each.replace(exp.Anonymous(this=function, expressions=[each.copy()]))

    def _kinds_in(self, node: exp.Coalesce) -> set[Kind | None]:
        return {self._kind(each) for each in (node.this, *node.expressions) if not isinstance(each, exp.Null)}

    def _insert_bits(self, node: exp.Insert) -> None:
        if isinstance(node.this, exp.Schema) and isinstance(node.expression, exp.Values):
            for row in node.expression.expressions:
                for name, value in zip(node.this.expressions, list(row.expressions), strict=False):
                    if self._kinds.get(name.name.casefold()) is Kind.BOOLEAN and value.is_int:
                        value.replace(exp.Boolean(this=bool(value.to_py())))

    def _check_assignments(self, node: exp.Update) -> None:
        """MySQL alone lets an assignment see those before it."""
        assigned: set[str] = set()
        for assignment in node.expressions:
            if any(column.name.casefold() in assigned for column in assignment.expression.find_all(exp.Column)):
                raise self._differs(assignment)
            assigned.add(assignment.this.name.casefold())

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
        if not kinds.issubset(_NUMBERS):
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
        if (target is Kind.FLOAT and source in _NUMBERS) or (target, source) == (Kind.INTEGER, Kind.INTEGER):
            return exp.cast(node.this, "double" if target is Kind.FLOAT else "bigint")
        raise self._differs(node)

    def _kind(self, node: exp.Expr) -> Kind | None:
        if isinstance(node, exp.Column):
            return self._kinds.get(node.name.casefold())
        if isinstance(node, exp.Anonymous):
            return Kind.TEXT
        if isinstance(node, exp.Coalesce) and len(kinds := self._kinds_in(node)) > 1:
            return Kind.DECIMAL if kinds.issubset(_NUMBERS) else None
        if isinstance(node, exp.Literal):
            return Kind.TEXT if node.is_string else Kind.INTEGER if node.is_int else Kind.DECIMAL
        if isinstance(node, exp.Cast):
            if node.to.is_type(*exp.DataType.TEXT_TYPES, *exp.DataType.INTEGER_TYPES):
                return Kind.TEXT if node.to.is_type(*exp.DataType.TEXT_TYPES) else Kind.INTEGER
            return Kind.FLOAT if node.to.is_type(*exp.DataType.FLOAT_TYPES) else None
        if isinstance(node, _ARITHMETIC):
            whole = self._kind(node.this) is Kind.INTEGER and self._kind(node.expression) is Kind.INTEGER
            return Kind.INTEGER if whole else Kind.DECIMAL
        if isinstance(node, _TEXT_FUNCTIONS + _WHOLE_FUNCTIONS):
            return Kind.TEXT if isinstance(node, _TEXT_FUNCTIONS) else Kind.INTEGER
        return self._kind(node.this) if isinstance(node, (*_KEEPING, exp.Avg)) else None


def _concatenation(left: exp.Expr, right: exp.Expr) -> exp.Expr:
    return exp.DPipe(this=left, expression=right)
