"""Holds a file against the store: finds the rows that contradict it or that it has retracted.

The database tells which contracts could be concerned, so an ordinary file reads no history.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from handlers import clock
from handlers.files import Row
from handlers.usecases.publishing.mending import Mend, Mending, version_id
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.stale_reads import StaleReads
from lifecycle.batching import batched
from lifecycle.interface.events import (
    ContractEvent,
    Event,
    FuelPrices,
    MeterRead,
    MoveOut,
    Retraction,
    Signup,
)
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from projections.contracts.meters import MeterState, meter_states, with_problem_or_retraction
from projections.follower.following import caught_up

_MOST_NAMED = 1000
_HISTORIES_AT_ONCE = 200
_ONE_A_DAY = ("meter_exchange", "plan_change", "option_change")


class MendedRow(Struct, frozen=True):
    place: str
    mend: Mend


@dataclass
class MendedSpool:
    """A spool's rows as `--replace` sends them. Its own retractions are rows with no place."""

    spool: Spool
    sent_as: dict[Event, Event] = field(default_factory=dict)
    retractions: dict[str, list[Retraction]] = field(default_factory=dict)  # by contract
    reason: str | None = None

    @property
    def prices(self) -> list[Row]:
        return list(map(self._as_sent, self.spool.prices))

    def batches(self) -> Iterator[list[Row]]:
        if not (self.sent_as or self.retractions):
            yield from self.spool.batches()
            return
        for batch in self.spool.batches():
            mended: list[Row] = []
            for contract, rows in groupby(batch, key=attrgetter("contract")):
                # With the retractions last, all are decided together: one correction for a bill.
                mended += map(self._as_sent, rows)
                retractions = self.retractions.get(contract, ())
                mended += (Row("", replace(each, note=self.reason)) for each in retractions)
            yield mended

    def _as_sent(self, row: Row) -> Row:
        return replace(row, event=self.sent_as[row.event]) if row.event in self.sent_as else row


class Screening:
    """After `run`, `rows` is what to send: with `replace`, the file and all that mends it."""

    def __init__(self, store: Store, spool: Spool, *, replace: bool) -> None:
        self._store = store
        self._replace = replace
        self.rows = MendedSpool(spool)
        self.stale = StaleReads()
        self.counts: dict[str, int] = defaultdict(int)  # by the kind of mend
        self.first_mends: list[MendedRow] = []
        self.restored: list[ContractEvent] = []

    async def run(self) -> None:
        store, reference = self._store, await self._store.reference.current()
        if self._replace:
            self._resend_prices(reference)
        if self.rows.spool.valid == len(self.rows.spool.prices):
            return
        database = await caught_up(store)
        for batch in self.rows.spool.batches():
            by_contract = {c: list(rows) for c, rows in groupby(batch, attrgetter("contract")) if c}
            if not by_contract:
                continue
            events = {contract: _events(rows) for contract, rows in by_contract.items()}
            known = await meter_states(database, events)
            suspects = await self._suspects(events, known)
            skipped = set(suspects)
            for contract, own in events.items():
                if contract not in skipped:
                    self.stale.add_rows(own, known.get(contract))
            for some in batched(suspects, _HISTORIES_AT_ONCE):
                journals = await store.journals(some, with_gaps=True)
                sound = [c for c, each in journals.items() if not (each.damage or each.lacking)]
                for contract in sorted(sound):
                    stored = list(History.of(journals[contract].entries).events.values())
                    self._mend(by_contract[contract], stored, reference)

    async def _suspects(
        self, sent: dict[str, list[ContractEvent]], known: dict[str, MeterState]
    ) -> list[str]:
        """The contracts whose history a row may contradict, or may have retracted a row."""
        routed: dict[Partition, list[ContractEvent]] = defaultdict(list)
        for contract, meter in known.items():
            for event in sent[contract]:
                if self._replace or _may_contradict(event, meter):
                    routed[self._store.partition_of(contract)].append(event)
        suspects = await with_problem_or_retraction(self._store.database, known)
        answers = await finish_all(home.would_admit(events) for home, events in routed.items())
        for events, admissions in zip(routed.values(), answers, strict=True):
            for event, admission in zip(events, admissions, strict=True):
                is_risky = hasattr(event, "amount") or _may_contradict(event, known[event.contract])
                if admission == "id_reused" or (admission == "accepted" and is_risky):
                    suspects.add(event.contract)
        return sorted(contract for contract in suspects if not known[contract].parked)

    def _mend(self, rows: list[Row], stored: list[ContractEvent], reference: Reference) -> None:
        mending = Mending(stored, _events(rows), reference, clock.today())
        mends, places = mending.mends(), {row.event: row.place for row in reversed(rows)}
        if self._replace or not mends:
            self.stale.add_periods(mending.outcome.periods, mending.is_new)
        for mend in mends:
            self.counts[mend.kind] += 1
            if len(self.first_mends) < _MOST_NAMED:
                self.first_mends.append(MendedRow(places[mend.row], mend))
        if self._replace and (mending.retractions or mending.sent_as):
            self.rows.sent_as.update(mending.sent_as.items())
            self.rows.retractions[rows[0].contract] = mending.retractions
            self.restored += (mend.row for mend in mends if mend.kind == "restores")

    def _resend_prices(self, reference: Reference) -> None:
        """Give a new id to prices that were taken back, or whose id has other figures."""
        for row in self.rows.spool.prices:
            assert isinstance(row.event, FuelPrices)
            sent = row.event
            while (known := reference.sent_prices.get(sent.id)) and (
                known != sent or reference.price_status[sent.id] in ("rejected", "taken_back")
            ):
                sent = replace(sent, id=version_id(row.event, sent))
            if sent != row.event:
                self.rows.sent_as[row.event] = sent


def _events(rows: list[Row]) -> list[ContractEvent]:
    return [row.event for row in rows if row.event and not isinstance(row.event, FuelPrices)]


def _may_contradict(event: ContractEvent, meter: MeterState) -> bool:
    if isinstance(event, MeterRead):
        return event.date.isoformat() <= (meter.last_read_on or "")
    if isinstance(event, Signup):
        return meter.first_day is not None
    if isinstance(event, MoveOut):
        return meter.last_day is not None
    return event.type in _ONE_A_DAY
