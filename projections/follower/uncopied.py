"""What the database lacks of some contracts, found by holding it against Redis."""

from collections.abc import Sequence
from itertools import takewhile

import msgspec

from lifecycle.batching import batched
from lifecycle.journal.decisions import PARKED_KEY
from lifecycle.journal.records import HASH_BYTES, CodeAssigned, first_broken_link, read_entry
from lifecycle.reference import Reference
from lifecycle.store.heads import Journal
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE, Partition
from lifecycle.store.rollback import Landmark, gone_back, last_archived
from lifecycle.store.sql.dialects import storable
from lifecycle.store.sql.history import copied_records, issued_codes
from lifecycle.store.sql.state import State
from lifecycle.store.store import Store
from projections.contracts.table_rows import contract_row, folded_contract_row
from projections.contracts.tables import ContractRow, contract_rows
from projections.follower.rows import add_entries
from projections.follower.writing import CHANGING, Copy

_STEADY = len(ContractRow._fields) - len(CHANGING)  # how many columns come before those


class Changes:
    """The database is read before Redis, so that it can only be ahead after a failover."""

    def __init__(self, store: Store, state: State, reference: Reference, now: int) -> None:
        self.copy = Copy()
        self.entries = 0
        self.latest: dict[int, Landmark] = {}  # by partition
        self._state = state
        self._store, self._reference, self._now = store, reference, now
        self._refs: list[str] = []
        self._taken_back: list[str] = []  # codes whose entry is dropped

    async def add(self, partition: Partition, contracts: Sequence[str]) -> None:
        known = await contract_rows(self._store.database, contracts)
        copied = {name: row.entries for name, row in known.items() if isinstance(row.entries, int)}
        whole = [contract for contract in contracts if contract not in copied]
        for journal in await partition.in_redis(copied):
            if not self._continue(partition, journal, known[journal.contract]):
                whole.append(journal.contract)
        await self.add_whole(partition, whole, known)

    async def add_whole(
        self, partition: Partition, contracts: Sequence[str], known: dict[str, ContractRow]
    ) -> None:
        """Write every row of these contracts again."""
        step = 4 * JOURNALS_AT_ONCE
        for some in batched(contracts, step):
            copied = await copied_records(self._store.database, dict.fromkeys(some, 0))
            for journal in await partition.journals(some):
                self._replace(partition, journal, copied[journal.contract], known)

    async def add_codes(self) -> None:
        await self._store.pool.pin(await issued_codes(self._store.database, self._taken_back))
        self.copy.codes += await self._store.pool.issued_here(self._refs)

    def note_dropped(self, journal: str, contract: str | None, number: int, record: bytes) -> None:
        try:
            body = msgspec.json.encode(msgspec.msgpack.decode(record[HASH_BYTES:])).decode()
        except (msgspec.DecodeError, TypeError):
            body = None
        self.copy.dropped.append((journal, contract, number, self._now, body, record))

    def _continue(self, partition: Partition, journal: Journal, row: ContractRow) -> bool:
        """Says whether Redis simply goes on from where the copy ends."""
        entries, link = row.entries, row.last_hash
        if journal.after != entries or journal.follows not in (None, link) or not journal.head:
            return False
        journal.follows = link
        snapshot = journal.head.usable_snapshot()
        if journal.damage or not (snapshot and (snapshot.supply or PARKED_KEY in snapshot.rows)):
            return False
        self._add_records(partition, journal, 0)
        add_entries(self.copy, journal.contract, journal.entries, journal.after)
        new = contract_row(journal, snapshot.rows, snapshot.supply, journal.head.link)
        if new[:_STEADY] != row[:_STEADY] or new.last_day:
            self._add_contract(new)
        elif new != row:
            self.copy.advanced.append(new)
        return True

    def _replace(
        self,
        partition: Partition,
        journal: Journal,
        copied: list[bytes],
        known: dict[str, ContractRow],
    ) -> None:
        contract, copy = journal.contract, self.copy
        pairs = zip(copied, journal.records, strict=False)
        same = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        snapshot = journal.head.usable_snapshot() if journal.head else None
        if journal.damage and (same < len(copied) or len(journal.entries) < journal.length):
            # Redis's is the damaged one: keep the copy, and only show that the contract is parked.
            parked = getattr(snapshot.rows.get(PARKED_KEY), "error", None) if snapshot else None
            if (row := known.get(contract)) and parked:
                self._add_contract(row._replace(parked=storable(parked)))
            return
        if same < len(copied) and not first_broken_link(contract, copied):
            archived = last_archived(self._state, partition)
            if archived and read_entry(copied[same]).at <= archived.at:
                raise gone_back(contract)
        for number, record in enumerate(copied[same:], same + 1):
            self.note_dropped("contract", contract, number, record)
        self._taken_back += _code_refs(Journal(contract, None, copied[same:]))
        copy.wiped.append(contract)
        if journal.records:
            self._add_records(partition, journal, same)
            add_entries(copy, contract, journal.entries, 0)
            if snapshot and snapshot.supply and not journal.damage:
                link = journal.records[-1][:HASH_BYTES]
                self._add_contract(contract_row(journal, snapshot.rows, snapshot.supply, link))
            else:
                self._add_contract(folded_contract_row(journal, self._reference))

    def _add_contract(self, row: ContractRow) -> None:
        self.copy.contracts.append(row)
        if row.supply_point:
            self.copy.points.add(row.supply_point)

    def _add_records(self, partition: Partition, journal: Journal, copied: int) -> None:
        contract, entries = journal.contract, journal.entries
        numbered = enumerate(journal.records[copied:], journal.after + copied + 1)
        self.copy.records += [(contract, number, record) for number, record in numbered]
        self._refs += _code_refs(journal)
        self.entries += len(entries)
        if entries:
            last = Landmark.of(journal, len(entries))
            self.latest[partition.number] = max(last, self.latest.get(partition.number, last))


def _code_refs(journal: Journal) -> list[str]:
    return [entry.fact.ref for entry in journal.entries if isinstance(entry.fact, CodeAssigned)]
