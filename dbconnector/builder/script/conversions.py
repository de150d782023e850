"""The types of a parsed statement's expressions, and its constants written in the type that they meet."""

from collections.abc import Mapping

from sqlglot import exp

from dbconnector.builder.catalog import Column, Kind
from dbconnector.builder.dialects.base import Dialect
from dbconnector.builder.statement import Binder

NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT, Kind.REAL)
ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod)
TEXT_FUNCTIONS = (exp.Upper, exp.Lower, exp.Trim, exp.Substring, exp.Replace, exp.Concat, exp.DPipe)
WHOLE_FUNCTIONS = (exp.Count, exp.Length, exp.RowNumber, exp.Rank, exp.DenseRank)
# Their result is of their first argument's kind.
KEEPING = (
    exp.Paren,
    exp.Neg,
    exp.Min,
    exp.Max,
    exp.Sum,
    exp.Avg,
    exp.Abs,
    exp.Coalesce,
    exp.Nullif,
    exp.Window,
    exp.Round,
)
_CONVERTED = (*NUMBERS, Kind.BOOLEAN, Kind.UUID, Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT)


class Conversions:
    """Left to themselves, engines convert between types each in its own way, and some without a word."""

    def __init__(self, engine: Dialect, columns: Mapping[str, Column | None]) -> None:
        self._engine = engine
        self._columns = columns

    def column_of(self, node: exp.Expr) -> Column | None:
        return self._columns.get(node.name.casefold()) if isinstance(node, exp.Column | exp.Identifier) else None

    def kind(self, node: exp.Expr) -> Kind | None:
        if column := self.column_of(node):
            return column.kind
        if isinstance(node, exp.Coalesce) and len(kinds := self.kinds_in(node)) > 1:
            return Kind.DECIMAL if kinds.issubset(NUMBERS) else None
        if isinstance(node, exp.Literal):
            return Kind.TEXT if node.is_string else Kind.INTEGER if node.is_int else Kind.DECIMAL
        if isinstance(node, exp.Cast):
            if node.to.is_type(*exp.DataType.TEXT_TYPES, *exp.DataType.INTEGER_TYPES):
                return Kind.TEXT if node.to.is_type(*exp.DataType.TEXT_TYPES) else Kind.INTEGER
            return Kind.FLOAT if node.to.is_type(*exp.DataType.FLOAT_TYPES) else None
        if isinstance(node, ARITHMETIC):
            whole = self.kind(node.this) is Kind.INTEGER and self.kind(node.expression) is Kind.INTEGER
            return Kind.INTEGER if whole else Kind.DECIMAL
        if isinstance(node, (*TEXT_FUNCTIONS, exp.Anonymous, *WHOLE_FUNCTIONS)):
            return Kind.INTEGER if isinstance(node, WHOLE_FUNCTIONS) else Kind.TEXT
        return self.kind(node.this) if isinstance(node, KEEPING) else None

    def kinds_in(self, node: exp.Coalesce) -> set[Kind | None]:
        return {self.kind(each) for each in (node.this, *node.expressions) if not isinstance(each, exp.Null)}

    def compare(self, node: exp.Expr) -> bool:
        """Converts a comparison's constants. False if its sides are of types that do not go together."""
        operands = [each for key in ("this", "expression", "low", "high") if (each := node.args.get(key))]
        constants = [each for each in (*operands, *node.expressions) if _is_constant(each)]
        others = [each for each in (*operands, *node.expressions) if not _is_constant(each)]
        kinds = {Kind.DECIMAL if kind in NUMBERS else kind for each in others if (kind := self.kind(each))}
        if len(kinds) != 1:
            return Kind.TEXT not in kinds
        (kind,) = kinds
        if kind not in _CONVERTED:
            return kind is not Kind.TEXT or all(each.is_string for each in constants)
        known = self.column_of(others[0])
        column = known if known and known.kind is kind else Column(others[0].sql(), kind, precision=15)
        binder = Binder(self._engine, inline=True)
        for each in constants:
            value = self._engine.convert(column, _value_of(each))
            is_plain = kind is Kind.DECIMAL and column is not known
            each.replace(exp.Var(this=self._engine.literal(value) if is_plain else binder.compared(column, value)))
        if constants and known is column and len(others) == 1:
            # Where the engine compares this type through a function or a collation.
            name = self._engine.quote(column.name)
            qualifier = f"{self._engine.quote(table)}." if (table := others[0].text("table")) else ""
            others[0].replace(exp.Var(this=self._engine.comparable(column, qualifier + name)))
        return True

    def assign(self, target: exp.Expr, value: exp.Expr) -> bool:
        """Converts a constant for its column. False if the engine would have to round or convert an expression."""
        column = self.column_of(target)
        if column is None or column.kind not in _CONVERTED:
            return True
        if _is_constant(value):
            (stored,) = self._engine.convert_to_store(column, [_value_of(value)])
            value.replace(exp.Var(this=Binder(self._engine, inline=True).stored(column, stored)))
            return True
        kind = self.kind(value)
        return kind is not Kind.TEXT and (column.kind is not Kind.INTEGER or kind in (Kind.INTEGER, None))


def _is_constant(node: exp.Expr) -> bool:
    return bool(node.is_string or node.is_number)


def _value_of(constant: exp.Expr) -> object:
    return constant.this if constant.is_string else constant.to_py()
