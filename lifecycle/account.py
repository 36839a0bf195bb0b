"""One contract's decider: facts in, decisions out, from a snapshot where that is enough."""

from collections.abc import Iterable
from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from lifecycle.decisions import (
    BillDecision,
    Decision,
    Ledger,
    Parked,
    PrimeCode,
    Row,
    Standing,
    code_key,
    post,
)
from lifecycle.entries import Action, CodeAssigned, Entry, Fact, Repriced
from lifecycle.events import (
    ContractEvent,
    FuelPrices,
    MeterRead,
    MoveOut,
    Renewal,
    Signup,
)
from lifecycle.reference import Reference
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import advance, fold
from lifecycle.rules.state import NeedsHistoryError, Outcome, Supply

SNAPSHOT_LAYOUT = 1  # raise it when Snapshot, Supply or a rule changes; old ones are refolded

RETRY = "retry"
WRITE_OFF = "write_off_code"

Change = tuple[Row | None, Decision]  # the row that stood before, and the decision


class Snapshot(Struct, array_like=True, gc=False):
    """A cache: enough to apply the next in-order event without reading the journal."""

    supply: Supply | None = None  # None sends the next event through the whole history
    reference: int = 0
    last_on: date | None = None  # the latest date of any event, so a resend is never in order
    only_renewed: bool = False  # nothing but renewals is dated `last_on`
    awaited: tuple[str, ...] = ()  # ids that an amendment is waiting for
    first_month: str = "9"
    last_month: str = "0"
    rows: Ledger = field(default_factory=dict)  # the few rows that an in-order event can revise

    def cover(self, bill_month: str) -> None:
        self.first_month = min(self.first_month, bill_month)
        self.last_month = max(self.last_month, bill_month)


class History(Struct):
    events: dict[str, ContractEvent] = field(default_factory=dict)  # by id, in recorded order
    ledger: Ledger = field(default_factory=dict)
    actions: set[str] = field(default_factory=set)
    reference: int = 0  # that of the last entry read from the journal

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "History":
        history = cls()
        for entry in entries:
            history.note(entry.fact)
            history.reference = entry.reference
            for decision in entry.decisions:
                post(history.ledger, decision)
        return history

    def note(self, fact: Fact) -> None:
        if isinstance(fact, Action):
            self.actions.add(fact.id)
        elif not isinstance(fact, (Repriced, CodeAssigned)):
            self.events[fact.id] = fact


class Account:
    """Raises NeedsHistoryError when the snapshot is not enough: set `history` and call again."""

    __slots__ = ("history", "snapshot")

    def __init__(self, snapshot: Snapshot, history: History | None) -> None:
        self.snapshot = snapshot
        self.history = history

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
        return cls(snapshot, history)

    def repricing(self, reference: Reference) -> Repriced | None:
        """The reference items since the last decision that could bear on this contract."""
        snapshot = self.snapshot
        cause, prices = None, {}
        for item in reference.items[snapshot.reference :]:
            if not isinstance(item, FuelPrices):
                cause = item.id
            elif snapshot.first_month <= item.bill_month <= snapshot.last_month:
                cause = prices[item.bill_month] = item.id
        return Repriced(cause, prices) if cause else None

    def has_seen(self, fact: ContractEvent | Action) -> bool:
        if isinstance(fact, Action):
            return fact.id in self._history().actions
        return not self._is_latest(fact) and fact.id in self._history().events

    def decide(self, fact: Fact, reference: Reference) -> list[Change]:
        if isinstance(fact, CodeAssigned):
            decisions = self._set_code(code_key(fact.number), "owed", "issued", fact.ref)
        elif isinstance(fact, Action) and fact.action == WRITE_OFF:
            decisions = self._set_code(fact.subject or "", "flagged", "written_off")
        elif isinstance(fact, Action) and fact.action != RETRY:
            decisions = []
        elif isinstance(fact, (Action, Repriced)):
            decisions = self._refold(fact, reference)
        else:
            decisions = self._advance(fact, reference)
        return self.adopt(fact, decisions)

    def park(self, fact: Fact, error: str) -> list[Change]:
        """Record the fact with no decision but that the contract is parked."""
        self.forget()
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
            if _stays_open(decision):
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

    def _advance(self, event: ContractEvent, reference: Reference) -> list[Decision]:
        snapshot, supply = self.snapshot, self.snapshot.supply
        if (
            supply is None
            or not self._is_latest(event)
            or isinstance(event, (Signup, Amendment))
            or (isinstance(event, MoveOut) and supply.last_day)
            or event.id in snapshot.awaited
            or (snapshot.reference != reference.version and self.repricing(reference))
        ):
            return self._refold(event, reference)
        try:
            outcome = advance(supply, event, reference)
            decisions = difference(snapshot.rows, outcome, event.id)
        except NeedsHistoryError:
            self.forget()  # the step may have changed `supply` half way
            return self._refold(event, reference)
        snapshot.last_on, snapshot.only_renewed = event.date, isinstance(event, Renewal)
        self._remember(outcome, reference)
        return decisions

    def _refold(
        self, fact: ContractEvent | Action | Repriced, reference: Reference
    ) -> list[Decision]:
        history = self._history()
        events = list(history.events.values())
        if not isinstance(fact, (Action, Repriced)):
            events.append(fact)
        outcome = fold(events, reference)
        decisions = difference(history.ledger, outcome, fact.id)
        awaited = {target_of(e) for e in events if isinstance(e, Amendment)}
        awaited -= {event.id for event in events}
        last_on = max((event.date for event in events), default=None)
        self.snapshot = Snapshot(
            supply=outcome.supply,
            last_on=last_on,
            only_renewed=all(isinstance(e, Renewal) for e in events if e.date == last_on),
            awaited=tuple(sorted(awaited)),
            rows=open_rows(history.ledger),
        )
        self._remember(outcome, reference)
        return decisions

    def _remember(self, outcome: Outcome, reference: Reference) -> None:
        snapshot = self.snapshot
        snapshot.reference = reference.version
        for period in outcome.periods:
            snapshot.cover(period.bill_month)

    def _set_code(self, key: str, was: str, status: str, ref: str | None = None) -> list[Decision]:
        code = self.snapshot.rows.get(key)
        if isinstance(code, PrimeCode) and code.status == was:
            return [replace(code, status=status, ref=ref or code.ref)]
        return []


def _stays_open(decision: Decision) -> bool:
    if isinstance(decision, BillDecision):
        return not decision.stands
    return isinstance(decision, (Standing, PrimeCode, Parked))


def open_rows(ledger: Ledger) -> Ledger:
    return {key: row for key, row in ledger.items() if _stays_open(row)}
