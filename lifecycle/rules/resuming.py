"""Folding several events on from a supply, in any order of arrival."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from operator import attrgetter

from lifecycle.dates import DAY
from lifecycle.interface.events import ContractEvent, MoveOut, Signup, Takeover
from lifecycle.reference import Reference
from lifecycle.rules.amendments import Amendment, standing_events, target_of
from lifecycle.rules.billing import bill_periods
from lifecycle.rules.days import step
from lifecycle.rules.state import NeedsHistoryError, Outcome, Run, Supply

_date = attrgetter("date")


def can_resume(supply: Supply, last_on: date, events: Sequence[ContractEvent]) -> bool:
    """Whether the events bear only on each other and on the days after `last_on`."""
    if supply.billed_through:  # a change to the history is judged on all of it
        last_on = max(last_on, supply.billed_through + DAY)
    ids = {event.id for event in events}
    endings = sum(isinstance(event, MoveOut) for event in events)
    return endings <= (supply.last_day is None) and all(
        target_of(event) in ids
        if isinstance(event, Amendment)
        else event.date > last_on and not isinstance(event, Signup | Takeover)
        for event in events
    )


def resume(
    supply: Supply, last_on: date, events: Sequence[ContractEvent], reference: Reference
) -> Outcome:
    """What the events add to `supply`, which they change. May raise NeedsHistoryError."""
    if not can_resume(supply, last_on, events):
        raise NeedsHistoryError
    run = Run(supply, Outcome(resumed=True, supply=supply, reference=reference), reference)
    for day, same_day in groupby(sorted(standing_events(events, run.outcome), key=_date), _date):
        step(run, day, list(same_day))
    bill_periods(run)
    return run.outcome
