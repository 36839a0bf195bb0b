"""Lets operators' changes happen one at a time, whichever process each comes from."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic

from lifecycle.errors import UnavailableError
from lifecycle.store.redis import keys
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.server import Server

_KEY = keys.SHARED + "change-turn"
_LONGEST_WAIT_SECONDS = 60
_RETRY_SECONDS = 0.02


@asynccontextmanager
async def turn_to_change(server: Server) -> AsyncIterator[None]:
    """Wait until no other change is being made, and keep others waiting meanwhile."""
    lease = Lease(server, _KEY)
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
