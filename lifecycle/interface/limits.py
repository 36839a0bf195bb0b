"""Bounds on what comes in, the same at every way in. Field bounds are on the event structs."""

from datetime import date, timedelta
from decimal import Decimal

MAX_EVENT_BYTES = 32 * 1024
MAX_EVENTS_PER_CONTRACT = 5000
MAX_DAYS_AHEAD = 400
MAX_DAYS_BILLED_AHEAD = 180  # a wrong year in `billed_through` would silence a year of bills
MAX_SUBSIDY = Decimal(100)
CODES_AHEAD = timedelta(days=60)  # a term further off may be a slip, so its code stays in the pool
FIRST_DAY = date(1990, 1, 1)
LAST_DAY = date(2099, 12, 31)


def id_reused(event_id: str) -> str:
    return f"id: {event_id} was already used with other content; retract it and use a new id"


def contract_full() -> str:
    return f"contract: already holds {MAX_EVENTS_PER_CONTRACT:,} events, which is the limit"
