"""What is known of the HTTP request that is being served.

Each look at one of Flask's context proxies costs several calls. So all of it is one object in a context variable.
"""

from collections.abc import Callable
from contextvars import ContextVar, Token
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from flask import Request

from dbconnector.access.caller import Caller
from dbconnector.access.links import Link
from dbconnector.observe.event import Event

if TYPE_CHECKING:
    from dbconnector.web.services import Services


@dataclass(slots=True)
class Exchange:
    # Flask's request itself, and not its proxy.
    request: Request
    services: "Services"
    event: Event
    # On the monotonic clock.
    deadline: float
    # These run, the last one first, once the reply has ended, even if a hook replaces that reply.
    cleanups: list[Callable[[], Any]]
    # Whether the response has taken over running the cleanups.
    is_answered: bool = False
    # The signed link that the request came with, once it has been verified.
    link: Link | None = None
    # Set once the credential has been checked.
    caller: Caller = field(init=False)
    # Puts `SERVING` back as it was.
    token: "Token[Exchange]" = field(init=False)

    def close(self) -> None:
        while self.cleanups:
            try:
                self.cleanups.pop()()
            except BaseException:
                self.close()
                raise


# The hooks set it for as long as Flask's request context lasts.
SERVING: ContextVar[Exchange] = ContextVar("exchange")
current = SERVING.get
