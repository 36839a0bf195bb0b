"""One contract's decider: facts in, decisions out, from a snapshot where that is enough."""

from collections.abc import Sequence

from msgspec.structs import replace

from lifecycle.interface.events import (
    ContractEvent,
    MeterRead,
    MoveOut,
    PlanChange,
    Renewal,
    Signup,
    Takeover,
)
from lifecycle.journal.arrival_groups import shared_out
from lifecycle.journal.checkpoints import ENTRIES_APART, Checkpoint, events_in, refold_from
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    Ledger,
    OldBills,
    Parked,
    PrimeCode,
    Row,
    code_key,
    post,
)
from lifecycle.journal.reconciling import RECONCILE_BILL, reconcile_decisions
from lifecycle.journal.records import Action, CodeAssigned, Entry, Fact, Repriced, encode
from lifecycle.journal.snapshot import (
    SNAPSHOT_LAYOUT,
    History,
    Snapshot,
    bears_on,
    open_rows,
    stays_open,
)
from lifecycle.reference import (
    Reference,
    repriced_month,
)
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import advance, fold
from lifecycle.rules.old_bills import recorded_old_bills
from lifecycle.rules.resuming import can_resume, resume
from lifecycle.rules.state import NeedsHistoryError, Outcome

__all__ = [
    "ACKNOWLEDGE",
    "RETRY",
    "SNAPSHOT_LAYOUT",
    "WRITE_OFF",
    "Account",
    "Change",
    "History",
    "Snapshot",
    "open_rows",
]

RETRY = "retry"
WRITE_OFF = "write_off_code"
ACKNOWLEDGE = "acknowledge_alert"


Change = tuple[Row | None, Decision]  # the row that stood before, and the decision
_Refolded = tuple[Outcome, Ledger, list[Decision]]


