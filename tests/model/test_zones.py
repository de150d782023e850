from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dbconnector.model.zones import local_times, to_local, to_utc

# For each zone, an instant near a change: by an hour, by half of one, by a whole day, and at the calendar's ends.
CHANGES = [
    ("America/New_York", datetime(2025, 3, 9, 7)),
    ("America/New_York", datetime(2025, 11, 2, 6)),
    ("Europe/London", datetime(2025, 3, 30, 1)),
    ("Australia/Lord_Howe", datetime(2025, 4, 5, 15)),
    ("Pacific/Apia", datetime(2011, 12, 30, 10)),
    ("America/New_York", datetime(9999, 12, 31, 4)),
    ("Asia/Tokyo", datetime(1, 1, 1, 20)),
]


@pytest.mark.parametrize(("name", "change"), CHANGES)
@given(minutes=st.integers(-19 * 60, 19 * 60))
def test_every_local_time_is_among_those_of_its_own_instant(name, change, minutes):
    zone, local = ZoneInfo(name), change + timedelta(minutes=minutes)
    found, _ = local_times(utc := to_utc(local, zone), zone)
    assert local in found
    assert {to_utc(each, zone) for each in found} == {utc}


@given(st.datetimes(datetime(1800, 1, 1), datetime(2200, 1, 1)))
def test_an_instant_becomes_the_time_that_a_clock_there_shows(utc):
    zone = ZoneInfo("America/New_York")
    assert to_local(utc, zone) == utc.replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
