"""In a rush the follower runs in a process of its own."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import pytest

from handlers.jobs import follower
from projections.follower.following import partitions_behind
from projections.lists.queries import Filter, monthly_totals
from tests.faults.load import until
from tests.lifecycle.store.portfolio import findings, monthly
from tests.support.events import publish
from tests.support.postgres import on_both_databases

pytestmark = pytest.mark.usefixtures("billed")


@pytest.fixture
def started(monkeypatch):
    """The processes that were started. Any lag counts as a rush."""
    processes, start = [], asyncio.create_subprocess_exec

    async def noting(*args, **options):
        processes.append(await start(*args, **options))
        return processes[-1]

    monkeypatch.setattr(follower, "_RUSH_CONTRACTS", 0)
    monkeypatch.setattr(asyncio, "create_subprocess_exec", noting)
    return processes


@asynccontextmanager
async def in_a_rush(store, settings, started):
    async def has_started():
        return bool(started)

    stop = asyncio.Event()
    task = asyncio.create_task(follower.follow(store, settings, stop))
    try:
        await until(has_started, "the follower's process")
        yield started[0]
    finally:
        stop.set()
        await task


async def is_copied(store):
    return not await partitions_behind(store)


async def october(store):
    return [(row.bills, row.total) for row in await monthly_totals(store, Filter("2025-10"))]


@on_both_databases
async def test_a_reader_in_the_worker_gets_what_the_other_process_copies(store, settings, started):
    async with in_a_rush(store, settings, started) as process:
        await publish(store, monthly(9))
        assert await october(store) == [(1, 5754)]
        assert process.returncode is None
        assert store.database.following.locked()
    assert process.returncode is not None
    assert await findings(store) == []


async def test_the_process_ends_when_the_rush_does(store, settings, started):
    async with in_a_rush(store, settings, started) as process:
        assert await asyncio.wait_for(process.wait(), 60) == 0


async def test_the_worker_follows_by_itself_once_the_process_is_killed(store, settings, started):
    async with in_a_rush(store, settings, started) as process:
        process.kill()
        await publish(store, monthly(9))
        await until(partial(is_copied, store), "the copy")
    assert len(started) == 1
    assert await october(store) == [(1, 5754)]
