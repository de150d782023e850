"""Takes the keys of the rows that a request gives out or writes, for the tables that `logKeys` lists."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

from dbconnector.engines.session import Session
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import ResultSet, Row
from dbconnector.model.tables import Table
from dbconnector.model.values import Added, Value
from dbconnector.observe.audit import Audit
from dbconnector.wire.presentation import Presentation

_READERS: dict[Kind, Any] = {Kind.DATE: date, Kind.TIME: time, Kind.TIMESTAMP: datetime, Kind.INSTANT: datetime}


@dataclass(frozen=True)
class KeyLog:
    audit: Audit
    session: Session
    table: Table
    # The request's filter, which the log gives where it cannot give the keys.
    filter: Any = None

    @classmethod
    def of(cls, audit: Audit | None, session: Session, table: Table, filter: Any = None) -> "KeyLog | None":
        return cls(audit, session, table, filter) if audit and table.logged_as else None

    def note(self, count: int, keys: Sequence[Row] | None) -> None:
        """Notes `count` rows. `keys` are as the driver gave them, and count as unknown unless each row has one."""
        columns, typed = self.table.logged_key, None
        if columns and keys is not None and len(keys) == count:
            result = self.session.typed(ResultSet((), [keys], columns), columns, is_computed=True)
            # The default forms of a reply, whichever this request has asked for.
            plain = Presentation(self.session.config.zone, is_native=False, clock="", needs_exact_types=False)
            typed = plain.of(result).rows()
        self.audit.note_rows(self.table.logged_as, count, typed, self.filter)

    def note_written(self, count: int, keys: Sequence[Sequence[Value]] | None) -> None:
        """Adds written rows to the request's log line, with their keys converted to the form that a read gives."""
        self.note(count, [[*map(_as_read, self.table.logged_key, key)] for key in keys] if keys else None)

    def note_moved(self, count: int, keys: Sequence[Row], changes: Mapping[Column, Value]) -> None:
        """Notes updated rows under their new keys too, if the changes touch those."""
        columns = self.table.logged_key
        if new := {column: _as_read(column, changes[column]) for column in columns if column in changes}:
            moved = [[new.get(*pair) for pair in zip(columns, key, strict=True)] for key in keys]
            self.note(count, None if any(isinstance(each, Added) for each in new.values()) else moved)

    def taken_from(self, result: ResultSet, start: int, width: int) -> ResultSet:
        """Returns the rows without the key that stands at `start`, and notes that as they are read."""

        def batches() -> Iterator[Sequence[Row]]:
            self.note(0, [])
            for batch in result.batches:
                self.note(len(batch), [row[start : start + width] for row in batch] if width else None)
                yield [(*row[:start], *row[start + width :]) for row in batch] if width else batch

        return replace(result, batches=batches())


def _as_read(column: Column, value: Any) -> Any:
    """Returns a date or a time that is in the form for storing as a driver would give it."""
    with suppress(KeyError, TypeError, ValueError):
        return _READERS[column.kind].fromisoformat(value)
    return value
