"""The record of one request, for the log and the metrics. Only its `audit` holds any of a caller's values."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from dbconnector.errors import ApiError, Problem
from dbconnector.observe.audit import Audit


@dataclass(slots=True)
class RequestStats:
    """What an operation has done on its database."""

    connection: str | None = None
    table: str | None = None
    # The full name of each table that it has read or written, as an ordered set.
    tables: dict[str, None] = field(default_factory=dict)
    # Set on a connection with `logKeys`.
    audit: Audit | None = None
    statement: str | None = None
    # The SQL that is running, or a function that gives it, and the name of its dialect. It may hold values.
    sql: str | Callable[[], str] = ""
    dialect: str = ""
    # Whether it may be cancelled once its caller has hung up.
    only_reads: bool = False
    # Another thread sets this to the cause, for the request to end at its next wait for the database.
    cancellation: str = ""
    rows: int | None = None
    pool_seconds: float = 0.0
    database_seconds: float = 0.0
    has_sent_write: bool = False
    # True from when the first write is sent, until it is certain to have been rolled back.
    may_have_written: bool = False

    def add_rows(self, count: int) -> None:
        self.rows = (self.rows or 0) + count

    def raise_if_cancelled(self) -> None:
        if self.cancellation:
            raise ApiError(Problem.CANCELLED, cause=self.cancellation)


@dataclass(slots=True, eq=False)
class Event:
    request_id: str
    trace_id: str | None
    method: str
    address: str
    # The route's pattern, and not the path, which can hold a connToken.
    route: str | None
    user: str | None = None
    # The name of the API key.
    key: str | None = None
    # The subject of the identity provider's token.
    subject: str | None = None
    # Whether a signed link stands in for the credential. The three above then name its maker.
    is_link: bool = False
    tool: str | None = None
    operation: str | None = None
    stats: RequestStats = field(default_factory=RequestStats)
    status: int = 500
    outcome: str = "ok"
    reason: str | None = None
    started: float = field(default_factory=time.monotonic)
    seconds: float = 0.0
