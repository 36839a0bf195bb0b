"""Waiting until what was published is applied, doing the work here if nobody else is."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from math import inf
from time import monotonic

import structlog

from handlers.service.batch import Turns
from handlers.service.consumer import Consumer
from handlers.service.inbox import InboxConsumer
from handlers.service.partition_consumer import PartitionConsumer
from lifecycle.journal.concurrency import finish_all
from lifecycle.journal.partition import Partition
from lifecycle.journal.store import Store
from projections.health import STALL_SECONDS

log = structlog.get_logger()


async def settle(store: Store) -> None:
    """Return once all that is in the streams now, and all that follows from it, is applied."""
    inbox = InboxConsumer(store)
    last = await store.last_id(inbox.stream)
    await _until(inbox, lambda: inbox.has_consumed(last))
    await _settle(store, store.partitions, (await store.reference.current()).version)


async def settle_contracts(store: Store, contracts: Iterable[str]) -> None:
    """The same for what these contracts' partitions have queued."""
    await _settle(store, {store.partition_of(contract) for contract in contracts}, 0)


async def _settle(store: Store, partitions: Iterable[Partition], reference_version: int) -> None:
    turns = Turns()

    async def one(partition: Partition) -> None:
        consumer = PartitionConsumer(store, partition, turns)
        last = await store.last_id(consumer.stream)

        async def done() -> bool:
            return await consumer.has_consumed(last) and await consumer.is_settled(
                reference_version
            )

        await _until(consumer, done)

    await finish_all(map(one, partitions))


async def _until(consumer: Consumer, done: Callable[[], Awaitable[bool]]) -> None:
    pause, warn_at = 0.002, monotonic() + STALL_SECONDS
    while not await done():
        async with consumer.leased() as held:
            if held:
                while await consumer.tend():
                    if await done():
                        break
                if consumer.owning:
                    return
        if monotonic() > warn_at:
            log.warning("still waiting for the worker that holds it", stream=consumer.stream)
            warn_at = inf
        await asyncio.sleep(pause)
        pause = min(2 * pause, 0.05)
