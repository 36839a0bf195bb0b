"""The workers' job: each endpoint is served by whichever worker holds its lease."""

import asyncio
from collections.abc import Sequence
from math import inf
from time import monotonic

import httpx
import structlog

from handlers import clock
from handlers.code_key import load_cipher
from handlers.jobs.webhooks.schedule import Delivery, Schedule
from handlers.jobs.webhooks.sending import open_client, send
from handlers.settings import Settings
from handlers.streams.jobs import repeat
from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.store.cipher import CodeCipher
from lifecycle.store.redis.leases import LEASE_SECONDS, Lease
from lifecycle.store.redis.outbox import heading_of
from lifecycle.store.redis.webhooks import Endpoint, Progress, Webhooks
from lifecycle.store.store import Store

MOST_WAITING = 1000
TICK_SECONDS = 0.5

_FETCH = 100
_FINISH_SECONDS = 2
_REPEAT_SECONDS = 60

log = structlog.get_logger()


async def deliver_webhooks(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    serving: dict[str, asyncio.Task[None]] = {}
    complaints = _Complaints()

    async def serve_new_endpoints() -> None:
        for name in [name for name, task in serving.items() if task.done()]:
            del serving[name]
        for endpoint in await Webhooks(store.server).all():
            if endpoint.name not in serving:
                work = _serve(store, settings, endpoint, complaints, stop)
                serving[endpoint.name] = tasks.create_task(work)

    async with asyncio.TaskGroup() as tasks:
        await repeat(serve_new_endpoints, stop, every=TICK_SECONDS, first_after=0)


class _Complaints:
    """Logs at most a line a minute for each endpoint, however often it fails."""

    def __init__(self) -> None:
        self._logged_at: dict[str, float] = {}

    def log(self, name: str, text: str, **details: object) -> None:
        if monotonic() - self._logged_at.get(name, -inf) > _REPEAT_SECONDS:
            self._logged_at[name] = monotonic()
            log.error(text, webhook=name, **details)


async def _serve(
    store: Store,
    settings: Settings,
    endpoint: Endpoint,
    complaints: _Complaints,
    stop: asyncio.Event,
) -> None:
    name, webhooks = endpoint.name, Webhooks(store.server)
    try:
        cipher = load_cipher(settings)
        endpoint.credentials(cipher)  # a worker with no key leaves the lease to one that has it
        lease = webhooks.lease(name)
        if await lease.hold():
            try:
                if found := await webhooks.find(name):
                    await _Deliverer(store, cipher, *found, lease, complaints).run(stop)
            finally:
                await lease.release()
    except UnavailableError:
        return
    except Exception as error:
        unexpected = None if isinstance(error, LifecycleError) else error
        complaints.log(name, "cannot serve a webhook", error=str(error), exc_info=unexpected)


class _Deliverer:
    def __init__(
        self,
        store: Store,
        cipher: CodeCipher,
        endpoint: Endpoint,
        progress: Progress,
        lease: Lease,
        complaints: _Complaints,
    ) -> None:
        self._outbox, self._webhooks = store.outbox, Webhooks(store.server)
        self._cipher, self._lease, self._complaints = cipher, lease, complaints
        self._endpoint, self._credentials = endpoint, endpoint.credentials(cipher)
        self._saved, self._cursor = progress, progress.cursor
        self._schedule = Schedule(progress.failure, progress.asked_until)
        self._sending: set[asyncio.Task[None]] = set()
        self._reading: set[asyncio.Task[None]] = set()

    async def run(self, stop: asyncio.Event) -> None:
        """Send until `stop` is set, the lease is lost, or an administrator steps in."""
        self._enqueue(await self._outbox.read_each(self._saved.waiting))
        async with await asyncio.to_thread(open_client, self._credentials.url) as client:
            try:
                while not stop.is_set():
                    renewed_at = monotonic()
                    if not await self._check_in():
                        return
                    # A slow check leaves less time to send in, so that the lease outlives it.
                    until = min(monotonic() + TICK_SECONDS, renewed_at + LEASE_SECONDS / 2)
                    while (seconds := until - monotonic()) > 0 and not stop.is_set():
                        await self._step(client, seconds)
                if self._sending:
                    await asyncio.wait(self._sending, timeout=_FINISH_SECONDS)
                await self._save()
            finally:
                for task in (tasks := self._sending | self._reading):
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _step(self, client: httpx.AsyncClient, seconds: float) -> None:
        if not self._reading and len(self._schedule.waiting) + _FETCH <= MOST_WAITING:
            self._reading.add(asyncio.create_task(self._read()))
        for delivery in self._schedule.take(clock.now()):
            self._sending.add(asyncio.create_task(self._send(client, delivery)))
        if not (tasks := self._sending | self._reading):
            await asyncio.sleep(seconds)
            return
        done, _ = await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
        self._sending -= done
        self._reading -= done

    async def _read(self) -> None:
        if entries := await self._outbox.read_or_wait(self._cursor, _FETCH):
            self._enqueue(entries)
            self._cursor = entries[-1][0]

    def _enqueue(self, entries: Sequence[tuple[str, bytes]]) -> None:
        for cursor, message in entries:
            if (heading := heading_of(message)) and self._endpoint.wants(heading.type):
                self._schedule.add(Delivery(cursor, heading, message))

    async def _send(self, client: httpx.AsyncClient, delivery: Delivery) -> None:
        if refusal := await send(client, self._credentials, delivery):
            self._schedule.refused(delivery, refusal, clock.now())
            about = {"message": delivery.heading.id, "cause": refusal.cause}
            self._complaints.log(self._endpoint.name, "a webhook is failing", **about)
        else:
            self._schedule.delivered(delivery)

    async def _check_in(self) -> bool:
        found = await self._lease.renew() and await self._webhooks.find(self._endpoint.name)
        if not found or found[1] != self._saved:
            return False
        if found[0] != self._endpoint:
            self._endpoint, self._credentials = found[0], found[0].credentials(self._cipher)
        return await self._save()

    async def _save(self) -> bool:
        schedule, old = self._schedule, self._saved
        self._saved = Progress(
            cursor=self._cursor,
            waiting=list(schedule.waiting),
            failure=schedule.failure,
            run=old.run,
            asked_until=schedule.asked_until,
        )
        name = self._endpoint.name
        return old == self._saved or await self._webhooks.move(name, old, self._saved)
