"""The record of one request, for the log and the metrics. It holds names and counts, never a value from a body."""

import time
from dataclasses import dataclass, field


@dataclass(slots=True)
class RequestStats:
    """What an operation has done on its database."""

    connection: str | None = None
    table: str | None = None
    statement: str | None = None
    rows: int | None = None
    pool_seconds: float = 0.0
    database_seconds: float = 0.0
    has_sent_write: bool = False
    # True from when the first write is sent, until it is certain to have been rolled back.
    may_have_written: bool = False

    def add_rows(self, count: int) -> None:
        self.rows = (self.rows or 0) + count


@dataclass(slots=True)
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
