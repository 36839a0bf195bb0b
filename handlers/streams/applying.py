"""Waiting until what was published is applied, doing the work here if nobody else is."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from math import inf
from time import monotonic

import structlog

from handlers.streams.batch import BatchLimits
from handlers.streams.consumer import Consumer
from handlers.streams.inbox import InboxConsumer
from handlers.streams.jobs import meanwhile
from handlers.streams.partition_consumer import PartitionConsumer
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.follower.following import Follower
from projections.follower.health import STALL_SECONDS

_OWNER_SECONDS = 4
_WORTH_COPYING = 1000  # entries
_COPY_SECONDS = 0.01
_SHOW_SECONDS = 0.25

log = structlog.get_logger()


async def apply_all(store: Store) -> int:
    """Return once all that is in the streams now, and all that follows from it, is applied.

    Says how many contracts have work that is stored, but waits for the database.
    """
    inbox = InboxConsumer(store)
    last = await store.last_id(inbox.stream)
    await _until(inbox, lambda: inbox.has_consumed(last))
    await _apply(store, store.partitions, (await store.reference.current()).version)
    return await store.count_waiting()


async def apply_much(store: Store, events_before: int, advance: Callable[[int], None]) -> int:
    """`apply_all`, copying to the database meanwhile so that both cores are busy.

    `advance` hears of the events applied, by anyone, since the store had `events_before`.
    """
    follower, shown = Follower(store), events_before

    async def copy() -> None:
        if store.handover.entries >= _WORTH_COPYING:
            await follower.copy_some(own_first=True)

    async def show() -> None:
        nonlocal shown
        before, shown = shown, await store.count_events()
        advance(shown - before)

    async with meanwhile(copy, every=_COPY_SECONDS), meanwhile(show, every=_SHOW_SECONDS):
        return await apply_all(store)


async def apply_queued(store: Store, contracts: Iterable[str]) -> None:
    """Return once all that these contracts' partitions have queued is applied."""
    homes = {contract: store.partition_of(contract) for contract in contracts}
    await _apply(store, set(homes.values()), 0)
    if not await store.count_waiting():
        return
    for contract, partition in homes.items():
        if (await partition.opened([contract]))[0].waiting is not None:
            raise DatabaseUnavailableError(Sentence("refused.awaits_database", contract=contract))


async def _apply(store: Store, partitions: Iterable[Partition], reference_version: int) -> None:
    store.has_applied = True
    limits = BatchLimits()

    async def one(partition: Partition) -> None:
        consumer = PartitionConsumer(store, partition, limits)
        last = await store.last_id(consumer.stream)

        async def done() -> bool:
            return await consumer.has_consumed(last) and await consumer.is_settled(
                reference_version
            )

        await _until(consumer, done)
        await _resume_waiting(consumer, partition)

    await finish_all(map(one, partitions))


async def _resume_waiting(consumer: Consumer, partition: Partition) -> None:
    """Retry the work that waits for the database, or wait while the partition's owner does."""
    if not (left := await partition.count_waiting()):
        return
    try:
        await partition.database.tables()
    except DatabaseUnavailableError:
        return
    give_up_at = monotonic() + _OWNER_SECONDS
    while left and monotonic() < give_up_at:
        async with consumer.leased() as held:
            if held:
                while await consumer.tend():
                    pass
                return
        await asyncio.sleep(0.05)
        before, left = left, await partition.count_waiting()
        if left < before:
            give_up_at = monotonic() + _OWNER_SECONDS


async def _until(consumer: Consumer, done: Callable[[], Awaitable[bool]]) -> None:
    """Return once `done`, working the stream here whenever no worker holds its lease."""
    pause, warn_at = 0.002, monotonic() + STALL_SECONDS
    last_left = await consumer.store.server.stream_length(consumer.stream)
    while not await done():
        async with consumer.leased() as held:
            if held:
                while await consumer.tend():
                    if await done():
                        break
                if consumer.owning:
                    return
        if monotonic() > warn_at:
            left = await consumer.store.server.stream_length(consumer.stream)
            if left < last_left:
                last_left, warn_at = left, monotonic() + STALL_SECONDS  # it is only a long queue
            else:
                log.warning("still waiting for the worker that holds it", stream=consumer.stream)
                warn_at = inf
        await asyncio.sleep(pause)
        pause = min(2 * pause, 0.05)
