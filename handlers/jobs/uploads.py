"""The job that takes over uploads whose process has died."""

import asyncio

from handlers.settings import Settings
from handlers.streams.jobs import stopped_within
from handlers.usecases.publishing.upload_work import stop_work, work_on
from lifecycle.errors import UnavailableError
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store

_LOOK_SECONDS = 2


async def resume_uploads(store: Store, _: Settings, stop: asyncio.Event) -> None:
    try:
        while not await stopped_within(stop, _LOOK_SECONDS):
            try:
                for upload in await Uploads(store.server).busy():
                    work_on(store, upload)
            except UnavailableError:
                continue  # the worker reports the outage
    finally:
        await stop_work(store)
