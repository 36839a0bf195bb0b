"""Reading every contract, a page at a time, in as many processes as the machine has cores."""

import asyncio
import gc
import os
import pickle
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from typing import BinaryIO, Generic, TypeVar

import structlog

from lifecycle.batching import batched
from lifecycle.progress import progress
from lifecycle.store.buckets import BUCKETS, bucket_of
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.server import Server
from lifecycle.store.store import Store

T = TypeVar("T")
# It must only read, and be a module's function or a partial of one, so that it can be pickled.
PageWork = Callable[[Store, Partition, list[str]], Awaitable[T]]

_MOST_PROCESSES = 8  # a container sees all of its host's cores, and has the memory for few
_LENGTH_BYTES = 4

log = structlog.get_logger()


def processes_for(contracts: int, least_each: int) -> int:
    """Choose a number of processes: one for each core, if each has enough to repay its start."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return max(1, min(cores, _MOST_PROCESSES, contracts // least_each))


async def scan(
    store: Store,
    work: PageWork[T],
    take: Callable[[T], None],
    *,
    label: str,
    page_size: int,
    processes: int,
    buckets: Collection[int] = range(BUCKETS),
) -> None:
    """Run `work` on each page of the contracts in `buckets`, and `take` the results in order."""
    readers = [_Reader(store, work, apart=processes > 1) for _ in range(max(processes, 2))]
    idle: asyncio.Queue[_Reader[T]] = asyncio.Queue()
    for reader in readers:
        idle.put_nowait(reader)
    begun: deque[asyncio.Task[T]] = deque()

    async def read(partition: Partition, contracts: list[str]) -> T:
        reader = await idle.get()
        result = await reader.read(partition, contracts)
        idle.put_nowait(reader)
        advance(len(contracts))
        return result

    total = await store.count_contracts() * len(buckets) // BUCKETS
    with progress(label, total) as advance:
        try:
            for partition in store.partitions:
                async for listed in partition.contract_pages(page_size * BUCKETS // len(buckets)):
                    wanted = [contract for contract in listed if bucket_of(contract) in buckets]
                    for contracts in batched(wanted, page_size):
                        begun.append(asyncio.create_task(read(partition, list(contracts))))
                        if len(begun) > 2 * len(readers):
                            take(await begun.popleft())
            while begun:
                take(await begun.popleft())
        finally:
            for task in begun:
                task.cancel()
            await asyncio.gather(*begun, return_exceptions=True)
            await asyncio.gather(*(reader.close() for reader in readers))


class _Reader(Generic[T]):
    """Works on one page at a time, in a process of its own if it is `apart`.

    If that process fails in any way, this one takes over its page, and so meets any real error.
    """

    def __init__(self, store: Store, work: PageWork[T], *, apart: bool) -> None:
        self._store, self._work, self._apart = store, work, apart
        self._process: Process | None = None

    async def read(self, partition: Partition, contracts: list[str]) -> T:
        if self._apart:
            try:
                return await self._read_apart(partition, contracts)
            except (OSError, EOFError):
                log.warning("a reading process failed; its pages are read in this one")
                self._apart = False
        return await self._work(self._store, partition, contracts)

    async def close(self) -> None:
        if self._process:
            with suppress(ProcessLookupError):
                self._process.kill()
            await self._process.communicate()

    async def _read_apart(self, partition: Partition, contracts: list[str]) -> T:
        store, request = self._store, pickle.dumps((partition.number, contracts))
        if self._process is None:
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=PIPE, stdout=PIPE, stderr=DEVNULL
            )
            # It goes by pipe, since the addresses may hold passwords.
            place = store.server.address, store.database, len(store.partitions), store.id
            request = pickle.dumps((*place, self._work)) + request
        requests, replies = self._process.stdin, self._process.stdout
        assert requests
        assert replies
        requests.write(request)
        await requests.drain()
        length = int.from_bytes(await replies.readexactly(_LENGTH_BYTES))
        result: T = pickle.loads(await replies.readexactly(length))
        return result


async def _serve(requests: BinaryIO, replies: BinaryIO) -> None:
    """Be a reader's process. It ends with its input, so it never outlives its parent."""
    address, database, partitions, store_id, work = pickle.load(requests)
    store = Store(Server(address), database, partitions, store_id)
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    while True:
        number, contracts = pickle.load(requests)
        reply = pickle.dumps(await work(store, store.partitions[number], contracts))
        replies.write(len(reply).to_bytes(_LENGTH_BYTES) + reply)
        replies.flush()


if __name__ == "__main__":
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr  # a log line must not get among the replies
    asyncio.run(_serve(sys.stdin.buffer, pipe))
