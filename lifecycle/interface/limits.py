"""Bounds on what comes in, the same at every way in. Field bounds are on the event structs."""

import re
from datetime import date, timedelta
from decimal import Decimal

from lifecycle.errors import refusal
from lifecycle.wording import Sentence

MAX_EVENT_BYTES = 32 * 1024
MAX_EVENTS_PER_CONTRACT = 5000
MAX_DAYS_AHEAD = 400
MAX_DAYS_BILLED_AHEAD = 180  # a wrong year in `billed_through` would silence a year of bills
MAX_SUBSIDY = Decimal(100)
CODES_AHEAD = timedelta(days=60)  # a term further off may be a slip, so its code stays in the pool
FIRST_DAY = date(1990, 1, 1)
LAST_DAY = date(2099, 12, 31)
MONTH_PATTERN = "^[0-9]{4}-(0[1-9]|1[0-2])$"


def month_fault(month: str) -> Sentence | None:
    """What to write instead, if this is not a month of the years that the service knows."""
    if not re.fullmatch(MONTH_PATTERN, month):
        return Sentence("stored.event.write_month")
    if not FIRST_DAY.year <= int(month[:4]) <= LAST_DAY.year:
        return Sentence("refused.month_range", first=FIRST_DAY.year, last=LAST_DAY.year)
    return None


def checked_month(month: str) -> str:
    """Return a month as it was given, or raise InvalidEventError."""
    if fault := month_fault(month):
        raise refusal("month", fault)
    return month


def id_reused(event_id: str) -> Sentence:
    return Sentence("stored.event.id_reused", event=event_id)


def contract_full() -> Sentence:
    cause = Sentence("stored.event.contract_full", limit=MAX_EVENTS_PER_CONTRACT)
    return Sentence("stored.field", field="contract", cause=cause)
