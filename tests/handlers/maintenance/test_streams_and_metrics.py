"""Bounded streams, the metrics and the worker's probes."""

import json
from dataclasses import replace
from urllib.error import HTTPError
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from handlers.metrics import render_metrics
from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes
from handlers.usecases.webhooks import add_webhook
from handlers.wiring import open_store
from lifecycle.store.redis import keys
from tests.faults.topologies import eventually, unused_port
from tests.support.database import move_all_to_disk
from tests.support.events import as_bytes, prices, publish, read, signup

DAY = 86_400


def old_messages(client, count):
    return [client.xadd(keys.OUTBOX, {"event": "{}"}, id=f"{n}-0") for n in range(1, count + 1)]


def kept(client):
    return [entry_id for entry_id, _ in client.xrange(keys.OUTBOX)]


async def figures(store):
    families = text_string_to_metric_families((await render_metrics(store)).decode())
    return {s.name.removeprefix("lifecycle_"): s.value for f in families for s in f.samples}


async def test_entries_stay_until_they_are_consumed_and_no_longer(rig, node, url):
    load = await rig.load(url, seed=1)
    streams = [keys.INBOX, *(p.keys.queue for p in load.store.partitions)]
    node.admin.xadd(keys.INBOX, {"event": json.dumps(prices("2020-01"))}, id="1-1")
    await load.send(100)
    assert all(map(node.admin.xlen, streams))

    rig.worker(url)
    await rig.finish(load)
    streams += [p.keys.outbox for p in load.store.partitions]
    eventually(lambda: not any(map(node.admin.xlen, streams)), "every stream to be trimmed")
    assert "2020-01" in (await load.store.reference.current()).prices


async def test_the_outbox_keeps_what_is_recent_and_what_any_reader_has_not_acknowledged(
    client, store
):
    old = old_messages(client, 6)
    await publish(store, prices("2025-06"), signup(), read("2025-06-10", 1030))
    everything = kept(client)
    for reader in ("crm", "ledger"):
        client.xgroup_create(keys.OUTBOX, reader, 0)
    client.xreadgroup("crm", "one", {keys.OUTBOX: ">"})
    client.xack(keys.OUTBOX, "crm", *old[:2], *everything[3:])

    await store.outbox.trim(DAY)
    assert kept(client) == everything  # `ledger` has read nothing
    client.xgroup_destroy(keys.OUTBOX, "ledger")
    await store.outbox.trim(DAY)
    assert kept(client) == everything[2:]
    client.xack(keys.OUTBOX, "crm", old[2])
    await store.outbox.trim(DAY)
    assert kept(client) == everything[6:] != []


async def test_commands_trim_the_outbox_where_no_worker_ever_runs(client, settings):
    old_messages(client, 3)
    async with open_store(replace(settings, outbox_days=1)) as store:
        await publish(store, prices("2025-06"), signup(), read("2025-06-10", 1030))
    assert [json.loads(f[b"event"])["type"] for _, f in client.xrange(keys.OUTBOX)] == [
        "bill_issued"
    ]


async def test_a_worker_trims_the_outbox_of_a_server_too_full_to_commit(rig, node, url):
    await rig.store(url)
    old_messages(node.admin, 3)
    node.admin.xadd(keys.INBOX, {"event": json.dumps(signup())})
    node.admin.config_set("maxmemory", 1)
    rig.worker(url)
    eventually(lambda: not kept(node.admin), "the trim")
    assert node.admin.xlen(keys.INBOX) == 1


async def test_the_metrics_follow_the_store(client, store, settings):
    old_messages(client, 1)
    client.xadd(keys.INBOX, {"event": "not JSON"}, id="1000-1")
    await submit(store, as_bytes([signup(), read("2025-06-10", 1030)]), "t")
    waiting = await figures(store)
    assert (waiting["inbox_events"], waiting["queued_entries"]) == (1, 1)
    assert (waiting["stalled_streams"], waiting["outbox_lag_seconds"]) == (1, 0)
    assert waiting["lag_seconds"] > DAY

    await apply_all(store)
    await import_codes(store, settings, ["GIFT-0001"], "t")
    client.xgroup_create(keys.OUTBOX, "crm", 0)
    done = await figures(store)
    assert (done["lag_seconds"], done["events_applied_total"]) == (0, 2)
    assert (done["dead_letters"], done["held_bills"], done["code_stock"]) == (1, 1, 1)
    assert done["outbox_lag_seconds"] > DAY


async def test_the_metrics_show_waiting_prices_webhooks_and_the_database(client, store, settings):
    await add_webhook(store, settings, "http://127.0.0.1:9/", Signature("t", "test"), name="crm")
    slip = prices("2025-07", lng=9000)
    await publish(store, prices("2025-06"), slip, signup(), read("2025-06-10", 1030))
    found = await figures(store)
    assert (found["waiting_prices"], found["database_up"], found["held_bills"]) == (1, 1, 0)
    assert found["webhook_backlog"] == client.xlen(keys.OUTBOX) > 0

    await move_all_to_disk(store)
    another = f"sqlite:///{settings.home}/another.sqlite3"
    async with open_store(replace(settings, database_url=another)) as astray:
        found = await figures(astray)
    assert (found["waiting_prices"], found["database_up"], "held_bills" in found) == (1, 0, False)


async def test_a_worker_stays_alive_but_is_not_ready_while_its_store_is_gone(rig, node, url):
    def status(path):
        try:
            with urlopen(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
                return response.status
        except HTTPError as error:
            return error.code

    port = unused_port()
    worker = rig.worker(url, "--metrics-port", port)
    await worker.says("worker started")
    paths = ["/healthz", "/readyz", "/metrics", "/"]
    assert [*map(status, paths)] == [200, 200, 200, 404]
    taken = rig.cli(url)("worker", "--metrics-port", port, status=1)
    assert f"cannot listen on 127.0.0.1:{port}" in taken.stderr

    node.admin.flushall()
    await worker.says("worker paused")
    assert [*map(status, paths)] == [200, 503, 503, 404]
