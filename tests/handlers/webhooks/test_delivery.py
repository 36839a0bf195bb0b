import asyncio
import re
import socket
import ssl
from dataclasses import replace
from datetime import datetime

import pytest
import trustme
from standardwebhooks import Webhook

from handlers.jobs.webhooks import delivering, sending
from handlers.logs import configure_logging
from lifecycle.store.redis.webhooks import Webhooks
from tests.handlers.webhooks.support import until
from tests.support.events import outbox, prices, publish, read, signup
from tests.support.paths import ROOT

MANUAL = ROOT / "docs/webhooks.md"
CONTRACT = "東京 1.2/甲"


async def test_bills_arrive_signed_and_filtered_and_as_the_outbox_has_them(hooks, store):
    await hooks.announce("before/1")
    everything, bills = await hooks.add("all"), await hooks.add(types=["bill_issued"])
    hooks.start()
    june = signup(contract=CONTRACT), read("2025-06-10", 1030, contract=CONTRACT)
    await publish(store, prices("2025-06"), *june, read("2025-07-10", 1060, contract=CONTRACT))
    await hooks.status(backlog=0)
    await hooks.status("all", backlog=0)

    (request,) = bills.taken
    message = Webhook(bills.secret).verify(request.body, request.headers)
    assert datetime.fromisoformat(message.pop("timestamp")).tzinfo
    assert [message] == await outbox(store, "bill_issued")
    manual = {}
    exec(re.search(r"```python\n(.+?)```", MANUAL.read_text("utf-8"), re.S)[1], manual)
    assert manual["received"](bills.secret, request.body, request.headers).total == 5754
    assert request.headers["content-type"] == "application/json"
    assert request.headers["webhook-id"].isidentifier()
    assert sorted(everything.ids) == sorted(m["id"] for m in (await outbox(store))[1:])
    assert len(everything.ids) > 1


async def test_a_refused_message_holds_up_only_its_contract_also_across_a_restart(hooks, store):
    crm = await hooks.add(answer=lambda message: 500 if message["id"] == "A/1" else 200)
    await hooks.announce("A/1", "B/1", "A/2", "B/2")
    finish = hooks.start()
    before = await hooks.status(state="failing", backlog=2)
    assert (before.error, before.failing_message) == ("answered 500 Internal Server Error", "A/1")
    await finish()
    await store.outbox.trim(0)

    tried = len(crm.requests)
    hooks.start()
    await until(lambda: len(crm.requests) > tried + 2)
    assert (await hooks.status(state="failing")).failing_since == before.failing_since
    crm.answer = lambda _: 200
    await hooks.status(state="ok", backlog=0)
    assert crm.ids == ["B/1", "B/2", "A/1", "A/2"]
    assert len({r.headers["webhook-id"] for r in crm.requests}) == 4


async def test_dead_and_silent_endpoints_delay_nobody_and_lose_nothing(hooks, store, monkeypatch):
    monkeypatch.setattr(delivering, "MOST_WAITING", 110)
    silent, live = await hooks.add("silent", lambda _: None), await hooks.add()
    deaf = hooks.enter_context(socket.socket())
    deaf.bind(("127.0.0.1", 0))
    await hooks.register(f"http://127.0.0.1:{deaf.getsockname()[1]}/", name="dead")
    ids = [f"C{n % 12}/{n}" for n in range(130)]
    await hooks.announce(*ids)
    finish = hooks.start()
    await publish(store, prices("2025-06"), signup(), read("2025-06-10", 1030))
    total = len(await outbox(store))

    await hooks.status(backlog=0)
    assert "C-1-20250511/r1" in live.ids
    assert (
        await hooks.status("dead", state="failing", backlog=total)
    ).error == "connection refused"
    assert await store.outbox.trim(0) == 0
    await finish()
    silent.answer = lambda _: 200
    hooks.start()
    await hooks.status("silent", backlog=0)
    assert sorted(silent.ids) == sorted(live.ids)
    assert [i for i in silent.ids if i.startswith("C3/")] == ids[3::12]
    await Webhooks(store.server).remove("dead")
    assert await store.outbox.trim(0) > 0


