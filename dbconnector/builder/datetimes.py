"""Converts the dates and times that callers write to one text form that every engine reads.

They are sent as text because drivers drop offsets and fractions from the date objects that they bind.
"""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

from dbconnector.model.zones import local_times, offset_at, to_local

_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[AP]M))? ?"
    r"(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[+-])(?P<zone_hours>[01]\d)(?::?(?P<zone_minutes>[0-5]\d))?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    # The month comes first, as SQL Server reads it by default.
    r"(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d{4})",
    r"(?P<day>\d\d?)[ -](?P<month>[a-z]{3,9}),?[ -](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9}) +(?P<day>\d\d?),? (?P<year>\d{4})",
    r"(?P<year>\d{4})[ -](?P<month>[a-z]{3,9})[ -](?P<day>\d\d?)",
)
_MONTH_NAMES = "january february march april may june july august september october november december".split()
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 9)}
_FLAGS = re.ASCII | re.IGNORECASE
_TIMESTAMPS = [re.compile(rf"{each}(?:(?:T| +){_TIME})?", _FLAGS) for each in _DATES]
_TIMES = [re.compile(_TIME, _FLAGS), re.compile(rf"{_DATES[0]}[T ]{_TIME}", _FLAGS)]
_POWERSHELL = re.compile(r"/Date\((-?\d{1,15})\)/", re.ASCII)
_UNREADABLE = (ValueError, OverflowError)


def date_text(value: object) -> str:
    try:
        return _date_of(_match(_TIMESTAMPS, value)).isoformat()
    except _UNREADABLE:
        raise ValueError("must be a date, such as 2021-08-10") from None


def time_text(value: object, digits: int) -> str:
    try:
        match = _match(_TIMES, value)
        moment = datetime.combine(date(2000, 1, 2), _time_of(match)) - _offset_of(match)
        return moment.time().isoformat() + _fraction_of(match, digits)
    except _UNREADABLE:
        raise ValueError("must be a time, such as 19:30:20.160") from None


def timestamp_text(value: object, digits: int, *, keep_offset: bool = False) -> str:
    """Returns the timestamp in UTC, or with its own offset if `keep_offset`. The fraction is cut to `digits`."""
    try:
        match = _match(_TIMESTAMPS, value)
        moment = datetime.combine(_date_of(match), _time_of(match))
        in_utc = moment - _offset_of(match)
    except _UNREADABLE:
        raise ValueError("must be a timestamp, such as 2021-08-10T19:30:20.160Z") from None
    if not keep_offset:
        return in_utc.isoformat(" ") + _fraction_of(match, digits)
    offset = f"{match['sign'] or '+'}{match['zone_hours'] or '00'}:{match['zone_minutes'] or '00'}"
    return moment.isoformat(" ") + _fraction_of(match, digits) + offset


def as_local(value: object, zone: tzinfo) -> object:
    """Returns a timestamp that has an offset as the zone's local time, without one. Any other value is unchanged."""
    if (parts := _parts_of(value)) is None or parts.offset is None:
        return value
    # A time that the clocks skipped is shown with the zone's own offset, and must be stored again as it was.
    is_local = parts.has_digits and parts.offset == zone.utcoffset(parts.moment)
    with suppress(OverflowError):
        return parts.text_at(parts.moment if is_local else to_local(parts.moment - parts.offset, zone))
    return value


def as_instant(value: object, zone: tzinfo) -> object:
    """Returns a timestamp without an offset with the one that it has in the zone. Any other value is unchanged."""
    if (parts := _parts_of(value)) is None or parts.offset is not None:
        return value
    offset = offset_at(parts.moment, zone)
    if offset.seconds % 60:
        return parts.text_at(parts.moment - offset) + "Z"
    return parts.text_at(parts.moment) + parts.moment.replace(tzinfo=timezone(offset)).isoformat()[-6:]


def shown_as(value: object, zone: tzinfo) -> tuple[list[object], tuple[str, str, str] | None]:
    """Returns the local times that a reply shows as this instant, and the `Change` nearby if there is not just one.

    A value that is no timestamp with an offset stands for itself.
    """
    if (parts := _parts_of(value)) is not None and parts.offset is not None:
        with suppress(OverflowError):
            found, change = local_times(parts.moment - parts.offset, zone)
            near = change and (change.at.isoformat(), parts.text_at(change.earlier), parts.text_at(change.later))
            return list(map(parts.text_at, found)), near
    return [value], None


class _Parts(NamedTuple):
    # In whole seconds.
    moment: datetime
    fraction: str
    offset: timedelta | None
    # Whether the offset is written in digits, and not as Z.
    has_digits: bool

    def text_at(self, moment: datetime) -> str:
        return moment.isoformat("T", "seconds") + (self.fraction and f".{self.fraction}")


def _parts_of(value: object) -> _Parts | None:
    try:
        match = _match(_TIMESTAMPS, value)
        moment = datetime.combine(_date_of(match), _time_of(match))
    except _UNREADABLE:
        return None
    return _Parts(moment, match["fraction"] or "", _offset_of(match) if match["zone"] else None, bool(match["sign"]))


def has_time_of_day(value: object) -> bool:
    """Returns whether a valid date has a time other than midnight. Its offset is ignored, as a date has no zone."""
    match = _match(_TIMESTAMPS, value)
    hour = int(match["hour"] or 0) % (12 if (match["half"] or "").upper() == "AM" else 100)
    return bool(hour) or any(int(match[part] or 0) for part in ("minute", "second", "fraction"))


def has_more_digits(value: object, digits: int) -> bool:
    """Returns whether a valid time or timestamp has more than `digits` decimals, trailing zeros aside."""
    return any((_match([*_TIMESTAMPS, *_TIMES], value)["fraction"] or "")[digits:].strip("0"))


def form_of(text: str) -> str:
    """Returns "date", "timestamp" or "instant" (a timestamp with a zone), or "" if the text is none of them."""
    try:
        match = _match(_TIMESTAMPS, text)
    except _UNREADABLE:
        return ""
    return "instant" if match["zone"] else "timestamp" if match["hour"] else "date"


def _match(forms: list[re.Pattern[str]], value: object) -> re.Match[str]:
    if isinstance(value, str):
        if stamp := _POWERSHELL.fullmatch(value):
            value = (datetime(1970, 1, 1) + timedelta(milliseconds=int(stamp[1]))).isoformat() + "Z"
        for form in forms:
            if match := form.fullmatch(value.strip()):
                return match
    raise ValueError


def _date_of(match: re.Match[str]) -> date:
    return date(int(match["year"]), int(_MONTHS.get(match["month"].lower(), match["month"])), int(match["day"]))


def _time_of(match: re.Match[str]) -> time:
    hour = int(match["hour"] or 0)
    if match["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    return time(hour, int(match["minute"] or 0), int(match["second"] or 0))


def _offset_of(match: re.Match[str]) -> timedelta:
    offset = timedelta(hours=int(match["zone_hours"] or 0), minutes=int(match["zone_minutes"] or 0))
    return -offset if match["sign"] == "-" else offset


def _fraction_of(match: re.Match[str], digits: int) -> str:
    fraction = (match["fraction"] or "")[:digits]
    # A seventh digit stays even when it is zero: it shows that the caller means this exact 100 ns tick.
    fraction = fraction if len(fraction) == 7 else fraction.rstrip("0")
    return f".{fraction}" if fraction else ""
