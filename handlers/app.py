"""The worker as a FastStream application: `faststream run handlers.app:app [--renew]`."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from faststream import FastStream

from handlers.jobs.roster import worker_jobs
from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.streams.worker import Worker
from handlers.wiring import open_store
from lifecycle.errors import LifecycleError


class _Running:
    """The worker's life. Its broker comes at the start, when an embedded server has an address."""

    _worker: Worker
    _stop: asyncio.Event
    _task: asyncio.Task[None]

    @asynccontextmanager
    async def lifespan(self, renew: bool = False) -> AsyncIterator[None]:
        try:
            configure_logging("info")
            settings = Settings.from_environment()
            async with open_store(settings) as store:
                self._worker = Worker(store, settings, worker_jobs(renew=renew))
                app.add_broker(self._worker.broker)
                yield
                self._task.result()
        except LifecycleError as error:
            raise SystemExit(f"lifecycle: {error}") from None

    async def start(self) -> None:
        self._stop = asyncio.Event()
        self._task = asyncio.create_task(self._worker.run(self._stop))
        self._task.add_done_callback(lambda _: app.exit())

    async def hand_over(self) -> None:
        self._stop.set()
        await asyncio.wait([self._task])


_running = _Running()
app: FastStream = FastStream(
    logger=logging.getLogger(__name__),
    lifespan=_running.lifespan,
    after_startup=[_running.start],
    on_shutdown=[_running.hand_over],
)
