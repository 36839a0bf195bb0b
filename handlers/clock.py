"""The one place that reads the wall clock."""

import time
from datetime import date, datetime

from lifecycle.dates import DAY, MICROSECOND, day_in_japan, instant_of
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence


def now() -> int:
    """Microseconds since 1970 UTC."""
    return time.time_ns() // 1000


def today() -> date:
    return day_in_japan(now())


def parse_instant(text: str, *, start_of_day: bool = False) -> int:
    """ISO 8601, in Japan unless it has an offset. A bare date is that day's end, or start."""
    try:
        moment = datetime.fromisoformat(text)
        to_its_end = len(text) <= len("YYYY-MM-DD") and not start_of_day
        return instant_of(moment + DAY - MICROSECOND if to_its_end else moment)
    except (ValueError, OverflowError):
        raise InvalidEventError(Sentence("refused.no_time", given=repr(text[:40]))) from None
