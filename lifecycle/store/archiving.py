"""Old entries leave Redis, once the store's own database is seen to hold those very bytes."""

from collections.abc import Sequence

from lifecycle.journal.records import HASH_BYTES, CodeAssigned
from lifecycle.store.heads import Journal, count_in_common
from lifecycle.store.redis.marks import mark_of
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.queue import id_hash
from lifecycle.store.redis.transaction import flat
from lifecycle.store.rollback import Landmark, note_archived
from lifecycle.store.sql import history
from lifecycle.store.sql.state import confirm_durable, not_own, read_state
from lifecycle.store.store import Store

_PAGE = 100


async def archive(store: Store, partition: Partition, before: int) -> int:
    """Move the entries recorded by the instant `before`, and say how many there were."""
    moved = kept = 0
    while contracts := await partition.holding_entries_before(before, kept, _PAGE):
        journals = await partition.in_redis(dict.fromkeys(contracts, 0))
        moved += await _archive(store, partition, journals, before)
        still_due = await partition.holding_entries_before(before, kept, _PAGE)
        kept += len(set(still_due) & set(contracts))  # damaged, or not yet copied
    return moved


async def _archive(
    store: Store, partition: Partition, journals: Sequence[Journal], before: int
) -> int:
    """Move the old entries of one page of journals, and return how many there were."""
    database = store.database
    state = await read_state(database)
    if database.is_cache or state.get("store") != store.id:
        raise not_own(database)
    leaving = await _leaving(store, [j for j in journals if not j.damage], before)
    refs = [
        entry.fact.ref
        for journal, count in leaving
        for entry in journal.entries[:count]
        if isinstance(entry.fact, CodeAssigned)
    ]
    copied = set(await history.issued_codes(database, refs))
    refs = [code[0] for code in await store.pool.issued_here(refs) if code in copied]
    if leaving:
        await confirm_durable(database)
        if not await store.pool.archive(store.id, state["id"], refs):
            raise not_own(database)
        await note_archived(store, partition, state, max(Landmark.of(*each) for each in leaving))
    await _note_young(partition, journals, before)
    keys = partition.keys
    names: list[str] = [keys.archived, keys.oldest]
    args: list[Argument] = []
    for journal, count in leaving:
        names += (keys.journal(journal.contract), keys.ids(journal.contract))
        args += _arguments(journal, count)
    return int(await store.server.script("archive_entries", names, args)) if leaving else 0


async def _leaving(
    store: Store, journals: Sequence[Journal], before: int
) -> list[tuple[Journal, int]]:
    """Pair each journal with how many of its entries are old and safely in the database."""
    due = {j.contract: j.after + sum(entry.at <= before for entry in j.entries) for j in journals}
    # From the last archived entry, so that a database with a gap takes nothing more.
    after = {j.contract: max(j.after - 1, 0) for j in journals}
    copied = await history.copied_records(store.database, after, due)
    leaving = []
    for journal in journals:
        records = copied[journal.contract]
        if journal.after and not (records and records.pop(0)[:HASH_BYTES] == journal.follows):
            continue
        if count := count_in_common(records, journal.records):
            leaving.append((journal, count))
    return leaving


async def _note_young(partition: Partition, journals: Sequence[Journal], before: int) -> None:
    """Correct the listed age of journals that have no entry as old as `before`."""
    firsts = [(j.entries[0].at, j.contract) for j in journals if j.entries]
    if young := [(at, contract) for at, contract in firsts if at > before]:
        await partition.server.call("ZADD", partition.keys.oldest, "XX", *flat(young))


def _arguments(journal: Journal, count: int) -> tuple[Argument, ...]:
    """Build the script's arguments for moving a journal's first `count` entries."""
    before = mark_of(journal.after, journal.follows or b"")
    after = mark_of(journal.after + count, journal.records[count - 1][:HASH_BYTES])
    next_at = journal.entries[min(count, len(journal.entries) - 1)].at
    ids = b"".join(id_hash(fact.id) for fact in journal.queued_facts(count))
    return journal.contract, before, after, count, next_at, ids
