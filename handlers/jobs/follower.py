"""The job that keeps the database current."""

import asyncio
from contextlib import suppress
from math import inf
from time import monotonic

from handlers.settings import Settings
from handlers.streams.consumer import FailureLog
from handlers.streams.jobs import repeat
from lifecycle.errors import DatabaseUnavailableError, UnavailableError
from lifecycle.store.store import Store
from projections.follower.following import Follower

_FOLLOW_SECONDS = 0.25
_RUSH_SECONDS = 0.02
_RUSH_ENTRIES = 200  # in a round
_OTHERS_SECONDS = 5  # for how long a busy worker leaves other workers' commits to them


async def follow(store: Store, _: Settings, stop: asyncio.Event) -> None:
    """Copy new entries to the database until `stop` is set, and log when that fails."""
    follower, failures = Follower(store), FailureLog()
    copied_all_at, rushed_at = monotonic(), -inf

    async def one_round() -> float | None:
        nonlocal copied_all_at, rushed_at
        own_first = monotonic() - copied_all_at < _OTHERS_SECONDS
        if not own_first:
            copied_all_at = monotonic()
        try:
            more = await follower.copy_some(own_first=own_first)
        except UnavailableError as error:
            if isinstance(error, DatabaseUnavailableError) or await _redis_answers(store):
                failures.report(error)
            return None
        failures.note_if_over()
        if follower.copied >= _RUSH_ENTRIES or (more and follower.copied):
            rushed_at = monotonic()
        if monotonic() - rushed_at < _FOLLOW_SECONDS:
            return _RUSH_SECONDS
        # A follower that lost the race to write waits longer before its next round.
        return 4 * _FOLLOW_SECONDS if more and not store.handover.entries else _FOLLOW_SECONDS

    await repeat(one_round, stop, every=_FOLLOW_SECONDS)


async def _redis_answers(store: Store) -> bool:
    """Say whether Redis is up. The subscribers log its outages, so the follower need not."""
    with suppress(UnavailableError):
        return bool(await store.overview())
    return False
