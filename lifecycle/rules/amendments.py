"""Events about other events: retractions and confirmations."""

from collections import Counter
from collections.abc import Sequence
from typing import get_args

from msgspec.structs import replace

from lifecycle.interface.events import (
    ConfirmableReason,
    Confirmation,
    ContractEvent,
    MeterRead,
    MoveOut,
    PlanChange,
    Retraction,
)
from lifecycle.pricing.period import PASSED_BY_FLAG
from lifecycle.rules.state import Outcome

Amendment = Retraction | Confirmation
CONFIRMABLE: tuple[ConfirmableReason, ...] = get_args(ConfirmableReason)

_BEYOND_THE_FLAG = tuple(reason for reason in CONFIRMABLE if reason not in PASSED_BY_FLAG)
_Closing = MeterRead | PlanChange | MoveOut


def target_of(amendment: Amendment) -> str:
    return amendment.retracts if isinstance(amendment, Retraction) else amendment.confirms


def standing_events(events: Sequence[ContractEvent], outcome: Outcome) -> list[ContractEvent]:
    """The events that count, as amended, in recorded order."""
    amendments = [event for event in events if isinstance(event, Amendment)]
    if not amendments:
        return list(events)
    by_id = {event.id: event for event in events}
    void = _retracted_ids({e.id: e for e in amendments if isinstance(e, Retraction)}, outcome)
    for amendment in amendments:
        if amendment.id not in void:
            _amend(by_id, amendment, outcome)
    return [e for e in by_id.values() if e.id not in void and not isinstance(e, Amendment)]


def _amend(by_id: dict[str, ContractEvent], amendment: Amendment, outcome: Outcome) -> None:
    name = target_of(amendment)
    target = by_id.get(name)
    if target is None:
        outcome.refuse(amendment, "awaiting_event", f"event {name} has not arrived")
    elif isinstance(amendment, Confirmation):
        if isinstance(target, _Closing):
            reasons = amendment.reasons or _BEYOND_THE_FLAG
            if amendment.reasons is None:
                by_id[name] = replace(target, confirmed=True)
            for event in by_id.values():
                if isinstance(event, _Closing) and _same_reading(event, target):
                    so_far = outcome.confirmed_for.get(event.id, ())
                    outcome.confirmed_for[event.id] = so_far + reasons
        else:
            outcome.refuse(amendment, "nothing_to_confirm", f"event {name} closes no period")


def _same_reading(event: _Closing, target: _Closing) -> bool:
    """Which of these closes the period depends on the order of arrival, so all are confirmed."""
    if event.date != target.date:
        return False
    takes_the_read = isinstance(target, MoveOut) and target.reading is None
    return event.reading == target.reading or (takes_the_read and isinstance(event, MeterRead))


def _retracted_ids(retractions: dict[str, Retraction], outcome: Outcome) -> set[str]:
    """A retraction can be retracted, so each is settled after all that are aimed at it."""
    aimed_at = Counter(retraction.retracts for retraction in retractions.values())
    ready = [name for name in retractions if not aimed_at[name]]
    void: set[str] = set()
    while ready:
        name = ready.pop()
        target = retractions[name].retracts
        if name not in void:
            void.add(target)
        aimed_at[target] -= 1
        if target in retractions and not aimed_at[target]:
            ready.append(target)
    for name, retraction in retractions.items():
        if aimed_at[name] and name not in void:
            outcome.refuse(retraction, "conflict", "retracts itself, directly or through others")
    return void
