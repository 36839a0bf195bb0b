"""Readiness, and what a request gets when the store is away."""

import asyncio
from dataclasses import replace

import pytest

from handlers import clock
from handlers.web.api import probes
from lifecycle.store.redis import server
from lifecycle.store.redis.address import Address
from tests.support.events import signup


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr(probes, "_ANSWER_SECONDS", 0.5)


async def not_ready(site):
    answer = await site.nobody.get("/readyz")
    assert (answer.status_code, (await site.nobody.get("/healthz")).status_code) == (503, 200)
    return answer.json()["detail"]


async def test_it_is_ready_while_its_worker_lives(site, app, worker):
    assert (await site.nobody.get("/readyz")).json() == {"status": "ready"}
    assert "lifecycle_lag_seconds 0" in (await site.auditor.get("/metrics")).text

    died = asyncio.create_task(asyncio.sleep(0))
    await died
    app.state.runtime = replace(app.state.runtime, worker=died)
    assert "handlers have stopped" in await not_ready(site)


async def test_it_stays_ready_when_work_waits_and_nothing_moves(site, monkeypatch):
    await site.publisher.post("/v1/events", json=signup())
    a_minute_on = clock.now() + 60_000_000
    monkeypatch.setattr(clock, "now", lambda: a_minute_on)
    assert "lifecycle_stalled_streams 1" in (await site.auditor.get("/metrics")).text
    assert (await site.nobody.get("/readyz")).status_code == 200


async def test_on_a_full_server_it_is_ready_and_people_sign_in_and_revoke_tokens(
    site, store, client, cli
):
    client.config_set("maxmemory", 1)
    try:
        assert (await site.publisher.post("/v1/events", json=signup())).status_code == 503
        assert (await site.nobody.get("/readyz")).status_code == 200
        browser = await site.signed_in("operator")
        assert (await browser.get("/console")).status_code == 200
        cli("tokens", "create", "on-call", "--role", "operator")
        cli("tokens", "revoke", "operator-1")
        assert (await browser.get("/console")).status_code == 401
    finally:
        client.config_set("maxmemory", 0)
    await store.actions.refresh()
    assert store.actions.entries[-1].item.action == "revoke_token"


async def test_it_is_not_alive_when_only_its_own_connections_fail(
    site, store, monkeypatch, tmp_path
):
    monkeypatch.setattr(server, "_STRANDED_SECONDS", 0)
    gone = Address.parse(f"unix://{tmp_path}/no-server")
    monkeypatch.setattr(store.server, "client", gone.client())
    assert (await site.nobody.get("/healthz")).status_code == 503
    monkeypatch.setattr(store.server, "address", gone)  # an outage, which no restart mends
    assert (await site.nobody.get("/healthz")).status_code == 200
    monkeypatch.undo()


@pytest.mark.usefixtures("_impatient")
async def test_without_the_store_the_answer_is_503(site, store, monkeypatch, tmp_path):
    browser = await site.signed_in("operator")
    gone = Address.parse(f"unix://{tmp_path}/no-server").client()
    monkeypatch.setattr(store.server, "client", gone)
    assert await not_ready(site) == "the store does not answer"

    monkeypatch.setattr(store.server, "retry_seconds", 0)
    answer = await site.publisher.post("/v1/events", json=signup())
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")
    page = await browser.get("/console")
    assert (page.status_code, "The store cannot be reached" in page.text) == (503, True)
    monkeypatch.undo()
