"""Keeps the frequent selects of a direct session prepared, so that the server need not plan them again."""

import hashlib
import re

from dbconnector.engines.postgres.dialect import Postgres

_MOST_KEPT, _LONGEST_KEPT = 200, 30_000
_SYNTAX = Postgres.syntax
_QUOTED_OR_MARK = re.compile(rf"{_SYNTAX.escaping}|{_SYNTAX.string}|{_SYNTAX.quoted_name}|\?", re.DOTALL)


class PreparedSelects:
    """The prepared statements of one server session. A select is prepared the second time that it is run."""

    def __init__(self) -> None:
        # For each select: the EXECUTE that runs it, or None if it has come only once.
        self._calls: dict[str, str | None] = {}
        self._must_deallocate = False

    def statements_for(self, sql: str, parameter_count: int) -> tuple[str, str]:
        """Returns the SQL to send first, which is mostly none, and the statement to run in place of the select."""
        if call := self._calls.get(sql):
            return "", call
        if len(sql) > _LONGEST_KEPT:
            return "", sql
        if sql not in self._calls:
            if len(self._calls) >= _MOST_KEPT:
                self.forget()
            self._calls[sql] = None
            return "", sql
        # Named after its text, so that a name can never stand for another select, whatever the session holds.
        name = f"dbc_{hashlib.sha256(sql.encode()).hexdigest()[:40]}"
        call = self._calls[sql] = f"EXECUTE {name}" + (f"({', '.join('?' * parameter_count)})" * bool(parameter_count))
        numbers = iter(range(1, parameter_count + 1))
        numbered = _QUOTED_OR_MARK.sub(lambda found: f"${next(numbers)}" if found[0] == "?" else found[0], sql)
        first, self._must_deallocate = "DEALLOCATE ALL; " * self._must_deallocate, False
        return f"{first}PREPARE {name} AS {numbered}", call

    def forget(self) -> None:
        self._must_deallocate |= any(self._calls.values())
        self._calls.clear()
