"""Dates as seconds."""

from itertools import permutations

from hawkesdask.events.units import as_seconds

DATES = {
    "1970-01-01T01:00:01.25+01:00": 1.25,
    "1970-01-01 00:00:02-0200": 7202.0,
    "1970-01-01T00:00:03Z": 3.0,
    "1970-01-01 00:00:04": 4.0,
    "1970-01-02": 86400.0,
}


def test_a_date_with_no_zone_is_utc_whatever_comes_before_it():
    for dates in permutations(DATES):
        assert as_seconds(list(dates)).tolist() == [DATES[each] for each in dates]
