"""The two ways to run the step function: over a whole history, or on from a snapshot."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from lifecycle.interface.events import ContractEvent
from lifecycle.reference import Reference
from lifecycle.rules.amendments import standing_events
from lifecycle.rules.billing import bill_periods
from lifecycle.rules.days import step
from lifecycle.rules.opening import open_contract
from lifecycle.rules.state import Outcome, Run, Supply

_date = attrgetter("date")


def fold(events: Sequence[ContractEvent], reference: Reference) -> Outcome:
    """What one contract owes, given its events in recorded order."""
    outcome = Outcome(reference=reference, events=events)
    run, rest = open_contract(standing_events(events, outcome), reference, outcome)
    if run:
        for day, same_day in groupby(sorted(rest, key=_date), key=_date):
            step(run, day, list(same_day))
        bill_periods(run)
    return outcome


def advance(supply: Supply, event: ContractEvent, reference: Reference) -> Outcome:
    """What an event later than all others adds. Changes `supply`; may raise NeedsHistoryError."""
    run = Run(supply, Outcome(resumed=True, supply=supply, reference=reference), reference)
    step(run, event.date, (event,))
    bill_periods(run)
    return run.outcome