class Account:
    """Raises NeedsHistoryError when the snapshot is not enough. Set `recent` to the entries since
    its first checkpoint and call again; failing that, set `history`."""

    __slots__ = ("history", "recent", "snapshot")

    def __init__(self, snapshot: Snapshot, history: History | None) -> None:
        self.snapshot = snapshot
        self.history = history
        self.recent: list[Entry] | None = None

    @classmethod
    def new(cls, reference: Reference) -> "Account":
        return cls(Snapshot(reference=reference.version), History())

    @classmethod
    def restored(cls, history: History) -> "Account":
        """An account whose snapshot was lost. Its next fact is decided on the whole history."""
        snapshot = Snapshot(reference=history.reference, rows=open_rows(history.ledger))
        for row in history.ledger.values():
            if isinstance(row, BillDecision):
                snapshot.cover(row.bill.bill_month)
        snapshot.cover_old_bills(recorded_old_bills(history.ledger))
        return cls(snapshot, history)

    def repricing(self, reference: Reference) -> Repriced | None:
        """The reference items since the last decision that could bear on this contract."""
        snapshot = self.snapshot
        cause, prices = None, {}
        for item in reference.items[snapshot.reference :]:
            if bears_on(item, snapshot, snapshot.plans, reference):
                cause = item.id
                if repriced := repriced_month(item):
                    month, cause = repriced
                    prices[month] = cause
        return Repriced(cause, prices) if cause else None

    def has_seen(self, fact: ContractEvent | Action) -> bool:
        """With only `recent`, an older event passes; deciding it then asks for the history."""
        if isinstance(fact, Action):
            return fact.id in self._history().actions
        if self.history is None:
            if self._is_latest(fact):
                return False
            if self.recent is not None:
                return any(event.id == fact.id for event in events_in(self.recent))
        return fact.id in self._history().events

    def decide(self, fact: Fact, reference: Reference) -> list[Change]:
        if isinstance(fact, CodeAssigned):
            decisions = self._set_code(code_key(fact.number), "owed", "issued", fact.ref)
        elif isinstance(fact, Action) and fact.action == WRITE_OFF:
            decisions = self._set_code(fact.subject or "", "flagged", "written_off")
        elif isinstance(fact, Action) and fact.action == ACKNOWLEDGE:
            decisions = self._acknowledge(fact.subject or "")
        elif isinstance(fact, Action) and fact.action == RECONCILE_BILL:
            decisions = reconcile_decisions(self._history().ledger, fact)
        elif isinstance(fact, Action) and fact.action != RETRY:
            decisions = []
        elif isinstance(fact, Action):
            return self._adopt_all(fact, (), *self._refold_whole((), reference, fact.id))[0]
        elif isinstance(fact, Repriced):
            return self._adopt_all(fact, (), *self._refold((), reference, fact.id))[0]
        else:
            return self._advance(fact, reference)
        return self.adopt(fact, decisions)

    def decide_together(
        self, events: Sequence[ContractEvent], reference: Reference
    ) -> list[list[Change]]:
        """Each event's changes, with nothing decided on only some of the events."""
        snapshot, supply, last = self.snapshot, self.snapshot.supply, events[-1]
        if (
            supply is not None
            and snapshot.last_on is not None
            and not (self.history or snapshot.awaited or self.repricing(reference))
            and can_resume(supply, snapshot.last_on, events)
        ):
            try:
                outcome = resume(supply, snapshot.last_on, events, reference)
                decisions = difference(snapshot.rows, outcome, last.id)
            except NeedsHistoryError:
                self.forget()
            else:
                self._remember(outcome, events, reference)
                return self._adopt_all(last, events, outcome, {}, decisions)
        return self._adopt_all(last, events, *self._refold(events, reference, last.id))

    def recorded(self, entry: Entry, number: int) -> None:
        """Told of each entry that is journalled, to keep the checkpoints a few entries back."""
        snapshot = self.snapshot
        kept = snapshot.checkpoints
        if self.recent is not None:
            self.recent.append(entry)
        if (
            isinstance(entry.fact, MeterRead)
            and not (kept and number < kept[-1].entries + ENTRIES_APART)
            and not (entry.continued or snapshot.awaited)
            and snapshot.supply
            and snapshot.last_on
        ):
            months = snapshot.first_month, snapshot.last_month
            new = Checkpoint(number, snapshot.last_on, *months, encode(snapshot.supply))
            snapshot.checkpoints, self.recent = (*kept[-1:], new), None

    def park(self, fact: Fact, error: str) -> list[Change]:
        """Record the fact with no decision but that the contract is parked."""
        self.forget()
        self.snapshot.checkpoints, self.recent = (), None
        parked = Parked(error)
        return self.adopt(fact, [] if self.snapshot.rows.get(parked.key) == parked else [parked])

    def forget(self) -> None:
        self.snapshot.supply = self.snapshot.last_on = None

    def adopt(self, fact: Fact, decisions: list[Decision]) -> list[Change]:
        rows, history = self.snapshot.rows, self.history
        changes: list[Change] = []
        if history:
            history.note(fact)
        for decision in decisions:
            before = rows.pop(decision.key, None)
            if history:
                before = post(history.ledger, decision)
            if isinstance(decision, OldBills):
                self.snapshot.cover_old_bills(decision)
            if stays_open(decision):
                post(rows, decision)
            changes.append((before, decision))
        return changes

    def _history(self) -> History:
        if self.history is None:
            raise NeedsHistoryError
        return self.history

    def _is_latest(self, event: ContractEvent) -> bool:
        snapshot, supply = self.snapshot, self.snapshot.supply
        if supply is None or snapshot.last_on is None:
            return False
        # An anniversary is often a reading day, and the renewal comes hours before the read.
        return event.date > snapshot.last_on or (
            event.date == snapshot.last_on
            and snapshot.only_renewed
            and isinstance(event, MeterRead)
            and not (supply.waiting or supply.loss)
        )

    def _advance(self, event: ContractEvent, reference: Reference) -> list[Change]:
        snapshot, supply = self.snapshot, self.snapshot.supply
        if not (
            supply is None
            or not self._is_latest(event)
            or isinstance(event, (Signup, Amendment, Takeover))
            or (isinstance(event, MoveOut) and supply.last_day)
            or event.id in snapshot.awaited
            or (snapshot.reference != reference.version and self.repricing(reference))
        ):
            try:
                outcome = advance(supply, event, reference)
                decisions = difference(snapshot.rows, outcome, event.id)
            except NeedsHistoryError:
                self.forget()  # the step may have changed `supply` half way
            else:
                self._remember(outcome, (event,), reference)
                return self.adopt(event, decisions)
        return self._adopt_all(event, (), *self._refold((event,), reference, event.id))[0]

    def _refold(
        self, added: Sequence[ContractEvent], reference: Reference, cause: str
    ) -> _Refolded:
        snapshot = self.snapshot
        if self.history is not None or self.recent is None or not snapshot.checkpoints:
            return self._refold_whole(added, reference, cause)
        start = snapshot.checkpoints[0]
        news = reference.items[snapshot.reference :]
        if any(bears_on(item, start, snapshot.plans, reference) for item in news):
            raise NeedsHistoryError
        refolded = refold_from(start, self.recent, added, snapshot.rows, reference, cause)
        self.snapshot = Snapshot(
            last_on=start.last_on,
            first_month=start.first_month,
            last_month=start.last_month,
            rows=snapshot.rows,
            plans=snapshot.plans,
            checkpoints=(start,),
        )
        self._remember(refolded[0], [*events_in(self.recent), *added], reference)
        return refolded

    def _refold_whole(
        self, added: Sequence[ContractEvent], reference: Reference, cause: str
    ) -> _Refolded:
        history = self._history()
        events = [*history.events.values(), *added]
        outcome = fold(events, reference)
        decisions = difference(history.ledger, outcome, cause)
        awaited = {target_of(e) for e in events if isinstance(e, Amendment)}
        awaited -= {event.id for event in events}
        rows = open_rows(history.ledger)
        self.snapshot = Snapshot(awaited=tuple(sorted(awaited)), rows=rows, plans=())
        self.snapshot.cover_old_bills(recorded_old_bills(rows))
        self.recent = None
        self._remember(outcome, events, reference)
        return outcome, {}, decisions

    def _remember(
        self, outcome: Outcome, events: Sequence[ContractEvent], reference: Reference
    ) -> None:
        snapshot = self.snapshot
        snapshot.supply, snapshot.reference = outcome.supply, reference.version
        for period in outcome.periods:
            snapshot.cover(period.bill_month)
        for event in events:
            if snapshot.last_on is None or event.date > snapshot.last_on:
                snapshot.last_on, snapshot.only_renewed = event.date, isinstance(event, Renewal)
            elif event.date == snapshot.last_on and not isinstance(event, Renewal):
                snapshot.only_renewed = False
            if isinstance(event, (Signup, PlanChange)):
                snapshot.name_plan(event.plan)
        for stay in outcome.stays:
            snapshot.name_plan(stay.plan)

    def _adopt_all(
        self,
        fact: Fact,
        together: Sequence[ContractEvent],
        outcome: Outcome,
        recent_rows: Ledger,
        decisions: list[Decision],
    ) -> list[list[Change]]:
        """`recent_rows` stood before, beyond those that the snapshot or the history knows."""
        shares = shared_out(together, decisions, outcome) if together else [decisions]
        return [
            [(post(recent_rows, row) or before, row) for before, row in self.adopt(each, share)]
            for each, share in zip(together or (fact,), shares, strict=True)
        ]

    def _acknowledge(self, key: str) -> list[Decision]:
        """An alert that needs the clock or another contract has no row: the action is enough."""
        alert = self._history().ledger.get(key)
        if isinstance(alert, Alert) and not alert.acknowledged:
            return [replace(alert, acknowledged=True)]
        return []

    def _set_code(self, key: str, was: str, status: str, ref: str | None = None) -> list[Decision]:
        code = self.snapshot.rows.get(key)
        if isinstance(code, PrimeCode) and code.status == was:
            return [replace(code, status=status, ref=ref or code.ref, waits_for=None)]
        return []
