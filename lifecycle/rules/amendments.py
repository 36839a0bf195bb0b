"""Events about other events: retractions and confirmations."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from lifecycle.events import Confirmation, ContractEvent, MeterRead, MoveOut, PlanChange, Retraction
from lifecycle.rules.state import Outcome

Amendment = Retraction | Confirmation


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
        if isinstance(target, MeterRead | PlanChange | MoveOut):
            by_id[name] = replace(target, confirmed=True)
        else:
            outcome.refuse(amendment, "nothing_to_confirm", f"event {name} closes no period")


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
