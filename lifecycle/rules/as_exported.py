"""Works out which of a contract's events the old system billed on.

Until a store is live its history may still be arriving, in any order, so the ledger cannot say what
the old system billed. The events can: it billed on them as they were before they were mended.
"""

from collections.abc import Sequence
from datetime import timedelta

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import (
    ContractEvent,
    MeterRead,
    MoveOut,
    Retraction,
    Signup,
    Takeover,
)
from lifecycle.reference import Reference
from lifecycle.rules.amendments import Amendment, standing_events
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome

_NEAR = timedelta(days=15)  # half a reading cycle: a mended event is no further from the first


def exported_events(events: Sequence[ContractEvent], reference: Reference) -> list[ContractEvent]:
    """The history's events, with each retracted one in place of those that mend it."""
    signups = [event for event in events if isinstance(event, Signup)]
    last_day = max(signup.billed_through or signup.date for signup in signups) + DAY
    standing = {event.id for event in standing_events(events, Outcome())}
    places = {event.id: place for place, event in enumerate(events)}
    retracted_at = {e.retracts: places[e.id] for e in events if isinstance(e, Retraction)}

    def came_after_its_retraction(event: ContractEvent) -> bool:
        return event.id not in standing and retracted_at[event.id] < places[event.id]

    def is_original(event: ContractEvent) -> bool:
        """Whether the old system billed on this retracted event, as far as can be told."""
        if came_after_its_retraction(event):
            return True
        if isinstance(event, Signup):
            before = events[: retracted_at[event.id]]
            if not any(isinstance(other, MeterRead | MoveOut) for other in before):
                return False  # it was mended before any history rested on it
        return _applied_on_arrival(event, events[: places[event.id] + 1], reference)

    history = [
        event
        for event in events
        if event.date <= last_day and not isinstance(event, Amendment | Takeover)
    ]
    history.sort(key=lambda event: not came_after_its_retraction(event))
    exported: list[ContractEvent] = []
    originals: list[ContractEvent] = []
    for event in history:
        if any(_mends(event, original) for original in originals):
            continue
        if event.id not in standing:
            if not is_original(event):
                continue
            originals.append(event)
            if isinstance(event, Signup):
                event = _with_mended_cut_over(event, [s for s in signups if s.id in standing])
        exported.append(event)
    estimated = {e.date for e in exported if isinstance(e, MeterRead) and e.estimated}
    return [
        event
        for event in exported
        if not (isinstance(event, MeterRead) and event.date in estimated and not event.estimated)
    ]


def as_old_system_billed(exported: Sequence[ContractEvent], reference: Reference) -> Outcome:
    """Fold the exported events. An estimate stays as it was billed, if we took the real reading."""
    outcome = fold(exported, reference)
    historical = [period for period in outcome.periods if period.historical]
    if not any(period.shared for period in historical):
        return outcome
    last_day = max(period.closed_on for period in historical)
    return fold([event for event in exported if event.date <= last_day], reference)


def _applied_on_arrival(
    event: ContractEvent, so_far: Sequence[ContractEvent], reference: Reference
) -> bool:
    """A row that conflicted, or went to the wrong contract, was never the old system's."""
    problems = fold(so_far, reference).problems
    return not any(p.event == event.id and p.code != "awaiting_signup" for p in problems)


def _mends(event: ContractEvent, original: ContractEvent) -> bool:
    if type(event) is not type(original):
        return False
    return isinstance(event, Signup | MoveOut) or abs(event.date - original.date) <= _NEAR


def _with_mended_cut_over(original: Signup, standing: Sequence[Signup]) -> Signup:
    """Take `billed_through` from the signup that stands, unless that one has only forgotten it."""
    if not standing:
        return original
    mended = standing[0]
    updated = replace(original, billed_through=mended.billed_through)
    is_only_change = (
        replace(updated, id=mended.id, source=mended.source, note=mended.note) == mended
    )
    return updated if mended.billed_through or is_only_change else original
