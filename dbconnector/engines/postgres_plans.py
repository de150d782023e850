"""Prepares a session's frequent selects on the server, which the driver cannot be trusted to do."""

from functools import lru_cache

from dbconnector.builder.script.tokens import tokenize

_MOST_PLANS = 100
_LONGEST = 20_000


class Plans:
    def __init__(self) -> None:
        # None for a statement that has run once. Only one that comes again is worth a plan.
        self._calls: dict[str, str | None] = {}

    def __bool__(self) -> bool:
        return any(self._calls.values())

    def runnable(self, sql: str) -> tuple[str | None, str]:
        """A PREPARE that must run first, if any, and then what to run in place of the statement."""
        if call := self._calls.get(sql):
            return None, call
        if sql not in self._calls:
            if len(self._calls) < _MOST_PLANS and len(sql) <= _LONGEST:
                self._calls[sql] = None
            return None, sql
        numbered, count = _with_numbered_parameters(sql)
        name = f"dbc_plan_{list(self._calls).index(sql)}"
        call = self._calls[sql] = f"EXECUTE {name}({', '.join('?' * count)})".removesuffix("()")
        return f"PREPARE {name} AS {numbered}", call


@lru_cache(maxsize=256)
def _with_numbered_parameters(sql: str) -> tuple[str, int]:
    marks = [token for token in tokenize(sql, "postgres") if token.key == "?"]
    pieces, position = [], 0
    for number, mark in enumerate(marks, 1):
        pieces += [sql[position : mark.start], f"${number}"]
        position = mark.end
    return "".join(pieces) + sql[position:], len(marks)
