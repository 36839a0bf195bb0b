"""A clerk's work with options and waiting changes, from the forms to the statement and SQL."""

from datetime import date

import pytest

from handlers import clock
from projections.audit.verifying import verify
from projections.follower.following import caught_up
from tests.handlers.web.pages import JAPANESE, Form, text_of
from tests.support.events import read, signup, stored
from tests.support.plans import HEATING, level_prices, plan, table


@pytest.fixture
async def clerk(site, store, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2026, 1, 12))
    await store.reference.append(lambda: [HEATING], "test", 0)
    months = map(level_prices, ("2025-12", "2026-01"))
    await site.send(*months, signup("2025-11-11", "heating"))
    return await site.signed_in("operator", **JAPANESE)


async def form(clerk, kind, **fields):
    return await clerk.get(f"/console/change/{kind}", params={"contract": "C-1", **fields})


async def enter(clerk, kind, **fields):
    page = await form(clerk, kind, preview="true", **fields)
    await Form(page, "/enter").post(clerk)
    return text_of(page)


async def contract_page(clerk):
    return text_of(await clerk.get("/console/contract", params={"id": "C-1"}))


async def test_an_option_is_entered_shown_while_it_waits_and_then_billed(site, store, clerk):
    assert "オプションを変更" in await contract_page(clerk)
    assert "eco（エコ割） set（セット割）" in text_of(await form(clerk, "option_change"))
    refused = await form(clerk, "option_change", preview="true", date="2025-11-20", option="solar")
    assert "オプション「solar」はありません" in text_of(refused)

    waits = "次の定例検針（2025年12月10日の見込み）で、オプションが「eco」になります。"
    assert waits in await enter(clerk, "option_change", date="2025-11-20", option="eco")
    assert waits in await contract_page(clerk)
    assert "オプションが「eco」になります" in await enter(
        clerk, "meter_read", date="2025-12-10", reading="1060"
    )
    await site.send(read("2026-01-10", 1120))

    bill = (await stored(store))["bills"][1]
    page = await clerk.get("/console/statement", params={"contract": "C-1", "id": bill["id"]})
    assert "B（冬期）" in text_of(page)
    assert "割引前料金 8,465円 割引額 エコ割 −253円 ガス料金 8,212円" in text_of(page)
    download = await clerk.get("/console/records/bills/download", params={"format": "csv"})
    assert ",冬期,eco,エコ割 253円," in download.text
    tariff = text_of(await clerk.get("/console/tariffs", params={"plan": "heating"}))
    assert "冬期 12、1、2、3、4月分" in tariff
    assert "エコ割 eco 割引前料金の3%（1円未満を切り捨て）。 上限は2,619円。" in tariff

    database = await caught_up(store)
    rows = await database.rows('SELECT season, "option", discounts FROM bills ORDER BY id')
    assert rows == [("冬期", None, None), ("冬期", "eco", '[{"name":"エコ割","amount":253}]')]
    listed = (await site.operator.get("/v1/bills", params={"month": "2026-01"})).json()
    assert listed["items"] == [bill]


async def test_a_statement_adds_tax_to_prices_before_it_and_says_why_it_is_not_prorated(
    site, store, clerk
):
    before_tax = plan([table("1000", "100")], tax={"prices": "before_tax"})
    await store.reference.append(lambda: [before_tax], "test", 0)
    await enter(clerk, "meter_read", date="2025-12-20", reading="1030", delayed_by_retailer="true")
    page = await clerk.get("/console/statement", params={"contract": "C-1", "id": "C-1-20251111"})
    assert "ガス料金（税抜） 4,000円 消費税等相当額 10% 400円 ガス料金 4,400円" in text_of(page)
    assert "当社の都合で検針が遅れたため" in text_of(page)


async def test_a_waiting_plan_change_is_shown_everywhere_and_can_be_cancelled(store, clerk, cli):
    assert 'name="option"' not in (await form(clerk, "plan_change")).text  # no other plan has one
    waits = "次の定例検針（2025年12月10日の見込み）で、一般プランに変わります"
    preview = await enter(clerk, "plan_change", date="2025-11-20", plan="general")
    assert waits in preview
    assert "1件 次回検針を待つ変更" in preview
    assert waits in await contract_page(clerk)
    assert waits in text_of(await form(clerk, "plan_change"))
    shown = " ".join(cli("show", "C-1").stdout.split())
    assert (
        "changes to 一般プラン (general) at the next regular read, expected on 2025-12-10" in shown
    )
    waiting = "SELECT pending_plan FROM contracts"
    assert await (await caught_up(store)).rows(waiting) == [("general",)]

    assert "床暖房プランのまま" in text_of(await form(clerk, "plan_change"))
    preview = await enter(clerk, "plan_change", date="2025-11-21", plan="heating")
    assert "予定されていた一般プランへの変更はなくなります" in preview
    assert (await stored(store))["pending"] is None
    assert await (await caught_up(store)).rows(waiting) == [(None,)]
    assert (await verify(store)).findings == []
