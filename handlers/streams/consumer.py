"""The leased owner of one stream.

There is no consumer group. A commit removes the entries it handled, so whatever is in the stream
is still to do, and it refuses entries that are not the stream's first.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from math import inf
from time import monotonic

import structlog

from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.queue import StreamEntry
from lifecycle.store.redis.transaction import StaleError, Transaction, stream_position
from lifecycle.store.store import Store

_REPEAT_SECONDS = 30
_OVER_SECONDS = 15  # longer than one command's retries

log = structlog.get_logger()


class FailureLog:
    """Logs a repeated failure only now and then, since an outage fails every stream often."""

    def __init__(self) -> None:
        self._logged_at: dict[type, float] = {}
        self._failures = 0
        self._failed_at = 0.0

    def report(self, error: Exception, stream: str | None = None) -> None:
        self._failures, self._failed_at = self._failures + 1, monotonic()
        if self._failed_at - self._logged_at.get(type(error), -inf) > _REPEAT_SECONDS:
            self._logged_at[type(error)] = self._failed_at
            unexpected = None if isinstance(error, LifecycleError) else error
            about = {"stream": stream, "error": str(error), "failures": self._failures}
            log.error("work will be retried", **about, exc_info=unexpected)

    def note_if_over(self) -> None:
        if self._failures and monotonic() - self._failed_at > _OVER_SECONDS:
            log.info("working again", failures=self._failures)
            self._failures, self._logged_at = 0, {}


class Consumer(ABC):
    """Works through one stream while it holds the lease, and recovers after any failure."""

    def __init__(self, store: Store, stream: str, lease_key: str, fetch: int) -> None:
        self.store = store
        self.stream = stream
        self.fetch = fetch
        self.owning = False
        self._lease = Lease(store.server, lease_key)
        self._lock = asyncio.Lock()
        self.in_step = False  # False after any failure: what we remember may be out of date

    @asynccontextmanager
    async def leased(self) -> AsyncIterator[bool]:
        """Hold the lease for the block, if it is free. Leaving lets the current batch finish."""
        if not await self._lease.hold():
            yield False
            return
        self.owning, self.in_step = True, False
        renewing = asyncio.create_task(self._renew())
        try:
            yield True
        finally:
            self.owning = False
            async with self._lock:
                renewing.cancel()
                await asyncio.wait([renewing])
            with suppress(UnavailableError):
                await self._lease.release()

    async def deliver(self, entries: Sequence[StreamEntry]) -> bool:
        """Commit the entries, and say whether all were. The others stay in the stream."""
        while self.owning and entries:
            async with self._step():
                await self._get_in_step()
                if self.owning:
                    entries = entries[await self._consume(entries) :]
            if not self.in_step:
                return False
        return not entries

    async def do_chores(self, *, idle: bool) -> bool:
        """One bounded round of work that takes no entry. Says whether there may be more."""
        busy = True
        async with self._step():
            await self._get_in_step()
            busy = await self._chores()
            if idle and not busy:
                self.in_step = await self._is_current()
        return self.owning and (busy or not self.in_step)

    async def tend(self) -> bool:
        """Do one batch and one round of chores, for a command with no worker. True if busy."""
        try:
            entries = await self.store.first_entries(self.stream, self.fetch)
        except UnavailableError:
            self.read_failed()
            raise
        await self.deliver(entries)
        busy = self.owning and await self.do_chores(idle=not entries)
        return self.owning and (busy or bool(entries))

    async def has_consumed(self, entry_id: bytes | None) -> bool:
        if entry_id is None:
            return True
        head = await self.store.first_entries(self.stream, 1)
        return not head or stream_position(head[0][0]) > stream_position(entry_id)

    def read_failed(self) -> None:  # noqa: B027 - most streams have nothing to adjust
        """Adjust after the server failed to deliver `fetch` entries."""

    def fenced(self) -> Transaction:
        """Start a transaction that commits only while this consumer holds the lease."""
        transaction = Transaction()
        transaction.require_value(self._lease.key, self._lease.token)
        return transaction

    @abstractmethod
    async def _consume(self, entries: Sequence[StreamEntry]) -> int:
        """Commit at least the first entry, and say how many."""

    @abstractmethod
    async def _recover(self) -> None:
        """Finish whatever an earlier owner or a failed attempt left half done."""

    @abstractmethod
    async def _chores(self) -> bool:
        """Bounded work that no stream entry asks for. Says whether there is more."""

    async def _is_current(self) -> bool:
        """Say whether the remembered state still stands. When idle, no commit would find out."""
        return True

    @asynccontextmanager
    async def _step(self) -> AsyncIterator[None]:
        async with self._lock:
            try:
                yield
            except StaleError as stale:
                self.in_step = False
                self.owning = self.owning and stale.key != self._lease.key
            except BaseException:
                self.in_step = False
                raise

    async def _get_in_step(self) -> None:
        if not self.in_step:
            await self._recover()
            self.in_step = True

    async def _renew(self) -> None:
        while True:
            await asyncio.sleep(self._lease.renew_every)
            with suppress(UnavailableError):
                if not await self._lease.renew():
                    self.owning = False
                    return