async def test_of_several_workers_one_delivers_and_another_takes_over(hooks):
    crm = await hooks.add()
    first = hooks.start()
    await hooks.status(state="ok")
    hooks.start(), hooks.start()
    ids = [f"A/{n}" for n in range(40)]
    await hooks.announce(*ids[:20])
    await hooks.status(backlog=0)
    await first()
    await hooks.announce(*ids[20:])
    await hooks.status(backlog=0)
    assert crm.ids == ids


async def test_a_worker_that_loses_its_lease_stops_sending(hooks, client):
    crm = await hooks.add(answer=lambda _: 500)
    await hooks.announce("A/1")
    hooks.start()
    await hooks.status(state="failing")
    (lease,) = client.keys("*webhook-lease*")
    client.set(lease, "another worker")

    async def has_gone_quiet():
        tried = len(crm.requests)
        await asyncio.sleep(0.2)  # five of the longest pauses
        return len(crm.requests) == tried

    assert await until(has_gone_quiet)


async def test_a_worker_with_the_wrong_key_leaves_it_to_one_with_the_right(hooks, settings, capsys):
    configure_logging("warning")
    crm = await hooks.add()
    await hooks.announce("A/1")
    hooks.start(replace(settings, code_key="11" * 32))
    await until(lambda: "wrong code key" in capsys.readouterr().err)
    await hooks.status(state="no_worker", backlog=1)
    hooks.start()
    await until(lambda: crm.ids == ["A/1"])


async def test_a_redirect_is_a_failure_and_is_not_followed(hooks):
    other = await hooks.receiver()
    moved = f"HTTP/1.1 307 X\r\nlocation: {other.url}\r\ncontent-length: 0\r\n\r\n".encode()
    await hooks.add(answer=lambda _: moved)
    await hooks.announce("A/1")
    hooks.start()
    assert "redirects are not followed" in (await hooks.status(state="failing", backlog=1)).error
    assert other.requests == []


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (None, "no answer in 0.1 seconds"),
        (b"SSH-2.0\r\n\r\n", "no valid HTTP answer (RemoteProtocolError)"),
        (b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nunend", None),
    ],
)
async def test_an_odd_answer_ends_its_attempt(hooks, monkeypatch, answer, error):
    monkeypatch.setattr(sending, "TIMEOUT_SECONDS", 0.1)
    await hooks.add(answer=lambda _: answer)
    await hooks.announce("A/1")
    hooks.start()
    await hooks.status(error=error, backlog=int(bool(error)))


async def test_retry_after_is_honoured(hooks):
    busy = b"HTTP/1.1 429 X\r\nretry-after: 120\r\ncontent-length: 0\r\n\r\n"
    await hooks.add(answer=lambda _: busy)
    await hooks.announce("A/1")
    hooks.start()
    status = await hooks.status(state="failing")
    assert (status.retry_at - status.failing_since).total_seconds() == 120


async def test_a_certificate_must_be_trusted(hooks, monkeypatch):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    crm = await hooks.add(tls=tls)
    await hooks.announce("A/1")
    finish = hooks.start()
    assert "certificate is not trusted" in (await hooks.status(state="failing")).error
    await finish()
    with authority.cert_pem.tempfile() as path:
        monkeypatch.setenv("SSL_CERT_FILE", path)
        monkeypatch.setattr(
            sending, "_system_certificates", sending._system_certificates.__wrapped__
        )
        hooks.start()
        await until(lambda: crm.ids == ["A/1"])


async def test_a_stray_entry_in_the_outbox_blocks_nothing(hooks, client):
    crm = await hooks.add()
    client.xadd("lifecycle:outbox", {"other": "x"})
    client.xadd("lifecycle:outbox", {"event": b"\xff"})
    await hooks.announce("A/1")
    hooks.start()
    await until(lambda: crm.ids == ["A/1"])


async def test_a_full_server_still_delivers_so_that_the_outbox_can_shrink(hooks, store, client):
    crm = await hooks.add()
    await hooks.announce("A/1")
    client.config_set("maxmemory", 1)
    try:
        hooks.start()
        await hooks.status(backlog=0)
    finally:
        client.config_set("maxmemory", 0)
    assert crm.ids == ["A/1"]
