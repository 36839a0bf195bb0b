"""A second process that applies half of the partitions while a large file is published.

It takes their leases as a worker does, so the command itself does whatever it leaves undone.
"""

import asyncio
import os
import subprocess
import sys
from contextlib import suppress

from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.streams.batch import BatchLimits
from handlers.streams.jobs import meanwhile, repeat
from handlers.streams.partition_consumer import PartitionConsumer
from handlers.wiring import collect_less_often, open_store
from lifecycle.errors import LifecycleError
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.partition import Partition
from projections.follower.following import Follower

_LARGE_ROWS = 8000
_LOOK_SECONDS = 0.05
_COPY_SECONDS = 0.01
_END_SECONDS = 5


class SecondProcess:
    """Starts once enough rows are counted. It ends when its input does, so also if we die."""

    def __init__(self) -> None:
        self._rows = 0
        self._process: subprocess.Popen[bytes] | None = None

    def count(self, rows: int) -> None:
        self._rows += rows
        if self._rows >= _LARGE_ROWS and not self._process and (os.cpu_count() or 1) > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C must not stop it while it holds leases
                )

    def close(self) -> None:
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=_END_SECONDS)
            self._process.kill()
            self._process.wait()


async def _apply_half() -> None:
    stop, limits = asyncio.Event(), BatchLimits()
    asyncio.get_running_loop().add_reader(sys.stdin, stop.set)
    async with open_store(Settings.from_environment()) as store:
        follower = Follower(store)

        async def copy() -> None:
            if store.handover.entries:
                await follower.copy_some(own_first=True)

        async def serve(partition: Partition) -> None:
            consumer = PartitionConsumer(store, partition, limits)

            async def drain() -> None:
                if await store.server.stream_length(consumer.stream):
                    async with consumer.leased() as held:
                        while held and not stop.is_set() and await consumer.tend():
                            pass

            await repeat(drain, stop, every=_LOOK_SECONDS)

        async with meanwhile(copy, every=_COPY_SECONDS):
            await finish_all(map(serve, store.partitions[1::2]))


if __name__ == "__main__":
    configure_logging("warning")
    collect_less_often()
    with suppress(LifecycleError):  # the command meets the same fault, and reports it
        asyncio.run(_apply_half())
    os._exit(0)  # the command waits for this process, and tidying its memory is slow
