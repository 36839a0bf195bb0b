"""The worker: FastStream batch subscribers on the inbox and on its share of the partitions."""

import asyncio
import logging
import socket
from collections.abc import Sequence
from contextlib import suppress
from secrets import token_hex
from time import monotonic
from typing import Any

import structlog
from faststream import AckPolicy, StreamMessage
from faststream.redis import RedisBroker, StreamSub
from faststream.redis.configs import ConnectionState

from handlers.service.consumer import Consumer
from handlers.service.inbox import InboxConsumer
from handlers.service.partition_consumer import BATCHES_AT_ONCE, PartitionConsumer
from handlers.settings import Settings
from lifecycle.errors import LifecycleError
from lifecycle.journal.leases import heartbeat
from lifecycle.journal.partition import StreamEntry
from lifecycle.journal.server import Server
from lifecycle.journal.store import Store

_TICK_SECONDS = 0.25
_QUIET_SECONDS = 2.0  # after this long without a delivery, look at the stream directly
_BLOCK_MILLISECONDS = 1000

log = structlog.get_logger()


class _Reader:
    """All that a subscriber asks of its client, through the store's own connection.

    One URL then serves every topology, and a server error pauses the subscriber, where
    FastStream would restart it in a hot loop.
    """

    def __init__(self, server: Server) -> None:
        self._server = server

    async def ping(self) -> bool:
        return True

    async def xread(self, streams: dict[str, str], block: int, count: int) -> Any:
        ((stream, after),) = streams.items()
        options = ("COUNT", count, "BLOCK", block)
        return await self._server.call("XREAD", *options, "STREAMS", stream, after)


class _StoreConnection(ConnectionState[Any]):
    def __init__(self, server: Server) -> None:
        super().__init__()
        self._client = _Reader(server)

    async def connect(self) -> Any:
        self._connected = True
        return self._client

    async def disconnect(self) -> None:
        self._connected = False


class _Broker(RedisBroker):
    def __init__(self, server: Server) -> None:
        self._lent = _StoreConnection(server)
        super().__init__(
            logger=logging.getLogger(__name__),
            log_level=logging.DEBUG,
            apply_types=False,
            graceful_timeout=60,
        )

    def _make_connection_state(self, *_: Any, **__: Any) -> ConnectionState[Any]:
        return self._lent


async def _raw_batch(batch: Any) -> StreamMessage[Any]:
    # The default parser sends numbers through float, and one non-UTF-8 entry strands its batch.
    return StreamMessage(raw_message=batch, body=b"", message_id="batch", correlation_id="batch")


async def _entries(message: StreamMessage[Any]) -> list[StreamEntry]:
    batch = message.raw_message
    return list(zip(batch["message_ids"], batch["data"], strict=True))


class _Post:
    """One stream, served by this worker for as long as it is `wanted` and holds the lease."""

    def __init__(self, broker: _Broker, consumer: Consumer) -> None:
        self.wanted = False
        self.wake = asyncio.Event()
        self.task: asyncio.Task[None] | None = None
        self._broker = broker
        self._consumer = consumer
        self._delivered_at = 0.0

    def want(self, wanted: bool) -> None:
        self.wanted = wanted
        if not wanted:
            self._consumer.owning = False
            self.wake.set()
        elif self.task is None or self.task.done():
            self.task = asyncio.create_task(self._serve())

    async def _serve(self) -> None:
        try:
            async with self._consumer.leased() as held:
                if held:
                    await self._subscribe_and_tend()
        except Exception as error:
            self._report(error)
            await asyncio.sleep(1)

    async def _subscribe_and_tend(self) -> None:
        consumer = self._consumer
        subscriber = self._broker.subscriber(
            stream=StreamSub(
                consumer.stream,
                batch=True,
                last_id="0-0",
                max_records=consumer.fetch,
                polling_interval=_BLOCK_MILLISECONDS,
            ),
            parser=_raw_batch,
            decoder=_entries,
            ack_policy=AckPolicy.MANUAL,
            no_reply=True,
            persistent=False,
        )
        subscriber(self._handle)
        log.debug("stream taken", stream=consumer.stream)
        try:
            await subscriber.start()
            while self.wanted and consumer.owning:
                await self._tend()
        finally:
            consumer.owning = False
            await subscriber.stop()

    async def _handle(self, entries: Sequence[StreamEntry]) -> None:
        try:
            await self._consumer.deliver(entries)
            self._delivered_at = monotonic()
        except Exception as error:
            self._report(error)
        if not self._consumer.in_step:
            self._delivered_at = 0
            self.wake.set()

    async def _tend(self) -> None:
        self.wake.clear()
        try:
            quiet = monotonic() - self._delivered_at > _QUIET_SECONDS
            if await self._consumer.tend(read_stream=quiet):
                return
        except Exception as error:
            self._report(error)
        with suppress(TimeoutError):
            await asyncio.wait_for(self.wake.wait(), _QUIET_SECONDS)

    def _report(self, error: Exception) -> None:
        unexpected = None if isinstance(error, LifecycleError) else error
        stream = self._consumer.stream
        log.error("batch will be retried", stream=stream, error=str(error), exc_info=unexpected)


async def run_worker(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    """Work until `stop` is set; then finish the batches in hand and give the leases back."""
    name = f"{socket.gethostname()}-{token_hex(4)}"
    broker, turns = _Broker(store.server), asyncio.Semaphore(BATCHES_AT_ONCE)
    await broker.start()
    consumers: list[Consumer] = [PartitionConsumer(store, p, turns) for p in store.partitions]
    posts = [_Post(broker, c) for c in (*consumers, InboxConsumer(store, settings.outbox_days))]
    log.info("worker started", worker=name, server=str(store.server.address))
    try:
        await _share_posts(store, name, posts, stop)
    finally:
        for post in posts:
            post.want(False)
        await asyncio.gather(*(post.task for post in posts if post.task))
        with suppress(LifecycleError):
            await heartbeat(store.server, name, leaving=True)
        await broker.stop()
        log.info("worker stopped", worker=name)


async def _share_posts(store: Store, name: str, posts: list[_Post], stop: asyncio.Event) -> None:
    """Every worker deals the streams round the same sorted list of live workers."""
    version = stock = 0
    while not stop.is_set():
        try:
            workers = await heartbeat(store.server, name)
            before = version, stock
            version, stock = (await store.reference.current()).version, await store.pool.stock()
            for number, post in enumerate(posts):
                post.want(workers[number % len(workers)] == name)
                if version != before[0] or stock > before[1]:
                    post.wake.set()
        except LifecycleError as error:
            log.error("cannot reach the store", error=str(error))
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), _TICK_SECONDS)
