"""A connection's descriptions of tables and procedures, kept for a few seconds, and the plans made from them."""

import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

from dbconnector.model.names import Name

T = TypeVar("T")
# The kind of a description, and the name of what it describes.
Subject = tuple[str, Name]

_MOST_ENTRIES = 2000
_MOST_PLANS = 500


class KeptPlan(NamedTuple):
    plan: Any
    # All that the plan may depend on, and the cache's version from before any of it was read.
    descriptions: Mapping[Subject, Any]
    version: int
    # When the first of those descriptions expires, on the monotonic clock.
    expires: float


class CatalogCache:
    def __init__(self, ttl: float) -> None:
        self._ttl = ttl
        # Goes up whenever a description has changed, or may have.
        self.version = 0
        self._entries: dict[Subject, tuple[float, Any]] = {}
        self._plans: dict[Hashable, KeptPlan] = {}

    def get(self, subject: Subject, read: Callable[[Subject], T], *, refresh: bool = False) -> tuple[T, bool]:
        """Returns a description, and whether it came from the cache. An empty one is read again each time."""
        now = time.monotonic()
        read_at, known = self._entries.get(subject, (0.0, None))
        if known and not refresh and now - read_at < self._ttl:
            return known, True
        if known and not refresh:
            # Other threads keep using the expired description while this one reads it again.
            self._entries[subject] = now, known
        if len(self._entries) >= _MOST_ENTRIES:
            self.clear()
        found = read(subject)
        # If nothing has changed, the old object stays, along with its index of columns.
        found = known if found == known else found
        self._entries[subject] = now, found
        self.version += known is not None and found is not known
        return found, False

    def plan(self, key: Hashable) -> KeptPlan | None:
        """Returns the plan kept under the key, unless a description has changed or one of its own has expired."""
        kept = self._plans.get(key)
        return kept if kept and kept.version == self.version and time.monotonic() < kept.expires else None

    def keep_plan(self, key: Hashable, plan: Any, descriptions: Mapping[Subject, Any], version: int) -> None:
        """Keeps a plan for as long as the descriptions that it was made from, if the cache holds them all."""
        entries = [self._entries.get(subject, (0.0, None)) for subject in descriptions]
        if all(known and known is used for (_, known), used in zip(entries, descriptions.values(), strict=True)):
            if len(self._plans) >= _MOST_PLANS:
                self._plans.clear()
            expires = min(read_at for read_at, _ in entries) + self._ttl
            self._plans[key] = KeptPlan(plan, dict(descriptions), version, expires)

    def clear(self) -> None:
        self._entries.clear()
        self.version += 1
