"""`rebuild`: projections from the journal, in place, one whole contract at a time.

A write to Redis is guarded by the contract's head, so it never undoes a live commit.
"""

from collections import Counter
from collections.abc import Sequence

from msgspec import Struct, field

from lifecycle.batching import batched
from lifecycle.errors import NotFoundError
from lifecycle.journal.records import HASH_BYTES
from lifecycle.progress import Advance, progress
from lifecycle.store.concurrency import finish_all
from lifecycle.store.heads import Head, rebuilt_account
from lifecycle.store.redis.caches import list_contracts, mend_caches, unlisted_contracts
from lifecycle.store.redis.commit import Commit
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.transaction import StaleError
from lifecycle.store.sql.preparing import prepare
from lifecycle.store.sql.state import read_state
from lifecycle.store.store import Store
from projections.audit.examining import TABLES, Examined, examine, strays
from projections.audit.verifying import Finding, wrong_shared_copies
from projections.follower.following import Follower, caught_up
from projections.follower.tables import ALL_TABLES
from projections.months.totals import sum_again, wrong_totals

PROJECTIONS = {
    "contracts": ("contracts", "stays"),
    "bills": ("bills", "bill_revisions"),
    "termination-fees": ("termination_fees",),
    "prime-codes": ("prime_codes",),
    "fallbacks": ("fallbacks",),
    "notices": ("terms",),
    "problems": ("problems",),
    "alerts": ("alerts",),
    "actions": ("actions",),
    "monthly-totals": ("bills", "bill_revisions"),
}


class Rebuilt(Struct):
    contracts: int = 0
    mended: int = 0  # rows, counters, ids and snapshots that were wrong or missing
    skipped: list[Finding] = field(default_factory=list)  # damaged journals, left as they are


async def rebuild(store: Store, projection: str | None = None) -> Rebuilt:
    """Mend one projection; or all of them, the snapshots and the remembered event ids."""
    if projection is not None and projection not in PROJECTIONS:
        raise NotFoundError(f"there is no projection {projection}; use {', '.join(PROJECTIONS)}")
    follower = Follower(store)
    overview = await store.overview()
    clocks, own = overview.clocks, overview.database
    if own is None or own == (await read_state(store.database)).get("id"):
        # Someone may have dropped a table, or a trial restore may have taken the database over.
        await prepare(store.database, ALL_TABLES, store.id, take_over=own is not None)
    database = await caught_up(store)
    rebuilding = _Rebuilding(store, follower, projection)
    with progress("Rebuilding", await store.count_contracts()) as advance:
        # Two at a time, so that the servers read one while we check the other.
        for pair in batched(store.partitions, 2):
            await finish_all(rebuilding.partition(p, clocks[p.number], advance) for p in pair)
    result = rebuilding.result
    for contract in await strays(store):
        await follower.copy_again(store.partition_of(contract), [contract])
        result.mended += 1
    if wrong := await wrong_shared_copies(store):
        await follower.copy_logs_again()
        result.mended += len(wrong)
    if totals := await wrong_totals(database):
        await database.write(sum_again, pace="long")
        result.mended += len(totals)
    return result


class _Rebuilding:
    def __init__(self, store: Store, follower: Follower, projection: str | None) -> None:
        self.result = Rebuilt()
        self._store, self._follower = store, follower
        self._everything = projection is None
        self._tables = PROJECTIONS[projection] if projection else TABLES

    async def partition(self, partition: Partition, copied_by: int, advance: Advance) -> None:
        unlisted = await unlisted_contracts(partition)
        await list_contracts(partition, unlisted)
        self.result.mended += len(unlisted)
        async for contracts in partition.contract_pages():
            page = await examine(self._store, partition, contracts, copied_by, 0)
            sound = [each for each in page if not each.damage]
            wrong = Counter(e.contract for e in sound for _ in e.wrong_rows(self._tables))
            if wrong:
                await self._follower.copy_again(partition, list(wrong))
            self.result.mended += wrong.total()
            if self._everything:
                await self._mend_caches(partition, sound)
            self.result.contracts += len(page)
            for each in page:
                if each.damage:
                    entry, problem = each.damage
                    self.result.skipped.append(Finding(each.contract, entry, str(problem)))
            advance(len(page))

    async def _mend_caches(self, partition: Partition, page: Sequence[Examined]) -> None:
        reference = await self._store.reference.current()
        for each in page:
            journal, commit = each.journal, Commit(ids=each.forgotten)
            commit.owed |= each.unlisted_codes
            if not each.in_feed:
                commit.records[each.contract] = []  # which puts it on the change feed
            if not (journal.head and each.refold.snapshot_is_sound()):
                snapshot = rebuilt_account(each.history, reference).snapshot
                link = journal.records[-1][:HASH_BYTES]
                commit.heads[each.contract] = Head.of(journal.length, link, snapshot)
            if count := sum(map(len, (commit.ids, commit.owed, commit.records, commit.heads))):
                try:
                    await mend_caches(partition, journal, commit)
                    self.result.mended += count
                except StaleError:  # it moved on, perhaps from the very snapshot that was wrong
                    again = await examine(self._store, partition, [each.contract], 0, 0)
                    await self._mend_caches(partition, [e for e in again if not e.damage])
