"""Events in, and the outbox out."""

import asyncio
import json

import pytest

from handlers.usecases.codes import import_codes
from handlers.web.api import events
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.redis import keys
from projections.history.known_history import load_past
from tests.handlers.web.support import JUNE
from tests.handlers.webhooks.support import until
from tests.support.events import AP, event, prices, read, signup

LIMIT = 2 * 1024 * 1024


async def test_an_event_is_stored_when_it_is_accepted_and_sending_it_again_is_harmless(
    site, client
):
    first = await site.publisher.post("/v1/events", json=signup())
    again = await site.publisher.post("/v1/events", json=signup())

    assert (first.status_code, first.json()["status"]) == (202, "accepted")
    assert again.json() == {"status": "duplicate", "id": "signup-2025-05-11", "contract": "C-1"}
    assert sum(map(client.xlen, client.keys("lifecycle:{p*}:queue"))) == 1


async def test_waiting_gives_the_bill_that_the_event_caused(site, store, worker):
    await site.send(*JUNE[:3])
    answer = await site.publisher.post("/v1/events?wait=true", json=JUNE[3])

    outcome = answer.json()["outcome"]
    assert (answer.status_code, outcome["state"]) == (200, "applied")
    assert [(c["bill"], c["difference"]) for c in outcome["changes"]] == [("C-1-20250511", 5754)]
    assert [bill["total"] for bill in outcome["bills"]] == [5754]
    assert (await load_past(store, "C-1")).entries[-1].actor == "publisher-1"


async def test_waiting_on_fuel_prices_waits_for_the_bills_they_release(site, worker):
    await site.send(*JUNE[2:])
    (answer,) = await site.send(JUNE[0])

    assert answer["outcome"]["state"] == "applied"
    assert (await site.publisher.get("/v1/contracts/C-1/bills")).json()[0]["total"] == 5754


async def test_an_outcome_follows_its_event_from_problem_to_applied_to_retracted(site):
    address = "/v1/contracts/C-1/events/meter_read-2025-06-10"
    (early,) = await site.send(JUNE[3])
    assert (early["outcome"]["state"], early["outcome"]["problem"]["code"]) == (
        "problem",
        "awaiting_signup",
    )
    await site.send(signup())
    assert (await site.publisher.get(address)).json()["state"] == "applied"
    await site.send(event("retraction", "2025-06-11", retracts="meter_read-2025-06-10"))
    assert (await site.publisher.get(address)).json()["state"] == "retracted"


async def test_a_wait_that_runs_out_says_stored_but_pending(site, store, client, monkeypatch):
    monkeypatch.setattr(events, "WAIT_SECONDS", 0.05)
    client.set(store.partition_of("C-1").keys.lease, "a worker that hangs")
    answer = await site.publisher.post("/v1/events?wait=true", json=signup())

    assert (answer.status_code, answer.json()["outcome"]["state"]) == (202, "pending")


async def test_a_batch_is_answered_event_by_event(site):
    batch = [signup(), signup(), signup(reading=5), read("2025-06-10", -1), 7]
    answer = (await site.publisher.post("/v1/events?wait=true", json=batch)).json()

    assert (answer["accepted"], answer["duplicate"], answer["rejected"]) == (1, 1, 3)
    assert [(r["status"], r.get("field"), "outcome" in r) for r in answer["results"]] == [
        ("accepted", None, True),
        ("duplicate", None, True),
        ("rejected", "id", False),
        ("rejected", "reading", False),
        ("rejected", None, False),
    ]


async def test_no_number_in_a_batch_passes_through_a_float(site):
    text = json.dumps([prices("2025-06", subsidy_per_m3=0.5)])
    # As a float this is exactly 10, and would be accepted.
    body = text.replace("0.5", "10.00000000000000000001")
    (answer,) = (await site.publisher.post("/v1/events", content=body)).json()["results"]

    assert (answer["status"], answer["field"]) == ("rejected", "subsidy_per_m3")


async def test_one_rejected_event_is_a_problem_document_and_a_dead_letter(site):
    answer = await site.publisher.post("/v1/events", json=signup(raeding=1))

    assert answer.headers["content-type"] == "application/problem+json"
    assert (answer.status_code, answer.json()["status"], answer.json()["field"]) == (
        422,
        422,
        "raeding",
    )
    (letter,) = (await site.operator.get("/v1/dead-letters")).json()["items"]
    assert (letter["actor"], json.loads(letter["text"])) == ("publisher-1", signup(raeding=1))


async def test_a_body_that_is_no_event_is_refused(site):
    bodies = {b"": 400, b"[]": 400, b"[{": 400, b"[" * 100_000: 400, b"\xff": 422, b"null": 422}
    for body, status in bodies.items():
        assert (await site.publisher.post("/v1/events", content=body)).status_code == status


