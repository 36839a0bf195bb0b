"""Keeping the database current. In a rush the follower moves to a process of its own, so that
billing has the interpreter to itself."""

import asyncio
import signal
import sys
from contextlib import suppress
from math import inf
from time import monotonic
from urllib.parse import quote

import msgspec
import structlog
from msgspec import Struct

from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.streams.consumer import FailureLog
from handlers.streams.jobs import repeat
from handlers.wiring import collect_less_often
from lifecycle.errors import DatabaseUnavailableError, LifecycleError, UnavailableError
from lifecycle.store.redis.server import Server
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from projections.follower.following import Follower, is_behind_by

_FOLLOW_SECONDS = 0.25
_RUSH_CONTRACTS = 1500  # that wait to be copied
_CALM_SECONDS = 3
_AFTER_A_FAILURE_SECONDS = 60

log = structlog.get_logger()


class _Place(Struct):
    """Where the second process finds the store. It goes by pipe, as URLs may hold passwords."""

    redis_url: str
    database_url: str
    database_seconds: float
    partitions: int
    store_id: str


async def follow(store: Store, settings: Settings, stop: asyncio.Event) -> None:
    """Copy new entries to the database until `stop` is set, and log when that fails."""
    follower, failures = Follower(store), FailureLog()
    process_failed_at = -inf

    async def one_round() -> float | None:
        nonlocal process_failed_at
        pause = None
        try:
            may_start = monotonic() - process_failed_at > _AFTER_A_FAILURE_SECONDS
            if not (may_start and await is_behind_by(store, _RUSH_CONTRACTS)):
                pause = await _copy_some(follower)
            elif not await _follow_apart(store, settings, stop):
                log.warning("the follower's own process failed; following in the worker")
                process_failed_at = monotonic()
            failures.note_if_over()
        except UnavailableError as error:
            if isinstance(error, DatabaseUnavailableError) or await _redis_answers(store):
                failures.report(error)
        return pause

    await repeat(one_round, stop, every=_FOLLOW_SECONDS)


async def _copy_some(follower: Follower) -> float:
    """Copy one round, and return the seconds to rest.

    A follower that lost the race to write waits longer before its next round.
    """
    if not await follower.copy_some():
        return _FOLLOW_SECONDS
    return 0 if follower.copied else 4 * _FOLLOW_SECONDS


async def _redis_answers(store: Store) -> bool:
    """Say whether Redis is up. The subscribers log its outages, so the follower need not."""
    with suppress(UnavailableError):
        return bool(await store.overview())
    return False


async def _follow_apart(store: Store, settings: Settings, stop: asyncio.Event) -> bool:
    """Follow in a second process until the rush is over, and say whether that went well.

    Killing a follower at any moment is safe.
    """
    place = _Place(
        redis_url=settings.redis_url or str(store.server.address),
        database_url=settings.database_url or f"sqlite:///{quote(store.database.shown)}",
        database_seconds=store.database.seconds,
        partitions=len(store.partitions),
        store_id=store.id,
    )
    async with store.database.following:
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=asyncio.subprocess.PIPE
            )
        except OSError:
            return False
        ending = asyncio.create_task(process.communicate(msgspec.json.encode(place)))
        stopping = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([ending, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopping.cancel()
            with suppress(ProcessLookupError):
                process.kill()
            await ending
    return stop.is_set() or process.returncode == 0


async def _until_calm(place: _Place) -> None:
    server, database = await Server.connect(place.redis_url), Database.at(place.database_url)
    database.seconds = place.database_seconds
    store = Store(server, database, place.partitions, place.store_id)
    try:
        follower, busy_at = Follower(store), monotonic()
        while monotonic() - busy_at < _CALM_SECONDS:
            await asyncio.sleep(await _copy_some(follower))
            if await is_behind_by(store, _RUSH_CONTRACTS // 4):
                busy_at = monotonic()
    finally:
        database.close()
        await server.close()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches the whole group
    configure_logging("warning")
    collect_less_often()
    try:
        asyncio.run(_until_calm(msgspec.json.decode(sys.stdin.buffer.read(), type=_Place)))
    except LifecycleError:
        sys.exit(1)  # the worker meets the same fault next, and reports it
