"""Works out which of a contract's events the old system billed on.

Until a store is live its history may still be arriving, in any order, so the ledger cannot say what
the old system billed. The events can: it billed on them as they were before they were mended.
"""

from collections.abc import Sequence
from datetime import timedelta

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import (
    OPERATOR,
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
    export = _Export(events, reference)
    signups = export.before_mending([event for event in events if isinstance(event, Signup)])
    supply = fold(signups, reference).supply
    if supply is None or supply.billed_through is None:
        return signups
    last_day = supply.billed_through + DAY  # some plans read the meter the day after a period
    others = [event for event in events if not isinstance(event, Signup | Amendment | Takeover)]
    history = export.before_mending([event for event in others if event.date <= last_day])
    # An estimate that a real read of its day replaces may have been billed first.
    estimated = {e.date for e in history if isinstance(e, MeterRead) and e.estimated}
    return signups + [
        event
        for event in history
        if not (isinstance(event, MeterRead) and event.date in estimated and not event.estimated)
    ]


class _Export:
    """A contract's events in recorded order, and which of them are retracted."""

    def __init__(self, events: Sequence[ContractEvent], reference: Reference) -> None:
        self._events = events
        self._reference = reference
        self._standing = {event.id: event for event in standing_events(events)}
        self._places = {event.id: place for place, event in enumerate(events)}
        self._retracted_at = {
            event.retracts: place
            for place, event in enumerate(events)
            if isinstance(event, Retraction)
        }

    def before_mending(self, events: Sequence[ContractEvent]) -> list[ContractEvent]:
        """Put the originals among these events back, and leave out what mends them."""
        kept: list[ContractEvent] = []
        originals: list[ContractEvent] = []
        for event in sorted(events, key=lambda event: not self._followed_its_retraction(event)):
            if any(_mends(event, original) for original in originals):
                continue
            if event.id in self._standing:
                kept.append(event)
            elif self._is_original(event):
                originals.append(event)
                kept.append(self._with_cut_over(event) if isinstance(event, Signup) else event)
        return kept

    def _followed_its_retraction(self, event: ContractEvent) -> bool:
        if event.id in self._standing:
            return False
        return self._retracted_at[event.id] < self._places[event.id]

    def _is_original(self, event: ContractEvent) -> bool:
        """Whether the old system billed on this retracted event, as far as can be told."""
        if event.source == OPERATOR:
            return False  # it was entered here, and taken back
        if self._followed_its_retraction(event):
            return True
        if isinstance(event, Signup):
            earlier = self._events[: self._retracted_at[event.id]]
            if not any(isinstance(other, MeterRead | MoveOut) for other in earlier):
                return False  # it was mended before any history rested on it
        # Nor did it bill on a row that could not apply, such as another contract's.
        on_arrival = fold(self._events[: self._places[event.id] + 1], self._reference)
        return all(p.event != event.id or p.code == "awaiting_signup" for p in on_arrival.problems)

    def _with_cut_over(self, original: Signup) -> Signup:
        """Take `billed_through` from the signup that stands, unless that has only forgotten it."""
        mended = next((e for e in self._standing.values() if isinstance(e, Signup)), None)
        if mended is None:
            return original
        updated = replace(original, billed_through=mended.billed_through)
        as_mended = replace(updated, id=mended.id, source=mended.source, note=mended.note)
        return updated if mended.billed_through or as_mended == mended else original


def as_old_system_billed(exported: Sequence[ContractEvent], reference: Reference) -> Outcome:
    """Fold the exported events. An estimate stays as it was billed, if we took the real reading."""
    outcome = fold(exported, reference)
    historical = [period for period in outcome.periods if period.historical]
    if not any(period.shared for period in historical):
        return outcome
    last_day = max(period.closed_on for period in historical)
    return fold([event for event in exported if event.date <= last_day], reference)


def _mends(event: ContractEvent, original: ContractEvent) -> bool:
    if type(event) is not type(original):
        return False
    return isinstance(event, Signup | MoveOut) or abs(event.date - original.date) <= _NEAR
