"""One stream's FastStream subscriber, kept running while this worker holds the stream's lease.

Entries are applied only as a subscriber delivers them. A subscriber never goes back, so after any
failure it is replaced by one that starts at the stream's first entry.
"""

import asyncio
from collections.abc import Sequence
from contextvars import ContextVar
from time import monotonic
from typing import Any

import structlog
from faststream import AckPolicy, StreamMessage
from faststream.exceptions import StopConsume
from faststream.redis import RedisBroker, StreamSub

from handlers.streams.broker import client_of
from handlers.streams.consumer import Consumer, FailureLog
from handlers.streams.jobs import stopped_within
from lifecycle.errors import UnavailableError
from lifecycle.store.redis.address import redial
from lifecycle.store.redis.queue import StreamEntry

QUIET_SECONDS = 2.0  # after this long without a delivery, check that none is due
_BLOCK_MILLISECONDS = 1000
_FIRST_PAUSE_SECONDS = 0.01
_FIRST_GRACE_SECONDS = 0.5

_serving: ContextVar["Subscription"] = ContextVar("subscription")

log = structlog.get_logger()


class BrokerLog:
    """FastStream's logger. It passes on a failed read, which FastStream would only sleep on."""

    def log(self, level: int, msg: Any, /, *, exc_info: Any = None, **_: Any) -> None:
        if isinstance(exc_info, Exception) and (subscription := _serving.get(None)):
            subscription.read_failed(exc_info)


async def _raw_batch(batch: Any) -> StreamMessage[Any]:
    # The default parser sends numbers through float, and one non-UTF-8 entry strands its batch.
    return StreamMessage(raw_message=batch, body=b"", message_id="batch", correlation_id="batch")


async def _entries(message: StreamMessage[Any]) -> list[StreamEntry]:
    batch = message.raw_message
    return list(zip(batch["message_ids"], batch["data"], strict=True))


class Subscription:
    """Takes a stream's lease when it is wanted, and keeps a subscriber and the chores going."""

    def __init__(self, broker: RedisBroker, consumer: Consumer, failures: FailureLog) -> None:
        self.wanted = False
        self.wake = asyncio.Event()  # there may be chores
        self.task: asyncio.Task[None] | None = None
        self._broker, self._consumer, self._failures = broker, consumer, failures
        self._server = consumer.store.server
        self._leaving = asyncio.Event()
        self._replace = asyncio.Event()
        self._must_redial = False
        self._count = 0  # what the running subscriber fetches; 0 when none runs
        self._handling = False
        self._heard_at = 0.0
        self._pause, self._grace = 0.0, _FIRST_GRACE_SECONDS

    def want(self, wanted: bool) -> None:
        self.wanted = wanted
        if not wanted:
            self._leave()
        elif self.task is None or self.task.done():
            self.task = asyncio.create_task(self._serve())

    def reconnect(self) -> None:
        self._must_redial = True
        self._replace.set()

    def read_failed(self, error: BaseException) -> None:
        if self._replace.is_set():
            return
        if self._pause > QUIET_SECONDS / 4:  # one cut connection is not worth a line
            self._report(UnavailableError(f"cannot read from {self._server.address}: {error}"))
        self._consumer.read_failed()
        self._back_off()
        self.reconnect()

    def _leave(self) -> None:
        self._consumer.owning = False
        for event in (self._leaving, self._replace, self.wake):
            event.set()

    async def _serve(self) -> None:
        _serving.set(self)
        self._leaving.clear()
        try:
            async with self._consumer.leased() as held:
                if held and self.wanted:
                    log.debug("stream taken", stream=self._consumer.stream)
                    async with asyncio.TaskGroup() as tasks:
                        tasks.create_task(self._keep_subscribed())
                        await self._tend()
        except Exception as error:
            self._report(error)
            await stopped_within(self._leaving, 1)

    async def _keep_subscribed(self) -> None:
        while self._consumer.owning and not self._leaving.is_set():
            try:
                await self._subscribe_until_replaced()
            except Exception as error:
                self._report(error)
                self._back_off()
            await stopped_within(self._leaving, self._pause)
        self._leave()

    async def _subscribe_until_replaced(self) -> None:
        self._replace.clear()
        client = await client_of(self._broker)
        await self._server.reach()
        if self._must_redial:
            self._must_redial = False
            await redial(client)
        count = self._consumer.fetch
        subscriber = self._broker.subscriber(
            stream=StreamSub(
                self._consumer.stream,
                batch=True,
                last_id="0-0",
                max_records=count,
                polling_interval=_BLOCK_MILLISECONDS,
            ),
            parser=_raw_batch,
            decoder=_entries,
            ack_policy=AckPolicy.MANUAL,
            no_reply=True,
            persistent=False,
        )
        subscriber(self._handle)
        self._count, self._heard_at = count, monotonic()
        try:
            await subscriber.start()
            for reading in subscriber.tasks:  # FastStream restarts a refused read in a hot loop
                reading.add_done_callback(self._reading_ended)
            await self._replace.wait()
        finally:
            self._replace.set()
            await subscriber.stop()
            self._count = 0

    def _reading_ended(self, reading: asyncio.Task[Any]) -> None:
        if not reading.cancelled() and (error := reading.exception()):
            self.read_failed(error)

    async def _handle(self, entries: Any) -> None:
        if self._replace.is_set() or not await self._deliver(entries):
            self._replace.set()
            raise StopConsume

    async def _deliver(self, entries: Sequence[StreamEntry]) -> bool:
        """Hand entries to the consumer, and say whether this subscriber may go on."""
        self._handling, self._grace = True, _FIRST_GRACE_SECONDS
        try:
            if await self._consumer.deliver(entries):
                self._pause = 0
                return self._count / 2 < self._consumer.fetch < 2 * self._count
            self._must_redial = self._pause > 0  # refused again: its node may be out of date
        except Exception as error:
            self._report(error)
        finally:
            self._handling, self._heard_at = False, monotonic()
        self._back_off()
        self.wake.set()
        return False

    async def _tend(self) -> None:
        while self._consumer.owning and not self._leaving.is_set():
            self.wake.clear()
            try:
                if quiet := self._is_quiet():
                    await self._replace_if_deaf()
                if await self._consumer.do_chores(idle=quiet):
                    continue
            except Exception as error:
                self._report(error)
                await stopped_within(self._leaving, self._pause)
            await stopped_within(self.wake, QUIET_SECONDS)
        self._leave()

    def _is_quiet(self) -> bool:
        return not self._handling and monotonic() - self._heard_at >= QUIET_SECONDS

    async def _replace_if_deaf(self) -> None:
        """Replace a subscriber that gets nothing although entries wait.

        Its node may be frozen, or a failover may have put back entries that it has passed.
        """
        if not self._count:
            return
        if not await self._server.stream_length(self._consumer.stream):
            self._pause = 0
        elif not await stopped_within(self._leaving, self._grace) and self._is_quiet():
            self._grace = min(2 * self._grace, 16)  # or the read is only slow
            self.read_failed(TimeoutError("entries wait, and none arrives"))

    def _back_off(self) -> None:
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE_SECONDS), QUIET_SECONDS)

    def _report(self, error: Exception) -> None:
        self._failures.report(error, self._consumer.stream)
