"""The job that takes over uploads whose process has died."""

import asyncio

from handlers.settings import Settings
from handlers.streams.jobs import repeat
from handlers.usecases.publishing.upload_work import stop_work, work_on
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store

_LOOK_SECONDS = 2


async def resume_uploads(store: Store, _: Settings, stop: asyncio.Event) -> None:
    async def one_round() -> None:
        for upload in await Uploads(store.server).busy():
            work_on(store, upload)

    try:
        await repeat(one_round, stop, every=_LOOK_SECONDS)
    finally:
        await stop_work(store)
