"""When a whole endpoint is paused, and when only one contract waits."""

import asyncio

import pytest

from handlers import clock
from handlers.jobs.webhooks import schedule
from handlers.usecases.webhooks import retry_webhook
from tests.handlers.webhooks.support import ADMIN, until

SECOND = 1_000_000
BUSY = b"HTTP/1.1 429 X\r\nretry-after: 600\r\ncontent-length: 0\r\n\r\n"


@pytest.mark.parametrize("status", [400, 404, 422])
async def test_contracts_whose_messages_are_declined_hold_up_no_other(hooks, monkeypatch, status):
    monkeypatch.setattr(schedule, "FIRST_PAUSE", 300 * SECOND)  # so that any pause shows
    monkeypatch.setattr(schedule, "LONGEST_PAUSE", 300 * SECOND)
    crm = await hooks.add(answer=lambda message: 200 if message["id"] == "good/1" else status)
    await hooks.announce(*(f"C{n}/1" for n in range(30)), "good/1")
    hooks.start()

    await hooks.status(state="failing", backlog=30)
    assert (crm.ids, len(crm.requests)) == (["good/1"], 31)


async def test_retry_after_outlasts_a_restart_and_ends_when_it_said(hooks, store, monkeypatch):
    crm = await hooks.add(answer=lambda _: BUSY)
    await hooks.announce("A/1")
    finish = hooks.start()
    asked = (await hooks.status(state="failing")).retry_at
    await finish()

    crm.answer = lambda _: 200
    await hooks.announce("B/1")
    hooks.start()
    await hooks.status(state="failing", backlog=2, retry_at=asked)
    await asyncio.sleep(0.2)  # ten ticks
    assert len(crm.requests) == 1

    now = clock.now
    monkeypatch.setattr(clock, "now", lambda: now() + 600 * SECOND)
    await until(lambda: sorted(crm.ids) == ["A/1", "B/1"])


async def test_an_administrator_can_end_the_pause(hooks, store):
    crm = await hooks.add(answer=lambda _: BUSY)
    await hooks.announce("A/1")
    hooks.start()
    await hooks.status(state="failing")
    crm.answer = lambda _: 200
    await retry_webhook(store, "crm", ADMIN)

    await hooks.status(state="ok", backlog=0)
