"""The small jobs that every worker repeats: announcing alerts, compacting, resuming uploads."""

import asyncio
from time import monotonic

from handlers.maintenance.compacting import compact
from handlers.settings import Settings
from handlers.streams.jobs import repeat
from handlers.usecases.publishing.upload_work import stop_work, work_on
from handlers.usecases.queue.alerts import announce_alerts
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store

_FIRST_ALERTS_SECONDS = 2
_ALERTS_SECONDS = 10
_LONGEST_REST_SECONDS = 300
_SHARE_OF_TIME = 20  # a round that takes long is followed by a rest this many times as long
_COMPACT_SECONDS = 5
_UPLOADS_SECONDS = 2


async def announce_alerts_now_and_then(store: Store, _: Settings, stop: asyncio.Event) -> None:
    """Announce the alerts that need the clock or another contract."""

    async def one_round() -> float:
        started = monotonic()
        await announce_alerts(store)
        rest = _SHARE_OF_TIME * (monotonic() - started)
        return min(max(_ALERTS_SECONDS, rest), _LONGEST_REST_SECONDS)

    await repeat(one_round, stop, every=_ALERTS_SECONDS, first_after=_FIRST_ALERTS_SECONDS)


async def compact_now_and_then(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    """Move old history out of Redis."""

    async def one_round() -> None:
        if not store.database.is_cache:
            await compact(store, settings.hot_days)

    await repeat(one_round, stop, every=_COMPACT_SECONDS)


async def resume_uploads(store: Store, _: Settings, stop: asyncio.Event) -> None:
    """Take over the uploads whose process has died."""

    async def one_round() -> None:
        for upload in await Uploads(store.server).busy():
            work_on(store, upload)

    try:
        await repeat(one_round, stop, every=_UPLOADS_SECONDS)
    finally:
        await stop_work(store)
