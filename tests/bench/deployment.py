"""Our service as it is run: the embedded server with fsync on, and worker processes."""

import asyncio
import re
import sqlite3
import subprocess
import time
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import redis

from handlers import clock
from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.codes import import_codes
from handlers.wiring import open_store
from lifecycle.store.redis import keys
from projections.follower.following import partitions_behind
from projections.follower.health import health
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.bench import portfolio
from tests.bench.figures import TINY
from tests.bench.service import xadd_all
from tests.support.commands import Cli


class Deployment:
    def __init__(self, store, cli, contracts):
        self.store, self.cli = store, cli
        self.client = redis.Redis.from_url(
            str(store.server.address), protocol=2, socket_timeout=600
        )
        self.portfolio = portfolio.Portfolio(contracts)
        self.processes = []
        self.empty = self.memory()  # before any code or contract

    @contextmanager
    def running(self, *command, count=1):
        started = [self.cli.start(*command, stdout=subprocess.DEVNULL) for _ in range(count)]
        self.processes += started
        try:
            yield
        finally:
            for process in started:
                process.terminate()
                process.wait()
                self.processes.remove(process)

    async def workers_ready(self):
        while self.client.zcard(keys.WORKERS) < len(self.processes):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        await asyncio.sleep(2 * (len(self.processes) - 1))  # for the partitions to be dealt again
        while (await health(self.store, clock.now())).unowned:  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    async def seconds_for(self, events):
        """From the first XADD until the last bill is in the outbox and in the database."""
        started = time.perf_counter()
        xadd_all(self.client, events)
        await self.finished()
        return time.perf_counter() - started

    async def seconds_for_file(self, events):
        name = self.cli.folder / "reads.jsonl"
        name.write_bytes(b"\n".join(events))
        started = time.perf_counter()
        self.cli("publish", name)
        await self.finished()
        return time.perf_counter() - started

    async def finished(self):
        """The workers do it all: this process only looks."""
        for stream in (keys.INBOX, *(p.keys.queue for p in self.store.partitions)):
            while self.client.xlen(stream):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        await apply_all(self.store)
        while await partitions_behind(self.store):  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    async def bills(self):
        totals = await monthly_totals(self.store, Filter())
        assert not any(row.held or row.corrections for row in totals)
        return sum(row.bills for row in totals)

    def memory(self):
        return self.client.info("memory")["used_memory"]

    async def disk(self):
        database = self.store.database
        if database.shown.startswith("postgresql"):
            return (await database.rows("SELECT pg_database_size(current_database())"))[0][0]
        with closing(sqlite3.connect(self.cli.folder / "home/history.sqlite3", timeout=60)) as own:
            own.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        return sum(path.stat().st_size for path in self.cli.folder.glob("home/history.sqlite3*"))

    def peak_megabytes(self):
        status = Path(f"/proc/{self.processes[0].pid}/status").read_text()
        kilobytes = int(re.search(r"VmHWM:\s+(\d+)", status)[1])
        return f"{kilobytes / 1024:.0f} MB"


@asynccontextmanager
async def deployed(contracts, months, workers=1, **environment):
    """A store with prices, codes and signups in place, and its workers running."""
    with TemporaryDirectory() as folder:
        if TINY:
            environment["LIFECYCLE_PARTITIONS"] = "2"
        cli = Cli(Path(folder), LIFECYCLE_LOG_LEVEL="warning", **environment)
        settings = Settings.from_environment(cli.env)
        async with open_store(settings) as store:
            await store.reference.append(lambda: list(portfolio.tariffs()), "bench", clock.now())
            deployment = Deployment(store, cli, contracts)
            await import_codes(store, settings, deployment.portfolio.codes(months), "bench")
            with deployment.client, deployment.running("worker", count=workers):
                await deployment.workers_ready()
                await deployment.seconds_for(portfolio.prices(months))
                await deployment.seconds_for(deployment.portfolio.signups())
                yield deployment
