"""One contract's decider: facts in, decisions out, from a snapshot where that is enough."""

from collections.abc import Sequence

from msgspec.structs import replace

from lifecycle.interface.events import (
    ContractEvent,
    MeterRead,
    MoveOut,
    Signup,
    Takeover,
)
from lifecycle.journal.arrival_groups import decisions_by_event
from lifecycle.journal.checkpoints import (
    ENTRIES_APART,
    Checkpoint,
    Refolded,
    events_in,
    refold_from,
)
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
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
    History,
    Snapshot,
    bears_on,
    open_rows,
    stays_open,
)
from lifecycle.reference import Reference
from lifecycle.reference_items import repriced_month
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import advance, can_resume, fold, resume
from lifecycle.rules.old_bills import recorded_old_bills
from lifecycle.rules.state import NeedsHistoryError, Supply

RETRY = "retry"
WRITE_OFF = "write_off_code"
ACKNOWLEDGE = "acknowledge_alert"


RowChange = tuple[Row | None, Decision]  # the row that stood before, and the decision


class Account:
    """Decides one contract's facts, from its snapshot where that is enough.

    When it is not, a method raises NeedsHistoryError. Set `recent` to the entries since the first
    checkpoint and call again; if that raises too, set `history`.
    """

    __slots__ = ("history", "recent", "snapshot")

    def __init__(self, snapshot: Snapshot, history: History | None) -> None:
        self.snapshot = snapshot
        self.history = history
        self.recent: list[Entry] | None = None

    @classmethod
    def new(cls, reference: Reference) -> "Account":
        """The account of a contract that has no journal yet."""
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
        """The fact to decide first, if new reference data could bear on this contract."""
        snapshot = self.snapshot
        if snapshot.reference == reference.version:
            return None
        cause, prices = None, {}
        for item in reference.items[snapshot.reference :]:
            if bears_on(item, snapshot, snapshot.plans, reference):
                cause = item.id
                if repriced := repriced_month(item):
                    month, cause = repriced
                    prices[month] = cause
        return Repriced(cause, prices) if cause else None

    def has_seen(self, fact: ContractEvent | Action) -> bool:
        """Whether the journal already has a fact with this id.

        With only `recent`, an older event is taken for new; deciding it then asks for the history.
        """
        if isinstance(fact, Action):
            return fact.id in self._history().actions
        if self.history is None:
            if self.snapshot.is_latest(fact):
                return False
            if self.recent is not None:
                return any(event.id == fact.id for event in events_in(self.recent))
        return fact.id in self._history().events

    def decide(self, fact: Fact, reference: Reference) -> list[RowChange]:
        """Decide one fact, and return each decision with the row that it replaces."""
        if isinstance(fact, MeterRead):  # nearly every fact, so it is asked first
            return self._advance(fact, reference)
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
            return self._adopt_refolded(fact, self._refold_whole((), reference, fact.id))
        elif isinstance(fact, Repriced):
            return self._adopt_refolded(fact, self._refold((), reference, fact.id))
        else:
            return self._advance(fact, reference)
        return self.adopt(fact, decisions)

    def decide_group(
        self, events: Sequence[ContractEvent], reference: Reference
    ) -> list[list[RowChange]]:
        """Decide several events as one step, and return the changes that go with each."""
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
                self.snapshot.remember(outcome, events, reference)
                return self._adopt_group(events, Refolded(outcome, {}, decisions))
        return self._adopt_group(events, self._refold(events, reference, last.id))

    def recorded(self, entry: Entry, number: int) -> None:
        """Note that an entry was journalled, and take a checkpoint every few entries."""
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
            new = Checkpoint(
                entries=number,
                last_on=snapshot.last_on,
                first_month=snapshot.first_month,
                last_month=snapshot.last_month,
                encoded_supply=encode(snapshot.supply),
            )
            snapshot.checkpoints, self.recent = (*kept[-1:], new), None

    def park(self, fact: Fact, error: str) -> list[RowChange]:
        """Record the fact with no decision but that the contract is parked."""
        self.forget()
        self.snapshot.checkpoints, self.recent = (), None
        parked = Parked(error)
        return self.adopt(fact, [] if self.snapshot.rows.get(parked.key) == parked else [parked])

    def forget(self) -> None:
        """Drop the cached supply, so that the next event is decided on the history."""
        self.snapshot.supply = self.snapshot.last_on = None

    def adopt(self, fact: Fact, decisions: list[Decision]) -> list[RowChange]:
        """Enter a fact and its decisions in the snapshot, and in the history if it is loaded."""
        rows, history = self.snapshot.rows, self.history
        changes: list[RowChange] = []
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

    def _advance(self, event: ContractEvent, reference: Reference) -> list[RowChange]:
        """Decide one event: from the snapshot if it is in order, and otherwise by a refold."""
        snapshot, supply = self.snapshot, self.snapshot.supply
        if (
            supply is not None
            and self.snapshot.is_latest(event)
            and (isinstance(event, MeterRead) or not _reaches_back(event, supply))
            and event.id not in snapshot.awaited
            and not self.repricing(reference)
        ):
            try:
                outcome = advance(supply, event, reference)
                decisions = difference(snapshot.rows, outcome, event.id)
            except NeedsHistoryError:
                self.forget()  # the step may have changed `supply` half way
            else:
                self.snapshot.remember(outcome, (event,), reference)
                return self.adopt(event, decisions)
        return self._adopt_refolded(event, self._refold((event,), reference, event.id))

    def _refold(self, added: Sequence[ContractEvent], reference: Reference, cause: str) -> Refolded:
        """Fold again from the older checkpoint if its entries are loaded, or from the start."""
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
        self.snapshot.remember(refolded.outcome, [*events_in(self.recent), *added], reference)
        return refolded

    def _refold_whole(
        self, added: Sequence[ContractEvent], reference: Reference, cause: str
    ) -> Refolded:
        """Fold the whole history with `added`, and start a new snapshot from it."""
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
        self.snapshot.remember(outcome, events, reference)
        return Refolded(outcome, {}, decisions)

    def _adopt_group(
        self, events: Sequence[ContractEvent], refolded: Refolded
    ) -> list[list[RowChange]]:
        """Adopt each event of a group with its own share of the decisions."""
        shares = decisions_by_event(events, refolded.decisions, refolded.outcome)
        return [
            self._adopt_refolded(event, refolded._replace(decisions=share))
            for event, share in zip(events, shares, strict=True)
        ]

    def _adopt_refolded(self, fact: Fact, refolded: Refolded) -> list[RowChange]:
        """Adopt a fact. A refold from a checkpoint knows rows that the snapshot does not."""
        changes = self.adopt(fact, refolded.decisions)
        return [(post(refolded.rows, row) or before, row) for before, row in changes]

    def _acknowledge(self, key: str) -> list[Decision]:
        """Close an alert. One that a query finds has no row, so the action alone closes it."""
        alert = self._history().ledger.get(key)
        if isinstance(alert, Alert) and not alert.acknowledged:
            return [replace(alert, acknowledged=True)]
        return []

    def _set_code(self, key: str, was: str, status: str, ref: str | None = None) -> list[Decision]:
        """Move a Prime code to `status`, if its status is still `was`."""
        code = self.snapshot.rows.get(key)
        if isinstance(code, PrimeCode) and code.status == was:
            return [replace(code, status=status, ref=ref or code.ref, waits_for=None)]
        return []


def _reaches_back(event: ContractEvent, supply: Supply) -> bool:
    """Whether an event can change what is already decided, however late its date."""
    if isinstance(event, MoveOut):
        return supply.last_day is not None
    return isinstance(event, (Signup, Amendment, Takeover))