async def test_a_batch_over_the_limit_is_refused_whole(site, client):
    answer = await site.publisher.post("/v1/events", json=[signup()] * 1001)

    assert (answer.status_code, "1,000" in answer.json()["detail"]) == (413, True)
    assert not client.keys("lifecycle:{p*}:queue")
    assert (await site.publisher.post("/v1/events", json=[signup()] * 1000)).status_code == 202


@pytest.mark.parametrize(
    "start",
    [
        b"Content-Length: %d\r\n\r\n" % (LIMIT + 1),
        b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n" % (LIMIT + 1, b" " * (LIMIT + 1)),
    ],
    ids=["announced", "streamed"],
)
async def test_a_large_body_is_refused_before_it_has_all_been_sent(site, start):
    reader, writer = await asyncio.open_connection("127.0.0.1", site.publisher.base_url.port)
    token = site.tokens["publisher"].encode()
    writer.write(b"POST /v1/events HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer %b\r\n" % token)
    writer.write(start)

    assert b" 413 " in await asyncio.wait_for(reader.readline(), 30)
    writer.close()


async def test_the_outbox_is_read_on_from_a_cursor(site, client):
    await site.send(*JUNE, read("2025-07-10", 1060))
    seen, cursor = [], {}
    while items := (page := await outbox_page(site, cursor))["items"]:
        seen += [item["message"] for item in items]
        cursor = {"cursor": page["next"]}

    assert [(m["type"], m["total"]) for m in seen] == [("bill_issued", 5754)] * 2
    assert seen == [json.loads(fields[b"event"]) for _, fields in client.xrange(keys.OUTBOX)]
    assert page["next"] == cursor["cursor"]


async def test_readers_that_wait_share_one_connection_and_all_get_the_next_message(site, client):
    reader = site.client(**site.publisher.headers)
    waits = "true", "10", "30", "60"
    waiting = [asyncio.create_task(reader.get("/v1/outbox", params={"wait": w})) for w in waits]
    blocked = await until(lambda: client.info("clients")["blocked_clients"])
    await asyncio.sleep(0.1)
    assert max(blocked, client.info("clients")["blocked_clients"]) == 1
    await site.send(*JUNE)

    pages = [answer.json() for answer in await asyncio.gather(*waiting)]
    assert [page["items"][0]["message"]["total"] for page in pages] == [5754] * 4


async def test_a_wait_ends_empty_when_it_runs_out_or_the_service_stops(site, app):
    empty = {"items": [], "next": "5-0"}
    assert await outbox_page(site, {"cursor": "5-0", "wait": 1}) == empty
    assert (await outbox_page(site, {"wait": 61}))["field"] == "wait"
    waiting = asyncio.create_task(outbox_page(site, {"cursor": "5-0", "wait": 60}))
    await asyncio.sleep(0.05)
    app.state.stopping.set()
    assert await asyncio.wait_for(waiting, 10) == empty


async def test_a_stray_entry_in_the_outbox_is_passed_over(site, client):
    stray = client.xadd(keys.OUTBOX, {"event": "not JSON"}).decode()
    assert await outbox_page(site, {}) == {"items": [], "next": stray}


async def test_a_database_that_is_down_is_named_and_loses_no_event(site, monkeypatch):
    async def down(*_):
        raise DatabaseUnavailableError("cannot reach db.internal")

    monkeypatch.setattr(events, "load_past", down)
    stored = await site.publisher.post("/v1/events?wait=true", json=signup())
    refused = await site.publisher.get("/v1/contracts/C-1/events/signup-2025-05-11")

    assert (stored.status_code, stored.json()["outcome"]["state"]) == (202, "pending")
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
    assert refused.json()["detail"].startswith("the database is unavailable")
    assert "db.internal" not in refused.text


async def outbox_page(site, cursor):
    return (await site.publisher.get("/v1/outbox", params={"limit": 1, **cursor})).json()


async def test_the_publisher_fetches_a_code_and_the_journal_says_so(site, store, settings):
    await import_codes(store, settings, ["GIFT-0001-ABCD"], "test")
    await site.send(signup(plan=AP))
    ref = (await outbox_page(site, {}))["items"][0]["message"]["ref"]
    answer = await site.publisher.post(f"/v1/prime-codes/{ref}/reveal")

    assert (answer.json()["code"], answer.headers["cache-control"]) == (
        "GIFT-0001-ABCD",
        "no-store",
    )
    last = (await load_past(store, "C-1")).entries[-1]
    assert (last.actor, last.fact.action, last.fact.subject) == ("publisher-1", "reveal_code", ref)
    assert (await site.publisher.post("/v1/prime-codes/pc_0/reveal")).status_code == 404
