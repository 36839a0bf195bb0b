"""Events about other events: retractions and confirmations."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Literal

from msgspec.structs import replace

from lifecycle.alerts import HOLDS, ConfirmableReason
from lifecycle.interface.events import (
    Confirmation,
    ContractEvent,
    Credit,
    MeterRead,
    MoveOut,
    PlanChange,
    Retraction,
    Takeover,
)
from lifecycle.pricing.period import PASSED_BY_FLAG
from lifecycle.reference import Reference
from lifecycle.rules.state import Outcome
from lifecycle.wording import Sentence

Amendment = Retraction | Confirmation
CONFIRMABLE: tuple[ConfirmableReason, ...] = tuple(
    reason for reason, hold in HOLDS.items() if hold.confirmable
)

_BEYOND_THE_FLAG = tuple(reason for reason in CONFIRMABLE if reason not in PASSED_BY_FLAG)
_Closing = MeterRead | PlanChange | MoveOut
# A day and its reading. A move-out that has no reading takes that of any read of its day.
_Subject = tuple[date, int | Literal["any read"] | None]


def target_of(amendment: Amendment) -> str:
    """The id of the event that a retraction or a confirmation is about."""
    return amendment.retracts if isinstance(amendment, Retraction) else amendment.confirms


def standing_events(
    events: Sequence[ContractEvent], outcome: Outcome | None = None
) -> list[ContractEvent]:
    """The events that still count, in recorded order. Notes in `outcome` what was confirmed."""
    amendments = [event for event in events if isinstance(event, Amendment)]
    if not amendments:
        return list(events)
    outcome = outcome or Outcome(Reference())
    by_id = {event.id: event for event in events}
    void = _settle_retractions(amendments, outcome)
    confirmed: defaultdict[_Subject, set[ConfirmableReason]] = defaultdict(set)
    for amendment in amendments:
        if amendment.id in void:
            continue
        name = target_of(amendment)
        target = by_id.get(name)
        if target is None:
            outcome.refuse(
                amendment, "awaiting_event", Sentence("stored.problem.awaiting_event", event=name)
            )
        elif isinstance(amendment, Retraction):
            continue
        elif isinstance(target, Credit | Takeover):
            if "doubtful_credit" in (amendment.reasons or CONFIRMABLE):
                outcome.confirmed_for[name] = ("doubtful_credit",)
        elif isinstance(target, _Closing):
            if amendment.reasons is None:
                by_id[name] = replace(target, confirmed=True)
            confirmed[target.date, target.reading].update(amendment.reasons or _BEYOND_THE_FLAG)
            if isinstance(target, MoveOut) and target.reading is None:
                confirmed[target.date, "any read"].update(amendment.reasons or _BEYOND_THE_FLAG)
        else:
            outcome.refuse(
                amendment,
                "nothing_to_confirm",
                Sentence("stored.problem.nothing_to_confirm", event=name),
            )
    if confirmed:
        _note_confirmed(by_id.values(), confirmed, outcome)
    return [e for e in by_id.values() if e.id not in void and not isinstance(e, Amendment)]


def _note_confirmed(
    events: Iterable[ContractEvent],
    confirmed: defaultdict[_Subject, set[ConfirmableReason]],
    outcome: Outcome,
) -> None:
    """Pass the confirmed reasons for every event with the confirmed day and reading.

    Which of those events closes the period depends on the order of arrival.
    """
    for event in events:
        if not isinstance(event, _Closing):
            continue
        reasons = confirmed[event.date, event.reading]
        if isinstance(event, MeterRead):
            reasons = reasons | confirmed[event.date, "any read"]
        if reasons:
            outcome.confirmed_for[event.id] = tuple(sorted(reasons))


def retracted_ids(events: Sequence[ContractEvent]) -> set[str]:
    """The ids of the events that are retracted, among a contract's."""
    return _settle_retractions(events, Outcome(Reference()))


def _settle_retractions(events: Sequence[ContractEvent], outcome: Outcome) -> set[str]:
    """The ids of the events that are retracted.

    A retraction can itself be retracted, so each is settled after all that are aimed at it.
    """
    retractions = {event.id: event for event in events if isinstance(event, Retraction)}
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
            outcome.refuse(retraction, "conflict", Sentence("stored.problem.retracts_itself"))
    return void
