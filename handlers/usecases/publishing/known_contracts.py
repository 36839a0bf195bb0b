"""What is known of contracts while a file is checked: the store and the file's rows together."""

from collections.abc import Collection, Iterable, Sequence
from unicodedata import normalize

from lifecycle.interface.events import ContractEvent, Event, FuelPrices, MoveOut, Retraction, Signup
from lifecycle.rules.amendments import standing_events
from lifecycle.store.scratch import Scratch
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.contracts import meters
from projections.contracts.meters import LastReading, Tenancy
from projections.follower.following import caught_up
from projections.history.known_history import Histories, load_pasts


class KnownContracts:
    """Answers questions about contracts from the store and from the file's rows together.

    `events` holds the rows by contract, and `opened` their signups' contracts by supply point.
    """

    def __init__(
        self, store: Store | None, events: Scratch[ContractEvent], opened: Scratch[str]
    ) -> None:
        self.gaps: set[str] = set()  # contracts whose history the database has lost part of
        self.unsure: dict[str, str] = {}  # supply point -> such a contract, which may hold it
        self._store = store
        self._db: Database | None = None
        self._events = events
        self._opened = opened
        self._padded_lengths: list[int] | None = None
        self._full_width: dict[str, str] | None = None

    def add(self, events: Iterable[Event]) -> None:
        kept = [event for event in events if not isinstance(event, FuelPrices)]
        self._events.add((event.contract, event) for event in kept)
        signups = (event for event in kept if isinstance(event, Signup))
        self._opened.add((s.supply_point, s.contract) for s in signups if s.supply_point)

    async def tenancies(self, points: Collection[str]) -> dict[str, list[Tenancy]]:
        """Who has held each supply point, and when."""
        stored = []
        if self._store:
            stored = await meters.tenancies(await self._database(self._store), points)
        found = {tenancy.contract: tenancy for tenancy in stored}
        opened = {contract for some in self._opened.under(points).values() for contract in some}
        moved = [
            contract
            for contract, events in self._events.under(found.keys() | opened).items()
            if any(isinstance(event, Signup | MoveOut | Retraction) for event in events)
        ]
        moved += [tenancy.contract for tenancy in stored if tenancy.first_day is None]
        for contract, events in (await self.histories(moved)).items():
            before, tenancy = found.pop(contract, None), _tenancy(events)
            if contract in self.gaps:
                self.unsure |= {t.supply_point: contract for t in (before, tenancy) if t}
            elif tenancy:
                found[contract] = tenancy
        by_point: dict[str, list[Tenancy]] = {}
        for tenancy in found.values():
            by_point.setdefault(tenancy.supply_point, []).append(tenancy)
        return by_point

    async def last_readings(self, contracts: Collection[str]) -> dict[str, LastReading]:
        """The stored reading of each of these contracts that has just one row."""
        alone = [c for c, events in self._events.under(contracts).items() if len(events) == 1]
        if not (self._store and alone):
            return {}
        return await meters.last_readings(await self._database(self._store), alone)

    async def histories(self, contracts: Sequence[str]) -> dict[str, list[ContractEvent]]:
        """Each contract's stored events, and then those of its rows. It also notes `gaps`."""
        pasts = Histories()
        if self._store and contracts:
            pasts = await load_pasts(self._store, contracts, skip_gaps=True)
        self.gaps.update(pasts.gaps)
        histories, sent = {}, self._events.under(contracts)
        for contract in contracts:
            by_id: dict[str, ContractEvent] = {}
            for event in (*(pasts[contract].events if contract in pasts else ()), *sent[contract]):
                by_id.setdefault(event.id, event)
            histories[contract] = list(by_id.values())
        return histories

    async def with_zeros(self, numbers: Collection[str]) -> dict[str, str]:
        """For each number that is no contract, the one that it is with zeros in front, if any."""
        if not (self._store and numbers):
            return {}
        db = await self._database(self._store)
        if self._padded_lengths is None:
            self._padded_lengths = await meters.lengths_with_leading_zero(db)
        padded = {n.zfill(k): n for n in numbers for k in self._padded_lengths if k > len(n)}
        found = await meters.signed_up(db, [*padded, *set(padded.values())]) if padded else set()
        return {n: name for name, n in padded.items() if name in found and n not in found}

    async def full_width(self) -> dict[str, str]:
        """The stored full-width ids, by the id that a table's cell is narrowed to."""
        if self._store and self._full_width is None:
            self._full_width = {}  # every file asks, so it asks once and waits for no copying
            found = await meters.full_width_ids(self._store.database)
            self._full_width = {normalize("NFKC", contract): contract for contract in found}
        return self._full_width or {}

    async def _database(self, store: Store) -> Database:
        self._db = self._db or await caught_up(store)
        return self._db


def _tenancy(events: Sequence[ContractEvent]) -> Tenancy | None:
    """When a contract held its supply point. Of two signups or move-outs, the first stands."""
    standing = standing_events(events)
    signup = next((event for event in standing if isinstance(event, Signup)), None)
    if not (signup and signup.supply_point):
        return None
    ends = (e.date for e in standing if isinstance(e, MoveOut) and e.date >= signup.date)
    return Tenancy(signup.contract, signup.supply_point, signup.date, next(ends, None))
