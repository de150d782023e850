from dataclasses import dataclass, field

from dbconnector.execution.target import Tally


@dataclass(slots=True)
class Event:
    """What is known of one request. It holds names and counts, and never a value from a body."""

    request_id: str
    trace_id: str | None
    method: str
    address: str
    # The route's pattern, as a path can hold a connToken.
    route: str | None = None
    user: str | None = None
    connection: str | None = None
    operation: str | None = None
    tally: Tally = field(default_factory=Tally)
    status: int = 500
    outcome: str = "ok"
    reason: str | None = None
    seconds: float = 0.0
