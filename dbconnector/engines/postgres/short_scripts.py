"""Runs a saved statement's queries in one round trip, and undoes whatever a view's function writes in them."""

import time
from collections.abc import Sequence

from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.fetching import bytes_in
from dbconnector.engines.postgres.connecting import PostgresConnection
from dbconnector.engines.postgres.exact import Casts, casts_for, exact_query, without_placeholders
from dbconnector.engines.postgres.lengths import MOST_ROWS, note_cost, note_length
from dbconnector.errors import ApiError
from dbconnector.model.results import ResultSet

_MOST_KEPT = 500
# The statements of one message share a transaction. A BEGIN after them takes them in, and the ROLLBACK undoes them.
_UNDO = "; BEGIN; ROLLBACK"


class ShortScripts:
    """Remembers which casts each script's results need. Every run checks that they still need just those."""

    def __init__(self, connection: PostgresConnection) -> None:
        self._connection = connection
        self._casts: dict[str, list[Casts]] = {}

    def run(self, script: str, queries: Sequence[str]) -> list[ResultSet] | None:
        """Returns the results of a script's queries, or None if it must be run a statement at a time after all."""
        try:
            results = self._results(script, queries, self._casts.get(script) or self._learn(script, queries))
        except DatabaseError as error:
            # A statement that someone has cancelled must not run again. Any other then fails in its usual words.
            if error.retry is Retry.AFTER_PAUSE or error.state.startswith("57"):
                raise
            self._connection.free_failed_statements()
            results = None
        except ApiError:
            # A statement at a time, each has a time limit of its own.
            note_length(script, is_short=False)
            raise
        if results is None:
            self._casts.pop(script, None)
        return results

    def _learn(self, script: str, queries: Sequence[str]) -> list[Casts]:
        cursor, casts = self._connection.execute("; ".join(map(_describing, queries)) + _UNDO), []
        for _ in queries:
            casts.append(casts_for(cursor.description or ()))
            self._connection.next_result(cursor)
        if len(self._casts) >= _MOST_KEPT:
            self._casts.clear()
        self._casts[script] = casts
        return casts

    def _results(self, script: str, queries: Sequence[str], casts: Sequence[Casts]) -> list[ResultSet] | None:
        connection, results, size, started = self._connection, list[ResultSet](), 0, time.monotonic()
        cursor = connection.execute("; ".join(map(_reading, queries, casts)) + _UNDO)
        for expected in casts:
            if results:
                connection.next_result(cursor)
            description = cursor.description
            if not description or casts_for(description) != expected:
                return None
            columns = connection.columns_of(cursor) if connection.presentation else ()
            if any(expected):
                connection.next_result(cursor)
            if len(rows := connection.fetch(cursor, MOST_ROWS + 1)) > MOST_ROWS:
                note_length(script, is_short=False)
                return None
            size += bytes_in(rows)
            names, *_ = zip(*description, strict=True)
            results.append(ResultSet(without_placeholders(names), [rows], columns))
        note_cost(script, size, started)
        return results


def _describing(query: str) -> str:
    return f"SELECT * FROM ({query}) AS q LIMIT 0"


def _reading(query: str, casts: Casts) -> str:
    """Returns the SQL for a query's rows. Casts hide its names and types, so an empty result with those comes first."""
    rows = f"{_describing(query)}; {exact_query(query, casts)}" if any(casts) else f"SELECT * FROM ({query}) AS q"
    return f"{rows} LIMIT {MOST_ROWS + 1}"
