"""What is known of a contract when a fact arrives: its snapshot, or else its whole history."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from msgspec import Struct, field

from lifecycle.dates import DAY
from lifecycle.interface.events import (
    ContractEvent,
    MeterRead,
    PlanChange,
    Renewal,
    Signup,
)
from lifecycle.journal.checkpoints import Checkpoint
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    Ledger,
    OldBills,
    Parked,
    PrimeCode,
    Reconciled,
    Standing,
    post,
)
from lifecycle.journal.records import Action, CodeAssigned, Entry, Fact, Repriced
from lifecycle.reference import Reference
from lifecycle.reference_items import (
    GoLive,
    Holidays,
    ReferenceItem,
    TariffVersion,
    TariffWithdrawn,
    is_about_prices,
    repriced_month,
)
from lifecycle.rules.rebilling import is_back_bill
from lifecycle.rules.state import Outcome, Supply

SNAPSHOT_LAYOUT = 5  # raise it when Snapshot, Supply or a rule changes; old ones are refolded

_LONGEST_TO_PAY = timedelta(days=400)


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
    plans: tuple[str, ...] | None = None  # every plan named or stayed on; None when unknown
    checkpoints: tuple[Checkpoint, ...] = ()  # oldest first

    def cover(self, bill_month: str) -> None:
        """Note that this month's fuel prices bear on the contract."""
        self.first_month = min(self.first_month, bill_month)
        self.last_month = max(self.last_month, bill_month)

    def cover_old_bills(self, row: OldBills) -> None:
        """Note the months of the old system's bills, whose periods may be gone."""
        for old in row.bills:
            self.cover(old.bill_month)

    def name_plan(self, plan: str) -> None:
        """Note that this plan's tariff bears on the contract."""
        if self.plans is not None and plan not in self.plans:
            self.plans += (plan,)

    def is_latest(self, event: ContractEvent) -> bool:
        """Whether the rules would apply this event after all that they have applied."""
        supply = self.supply
        if supply is None or self.last_on is None:
            return False
        # An anniversary is often a reading day, and the renewal comes hours before the read.
        return event.date > self.last_on or (
            event.date == self.last_on
            and self.only_renewed
            and isinstance(event, MeterRead)
            and not (supply.waiting or supply.loss)
        )

    def remember(
        self, outcome: Outcome, events: Sequence[ContractEvent], reference: Reference
    ) -> None:
        """Bring the snapshot up to an outcome and the events that led to it."""
        self.supply, self.reference = outcome.supply, reference.version
        for period in outcome.periods:
            self.cover(period.bill_month)
        for event in events:
            if self.last_on is None or event.date > self.last_on:
                self.last_on, self.only_renewed = event.date, isinstance(event, Renewal)
            elif event.date == self.last_on and not isinstance(event, Renewal):
                self.only_renewed = False
            if isinstance(event, (Signup, PlanChange)):
                self.name_plan(event.plan)
        for stay in outcome.stays:
            self.name_plan(stay.plan)


class History(Struct):
    """All that a journal says: its events, its actions' ids and the ledger that it leads to."""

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


def bears_on(
    item: ReferenceItem,
    past: Snapshot | Checkpoint,
    plans: Sequence[str] | None,
    reference: Reference,
) -> bool:
    """Whether a new reference item could change what was decided up to `past`."""
    if is_about_prices(item):
        repriced = repriced_month(item)
        return repriced is not None and past.first_month <= repriced[0] <= past.last_month
    if isinstance(item, GoLive):
        return False
    if past.last_on is None or plans is None:
        return True
    if isinstance(item, Holidays):
        return item.since <= past.last_on + _LONGEST_TO_PAY
    if not isinstance(item, TariffVersion | TariffWithdrawn):
        return True
    # A clawback prices an S plan's bills on the plan that it falls back to.
    fallbacks = {t.fallback.plan for p in plans for t in reference.tariffs.get(p, ()) if t.fallback}
    if item.plan not in {*plans, *fallbacks}:
        return False
    if isinstance(item, TariffWithdrawn) or item.plan not in reference.tariffs:
        return True
    # A plan's first version also shapes the days before it.
    first = reference.tariffs[item.plan][-1].in_force_from
    return item.in_force_from <= max(first, past.last_on + DAY)


def stays_open(decision: Decision) -> bool:
    """Whether a later event can revise this row, so that the snapshot must keep it."""
    if isinstance(decision, Alert):
        return is_back_bill(decision) and not decision.acknowledged
    if isinstance(decision, BillDecision):
        return not decision.stands
    return isinstance(decision, (Standing, PrimeCode, Parked, Reconciled, OldBills))


def open_rows(ledger: Ledger) -> Ledger:
    """The rows of a ledger that a snapshot keeps."""
    return {key: row for key, row in ledger.items() if stays_open(row)}
