"""Suggests an estimated reading (推定検針) for a meter that was not read."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from lifecycle.dates import month_of
from lifecycle.journal.decisions import PARKED_KEY
from lifecycle.pricing.period import Period
from lifecycle.rules.fold import fold
from lifecycle.rules.usage import expected_usage
from lifecycle.store.store import Store
from projections.history.known_history import KnownHistory, load_pasts
from projections.months.reads import MissingRead


class Estimate(NamedTuple):
    contract: str
    date: dt.date
    previous_reading: int
    reading: int
    usage: int


async def estimates_for(store: Store, unread: Sequence[MissingRead]) -> dict[str, Estimate]:
    """An estimate for each contract's expected reading day, where there is ground for one."""
    pasts = await load_pasts(store, [row.contract for row in unread], skip_gaps=True)
    found = (
        _estimate(pasts[row.contract], row.expected_on) for row in unread if row.contract in pasts
    )
    return {estimate.contract: estimate for estimate in found if estimate}


def _estimate(past: KnownHistory, day: dt.date) -> Estimate | None:
    """The last reading plus the usage that the rules expect of this contract in that season.

    A contract with no usage of its own, and none stated at signup, gets no estimate.
    """
    if PARKED_KEY in past.ledger:
        return None
    supply = fold(past.events, past.reference).supply
    if supply is None or supply.last_day or supply.reading is None or supply.usage is None:
        return None
    if day <= supply.period_start or (supply.exchange and supply.exchange.on >= day):
        return None
    tariff = past.reference.rules(supply.stay.plan, day)
    ends_period = tariff.periods.reading_day == "ends_period"
    period = Period(
        plan=supply.stay.plan,
        stay_start=supply.stay.start,
        start=supply.period_start,
        end=day,
        days=(day - supply.period_start).days + int(ends_period),
        closed_on=day,
        bill_month=month_of(day),
        regular=True,
        usage=None,
        events=[],
    )
    expected = expected_usage(supply, period, tariff.holds)
    if expected.basis == "household":
        return None
    usage = max(expected.usage - supply.usage, 0)  # an exchanged meter had measured some of it
    reading = supply.reading + usage
    if supply.reading < supply.turn:
        reading %= supply.turn
    return Estimate(past.contract, day, supply.reading, reading, usage)
