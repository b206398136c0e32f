"""Time is whole nanoseconds since the Unix epoch. Days are Toronto's."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

MILLISECOND = 1_000_000
SECOND = 1_000_000_000
NEVER = 2**63 - 1
TORONTO = ZoneInfo("America/Toronto")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(seconds: float) -> int:
    return round(seconds * 1000) * MILLISECOND


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return (_EPOCH + timedelta(microseconds=time_ns // 1000)).astimezone(TORONTO)


def toronto_date(time_ns: int) -> date:
    return to_datetime(time_ns).date()


def at(day: date, time_of_day: time = time.min) -> int:
    return from_datetime(datetime.combine(day, time_of_day, TORONTO))


def next_at(time_of_day: time, after_ns: int) -> int:
    """The first moment after `after_ns` at which Toronto's clocks show `time_of_day`."""
    today = toronto_date(after_ns)
    moment = at(today, time_of_day)
    return moment if moment > after_ns else at(today + timedelta(days=1), time_of_day)
