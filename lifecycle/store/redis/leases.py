"""Leases: who may write to a partition, and which operator's change goes next.

Each commit checks its lease, so a stale owner writes nothing.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from secrets import token_hex
from time import monotonic

from lifecycle.errors import UnavailableError
from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server

LEASE_SECONDS = 8.0
_CHANGE_TURN = keys.SHARED + "change-turn"
_LONGEST_WAIT_SECONDS = 60
_RETRY_SECONDS = 0.02


class Lease:
    """A key that one process holds at a time, and that lapses unless it is renewed."""

    def __init__(self, server: Server, key: str) -> None:
        self.key = key
        self.token = token_hex(8)
        self._server = server

    @property
    def renew_every(self) -> float:
        return LEASE_SECONDS / 4

    async def hold(self) -> bool:
        """Take the lease if it is free, or extend it if it is ours."""
        return await self._run("take")

    async def renew(self) -> bool:
        """Extend the lease if it is still ours."""
        return await self._run("renew")

    async def release(self) -> None:
        await self._run("release")

    async def _run(self, action: str) -> bool:
        args = (self.token, action, int(LEASE_SECONDS * 1000))
        return bool(await self._server.script("lease", (self.key,), args))


async def heartbeat(
    server: Server, store_id: str, worker: str, *, leaving: bool = False
) -> list[str] | None:
    """Report in, and learn the names of all live workers, sorted. None when the store is gone."""
    args = (worker, 0 if leaving else int(LEASE_SECONDS * 1000), store_id, FORMAT_VERSION)
    names = await server.script("heartbeat", (keys.WORKERS, keys.META), args, probe=True)
    return None if names is None else sorted(name.decode() for name in names)


@asynccontextmanager
async def turn_to_change(server: Server) -> AsyncIterator[None]:
    """Wait until no other change is being made, and keep others waiting meanwhile."""
    lease = Lease(server, _CHANGE_TURN)
    give_up_at = monotonic() + _LONGEST_WAIT_SECONDS
    while not await lease.hold():
        if monotonic() > give_up_at:
            raise UnavailableError("another operator's change is still being made; try again")
        await asyncio.sleep(_RETRY_SECONDS)
    renewing = asyncio.create_task(_keep(lease))
    try:
        yield
    finally:
        renewing.cancel()
        with suppress(UnavailableError):  # the lease then runs out by itself
            await lease.release()


async def _keep(lease: Lease) -> None:
    while True:
        await asyncio.sleep(lease.renew_every)
        with suppress(UnavailableError):  # the change meets the same outage, and reports it
            await lease.renew()
