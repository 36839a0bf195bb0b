"""How many bills and yen something would change, before it is done.

A preview opens the worker's own batch and never commits it, so it cannot decide otherwise.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from handlers import clock
from handlers.streams import repricing
from handlers.streams.batch import Batch, BatchLimits, Work
from handlers.streams.price_admission import Judged, admit_prices
from handlers.usecases.changes.effects import Effect, Step
from lifecycle.batching import batched
from lifecycle.interface.events import ContractEvent, Event, FuelPrices
from lifecycle.interface.views import ProblemView
from lifecycle.journal.account import RowChange
from lifecycle.journal.decisions import Alert, BillDecision, Problem, Row, Termination, bill_id
from lifecycle.reference import Reference
from lifecycle.reference_items import ReferenceItem
from lifecycle.rules.pending import MayWait, pending_change, pending_option
from lifecycle.store.redis.logs import Logged
from lifecycle.store.redis.partition import Admission, Partition
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.row_views import row_view
from projections.reference.prices import prices_views, unused

_CONTRACTS_AT_ONCE = 200  # each round trip lets other requests be served
_NOBODY = "preview"


class Forecast:
    """Adds up what events would change. Give `add` each contract's at once, then `finish`."""

    def __init__(self, store: Store, reference: Reference, items: Sequence[ReferenceItem]) -> None:
        self._store = store
        self._first_item = reference.version
        self.reference = reference.plus(items) if items else reference
        self.effect = Effect()
        self.refused: list[tuple[Event, Admission]] = []  # for the caller to empty
        self._limits = BatchLimits()
        self._decided: set[str] = set()  # kept only when new items could reach them again

    async def add(self, events: Iterable[ContractEvent]) -> list[ContractEvent]:
        """Count what these events would change, and return those that are new."""
        new = []
        routed: dict[Partition, list[ContractEvent]] = defaultdict(list)
        for event in events:
            routed[self._store.partition_of(event.contract)].append(event)
        for partition, sent in routed.items():
            work: dict[str, list[Work | None]] = defaultdict(list)
            for event, admission in zip(sent, await partition.would_admit(sent), strict=True):
                if admission == "accepted":
                    work[event.contract].append(Work(_NOBODY, event))
                    new.append(event)
                elif admission != "duplicate":
                    self.refused.append((event, admission))
            await self._decide(partition, work)
        return new

    async def finish(self) -> Effect:
        """Count the other contracts that the new reference items reach, and give the effect."""
        for partition in self._store.partitions:
            position = repricing.SweepPosition(self._first_item)
            while position.item < self.reference.version:
                found, position = await repricing.next_page(partition, self.reference, position)
                await self._decide(partition, {c: [None] for c in found if c not in self._decided})
        return self.effect

    async def _decide(self, partition: Partition, work: dict[str, list[Work | None]]) -> None:
        contracts = list(work)
        if self.reference.version > self._first_item:
            self._decided.update(contracts)
        for some in batched(contracts, _CONTRACTS_AT_ONCE):
            batch = Batch(partition, self.reference, clock.now(), self._limits)
            await batch.apply((contract, item) for contract in some for item in work[contract])
            for contract, changes in batch.changes.items():
                self._count(contract, changes)
                if any(item and isinstance(item.fact, MayWait) for item in work[contract]):
                    supply = batch.supply_of(contract)
                    self.effect.pending += bool(pending_change(supply) or pending_option(supply))
            for contract in batch.put_off:
                why = str(Sentence("stored.copy.waits"))
                self.effect.add_problem(
                    ProblemView(contract, "", clock.today(), "history_lost", why)
                )

    def _count(self, contract: str, changes: Sequence[RowChange]) -> None:
        """What a contract's changes come to, leaving out what they undo themselves."""
        bills: dict[str, list[Step]] = defaultdict(list)
        others = {}
        at_first: dict[str, Row | None] = {}
        for before, row in changes:
            if not isinstance(row, BillDecision):
                others[row.key] = row
                at_first.setdefault(row.key, before)
            elif not _stays_held(before, row):
                bill = row.bill
                figures = bill.total, bill.bill_month, bill.held_for, bill.usage
                step = Step(row.action, row.difference, *figures)
                bills[bill_id(contract, bill)].append(step)
        if self.effect.add_contract(contract, bills) or others:
            self.effect.contracts += 1
        for row in others.values():
            if isinstance(row, Problem):
                self.effect.add_problem(row_view(ProblemView, contract, row))
            elif isinstance(row, Alert) and not row.acknowledged:
                self.effect.add_alert(row.code)
            elif _is_waiver(row) and not _is_waiver(at_first[row.key]):
                self.effect.waivers += 1


def _is_waiver(row: object) -> bool:
    return isinstance(row, Termination) and (
        row.waived_because == "waived" or row.reason == "cooling_off"
    )


def _stays_held(before: Row | None, row: BillDecision) -> bool:
    """Whether a held bill is only described again, as when an upgrade adds its amount."""
    if not (isinstance(before, BillDecision) and before.action == row.action == "held"):
        return False
    return (before.bill.held_because, before.bill.usage) == (row.bill.held_because, row.bill.usage)


async def preview(
    store: Store, events: Iterable[Event] = (), items: Sequence[ReferenceItem] = ()
) -> Effect:
    """What sending these events, and adding these reference items, would change."""
    events = list(events)
    forecast = await forecast_with(store, [e for e in events if isinstance(e, FuelPrices)], items)
    await forecast.add(event for event in events if not isinstance(event, FuelPrices))
    return await forecast.finish()


async def forecast_with(
    store: Store, prices: Sequence[FuelPrices], items: Sequence[ReferenceItem] = ()
) -> Forecast:
    """Begin a forecast in which these prices and items are already in the reference data."""
    judged = await admit_prices(store, prices, None) if prices else Judged([], [])
    reference = await store.reference.current()
    forecast = Forecast(store, reference, [*items, *judged.items])
    unsent = [Logged(0, clock.now(), _NOBODY, item) for item in judged.items]
    views = prices_views([*store.reference.entries, *unsent], forecast.reference)
    admitted = list(zip(prices, judged.admissions, strict=True))
    forecast.effect.prices = unused(views, {p.id for p, how in admitted if how != "id_reused"})
    forecast.refused += [(p, how) for p, how in admitted if how == "id_reused"]
    return forecast
