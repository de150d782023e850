"""The context in which an operation runs: the caller, the connection, the grant and the request's options."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cryptography.fernet import MultiFernet

from dbconnector.access.caller import Caller
from dbconnector.engines.engine import Engine
from dbconnector.model.results import Format, ResultSet
from dbconnector.observe.event import RequestStats
from dbconnector.pools.pool import Pool
from dbconnector.settings import Settings
from dbconnector.store.records import Connection, SavedStatement
from dbconnector.store.scope import Scope
from dbconnector.wire.presentation import Presentation


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    id: str = ""
    caller: Caller
    format: Format
    # The engine whose dialect the caller writes. None means the connection's own.
    spoken: Engine | None = None
    # On the monotonic clock.
    deadline: float
    idempotency_key: str | None = None
    # The request's body. A second request with the same Idempotency-Key must have sent the same.
    sent: Mapping[str, Any] = field(default_factory=dict)
    # Set for a read whose reply is fetched in parts. It is kept under this name, so that the parts fit together.
    kept_under: str | None = None
    stats: RequestStats
    # None if values keep the forms that the engine gives.
    presentation: Presentation | None = None
    # The pipeline looks these up. A full grant has no `scope`.
    connection: Connection
    scope: Scope | None
    statement: SavedStatement | None
    pool: Pool
    settings: Settings
    cursor_cipher: MultiFernet

    @property
    def identity(self) -> dict[str, str | None]:
        """Returns who is calling, as a database with `sessionContext` is told."""
        person = self.caller.person
        # No engine takes U+0000 here.
        subject = person.subject.replace("\0", "\ufffd") if person else None
        return {
            "user": self.caller.user.username or None,
            "subject": subject,
            "claims": json.dumps(self.caller.claims, separators=(",", ":")),
        }

    def presented(self, result: ResultSet) -> ResultSet:
        return self.presentation.of(result) if self.presentation else result
