"""The job that moves old history out of Redis."""

import asyncio
from contextlib import suppress

from handlers.maintenance.compacting import compact
from handlers.settings import Settings
from handlers.streams.jobs import stopped_within
from lifecycle.errors import UnavailableError
from lifecycle.store.store import Store

_COMPACT_SECONDS = 5


async def compact_now_and_then(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    while not await stopped_within(stop, _COMPACT_SECONDS):
        if not store.database.is_cache:
            with suppress(UnavailableError):  # `follow` reports an outage
                await compact(store, settings.hot_days)
