"""`backup` and `restore`."""

import asyncio
import io
import json

import pytest

from handlers import clock
from handlers.maintenance.restoring import Choices, restore
from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.wiring import open_both
from lifecycle.errors import LifecycleError
from lifecycle.store.backup import file_format
from lifecycle.store.backup.writing import back_up
from lifecycle.store.redis import keys
from lifecycle.store.redis.pool import Claim
from projections.audit.verifying import verify
from tests.faults.load import PRICES, assert_applied_once, happened, journals, seeded, views
from tests.faults.rig import CODES
from tests.handlers.maintenance.make_sample import sample
from tests.support.commands import Cli
from tests.support.events import AP, as_bytes, outbox, prices, publish, read, signup, stored


async def saved(store):
    await back_up(store, file := io.BytesIO(), clock.now())
    return file_format.Archive(file, "backup")


@pytest.fixture
def copy_of(rig):
    """Restores into a new server, and opens it."""

    async def copy(backup, partitions=3, **choices):
        url = rig.servers.url(rig.servers.node().port)
        async with open_both(rig.settings(url)) as both:
            await restore(*both, backup, Choices(partitions, **choices))
        return await rig.store(url, partitions=partitions)

    return copy


async def test_embedded_data_moves_to_a_cluster_with_other_partitions_and_nothing_is_sent_again(
    rig, tmp_path
):
    embedded, cluster = Cli(tmp_path), rig.servers.cluster(replicas=False)
    moved = rig.cli(cluster.url)
    embedded("restore", sample(1, ".backup"))
    embedded("publish", "--wait", stdin=json.dumps(prices("2026-01")))
    embedded("seal", "-o", "seal.json")
    embedded("backup", "all.backup")
    moved("doctor")

    assert moved.json("restore", "all.backup", "--partitions", 7)["contracts"] == 12
    assert (tmp_path / "all.backup").stat().st_mode & 0o777 == 0o600
    for name in ("contracts", "journal"):
        assert sorted(moved("export", name).stdout.splitlines()) == sorted(
            embedded("export", name).stdout.splitlines()
        )
    store = await rig.store(cluster.url, partitions=7)
    await apply_all(store)
    assert await outbox(store) == []
    await publish(store, signup(contract="new"))
    moved("verify", "--seal", "seal.json")


@seeded
async def test_a_backup_taken_under_load_holds_every_event_accepted_before_it(
    rig, url, copy_of, seed
):
    load = await rig.load(url, seed)
    await rig.team(load.store, url, 1)
    async with load.running():
        before = list(load.accepted)
        backup = await saved(load.store)
    store = await copy_of(backup)
    await apply_all(store)

    kept = {(c, e.fact.id) for c, journal in (await journals(store)).items() for e in journal}
    assert {(e["contract"], e["id"]) for e in before[len(PRICES) :]} <= kept
    receipts = await publish(store, *load.accepted)
    assert {receipt.status for receipt in receipts[: len(before)]} == {"duplicate"}
    await assert_applied_once(store, load.accepted)
    assert await store.pool.stock() + await store.pool.given_out() == CODES


@pytest.mark.parametrize("after", range(1, 8))
async def test_work_that_moves_on_between_two_reads_of_a_backup_is_not_missed(
    rig, url, copy_of, after, monkeypatch
):
    load = await rig.load(url, seed=1, partitions=2)
    await load.send(60)
    source = await rig.store(url, partitions=2)
    call, calls = source.server.call, []

    async def call_then_work(*command):
        reply = await call(*command)
        calls.append(command)
        if len(calls) == after:
            await apply_all(load.store)
        return reply

    monkeypatch.setattr(source.server, "call", call_then_work)
    store = await copy_of(await saved(source))
    await apply_all(store)
    assert await views(load.store)
    await assert_applied_once(store, load.accepted)


async def test_a_sweep_that_had_not_finished_goes_on_after_the_restore(store, copy_of):
    await publish(store, prices("2025-06"), signup(), read("2025-06-10", 1030))
    await submit(store, as_bytes([prices("2025-06", id="better", lng=80000)]), "t")
    copy = await copy_of(await saved(store))
    await apply_all(copy)
    assert [message["type"] for message in await outbox(copy)] == ["bill_corrected"]


async def test_unread_messages_come_back_only_when_asked_for(client, store, copy_of):
    reads = [read(f"2025-{month:02}-10", 1000 + 30 * (month - 5)) for month in (6, 7, 8)]
    await publish(store, *PRICES, signup(), *reads)
    client.xgroup_create(keys.OUTBOX, "crm", 0)
    ((_, taken),) = client.xreadgroup("crm", "one", {keys.OUTBOX: ">"}, count=2)
    client.xack(keys.OUTBOX, "crm", taken[0][0])
    backup = await saved(store)

    assert backup.end.contents.unread_messages == 2
    assert await outbox(await copy_of(backup)) == []
    assert await outbox(await copy_of(backup, unread=True)) == (await outbox(store))[1:]


