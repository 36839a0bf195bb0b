"""The job that moves old history out of Redis."""

import asyncio

from handlers.maintenance.compacting import compact
from handlers.settings import Settings
from handlers.streams.jobs import repeat
from lifecycle.store.store import Store

_COMPACT_SECONDS = 5


async def compact_now_and_then(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    async def one_round() -> None:
        if not store.database.is_cache:
            await compact(store, settings.hot_days)

    await repeat(one_round, stop, every=_COMPACT_SECONDS)
