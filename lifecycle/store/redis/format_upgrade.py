"""Bringing an older store to this format, in place. Safe to interrupt, and to run twice at once.

No record is rewritten. Format 1 kept the projections in Redis, had no change feed, and put braces
in key names. Format 2 only lacks the newer kinds of record.
"""

import asyncio
from contextlib import suppress

from lifecycle.errors import RefusedError
from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.redis import keys
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.queue import queued_facts
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import StaleError, Transaction, flat

_PAGE = 500
_LOOK_SECONDS = 0.3  # a live worker reports in four times a second
_INDEXES = (
    "bills held customers supply-points renewals plans terminations "
    "codes owed flagged fallbacks notices problems parked"
)


async def upgrade_format(server: Server, partitions: list[Partition], stored: int) -> None:
    """Mark the store as this format's, then convert each partition and shut older code out."""
    if stored < FORMAT_VERSION:
        await _refuse_beside_old_workers(server)
        transaction = Transaction()
        transaction.require_field(keys.META, "format", stored)
        transaction.add("HSET", keys.META, "format", FORMAT_VERSION)
        # An earlier upgrade may have been interrupted, and then it is the one to finish.
        if not await server.call("HEXISTS", keys.META, "upgrading"):
            transaction.add("HSET", keys.META, "upgrading", stored)
        with suppress(StaleError):
            await transaction.commit(server)
    from_format_1 = await server.call("HGET", keys.META, "upgrading") == b"1"
    for partition in partitions:
        if from_format_1:
            await _convert_format_1(partition)
        await _shut_out_format_2(partition)
    transaction = Transaction()
    transaction.add("HDEL", keys.META, "upgrading")
    await transaction.commit(server)


async def _refuse_beside_old_workers(server: Server) -> None:
    """Raise if a worker is reporting in. A dead one stays listed, but its entry stops moving."""
    listing = "ZRANGE", keys.WORKERS, 0, -1, "WITHSCORES"
    if before := await server.call(*listing):
        for _ in range(5):
            await asyncio.sleep(_LOOK_SECONDS)
            now = await server.call(*listing)
            if int(await server.call("HGET", keys.META, "format") or 0) == FORMAT_VERSION:
                return  # they are of this release
            if now and now != before:
                raise RefusedError(
                    "workers of the previous release are running on this store, and cannot work "
                    "beside this one; stop them all, then start this release. Nothing was changed"
                )


async def _shut_out_format_2(partition: Partition) -> None:
    """Stop a process of format 2 that is still running, or frozen, from committing again.

    The raised clock refuses the batch that it holds, and it cannot read `layout` to start another.
    """
    meta = partition.keys.meta
    while True:
        clock = (await partition.state()).clock
        transaction = Transaction()
        transaction.require_field(meta, "clock", clock or "")
        transaction.add("HSET", meta, "clock", clock + 1, "layout", "see format 3")
        with suppress(StaleError):
            return await transaction.commit(partition.server)


async def _convert_format_1(partition: Partition) -> None:
    server, names = partition.server, partition.keys
    if await server.call("HGET", names.meta, "upgraded"):
        return
    # Format 1's code cannot read this value, so a process that is still running commits no more.
    await _step(partition, [], "totals_epoch", "see format 2")
    async for contracts in partition.contract_pages(_PAGE):
        await _move_keys(partition, contracts)
        await _step(partition, contracts)
    start = b"-"
    while entries := await server.call("XRANGE", names.queue, start, "+", "COUNT", 20):
        queued = {fact.contract or "" for _, fields in entries for fact in queued_facts(fields)[1]}
        await _move_keys(partition, sorted(queued))
        start = b"(" + entries[-1][0]
    for name in ("totals", *(f"index:{index}" for index in _INDEXES.split())):
        await server.call("DEL", names.prefix + name)
    await _step(partition, [], "upgraded", "yes")


async def _move_keys(partition: Partition, contracts: list[str]) -> None:
    names = partition.keys
    for contract in contracts:
        if "{" in contract or "}" in contract:
            moves = (
                f"{names.prefix}journal:{contract}",
                names.journal(contract),
                f"{names.prefix}ids:{contract}",
                names.ids(contract),
            )
            await partition.server.script("move_keys", moves, (), durable=True)


async def _step(partition: Partition, contracts: list[str], *meta: str) -> None:
    """Commit one step: list the contracts as changed and as old, and set the `meta` fields."""
    names = partition.keys
    while True:
        clock = (await partition.state()).clock
        transaction = Transaction()
        transaction.require_field(names.meta, "clock", clock or "")
        transaction.require_field(names.meta, "upgraded", "")
        transaction.add("HSET", names.meta, "clock", clock + 1, *meta)
        for key, score in ((names.changes, str(clock + 1)), (names.oldest, "0")):
            transaction.add_all("ZADD", key, flat((score, contract) for contract in contracts))
        for contract in contracts:
            transaction.add("DEL", f"{names.prefix}rows:{contract}")
        with suppress(StaleError):
            return await transaction.commit(partition.server)
        if await partition.server.call("HGET", names.meta, "upgraded"):
            return None
