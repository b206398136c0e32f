from datetime import UTC, date, datetime, time, timedelta

import exchange_calendars
import pytest

from firmup_domain import calendar
from firmup_domain.clock import SECOND, from_datetime

HOUR = 3600 * SECOND


def test_sixty_years_agree_with_exchange_calendars():
    first, last = date(2000, 1, 1), date(2059, 12, 31)
    schedule = exchange_calendars.get_calendar("XTSE", start=first, end=last).schedule
    expected = {row.Index.date().isoformat(): (row.open.value, row.close.value) for row in schedule.itertuples()}
    days = [calendar.day(first + timedelta(days=n)) for n in range((last - first).days + 1)]
    assert {day.date: (day.open_ns, day.close_ns) for day in days if day.trading} == expected


@pytest.mark.parametrize(("on", "hours"), [(date(2026, 3, 8), 23), (date(2026, 11, 1), 25), (date(2026, 12, 25), 24)])
def test_always_open_trades_from_midnight_to_midnight(on, hours):
    day = calendar.day(on, "always")
    assert day.trading
    assert day.entry_ns == day.open_ns == day.start_ns
    assert day.close_ns == day.end_ns == day.start_ns + hours * HOUR


def test_an_early_close_leaves_entry_and_the_cross_where_they_are():
    day = calendar.day(date(2026, 12, 24), "XTSE", time(9, 10), time(16, 20))
    moments = (day.entry_ns, day.vwap_match_ns, day.close_ns, day.vwap_correction_ns)
    in_utc = [(12, 0), (14, 10), (18, 0), (21, 20)]
    assert list(moments) == [from_datetime(datetime(2026, 12, 24, *clock, tzinfo=UTC)) for clock in in_utc]


def test_the_next_trading_day_skips_weekends_and_holidays():
    assert calendar.next_trading_day(date(2026, 12, 24)) == date(2026, 12, 29)
    assert calendar.next_trading_day(date(2026, 12, 24), "always") == date(2026, 12, 25)


@pytest.mark.parametrize(
    ("traded", "settles"),
    [
        ("2026-09-29", "2026-10-01"),
        ("2026-09-30", "2026-10-01"),
        ("2026-11-10", "2026-11-12"),
        ("2026-12-24", "2026-12-29"),
        ("2026-03-06", "2026-03-09"),
        ("2026-03-07", "2026-03-09"),  # a Saturday, on a venue that is always open
        ("2028-09-29", "2028-10-03"),  # September 30 is a Saturday
        ("2029-11-09", "2029-11-13"),  # November 11 is a Sunday
        ("2024-05-24", "2024-05-28"),  # the last day of T+2
        ("2024-05-27", "2024-05-28"),
        ("2020-09-28", "2020-09-30"),  # not yet a holiday
        ("2011-06-06", "2011-06-09"),
    ],
)
def test_settlement(traded, settles):
    assert calendar.settlement_date(date.fromisoformat(traded)).isoformat() == settles
