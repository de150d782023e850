"""What the log says of a request on a connection with `logKeys`: which rows it touched, or else what it ran."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

from dbconnector.wire.writing import to_json

MOST_KEYS = 1000
_LONGEST_VALUE = 16_000


@dataclass
class _Touched:
    count: int = 0
    # The known keys as JSON, as an ordered set. None once there are too many.
    keys: dict[bytes, None] | None = field(default_factory=dict)
    has_unknown_keys: bool = False
    filters: dict[bytes, None] = field(default_factory=dict)

    def shown(self) -> Any:
        keys = list(map(orjson.Fragment, self.keys or ()))
        if self.keys is not None and not self.has_unknown_keys:
            return keys
        filters = list(map(orjson.Fragment, self.filters))
        filter = filters if len(filters) > 1 else next(iter(filters), None)
        return {"count": self.count, "filter": filter} | ({"keys": keys} if keys else {})


class Audit:
    def __init__(self) -> None:
        self._tables: dict[str, _Touched] = {}
        self._calls: dict[bytes, None] = {}

    def note_rows(self, table: str, count: int, keys: Iterable[Sequence[Any]] | None, filter: Any = None) -> None:
        """Notes rows that were given out or written. `keys` is None if they are not known."""
        touched = self._tables.setdefault(table, _Touched())
        touched.count += count
        if filter:
            touched.filters[_bounded(filter)] = None
        if count and touched.keys is not None:
            touched.keys |= dict.fromkeys(to_json(list(key)) for key in keys or ())
            touched.has_unknown_keys |= keys is None
            if len(touched.keys) > MOST_KEYS:
                touched.keys = None

    def forget_rows(self) -> None:
        """Forgets the rows of an attempt that was undone."""
        self._tables.clear()

    def note_call(self, kind: str, name_or_text: str, arguments: Any) -> None:
        parts = {kind: orjson.Fragment(_bounded(name_or_text)), "arguments": orjson.Fragment(_bounded(arguments))}
        self._calls[orjson.dumps(parts)] = None

    def log_fields(self) -> dict[str, Any]:
        keys = {name: touched.shown() for name, touched in self._tables.items()}
        fields = {"keys": keys, "calls": list(map(orjson.Fragment, self._calls))}
        return {name: value for name, value in fields.items() if value}


def _bounded(value: Any) -> bytes:
    """Returns the value as JSON, or if that is too long for a log, its beginning as a string."""
    whole = to_json(value)
    return whole if len(whole) <= _LONGEST_VALUE else to_json(whole[:_LONGEST_VALUE].decode(errors="ignore") + "…")
