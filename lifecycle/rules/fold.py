"""The ways to run the step function: over a whole history, or on from a snapshot."""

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
from lifecycle.rules.opening import open_contract
from lifecycle.rules.state import NeedsHistoryError, Outcome, Run, Supply

_date = attrgetter("date")


def fold(events: Sequence[ContractEvent], reference: Reference) -> Outcome:
    """What one contract owes, given its events in recorded order."""
    outcome = Outcome(reference=reference, events=events)
    run, rest = open_contract(standing_events(events, outcome), reference, outcome)
    if run:
        _apply_and_bill(run, rest)
    return outcome


def advance(supply: Supply, event: ContractEvent, reference: Reference) -> Outcome:
    """What an event later than all others adds. Changes `supply`; may raise NeedsHistoryError."""
    run = Run(supply, Outcome(resumed=True, supply=supply, reference=reference), reference)
    step(run, event.date, (event,))
    bill_periods(run)
    return run.outcome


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
    _apply_and_bill(run, standing_events(events, run.outcome))
    return run.outcome


def _apply_and_bill(run: Run, events: Sequence[ContractEvent]) -> None:
    for day, same_day in groupby(sorted(events, key=_date), key=_date):
        step(run, day, list(same_day))
    bill_periods(run)
