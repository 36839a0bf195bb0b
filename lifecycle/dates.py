"""Calendar arithmetic. Months are `YYYY-MM` text, which sorts in date order."""

from calendar import monthrange
from datetime import UTC, date, datetime, timedelta, timezone
from functools import cache, lru_cache

DAY = timedelta(days=1)
JAPAN = timezone(timedelta(hours=9), "JST")
MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOUR = 3600 * 1_000_000


def in_japan(instant: int) -> datetime:
    """The time in Japan at an instant, which is a count of microseconds since 1970 UTC."""
    return (_EPOCH + instant * MICROSECOND).astimezone(JAPAN)


def day_in_japan(instant: int) -> date:
    return _day_of(instant // _HOUR)


@lru_cache(maxsize=64)
def _day_of(hour: int) -> date:
    return in_japan(hour * _HOUR).date()


def instant_of(moment: datetime) -> int:
    """A time as an instant. One with no offset is taken as Japan's."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=JAPAN)) - _EPOCH) // MICROSECOND


@cache
def month_of(day: date) -> str:
    return day.isoformat()[:7]


def is_day(text: str) -> bool:
    """Whether a text is a day that exists, written YYYY-MM-DD."""
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def first_day_of(month: str) -> date:
    return date.fromisoformat(f"{month}-01")


def shift_month(month: str, months: int) -> str:
    year, index = divmod(int(month[:4]) * 12 + int(month[5:]) - 1 + months, 12)
    return f"{year:04}-{index + 1:02}"


def months_between(month: str, later: str) -> int:
    return (int(later[:4]) - int(month[:4])) * 12 + int(later[5:]) - int(month[5:])


@cache
def month_length(day: date) -> int:
    return monthrange(day.year, day.month)[1]


def add_months(day: date, months: int) -> date:
    """The same day of another month (応当日), or that month's last day if it has none."""
    year, index = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, index + 1, min(day.day, monthrange(year, index + 1)[1]))


def last_day_of_year_from(start: date) -> date:
    """民法143条: the day before the anniversary; from 29 February, 28 February."""
    anniversary = add_months(start, 12)
    return anniversary - DAY if anniversary.day == start.day else anniversary
