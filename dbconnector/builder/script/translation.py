"""Translates a statement to another dialect, and refuses whatever might mean something else there."""

import logging
from collections.abc import Callable

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from dbconnector.builder.catalog import Column, Table
from dbconnector.builder.dialects.base import Dialect
from dbconnector.builder.names import Name
from dbconnector.builder.script.meanings import Meanings, Untranslatable
from dbconnector.builder.script.statements import Piece, read_script
from dbconnector.errors import ApiError, Problem

# Its warnings quote the statement, which may hold a caller's data.
logging.getLogger("sqlglot").setLevel(logging.CRITICAL)

# Stands for the name of a result that has none, as no engine but SQL Server allows an empty one.
UNNAMED = "dbc_unnamed"
_STATEMENTS = (exp.Query, exp.Insert, exp.Update, exp.Delete)
# These only silence T-SQL's row counts, or start and end a transaction.
_PLAIN_WORDS = {
    ("SET", "NOCOUNT", "ON"): "SELECT 1 WHERE 1 = 0",
    ("SET", "NOCOUNT", "OFF"): "SELECT 1 WHERE 1 = 0",
    **{("BEGIN", noun): "BEGIN" for noun in ("TRAN", "TRANSACTION")},
    **{(verb, *noun): verb for verb in ("COMMIT", "ROLLBACK") for noun in ((), ("TRAN",), ("TRANSACTION",))},
}


def translate(text: str, spoken: Dialect, engine: Dialect, describe: Callable[[Name], Table | None]) -> str:
    try:
        pieces = read_script(text, spoken.name).pieces
        return ";\n".join(
            _PLAIN_WORDS.get(piece.keys) or _translate(piece, spoken, engine, describe) for piece in pieces
        )
    except (SqlglotError, Untranslatable, RecursionError) as error:
        details = getattr(error, "errors", None)
        reason = f"{details[0]['description']}, near '{details[0]['highlight']}'" if details else str(error)
        raise ApiError(Problem.UNTRANSLATABLE, spoken=spoken.name, engine=engine.name, reason=reason) from None


def _translate(piece: Piece, spoken: Dialect, engine: Dialect, describe: Callable[[Name], Table | None]) -> str:
    if piece.keys[0] not in ("SELECT", "WITH", "(", "INSERT", "UPDATE", "DELETE"):
        raise Untranslatable("only SELECT, INSERT, UPDATE and DELETE are translated")
    try:
        tree = sqlglot.parse_one(piece.text, read=spoken.sqlglot_name)
    except (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError):
        raise Untranslatable("it cannot be parsed") from None
    if not isinstance(tree, _STATEMENTS):
        raise Untranslatable("it cannot be parsed")
    if isinstance(tree, exp.Delete) and not tree.this and len(tree.args.get("tables") or ()) == 1:
        # T-SQL lets the FROM go.
        tree.set("this", tree.args.pop("tables")[0])
    columns = _resolve_tables(tree, describe)
    _name_results(tree)
    _resolve_columns(tree, columns)
    typed = {name: _one_type(same_name) for name, same_name in columns.items()}
    for alias in tree.find_all(exp.Alias):
        # A name that a subquery gives to something else no longer tells a type.
        is_itself = isinstance(alias.this, exp.Column) and alias.this.name.casefold() == alias.alias.casefold()
        if not is_itself and alias.find_ancestor(exp.Subquery, exp.CTE):
            typed[alias.alias.casefold()] = None
    tree = Meanings(spoken, engine, typed).preserve(tree)
    return tree.sql(dialect=engine.sqlglot_name, unsupported_level=ErrorLevel.RAISE, comments=False, copy=False)


def _resolve_tables(tree: exp.Expr, describe: Callable[[Name], Table | None]) -> dict[str, list[Column]]:
    """Spells each table as the database does. Gives all their columns, by folded name."""
    own_names = {cte.alias.casefold() for cte in tree.find_all(exp.CTE)}
    columns: dict[str, list[Column]] = {}
    for node in list(tree.find_all(exp.Table)):
        if not isinstance(node.this, exp.Identifier) or node.this.args.get("temporary") or node.catalog:
            raise Untranslatable(f"'{node.name}' is no plain table of this database")
        if not node.db and node.name.casefold() in own_names:
            continue
        if table := describe((node.db, node.name) if node.db else (node.name,)):
            node.set("db", exp.to_identifier(table.name[-2], quoted=True) if len(table.name) > 1 else None)
            node.set("this", exp.to_identifier(table.name[-1], quoted=True))
            for column in table.columns:
                columns.setdefault(column.name.casefold(), []).append(column)
        elif node.db:
            raise ApiError(Problem.UNKNOWN_TABLE, name=f"{node.db}.{node.name}")
    return columns


def _name_results(tree: exp.Expr) -> None:
    """A result keeps the name that the caller wrote, in their letter case, and an expression has none."""
    while isinstance(tree, exp.SetOperation | exp.Subquery):
        tree = tree.this
    for result in list(tree.expressions) if isinstance(tree, exp.Select) else []:
        if isinstance(result, exp.Column) and not result.is_star:
            result.replace(exp.alias_(result.copy(), result.name, quoted=True))
        elif not (isinstance(result, exp.Alias | exp.Column | exp.Star)):
            result.replace(exp.alias_(result.copy(), UNNAMED, quoted=True))


def _resolve_columns(tree: exp.Expr, columns: dict[str, list[Column]]) -> None:
    """Gives every name one spelling, as the engine may tell letter cases apart where the caller's did not."""
    spellings = {name: same_name[0].name for name, same_name in columns.items()}
    sources = {node.name.casefold(): node.name for node in tree.find_all(exp.Table)}
    results = {node.alias.casefold(): node.alias for node in reversed(list(tree.find_all(exp.Alias)))}
    for node in tree.find_all(exp.Identifier):
        folded, parent = node.name.casefold(), node.parent
        if isinstance(parent, exp.Table) and parent.db:
            continue
        if (
            isinstance(parent, exp.Table)
            or node.arg_key == "table"
            or (isinstance(parent, exp.TableAlias) and node.arg_key == "this")
        ):
            node.set("this", sources.setdefault(folded, node.name))
        elif not (isinstance(parent, exp.Alias) and node.find_ancestor(exp.Subquery, exp.CTE) is None):
            node.set("this", spellings.get(folded) or results.setdefault(folded, node.name))
        node.set("quoted", True)
    for column in tree.find_all(exp.Column):
        column.set("db", None)


def _one_type(same_name: list[Column]) -> Column | None:
    types = {(column.kind, column.type_name, column.scale) for column in same_name}
    return same_name[0] if len(types) == 1 else None