async def test_a_claimed_code_never_returns_and_the_stock_can_be_left_out(rig, url, copy_of):
    store = await rig.store(url)
    await rig.add_codes(store, url, range(3))
    _, claimed = await store.pool.claim([Claim("C-1", 1)])
    backup = await saved(store)

    whole = await copy_of(backup)
    await apply_all(whole)
    assert await whole.pool.in_stock() == await store.pool.in_stock()
    careful = await copy_of(backup, stock=False)
    assert await careful.pool.stock() == 0
    assert (await rig.add_codes(careful, url, [0, 2])).added == 1
    await publish(careful, signup("2025-05-10", AP))
    assert [code["ref"] for code in (await stored(careful))["prime_codes"]] == [*claimed.values()]


async def test_a_journal_that_lost_its_end_is_still_known_as_damaged(cli, client, store, copy_of):
    await publish(store, signup(), read("2025-06-10", 1030))
    client.rpop(store.partition_of("C-1").keys.journal("C-1"))
    assert "C-1: its journal is damaged" in cli("backup", "b", status=1).stderr
    (finding,) = (await verify(await copy_of(await saved(store)))).findings
    assert (finding.contract, finding.entry) == ("C-1", 2)


@pytest.mark.parametrize("at", [b"journal:", b"sweep_cursor", keys.CODE_HOLDERS.encode()])
async def test_an_interrupted_restore_is_unusable_until_it_is_run_again(rig, node, url, at):
    proxy = rig.proxy(node)
    trap = proxy.trap("transact", at, hold=True, on_reply=lambda: process.kill())
    process = rig.cli(rig.servers.url(proxy.port)).start("restore", sample(1, ".backup"))
    rig.callback(process.kill)
    trap.let_go.set()
    await happened(trap.replied)
    await asyncio.to_thread(process.wait)

    with pytest.raises(LifecycleError, match="restore into this server has not finished"):
        await rig.store(url)
    backup = file_format.Archive(io.BytesIO(sample(1, ".backup").read_bytes()), "sample")
    async with open_both(rig.settings(url)) as both:
        with pytest.raises(LifecycleError, match="another file or with other options"):
            await restore(*both, backup, Choices(5))
        await restore(*both, backup, Choices(4))
    report = await verify(store := await rig.store(url))
    assert (report.findings, report.entries) == ([], backup.end.contents.entries)
    assert await store.pool.stock() == backup.end.contents.codes_in_stock


def test_a_file_that_is_cut_or_changed_anywhere_is_refused():
    data = sample(1, ".backup").read_bytes()
    places = [*range(40), *range(40, len(data), 211), *range(len(data) - 40, len(data))]
    flipped = (data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :] for n in places)
    for broken in (*flipped, *(data[:n] for n in places), data + b"\0"):
        with pytest.raises(LifecycleError, match=r"damaged|not a file that"):
            file_format.Archive(io.BytesIO(broken), "f")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-1], "cut short"),
        (lambda data: data.replace(b"backup 1", b"backup 2", 1), "in format 2"),
    ],
    ids=["cut", "newer"],
)
def test_a_bad_file_is_refused_before_anything_is_written(cli, client, change, cause):
    (cli.folder / "bad").write_bytes(change(sample(1, ".backup").read_bytes()))
    assert cause in cli("restore", "bad", status=1).stderr
    assert client.dbsize() == 0


@pytest.mark.parametrize("fields", [signup(), prices("2025-06")], ids=["event", "prices"])
async def test_a_server_that_has_accepted_anything_is_not_restored_into(store, fields):
    backup = await saved(store)
    await submit(store, as_bytes([fields]), "t")
    with pytest.raises(LifecycleError, match="is not empty"):
        await restore(store.server, lambda _: store.database, backup, Choices(4))


async def test_a_server_with_workers_is_not_restored_into(cli, store, worker):
    assert (
        "workers are running"
        in (await asyncio.to_thread(cli, "restore", sample(1, ".backup"), status=1)).stderr
    )


def test_a_failed_backup_leaves_the_last_good_one(cli, client):
    good = cli.folder / "nightly"
    good.write_bytes(b"good")
    assert "nothing to back up" in cli("backup", good, status=1).stderr
    client.hset(keys.META, mapping={"format": 2, "partitions": 4})
    client.set(keys.TOKENS, "not a hash")  # read near the end
    assert "WRONGTYPE" in cli("backup", good, status=1).stderr
    assert [(path, path.read_bytes()) for path in cli.folder.glob("nightly*")] == [(good, b"good")]
