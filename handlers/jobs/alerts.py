"""The job that announces the alerts that need the clock or another contract."""

import asyncio
from contextlib import suppress

from handlers.settings import Settings
from handlers.streams.jobs import stopped_within
from handlers.usecases.queue.alerts import announce_alerts
from lifecycle.errors import UnavailableError
from lifecycle.store.store import Store

_FIRST_SECONDS = 2
_EVERY_SECONDS = 10
_SHARE_OF_TIME = 20  # a round that takes long is followed by a rest this many times as long


async def announce_alerts_now_and_then(store: Store, _: Settings, stop: asyncio.Event) -> None:
    pause: float = _FIRST_SECONDS
    while not await stopped_within(stop, pause):
        started = asyncio.get_running_loop().time()
        with suppress(UnavailableError):  # the subscribers and the follower report outages
            await announce_alerts(store)
        took = asyncio.get_running_loop().time() - started
        pause = min(max(_EVERY_SECONDS, _SHARE_OF_TIME * took), 30 * _EVERY_SECONDS)
