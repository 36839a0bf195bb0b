"""What the database lacks of some contracts, found by holding it against Redis."""

from collections.abc import Sequence

import msgspec
import structlog

from lifecycle.batching import batched
from lifecycle.journal.decisions import PARKED_KEY, Parked
from lifecycle.journal.records import HASH_BYTES, CodeAssigned, first_broken_link, read_entry
from lifecycle.reference import Reference
from lifecycle.store.heads import Journal, count_in_common
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE, Partition
from lifecycle.store.rollback import gone_back, last_archived
from lifecycle.store.sql.dialects import storable
from lifecycle.store.sql.history import copied_records, issued_codes
from lifecycle.store.sql.state import State
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.table_rows import contract_row, folded_contract_row
from projections.contracts.tables import ContractRow, contract_rows
from projections.follower.rows import add_entries
from projections.follower.writing import CHANGING, Copy, DroppedRow

_STEADY = len(ContractRow._fields) - len(CHANGING)  # how many columns come before those


log = structlog.get_logger()


class Changes:
    """Collects one transaction's `copy`.

    The database is read before Redis, so that it can only be ahead after a failover. A contract
    that cannot be copied in full is shown as parked, and holds up no other.
    """

    def __init__(self, store: Store, state: State, reference: Reference, now: int) -> None:
        self.copy = Copy()
        self.entries = 0
        self.latest: dict[int, Journal] = {}  # with the last entry, by partition
        self._state = state
        self._store, self._reference, self._now = store, reference, now
        self._refs: list[str] = []
        self._taken_back: list[str] = []  # codes whose entry is dropped

    async def add(self, partition: Partition, contracts: Sequence[str]) -> None:
        """Add the entries of these contracts that are not copied yet, reading them from Redis."""
        known = await contract_rows(self._store.database, contracts)
        copied = {contract: row.entries for contract, row in known.items() if _is_complete(row)}
        whole = [contract for contract in contracts if contract not in copied]
        for journal in await partition.in_redis(copied):
            if not self._continue(partition, journal, known[journal.contract]):
                whole.append(journal.contract)
        await self.add_whole(partition, whole, known)

    async def add_committed(self, partition: Partition, journals: Sequence[Journal]) -> None:
        """Add entries that this process committed. Redis is read only where they do not fit."""
        database = self._store.database
        known = await contract_rows(database, [journal.contract for journal in journals])
        new = [j.contract for j in journals if j.after == 0 and j.contract not in known]
        copied = await copied_records(database, dict.fromkeys(new, 0))
        unfit = []
        for journal in journals:
            row = known.get(journal.contract)
            if copied.get(journal.contract) == []:
                self._replace(partition, journal, [], None)
            elif not (row and _is_complete(row) and self._continue(partition, journal, row)):
                unfit.append(journal.contract)
        if unfit:
            await self.add(partition, unfit)

    async def add_whole(
        self, partition: Partition, contracts: Sequence[str], known: dict[str, ContractRow]
    ) -> None:
        """Write every row of these contracts again. `known` has their stored rows."""
        for some in batched(contracts, 4 * JOURNALS_AT_ONCE):
            copied = await copied_records(self._store.database, dict.fromkeys(some, 0))
            for journal in await partition.journals(some, with_gaps=True):
                row = known.get(journal.contract)
                if journal.lacking:
                    self._add_around_gap(partition, journal, row)
                else:
                    self._replace(partition, journal, copied[journal.contract], row)

    async def add_codes(self) -> None:
        """Add the codes that the entries issued, and keep those of dropped ones out of stock."""
        await self._store.pool.pin(await issued_codes(self._store.database, self._taken_back))
        self.copy.codes += await self._store.pool.issued_here(self._refs)

    def note_dropped(self, journal: str, contract: str | None, number: int, record: bytes) -> None:
        try:
            body = msgspec.json.encode(msgspec.msgpack.decode(record[HASH_BYTES:])).decode()
        except (msgspec.DecodeError, TypeError):
            body = None
        row = DroppedRow(
            journal=journal,
            contract=contract,
            entry=number,
            dropped_at=self._now,
            content=body,
            record=record,
        )
        self.copy.dropped.append(row)

    def _continue(self, partition: Partition, journal: Journal, row: ContractRow) -> bool:
        """Add the new entries if Redis goes on from where the copy ends, and say if it does."""
        head = journal.head
        if not head or journal.after != row.entries or journal.follows not in (None, row.last_hash):
            return False
        journal.follows = row.last_hash
        snapshot = journal.snapshot
        if journal.damage or not (snapshot and (snapshot.supply or PARKED_KEY in snapshot.rows)):
            return False
        self._add_records(partition, journal, 0)
        try:
            add_entries(self.copy, journal.contract, journal.entries, journal.after)
            new = contract_row(journal, snapshot.rows, snapshot.supply, head.link)
        except Exception as error:
            self._give_up_on(journal.contract, row, error)
            return True
        if new[:_STEADY] != row[:_STEADY] or new.last_day:
            self._add_contract(new)
        elif new != row:
            self.copy.advanced.append(new)
        return True

    def _replace(
        self, partition: Partition, journal: Journal, copied: list[bytes], row: ContractRow | None
    ) -> None:
        """Make the copy follow Redis: drop the entries that differ, and write all rows again."""
        contract = journal.contract
        same = count_in_common(copied, journal.records)
        snapshot = journal.snapshot
        if journal.damage and (same < len(copied) or len(journal.entries) < journal.length):
            # Redis's is the damaged one: keep the copy, and only show that the contract is parked.
            parked = snapshot.rows.get(PARKED_KEY) if snapshot else None
            if row and isinstance(parked, Parked):
                self._add_contract(row._replace(parked=storable(parked.error)))
            return
        self._drop_after(partition, contract, copied, same)
        if journal.records:
            self._add_records(partition, journal, same)
            try:
                add_entries(self.copy, contract, journal.entries, 0)
                if snapshot and snapshot.supply and not journal.damage:
                    link = journal.records[-1][:HASH_BYTES]
                    self._add_contract(contract_row(journal, snapshot.rows, snapshot.supply, link))
                else:
                    self._add_contract(folded_contract_row(journal, self._reference))
            except Exception as error:
                self._give_up_on(contract, row, error)
                return
        self.copy.wiped.append(contract)

    def _drop_after(
        self, partition: Partition, contract: str, copied: list[bytes], kept: int
    ) -> None:
        """Move the copied records after the first `kept` to `dropped_entries`."""
        if kept == len(copied):
            return
        if not first_broken_link(contract, copied):
            archived = last_archived(self._state, partition)
            if archived and read_entry(copied[kept]).at <= archived.at:
                raise gone_back(contract)
        for number, record in enumerate(copied[kept:], kept + 1):
            self.note_dropped("contract", contract, number, record)
        self._taken_back += _code_refs(Journal(contract, None, copied[kept:]))

    def _add_around_gap(
        self, partition: Partition, journal: Journal, row: ContractRow | None
    ) -> None:
        """Keep the rows that there are, and add those of the entries that survive the gap."""
        contract, (start, recent) = journal.contract, journal.sound_parts
        done = row.entries if row else 0
        try:
            add_entries(self.copy, contract, start.entries[done:], done)
            if not recent.damage:
                self._add_records(partition, recent, 0)
                done = max(done, recent.after)
                add_entries(self.copy, contract, recent.entries[done - recent.after :], done)
            if snapshot := journal.snapshot:
                row = contract_row(recent, snapshot.rows, snapshot.supply, b"")
        except Exception as error:
            self._give_up_on(contract, row, error)
            return
        row = (row or _unknown(contract))._replace(entries=recent.length)
        self._mark_incomplete(row, Sentence("stored.copy.gap"))

    def _give_up_on(self, contract: str, row: ContractRow | None, error: Exception) -> None:
        """Leave a contract's rows as they were, after a bug in building the new ones."""
        log.error("cannot build a contract's rows", contract=contract, exc_info=error)
        self.copy.forget_rows(contract)
        why = Sentence("stored.copy.failed", detail=f"{type(error).__name__}: {error}"[:500])
        self._mark_incomplete(row or _unknown(contract), why)

    def _mark_incomplete(self, row: ContractRow, why: Sentence) -> None:
        self._add_contract(row._replace(parked=storable(str(why)), last_hash=b""))

    def _add_contract(self, row: ContractRow) -> None:
        self.copy.contracts.append(row)
        if row.supply_point:
            self.copy.points.add(row.supply_point)

    def _add_records(self, partition: Partition, journal: Journal, copied: int) -> None:
        """Add a journal's records but the first `copied`, and note the codes that it issued."""
        entries = journal.entries
        for number, record in enumerate(journal.records[copied:], journal.after + copied + 1):
            self.copy.records.append((journal.contract, number, record))
        self._refs += _code_refs(journal)
        self.entries += len(entries)
        latest = self.latest.get(partition.number)
        if entries and (latest is None or entries[-1].at >= latest.entries[-1].at):
            self.latest[partition.number] = journal


def _is_complete(row: ContractRow) -> bool:
    return isinstance(row.entries, int) and bool(row.last_hash)  # SQLite lets anyone store anything


def _unknown(contract: str) -> ContractRow:
    return ContractRow(contract, status="pending")


def _code_refs(journal: Journal) -> list[str]:
    return [entry.fact.ref for entry in journal.entries if isinstance(entry.fact, CodeAssigned)]
