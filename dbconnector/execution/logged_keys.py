"""Takes the keys of the rows that a request gives out or writes, for the tables that `logKeys` lists."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dbconnector.engines.session import Session
from dbconnector.model.results import ResultSet, Row
from dbconnector.model.tables import Table
from dbconnector.observe.audit import Audit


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
            typed = self.session.typed(ResultSet((), [keys]), columns, is_computed=True).rows()
        self.audit.note_rows(self.table.logged_as, count, typed, self.filter)

    def taken_from(self, result: ResultSet, start: int, width: int) -> ResultSet:
        """Returns the rows without the key that stands at `start`, and notes that as they are read."""

        def batches() -> Iterator[Sequence[Row]]:
            self.note(0, [])
            for batch in result.batches:
                self.note(len(batch), [row[start : start + width] for row in batch] if width else None)
                yield [(*row[:start], *row[start + width :]) for row in batch] if width else batch

        return replace(result, batches=batches())
