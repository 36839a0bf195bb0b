"""Works out what one contract's rows would replace or restore, and the retractions that do it."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from handlers.usecases.changes.changing import digest
from lifecycle.interface.events import ContractEvent, Event, Retraction
from lifecycle.reference import Reference
from lifecycle.rules.amendments import Amendment, retracted_ids
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome
from projections.queue.conflicts import conflicts_in

_LONGEST_STEM = 110  # of an id that is given a version


class Mend(Struct, frozen=True):
    """What a row does to the store's own events.

    It `replaces` the `old` events, or `restores` itself and perhaps replaces some too. A fee or
    credit contradicts nothing, so it only stands `beside` another of its day.
    """

    kind: Literal["replaces", "restores", "beside"]
    row: ContractEvent
    old: list[ContractEvent]


class Mending:
    """Works out the retractions that let a file's `rows` stand among a contract's `stored`.

    `sent_as` gives a new id to each row that reuses a stored one with other values.
    """

    def __init__(
        self,
        stored: Sequence[ContractEvent],
        rows: Sequence[ContractEvent],
        reference: Reference,
        today: date,
    ) -> None:
        self._stored = {event.id: event for event in stored}
        self._today = today
        self.sent_as = {
            row: replace(row, id=version_id(row, row))
            for row in rows
            if self._stored.get(row.id, row) != row
        }
        self._rows = {self.sent_as.get(row, row).id: row for row in reversed(rows)}
        sent = (self.sent_as.get(row, row) for row in rows)
        self._events = list((self._stored | {event.id: event for event in sent}).values())
        self.retractions: list[Retraction] = []
        self._restored: set[str] = set()
        self._replaced: dict[str, str] = {}  # a stored event's id, and that of the row for it
        self._restore()
        self._replace(self._earlier_versions())
        self.outcome = fold([*self._events, *self.retractions], reference)
        # Retracting one event can let another stand, which a row may contradict in turn.
        while self._replace(self._contradicted(self.outcome)):
            self.outcome = fold([*self._events, *self.retractions], reference)

    def mends(self) -> list[Mend]:
        found = []
        for name, row in reversed(self._rows.items()):
            old = [self._stored[old] for old, by in self._replaced.items() if by == name]
            if old or name in self._restored:
                found.append(Mend("restores" if name in self._restored else "replaces", row, old))
            elif name not in self._stored and (twins := self._twins_of(row)):
                found.append(Mend("beside", row, twins))
        return found

    def is_new(self, event_id: str) -> bool:
        """Whether an event is one of the rows, and did not count before."""
        return event_id in self._restored or (
            event_id in self._rows and event_id not in self._stored
        )

    def _others(self) -> list[ContractEvent]:
        """The stored events that still count, but for amendments and the rows themselves."""
        void = retracted_ids([*self._events, *self.retractions])
        return [
            event
            for name, event in self._stored.items()
            if name not in void and name not in self._rows and not isinstance(event, Amendment)
        ]

    def _retract(self, event: ContractEvent) -> None:
        # The count makes a later retraction of the same event a new one.
        name = f"retraction-{digest((event.id, len(self._events)))[:12]}"
        about = {"id": name, "contract": event.contract, "retracts": event.id}
        self.retractions.append(Retraction(**about, date=self._today))

    def _restore(self) -> None:
        void = retracted_ids(self._events)
        for name, event in self._stored.items():
            is_in_force = isinstance(event, Retraction) and name not in void | self._rows.keys()
            target = event.retracts if isinstance(event, Retraction) else ""
            if is_in_force and target in self._rows and target in self._stored:
                self._restored.add(target)
                self._retract(event)

    def _replace(self, found: dict[str, str]) -> bool:
        for name in found:
            self._retract(self._stored[name])
        self._replaced |= found
        return bool(found)

    def _earlier_versions(self) -> dict[str, str]:
        """The events that were sent under a row's id, with other values."""
        by_stem = {row.id[:_LONGEST_STEM]: name for name, row in self._rows.items()}
        by_id = {row.id: name for name, row in self._rows.items()}
        found = {
            e.id: by_id.get(e.id) or by_stem.get(e.id.rpartition("~")[0]) for e in self._others()
        }
        return {old: row for old, row in found.items() if row}

    def _contradicted(self, outcome: Outcome) -> dict[str, str]:
        """The events in conflict with a row, and those that were refused where a row is not."""
        others = {event.id: event for event in self._others()}
        found = {}
        for first, second in conflicts_in(outcome.problems):
            for old, row in ((first, second), (second, first)):
                if old in others and row in self._rows:
                    found[old] = row
        refused = {problem.event for problem in outcome.problems}
        taken = {(r.type, r.date): name for name, r in self._rows.items() if name not in refused}
        for old in refused & others.keys():
            if by := taken.get((others[old].type, others[old].date)):
                found.setdefault(old, by)
        return dict(sorted(found.items()))

    def _twins_of(self, row: ContractEvent) -> list[ContractEvent]:
        if not hasattr(row, "amount"):
            return []
        return [e for e in self._others() if (e.type, e.date) == (row.type, row.date)]


def version_id(event: Event, distinction: object) -> str:
    """An id for sending an event again, when the store has already used its own."""
    return f"{event.id[:_LONGEST_STEM]}~{digest(distinction)[:8]}"
