"""The second person."""

from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.approving import approve, decline, plan_approval
from handlers.usecases.changes.changing import AwaitingApprovalError, StalePreviewError
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.changes.signature import Signature
from handlers.usecases.entries.manual_entries import MoveOutEntry, PricesEntry, ReadingEntry
from handlers.usecases.queue.corrections import Confirm
from handlers.usecases.reference.prices import ApprovePrices, SetPriceLimits
from handlers.usecases.tokens import create_token
from lifecycle.errors import NotFoundError, RefusedError
from projections.audit.action_log import LogFilter
from projections.audit.verifying import verify
from projections.queue.approvals import waiting_approvals
from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import JUNE, WHY
from tests.support.changes import make
from tests.support.events import AP, prices, publish, read, signup, stored
from tests.support.log import read_log

CHIEF = Signature("chief", "seen the source")
JULY = date(2025, 7, 10)
SUBSIDY = PricesEntry("e-1", "2025-06", 90000, 95000, 10)  # 30 m³ × 10 yen off


@pytest.fixture(autouse=True)
async def _policy(store, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))
    await publish(store, *JUNE)
    await make(store, SetPolicy(on=True, over_yen=50_000))


async def asked(store, change):
    with pytest.raises(AwaitingApprovalError) as waiting:
        await make(store, change)
    return waiting.value.approval


async def june_total(store):
    return (await stored(store))["bills"][0]["total"]


async def test_each_guard_makes_a_change_wait_and_a_small_one_goes_ahead(store):
    await publish(store, prices("2025-06", id="low", lng=9000), signup(plan=AP, contract="AP"))
    await publish(store, signup(contract="H"), read("2025-06-10", 1030, contract="H"))
    await publish(store, read("2025-07-10", 1510, contract="H"))  # held: 74,929 yen
    waiver = MoveOutEntry("e-2", "AP", JULY, "cancellation", None, "hardship")
    changes = SUBSIDY, ApprovePrices("low"), SetPriceLimits(lowest=1), waiver, Confirm("H")

    because = [(await asked(store, change)).because for change in changes]
    assert because == [["prices"], ["prices"], ["prices"], ["waiver"], ["yen"]]
    assert (await june_total(store), (await stored(store, "AP"))["termination"]) == (5754, None)
    assert (await make(store, ReadingEntry("e-3", "C-1", JULY, 1060))).status == "accepted"


async def test_only_another_approves_once_and_both_names_are_journalled(store):
    request = await asked(store, SUBSIDY)
    assert await asked(store, SUBSIDY) == request
    with pytest.raises(RefusedError, match="your own"):
        await approve(store, request.id, Signature(" Ｃlerk", "me again"))
    await approve(store, request.id, CHIEF)
    with pytest.raises(NotFoundError):
        await approve(store, request.id, CHIEF)

    assert await june_total(store) == 5454
    line = (await read_log(store, LogFilter(), 0, 1))[0]
    assert (line.by, line.details["approved_by"], line.details["difference"]) == (
        "clerk",
        "chief",
        -300,
    )
    assert (await verify(store)).findings == []


async def test_an_effect_that_moved_is_approved_only_by_one_who_saw_it(store):
    request = await asked(store, SUBSIDY)
    await publish(store, signup(contract="C-2"), read("2025-06-10", 1030, contract="C-2"))
    with pytest.raises(StalePreviewError):
        await approve(store, request.id, CHIEF)
    plan = await plan_approval(store, request.id)
    assert (plan.effect.difference, "1 bills and -300 yen" in str(plan.notes[0])) == (-600, True)
    await approve(store, request.id, CHIEF, plan.effect.fingerprint)
    assert await june_total(store) == 5454


async def test_a_declined_change_does_nothing_and_turning_the_policy_off_is_logged(store):
    await decline(store, (await asked(store, SUBSIDY)).id, CHIEF)
    assert (await waiting_approvals(store), await june_total(store)) == ({}, 5754)
    await make(store, SetPolicy(on=False))
    await make(store, SUBSIDY)
    lines = await read_log(store, LogFilter(kind="set_policy"), 0, 9)
    assert ([line.subject for line in lines], await june_total(store)) == (["off", "on"], 5454)


async def test_the_api_asks_and_the_console_approves(site, store):
    entry = {"type": "fuel_prices", "id": "e", "bill_month": "2025-06", "lng": 90000, "lpg": 95000}
    body = {"entry": {**entry, "subsidy_per_m3": "10"}, **WHY}
    answer = await site.operator.post("/v1/entries", json=body)
    address = f"/v1/approvals/{answer.json()['approval']['id']}"
    assert answer.status_code == 202
    assert (await site.auditor.get(address)).json()["preview"]["decreases"] == 300
    assert (await site.operator.post(f"{address}/approve", json=WHY)).status_code == 409

    site.tokens["chief"] = await create_token(store, "chief", "operator", "test")
    chief = await site.signed_in("chief", **JAPANESE)
    page = await chief.get(link_to(await chief.get("/console/queue"), "影響を確認"))
    assert "C-1 5,754円 5,454円 −300円" in text_of(page)
    assert "承認待ちの変更はありません" in text_of(await Form(page, "/approval").post(chief))
    assert await june_total(store) == 5454


async def test_the_command_line_asks_and_approves(store, cli):
    signed = "--reason", "x", "--yes", "--by"
    request = cli.json("prices", "reject", "prices-2025-06", *signed, "a")["approval"]
    assert (request["decreases"], cli.json("policy")["over_yen"]) == (5754, 50_000)
    assert cli.json("queue")["approvals"] == [request]
    assert "-5,754 yen" in cli("approvals", "approve", request["id"], *signed, "b").stdout
    assert (await stored(store))["bills"][0]["held_because"] == "awaiting_prices"
