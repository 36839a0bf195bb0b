"""The job that announces the alerts that need the clock or another contract."""

import asyncio
from time import monotonic

from handlers.settings import Settings
from handlers.streams.jobs import repeat
from handlers.usecases.queue.alerts import announce_alerts
from lifecycle.store.store import Store

_FIRST_SECONDS = 2
_EVERY_SECONDS = 10
_LONGEST_REST_SECONDS = 300
_SHARE_OF_TIME = 20  # a round that takes long is followed by a rest this many times as long


async def announce_alerts_now_and_then(store: Store, _: Settings, stop: asyncio.Event) -> None:
    async def one_round() -> float:
        started = monotonic()
        await announce_alerts(store)
        rest = _SHARE_OF_TIME * (monotonic() - started)
        return min(max(_EVERY_SECONDS, rest), _LONGEST_REST_SECONDS)

    await repeat(one_round, stop, every=_EVERY_SECONDS, first_after=_FIRST_SECONDS)
