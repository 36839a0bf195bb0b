"""The worker: FastStream batch subscribers on the inbox and on its share of the partitions."""

import asyncio
import socket
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from secrets import token_hex
from time import monotonic

import structlog

from handlers import clock
from handlers.issuer import note_configured_issuer
from handlers.settings import Settings
from handlers.streams.batch import BatchLimits
from handlers.streams.broker import broker_for, client_of
from handlers.streams.consumer import Consumer, FailureLog
from handlers.streams.inbox import InboxConsumer
from handlers.streams.jobs import Job, repeat, run_job
from handlers.streams.partition_consumer import PartitionConsumer
from handlers.streams.subscription import QUIET_SECONDS, BrokerLog, Subscription
from lifecycle.errors import LifecycleError
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.address import close_client
from lifecycle.store.redis.leases import heartbeat
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.server_checks import server_checks
from lifecycle.store.store import Store

_TICK_SECONDS = 0.25
_STOP_SECONDS = 3
_STOPPING = "the worker is stopping"
_GONE = (
    "the server no longer holds the store that this process opened: it came back empty, or was "
    "restored or upgraded; bring the data back or restore a backup, then restart this process"
)

log = structlog.get_logger()


class Worker:
    def __init__(self, store: Store, settings: Settings, jobs: Sequence[Job] = ()) -> None:
        self.name = f"{socket.gethostname()}-{token_hex(4)}"
        self.broker = broker_for(
            store.server.address,
            logger=BrokerLog(),
            apply_types=False,
            serializer=None,  # or each new subscriber would build a pydantic model
            graceful_timeout=60,
        )
        self._store, self._settings, self._jobs = store, settings, jobs
        self._failures = FailureLog()
        limits = BatchLimits()
        consumers: list[Consumer] = [PartitionConsumer(store, p, limits) for p in store.partitions]
        consumers.append(InboxConsumer(store))
        self._subscriptions = [Subscription(self.broker, c, self._failures) for c in consumers]
        self._version = self._stock = 0
        self._moves = store.server.moves
        self._trimmed_at = -inf

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set; then finish the batches in hand and give the leases back."""
        store, server = self._store, self._store.server
        for check in await server_checks(server):
            if check.status != "ok":
                log.warning("server check", check=check.name, detail=check.detail)
        log.info("worker started", worker=self.name, server=str(server.address))
        retry_seconds = server.retry_seconds
        hurrying = asyncio.create_task(_hurry_after(stop, server))
        try:
            jobs = (run_job(job, store, self._settings, stop) for job in self._jobs)
            await finish_all([self._keep_its_share(stop), *jobs])
        finally:
            hurrying.cancel()
            server.retry_seconds = retry_seconds
            if server.refusal == _STOPPING:
                server.refusal = None
            await close_client(await client_of(self.broker))  # the broker forgets its sentinels
            log.info("worker stopped", worker=self.name)

    async def _keep_its_share(self, stop: asyncio.Event) -> None:
        async def one_round() -> None:
            try:
                await self._tick()
            except LifecycleError as error:
                self._failures.report(error)

        try:
            await repeat(one_round, stop, every=_TICK_SECONDS, first_after=0)
        finally:
            stop.set()
            await self._hand_over()

    async def _tick(self) -> None:
        """Report in, and take this worker's share: all deal the streams round one sorted list."""
        workers = await heartbeat(self._store.server, self._store.id, self.name)
        self._pause(workers is None)
        for number, subscription in enumerate(self._subscriptions):
            subscription.want(workers[number % len(workers)] == self.name if workers else False)
        if workers:
            self._follow_the_primary()
            await self._wake_on_news()
            await self._trim_outbox()
            self._failures.note_if_over()

    def _pause(self, gone: bool) -> None:
        """Refuse all work while the store is gone, rather than bill from an empty history."""
        server = self._store.server
        if gone and not server.refusal:
            server.refusal = _GONE
            log.error("worker paused", error=_GONE)
        elif not gone and server.refusal == _GONE:
            server.refusal = None
            log.info("the store is back")

    def _follow_the_primary(self) -> None:
        if self._moves != (moves := self._store.server.moves):
            self._moves = moves
            for subscription in self._subscriptions:
                subscription.reconnect()

    async def _wake_on_news(self) -> None:
        version = (await self._store.reference.current()).version
        stock = await self._store.pool.stock()
        if version != self._version or stock > self._stock:
            for subscription in self._subscriptions:
                subscription.wake.set()
        self._version, self._stock = version, stock

    async def _trim_outbox(self) -> None:
        # Not one of a stream's chores: those wait for a commit, which a full server refuses.
        if self._subscriptions[-1].wanted and monotonic() - self._trimmed_at > QUIET_SECONDS:
            self._trimmed_at = monotonic()
            await self._store.outbox.trim(self._settings.outbox_seconds)

    async def _hand_over(self) -> None:
        for subscription in self._subscriptions:
            subscription.want(False)
        with suppress(LifecycleError, TimeoutError):
            async with asyncio.timeout(_STOP_SECONDS):
                await heartbeat(self._store.server, self._store.id, self.name, leaving=True)
        await asyncio.gather(
            *(subscription.task for subscription in self._subscriptions if subscription.task)
        )


async def run_worker(
    store: Store, settings: Settings, stop: asyncio.Event, jobs: Sequence[Job] = ()
) -> None:
    await note_configured_issuer(store, settings, clock.now())
    worker = Worker(store, settings, jobs)
    await worker.broker.start()
    try:
        await worker.run(stop)
    finally:
        await worker.broker.stop()


async def _hurry_after(stop: asyncio.Event, server: Server) -> None:
    """Once told to stop, give up on a Redis that is down. What is uncommitted stays queued."""
    await stop.wait()
    server.retry_seconds = _STOP_SECONDS
    with suppress(LifecycleError, TimeoutError):
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            async with asyncio.timeout(_STOP_SECONDS):
                await server.reach()
    server.refusal = server.refusal or _STOPPING
