"""Events that arrive together out of date order are decided together, with no step in between."""

from collections.abc import Sequence
from datetime import date
from itertools import accumulate

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.decisions import BillDecision, Decision, Problem, bill_key
from lifecycle.rules.amendments import Amendment
from lifecycle.rules.state import Outcome


def is_on_time(event: ContractEvent, last_on: date | None) -> bool:
    """Whether an event is dated after all that the contract has, and amends none of them."""
    return not isinstance(event, Amendment) and (last_on is None or event.date > last_on)


def with_none_earlier_behind(events: Sequence[ContractEvent]) -> frozenset[str]:
    """The ids of the queued events that no event further back in the queue is dated before."""
    ids, earliest = [], date.max
    for event in reversed(events):
        if event.date <= earliest:
            earliest = event.date
            ids.append(event.id)
    return frozenset(ids)


def group_size(events: Sequence[ContractEvent], last_on: date | None) -> int:
    """How many of the queued events to decide as one step.

    An event in date order goes alone. Otherwise the group runs through the last that is not.
    """
    first = events[0]
    if is_on_time(first, last_on) and all(first.date <= event.date for event in events):
        return 1
    latest = accumulate((event.date for event in events), max, initial=last_on or date.min)
    late = (
        number
        for number, (event, before) in enumerate(zip(events, latest, strict=False), 1)
        if event.date <= before or isinstance(event, Amendment)
    )
    return max(late, default=1)


def decisions_by_event(
    events: Sequence[ContractEvent], decisions: Sequence[Decision], outcome: Outcome
) -> list[list[Decision]]:
    """Share a group's decisions among its events, so that each entry has its own.

    An event gets the bill that it closes and the rows that rest on it. Of the rest, a bill taken
    back goes with the first event and all else with the last.
    """
    place = {event.id: number for number, event in enumerate(events)}
    grounds = {key: ids[-1] for key, ids in outcome.grounds.items()}
    grounds |= {bill_key(p.bill): p.period.events[-1] for p in outcome.priced if p.period.events}
    shares: list[list[Decision]] = [[] for _ in events]
    for row in decisions:
        ground = row.event if isinstance(row, Problem) else grounds.get(row.key, "")
        taken_back = isinstance(row, BillDecision) and not row.stands
        shares[0 if taken_back else place.get(ground, -1)].append(row)
    return shares
