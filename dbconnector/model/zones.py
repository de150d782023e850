"""Converts between UTC and the local time of a time zone. Every datetime here is without a zone."""

from bisect import bisect_left
from datetime import datetime, timedelta, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

# The first and the last day stand for "always" and "never". They do not shift, as that could leave the calendar.
_FIRST, _LAST = datetime(1, 1, 2), datetime(9999, 12, 31)
# Further than any zone's offset, and nearer than any two changes of one zone's clocks.
_NEAR = timedelta(days=2)


class Change(NamedTuple):
    """A change of the clocks, and one instant's local time by the offset before it and by the offset after it."""

    # The first local time that has the new offset.
    at: datetime
    earlier: datetime
    later: datetime


@cache
def zone_names() -> dict[str, str]:
    """Returns the IANA names by their lower case. `localtime` is left out, as it is whatever this machine uses."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime", "Factory"})}


def zone_named(name: str) -> tzinfo | None:
    known = zone_names().get(name.strip().lower())
    return ZoneInfo(known) if known else None


def is_utc(zone: tzinfo) -> bool:
    """Returns whether the zone's offset is always 0. One whose offset has ever changed gives None here."""
    return zone.utcoffset(None) == timedelta()


def offset_at(local: datetime, zone: tzinfo) -> timedelta:
    """Returns the zone's offset. A time that is repeated or skipped has the offset from before the change."""
    return (_FIRST <= local < _LAST and zone.utcoffset(local)) or timedelta()


def to_utc(local: datetime, zone: tzinfo) -> datetime:
    return local - offset_at(local, zone)


def to_local(utc: datetime, zone: tzinfo) -> datetime:
    return zone.fromutc(utc.replace(tzinfo=zone)).replace(tzinfo=None, fold=0) if _FIRST <= utc < _LAST else utc


def local_times(utc: datetime, zone: tzinfo) -> tuple[list[datetime], Change | None]:
    """Returns the local times for which `to_utc` gives this instant, and the nearby change if there is not just one.

    There is none in the second pass of a repeated hour, and there are two in the hour after a skipped one.
    """
    start = _added(utc.replace(microsecond=0), -_NEAR)
    before, after = offset_at(start, zone), offset_at(_added(utc, _NEAR), zone)
    if before == after:
        return [utc + before], None

    def has_changed(seconds: int) -> bool:
        return offset_at(_added(start, timedelta(seconds=seconds)), zone) != before

    seconds = bisect_left(range(int(2 * _NEAR.total_seconds())), True, key=has_changed)
    change = Change(start + timedelta(seconds=seconds), _added(utc, before), _added(utc, after))
    found = [change.earlier] * (change.earlier < change.at) + [change.later] * (change.later >= change.at)
    return found, None if len(found) == 1 else change


def _added(moment: datetime, span: timedelta) -> datetime:
    try:
        return moment + span
    except OverflowError:
        return datetime.max if span > timedelta() else datetime.min
