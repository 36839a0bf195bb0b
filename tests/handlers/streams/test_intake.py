"""What a CRM sees when it publishes."""

import asyncio
import json
from datetime import timedelta

from handlers import clock
from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.streams.worker import run_worker
from lifecycle.store.redis import partition
from projections.audit.verifying import verify
from tests.support.events import as_bytes, event, outbox, prices, publish, read, signup, stored

MONTH = [prices("2025-06"), signup(), read("2025-06-10", 1030)]


def xadd(client, *datas):
    for data in datas:
        client.xadd("lifecycle:inbox", {"event": data})


async def test_a_worker_picks_up_what_was_sent_before_it_ever_ran(client, store, settings):
    xadd(client, *as_bytes(MONTH))
    stop = asyncio.Event()
    worker = asyncio.create_task(run_worker(store, settings, stop))
    [(_, [(_, fields)])] = await asyncio.to_thread(client.xread, {"lifecycle:outbox": 0}, 1, 4000)
    stop.set()
    await worker

    message = json.loads(fields[b"event"])
    assert (message["type"], message["contract"], message["total"]) == ("bill_issued", "C-1", 5754)
    assert (message["id"], message["caused_by"]) == ("C-1-20250511/r1", "meter_read-2025-06-10")
    assert client.xlen("lifecycle:inbox") == 0


async def test_a_resent_event_has_no_second_effect(store):
    first = await publish(store, *MONTH, MONTH[-1])
    again = await publish(store, *(dict(reversed(fields.items())) for fields in MONTH))

    assert [receipt.status for receipt in first] == ["accepted"] * 3 + ["duplicate"]
    assert [receipt.status for receipt in again] == ["duplicate"] * 3
    assert [message["type"] for message in await outbox(store)] == ["bill_issued"]


async def test_a_resend_is_known_while_the_first_still_waits(store):
    await submit(store, as_bytes(MONTH), "test")
    assert {r.status for r in await submit(store, as_bytes(MONTH), "test")} == {"duplicate"}


async def test_the_journal_stops_a_resend_even_if_the_ids_are_lost(client, store):
    await publish(store, *MONTH)
    client.delete(store.partition_of("C-1").keys.ids("C-1"))
    await publish(store, *MONTH)
    assert client.llen(store.partition_of("C-1").keys.journal("C-1")) == 2


async def test_an_id_with_other_content_is_rejected(store):
    await publish(store, *MONTH)
    receipts = await publish(store, read("2025-06-10", 1040), prices("2025-06", lng=1))

    assert [(r.status, r.field) for r in receipts] == [("rejected", "id")] * 2
    assert (await stored(store))["bills"][0]["total"] == 5754
    assert await store.dead_letters.count() == 2


async def test_an_id_is_unique_only_within_its_contract(store):
    receipts = await publish(store, signup(contract="C-1"), signup(contract="C-2"))
    assert [receipt.status for receipt in receipts] == ["accepted", "accepted"]


async def test_malformed_entries_go_to_the_dead_letters_and_block_nothing(client, store, worker):
    tomorrow = str(clock.today() + timedelta(days=2))
    bad = [b"\xff\xfe", b"{", *as_bytes([read("2025-06-09", 1, raeding=2), read(tomorrow, 5)])]
    xadd(client, *bad)
    client.xadd("lifecycle:inbox", {"data": "{}"})
    xadd(client, *as_bytes(MONTH))
    await apply_all(store)

    letters = await store.dead_letters.page(None, 10)
    assert [letter.data for letter in letters] == [*bad, b'{"data":"{}"}']
    causes = ["not JSON", "not JSON", "raeding", "in the future", "field `event`"]
    assert all(cause in letter.cause for cause, letter in zip(causes, letters, strict=True))
    rejections = await outbox(store, "event_rejected")
    assert [m["contract"] for m in rejections] == [None, None, "C-1", "C-1", None]
    assert (await stored(store))["bills"][0]["total"] == 5754


async def test_a_future_event_without_a_reading_is_kept(store):
    next_month = str(clock.today() + timedelta(days=30))
    await publish(store, signup(), event("move_out", next_month, reason="relocation"))
    assert (await stored(store))["termination"]["date"] == next_month


async def test_a_full_contract_refuses_more_but_still_knows_its_own(store, monkeypatch):
    monkeypatch.setattr(partition, "MAX_EVENTS_PER_CONTRACT", 2)
    receipts = await publish(store, *MONTH, read("2025-07-10", 1060), signup())
    assert [(r.status, r.field) for r in receipts[3:]] == [
        ("rejected", "contract"),
        ("duplicate", None),
    ]


async def test_any_text_is_a_safe_contract_id(store):
    names = ["{p0}", "a:b", "*", "契約 ①", "}{", "=1+1", "C/1?x", "C"]
    await publish(store, MONTH[0], *({**e, "contract": name} for name in names for e in MONTH[1:]))

    for name in names:
        assert [bill["total"] for bill in (await stored(store, name))["bills"]] == [5754]
    report = await verify(store)
    assert (report.contracts, report.findings) == (len(names), [])
