"""One server that dies, fills up or is tampered with."""

import asyncio
import json
import random
import shutil
from time import monotonic

import pytest

from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.streams.worker import run_worker
from lifecycle.errors import UnavailableError
from lifecycle.store.redis import keys
from projections.audit.verifying import verify
from tests.faults.load import drained, seeded, until
from tests.faults.topologies import PATIENCE, eventually
from tests.support.events import as_bytes, outbox, signup


@seeded
async def test_workers_outlive_a_server_that_is_killed_under_load(rig, node, url, seed):
    load, rng = await rig.load(url, seed), random.Random(seed)
    await rig.team(load.store, url, 2)
    runs = {node.admin.info()["run_id"]}
    node.admin.config_set("appendfsync", "always")
    async with load.running():
        for _ in range(3):
            await asyncio.sleep(rng.random() / 3)
            node.kill()
            await asyncio.to_thread(node.start)
            node.admin.config_set("appendfsync", "always")
            runs.add(node.admin.info()["run_id"])
            await load.progress()
    assert len(runs) == 4
    await rig.finish(load)


@seeded
async def test_a_flushed_script_cache_and_deleted_groups_change_nothing(rig, node, url, seed):
    load = await rig.load(url, seed)
    await rig.team(load.store, url, 1)
    streams = [keys.INBOX, keys.OUTBOX, *(p.keys.queue for p in load.store.partitions)]
    async with load.running():
        for stream in streams:
            node.admin.xgroup_create(stream, "stranger", 0, mkstream=True)
            node.admin.xreadgroup("stranger", "s", {stream: ">"})
        misses = node.errors("NOSCRIPT")
        node.admin.script_flush()
        await load.progress()
        assert all(node.admin.xgroup_destroy(stream, "stranger") for stream in streams)
    assert node.errors("NOSCRIPT") > misses
    await drained(load.store)
    assert node.admin.delete(*(stream for stream in streams if stream != keys.OUTBOX)) == 5
    await load.send(50)
    await rig.finish(load)


@seeded
async def test_a_server_that_fills_up_at_any_point_commits_a_whole_batch_or_none(
    rig, node, url, seed
):
    load, rng = await rig.load(url, seed), random.Random(seed)
    await load.send(400)
    limit, stopped_at = node.admin.info()["used_memory"] - 200_000, set()
    for _ in range(500):
        node.admin.config_set("maxmemory", limit := limit + rng.randrange(20_000, 60_000))
        try:
            await apply_all(load.store)
            break
        except UnavailableError as error:
            refusal, report = str(error), await verify(load.store)
        assert ("maxmemory" in refusal, report.findings) == (True, [])
        stopped_at.add(report.entries)
    assert len(stopped_at - {0}) >= 2
    await rig.finish(load)


async def test_a_worker_waits_quietly_at_a_full_server_and_goes_on_when_there_is_room(
    rig, node, url
):
    load = await rig.load(url, seed=1, partitions=16)
    await load.send(400)
    node.admin.config_set("maxmemory", 1)
    with pytest.raises(UnavailableError, match="maxmemory"):
        await submit(load.store, as_bytes([signup(contract="refused")]), "t")
    worker, started = rig.worker(url), monotonic()
    await worker.says("work will be retried")
    await asyncio.to_thread(eventually, lambda: node.errors("OOM") > 20, "more refusals")
    node.admin.config_set("maxmemory", 0)

    await rig.finish(load)
    assert len(worker.lines("error")) <= 1 + (monotonic() - started) // 30


async def test_a_key_of_the_wrong_type_refuses_the_whole_commit(rig, node, url):
    load = await rig.load(url, seed=1, partitions=1)
    (partition,) = load.store.partitions
    await load.send(60)
    node.admin.set(partition.keys.oldest, "text")  # among the last keys that a commit writes
    with pytest.raises(UnavailableError, match="WRONGTYPE"):
        await apply_all(load.store)

    assert node.admin.keys("*journal*") == await outbox(load.store) == []
    node.admin.delete(partition.keys.oldest)
    await apply_all(load.store)
    await rig.finish(load)


async def test_a_worker_pauses_while_its_server_is_empty_and_resumes_when_the_data_is_back(
    rig, node, url
):
    load = await rig.load(url, seed=1)
    (worker,) = await rig.team(load.store, url, 1)
    await load.send(60)
    await drained(load.store)
    node.kill()
    data = shutil.move(node.folder / "appendonlydir", rig.folder / "kept")
    node.start()
    await worker.says("worker paused")
    node.admin.xadd(keys.INBOX, {"event": json.dumps(signup(contract="early"))})
    beats = node.admin.info("commandstats")["cmdstat_hmget"]["calls"]

    async def looked_again():
        return node.admin.info("commandstats")["cmdstat_hmget"]["calls"] > beats + 4

    await until(looked_again, "more heartbeats")
    assert node.admin.keys() == [keys.INBOX.encode()]

    node.kill()
    shutil.rmtree(node.folder / "appendonlydir")
    shutil.move(data, node.folder / "appendonlydir")
    node.start()
    await load.send(60)
    await rig.finish(load)


@pytest.mark.parametrize("outage", ["kill", "freeze"])
async def test_sigterm_ends_a_worker_in_an_outage_that_costs_few_log_lines(
    rig, node, url, outage, record_property
):
    load = await rig.load(url, seed=1, partitions=16)
    (worker,) = await rig.team(load.store, f"{url}socket_timeout=2", 1)
    await load.send(60)
    await drained(load.store)
    getattr(node, outage)()
    worker.process.terminate()
    started = monotonic()

    assert await asyncio.to_thread(worker.process.wait, PATIENCE) == 0
    record_property("exit_seconds", round(monotonic() - started, 1))
    assert len(worker.lines("error")) <= 1
    node.thaw()


async def test_oversized_inbox_entries_become_dead_letters_and_hold_up_nothing(rig, node, url):
    """Together they are more than the server will put in one reply."""
    load = await rig.load(url, seed=1)
    node.admin.config_set("client-output-buffer-limit", "normal 24mb 0 0")
    for _ in range(8):
        node.admin.xadd(keys.INBOX, {"event": b"x" * 5_000_000})
    await load.send(60)
    load.store.server.retry_seconds = 0
    with pytest.raises(UnavailableError):
        await load.store.first_entries(keys.INBOX, 8)

    stop = asyncio.Event()
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(run_worker(load.store, rig.settings(url), stop))
        await drained(load.store)
        stop.set()
    letters = await load.store.dead_letters.page(None, 100)
    assert [(letter.size, len(letter.data)) for letter in letters] == [(5_000_000, 65_536)] * 8
    await rig.finish(load)
