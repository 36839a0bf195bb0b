"""Giving money back from the console and the API."""

from tests.handlers.web.pages import Form, text_of
from tests.lifecycle.rules.support import PRICES
from tests.lifecycle.rules.test_rebilling import retracting, year
from tests.support.events import outbox, prices


async def test_a_clerk_forgoes_a_back_bill_and_a_program_gives_a_credit(site, store):
    wrong = year(20, "wrong")
    await site.send(*PRICES, *wrong)
    await site.send(*retracting(wrong), *year(60, "right"))
    clerk = await site.signed_in("operator", **{"Accept-Language": "ja"})
    assert "/console/enter/forgo_back_bill?" in (await clerk.get("/console/queue")).text
    page = await clerk.get("/console/enter/forgo_back_bill?contract=C-1&preview=true")
    assert "値引き 請求の訂正による追加分の免除" in text_of(await Form(page, "/enter").post(clerk))

    credit = {"id": "e", "type": "credit", "contract": "C-1", "date": "2026-05-20"}
    body = {"entry": credit | {"amount": 1000, "reason": "<b>おわび"}, "reason": "by telephone"}
    answers = [await site.operator.post("/v1/entries", json=body) for _ in range(2)]
    assert [answer.json()["status"] for answer in answers] == ["accepted", "duplicate"]
    assert "&lt;b&gt;おわび" in (await clerk.get("/console/contract?id=C-1")).text
    assert [m["total"] for m in (await outbox(store, "bill_issued"))[-2:]] == [-75708, -1000]


async def test_a_crm_and_a_clerk_are_warned_of_an_omitted_subsidy(site):
    may, june = await site.send(prices("2025-05", subsidy_per_m3=8), prices("2025-06"))
    assert not may.get("warning")
    assert "the month before has 8.00 yen" in june["warning"]
    clerk = await site.signed_in("operator", **{"Accept-Language": "ja"})
    assert "前月は1m³あたり8.00円" in text_of(await clerk.get("/console/prices"))
