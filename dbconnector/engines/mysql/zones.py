"""Keeps a MySQL session in the right time zone.

The server shows and reads a TIMESTAMP in the session's zone, in which a repeated hour is ambiguous. So the service's
own statements run at the zone's present offset, which gives NOW() and defaults the right time and is never ambiguous.
A caller's SQL runs in the zone itself, if both the server and Python know its rules.
"""

import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any

from dbconnector.model.results import Row
from dbconnector.model.zones import is_utc, zone_named, zone_names

# Clocks change only at a full quarter of an hour.
_QUARTER_HOUR = 900
# The instants by whose offsets a server's zone is recognised.
_SAMPLES = [datetime(year, month, 20, tzinfo=UTC) for year in range(1974, 2038, 2) for month in (1, 3, 7, 10)]


class SessionZone:
    def __init__(self, rows: Callable[..., list[Row]], run: Callable[[str], Any], wanted: tzinfo | None) -> None:
        self._rows, self._run = rows, run
        self._login, system = rows("SELECT @@session.time_zone, @@system_time_zone")[0]
        is_usual = (system if self._login == "SYSTEM" else self._login) in ("UTC", "+00:00")
        self.of_login = UTC if is_usual else _recognised(self._offsets(), wanted)
        self._rules = wanted or self.of_login
        self.is_always_utc = self._rules is not None and is_utc(self._rules)
        # What to set for a caller's SQL, or None if the server lacks the zone's rules.
        self._name: str | None = None
        if self._rules is self.of_login:
            self._name = self._login if self._rules else None
        elif rows("SELECT CONVERT_TZ('2020-01-01', '+00:00', ?) IS NOT NULL", str(wanted))[0][0]:
            self._name = str(wanted)
        self._offset, self._quarter = timedelta(), -1
        self._setting = self._login
        # The rules of the zone that is set now.
        self.current: tzinfo = UTC
        self.use_utc() if self.is_always_utc else self.use_offset()

    def use_offset(self) -> None:
        if not self.is_always_utc:
            minutes = self.present_offset() // timedelta(minutes=1)
            setting = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
            self._set(setting, timezone(timedelta(minutes=minutes)))

    def use_rules(self) -> None:
        if self._name and self._rules and not self.is_always_utc:
            self._set(self._name, self._rules)
        else:
            self.use_offset()

    def use_utc(self) -> None:
        self._set("+00:00", UTC)

    def follow(self) -> None:
        """Adopts a zone that a script has set. One whose rules are not known counts as its present offset."""
        sql = "SELECT @@session.time_zone, TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), NOW())"
        self._setting, minutes = self._rows(sql)[0]
        if not self.is_always_utc:
            self.current = _recognised(self._offsets(), zone_named(self._setting)) or timezone(
                timedelta(minutes=minutes)
            )

    def present_offset(self) -> timedelta:
        if self._rules:
            return datetime.now(self._rules).utcoffset() or timedelta()
        if (quarter := int(time.time()) // _QUARTER_HOUR) != self._quarter:
            self._offset, self._quarter = self.offset_of_login(), quarter
        return self._offset

    def offset_of_login(self) -> timedelta:
        sql = "SELECT TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', ?))"
        return timedelta(minutes=self._rows(sql, self._login)[0][0])

    def _set(self, setting: str, rules: tzinfo) -> None:
        if setting != self._setting:
            self._run(f"SET SESSION time_zone = '{setting}'")
        self._setting, self.current = setting, rules

    def _offsets(self) -> tuple[int, ...]:
        """Returns the session's offset in minutes at each of the samples."""
        terms = (f"TIMESTAMPDIFF(MINUTE, '{each:%F}', FROM_UNIXTIME({int(each.timestamp())}))" for each in _SAMPLES)
        return tuple(map(int, self._rows(f"SELECT CONCAT_WS(',', {', '.join(terms)})")[0][0].split(",")))


@lru_cache(maxsize=32)
def _recognised(offsets: Sequence[int], likely: tzinfo | None) -> tzinfo | None:
    """Returns a zone that has these offsets, or None. A server names its system's zone only by an abbreviation."""

    def fits(zone: tzinfo | None) -> bool:
        pairs = zip(_SAMPLES, offsets, strict=True)
        return bool(zone) and all(each.astimezone(zone).utcoffset() == timedelta(minutes=at) for each, at in pairs)

    if fits(likely):
        return likely
    if len(set(offsets)) == 1:
        return timezone(timedelta(minutes=offsets[0]))
    return next(filter(fits, map(zone_named, zone_names())), None)
