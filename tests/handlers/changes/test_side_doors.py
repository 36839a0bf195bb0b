"""A credit or a waiver waits for a second person, whichever event brings it about."""

from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.queue.corrections import Confirm, Retract
from tests.handlers.web.support import JUNE, WHY
from tests.handlers.web.test_mending_pages import settled
from tests.support.changes import make
from tests.support.events import AP, as_bytes, event, publish, signup

DAY = "2025-06-20"


@pytest.fixture(autouse=True)
async def _policy(store, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))
    leaving = {"contract": "AP", "reason": "switch", "reading": 1030}
    await publish(
        store,
        *JUNE,
        event("credit", DAY, id="small", amount=1000, reason="late"),
        event("retraction", DAY, id="taken-back", retracts="small"),
        event("credit", DAY, id="held", amount=50_000, reason="late"),
        signup(plan=AP, contract="AP"),
        event("move_out", DAY, id="with-fee", **leaving),
        event("move_out", DAY, id="waived", waive_fee="hardship", **leaving),
        signup(contract="OLD", billed_through="2025-06-10"),
    )
    await make(store, SetPolicy(on=True))


async def test_restoring_a_credit_or_letting_a_waiver_stand_waits(store):
    changes = Retract("C-1", "taken-back"), Confirm("C-1"), Retract("AP", "with-fee")
    because = [(await plan_change(store, change)).needs_approval for change in changes]
    assert because == [["credit"], ["credit"], ["waiver"]]
    for harmless in Retract("C-1", "held"), Retract("AP", "waived"):
        assert (await plan_change(store, harmless)).needs_approval == []


async def test_a_file_that_confirms_a_credit_or_gives_one_by_a_takeover_waits(site):
    days = {"period_start": "2025-05-11", "period_end": "2025-06-10"}
    rows = (
        event("confirmation", DAY, confirms="held"),
        event("takeover", DAY, "OLD", amount=90_000, **days),
    )
    for row in as_bytes(rows):
        sent = await site.operator.post("/v1/uploads?name=a.jsonl", content=row)
        await settled(site.operator, sent)
        address = f"/v1/uploads/{sent.json()['id']}/publish"
        answer = await site.operator.post(address, json=WHY)
        assert answer.json()["approval"]["because"] == ["credit"]
