"""Running the background jobs: repeating their rounds, and noticing when one ends."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import wraps
from time import monotonic
from typing import Any

import structlog

from handlers.settings import Settings
from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.store.store import Store

# A job runs until the event is set.
Job = Callable[[Store, Settings, asyncio.Event], Coroutine[Any, Any, None]]

_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30
_STOP_SECONDS = 5

failures: Counter[str] = Counter()  # in this process, by job

log = structlog.get_logger()


async def stopped_within(stop: asyncio.Event, seconds: float) -> bool:
    """Sleep until `stop` is set or the time is up, and say whether it was set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await stop.wait()
    return stop.is_set()


async def repeat(
    one_round: Callable[[], Awaitable[float | None]],
    stop: asyncio.Event,
    *,
    every: float,
    first_after: float | None = None,
) -> None:
    """Run rounds `every` seconds apart until `stop` is set. A round may return another pause.

    An outage only ends the round, since the subscribers and the follower already report it.
    """
    pause = every if first_after is None else first_after
    while not (await stopped_within(stop, pause) if pause else stop.is_set()):
        asked = None
        with suppress(UnavailableError):
            asked = await one_round()
        pause = every if asked is None else asked


@asynccontextmanager
async def meanwhile(
    one_round: Callable[[], Awaitable[None]], *, every: float
) -> AsyncIterator[None]:
    """Repeat a round while the block runs. Unless the block fails, the last round is finished."""
    stop = asyncio.Event()
    rounds = asyncio.create_task(repeat(one_round, stop, every=every))
    try:
        yield
        stop.set()
        await rounds
    finally:
        rounds.cancel()
        await asyncio.wait([rounds])


def restarting(job: Job) -> Job:
    """Wrap a job so that a failure is logged and counted, and the job starts again."""

    @wraps(job)
    async def run(store: Store, settings: Settings, stop: asyncio.Event) -> None:
        pause, name = _FIRST_PAUSE_SECONDS, job.__name__
        failures[name] += 0
        while True:
            started = monotonic()
            try:
                return await _until_stopped(job, store, settings, stop)
            except Exception as error:
                if stop.is_set() and isinstance(error, LifecycleError):
                    return None
                failures[name] += 1
                unexpected = None if isinstance(error, LifecycleError) else error
                log.error("job will be restarted", job=name, error=str(error), exc_info=unexpected)
            if monotonic() - started > 2 * _LONGEST_PAUSE_SECONDS:
                pause = _FIRST_PAUSE_SECONDS
            if await stopped_within(stop, pause):
                return None
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    return run


async def run_job(job: Job, store: Store, settings: Settings, stop: asyncio.Event) -> None:
    """Run a job until `stop`. If it dies it sets `stop`; if it is slow to stop it is cancelled."""
    task = asyncio.create_task(_until_stopped(job, store, settings, stop))
    task.add_done_callback(lambda _: stop.set())
    try:
        await stop.wait()
        await asyncio.wait([task], timeout=_STOP_SECONDS)
    finally:
        task.cancel()
        await asyncio.wait([task])
    if not task.cancelled() and (error := task.exception()):
        log.error("a job has died", job=job.__name__, exc_info=error)
        raise LifecycleError(f"the job {job.__name__} died: {error}")


async def _until_stopped(job: Job, store: Store, settings: Settings, stop: asyncio.Event) -> None:
    await job(store, settings, stop)
    if not stop.is_set():
        raise LifecycleError("it returned before it was told to stop")
