"""Writes a tree of conditions as SQL."""

from dbconnector.builder.dialect import Binder
from dbconnector.model.predicates import Condition, Group, Has, Node
from dbconnector.model.tables import Table
from dbconnector.model.values import Stored, Value

# SQL parsers fail at about a hundred open parentheses, and at a thousand terms in one chain.
_DEEPEST = 40
_LONGEST_CHAIN = 100


def where_clause(node: Node | None, table: Table, binder: Binder) -> str:
    return "" if node is None else f" WHERE {condition_sql(node, table, binder)}"


def condition_sql(node: Node, table: Table, binder: Binder) -> str:
    if not isinstance(node, Group):
        return _leaf_sql(node, table, binder)
    if node.depth > _DEEPEST:
        return _flattened(node, table, binder)
    # The deepest member goes first, which keeps the parser's stack smallest.
    members = sorted(node.members, key=lambda member: -member.depth)
    return chain(node.joiner, [condition_sql(member, table, binder) for member in members])


def chain(joiner: str, terms: list[str]) -> str:
    """Joins the terms with AND or OR. A long chain is split into groups in parentheses."""
    if len(terms) > _LONGEST_CHAIN:
        starts = range(0, len(terms), _LONGEST_CHAIN)
        return chain(joiner, [chain(joiner, terms[start : start + _LONGEST_CHAIN]) for start in starts])
    return terms[0] if len(terms) == 1 else f"({f' {joiner} '.join(terms)})"


def _flattened(node: Node, table: Table, binder: Binder) -> str:
    """Returns deeply nested ANDs and ORs as one flat CASE, in which the outermost term that decides wins."""
    branches = []
    while isinstance(node, Group):
        inner = max(node.members, key=lambda member: member.depth)
        for member in node.members:
            if member is not inner:
                test = condition_sql(member, table, binder)
                decides = f"{test} THEN 1" if node.joiner == "OR" else f"{as_flag(test)} = 0 THEN 0"
                branches.append(f"WHEN {decides}")
        node = inner
    return f"CASE {' '.join(branches)} WHEN {_leaf_sql(node, table, binder)} THEN 1 ELSE 0 END = 1"


def as_flag(test: str) -> str:
    """Returns an expression that is 1 if the test is true, and 0 if it is false or NULL."""
    return f"CASE WHEN {test} THEN 1 ELSE 0 END"


def _leaf_sql(condition: Condition | Has, table: Table, binder: Binder) -> str:
    if isinstance(condition, Has):
        return "NOT " * condition.negated + condition.sql(binder)
    dialect, column = binder.dialect, condition.column
    if condition.operator in ("LIKE", "TEST"):
        pieces = [str(piece) for piece in condition.values]
        test = dialect.like(column, pieces, binder) if condition.operator == "LIKE" else pieces[0]
        return f"NOT ({test})" if condition.negated else test
    if condition.operator == "INTERSECTS":
        return "NOT " * condition.negated + dialect.intersects(column, binder.stored(column, condition.values[0]))
    if condition.operator == "STORED":
        return f"{dialect.quote(column.name)} = {dialect.as_stored(column, condition.values[0], binder)}"
    if condition.operator != "IN":
        return dialect.compare(column, condition.operator, condition.values[0], binder)
    sign = "<>" if condition.negated else "="
    if len(condition.values) == 1 and condition.values[0] is not None:
        return dialect.compare(column, sign, condition.values[0], binder)
    distinct = dict.fromkeys(value for value in condition.values if value is not None)
    # In one list with the others, a value in the engine's own form would change the type of them all.
    singles: list[Value] = [each for each in distinct if isinstance(each, Stored)]
    values = [each for each in distinct if not isinstance(each, Stored)]
    if len(values) == 1:
        singles.append(values.pop())
    tests = [dialect.compare(column, sign, each, binder) for each in singles]
    if values:
        listed, among = dialect.in_operands(table, column, values, binder)
        tests.append(f"{listed} {'NOT IN' if condition.negated else 'IN'} ({among})")
    if None in condition.values:
        tests.append(f"{dialect.quote(column.name)} IS {'NOT ' if condition.negated else ''}NULL")
    if not tests:
        return "1 = 1" if condition.negated else "1 = 0"
    return chain("AND" if condition.negated else "OR", tests)
