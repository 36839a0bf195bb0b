"""What became of an event."""

from collections.abc import Collection
from typing import Literal

from msgspec import Struct

from lifecycle.interface.views import BillView, ProblemView
from lifecycle.journal.decisions import PARKED_KEY
from lifecycle.rules.amendments import Amendment, retracted_ids
from projections.history.known_history import KnownHistory
from projections.history.replay import ChangeView, replay

# Fuel prices may be `waiting` for approval, or `unused`: replaced, rejected or taken back.
State = Literal["applied", "problem", "retracted", "parked", "pending", "waiting", "unused"]


class EventOutcome(Struct, frozen=True):
    """What became of an event.

    `changes` is what recording it decided; `bills` are those it touched, as they stand now.
    """

    state: State
    problem: ProblemView | None
    changes: list[ChangeView]
    bills: list[BillView]


def outcomes(past: KnownHistory, event_ids: Collection[str]) -> dict[str, EventOutcome]:
    """What became of each of these events that the journal holds."""
    told = replay(past)
    amendments = {event.id for event in past.events if isinstance(event, Amendment)}
    retracted = retracted_ids(past.events) - amendments
    changes: dict[str, list[ChangeView]] = {e.id: [] for e in past.events if e.id in event_ids}
    for step in told.steps:
        if step.id in changes and (step.date or step.type == "code_assigned"):
            changes[step.id] += step.changes
    problems = {problem.event: problem for problem in told.view.problems}

    def state_of(event_id: str) -> State:
        if told.view.parked and not any(change.row != PARKED_KEY for change in changes[event_id]):
            return "parked"
        if event_id in retracted:
            return "retracted"
        return "problem" if event_id in problems else "applied"

    return {
        event_id: EventOutcome(
            state=state_of(event_id),
            problem=problems.get(event_id),
            changes=made,
            bills=[bill for bill in told.view.bills if any(c.bill == bill.id for c in made)],
        )
        for event_id, made in changes.items()
    }
