"""The bill page, the statement, and the same figures for a CRM that prints its own."""

import re
from dataclasses import replace
from datetime import date, timedelta
from html import unescape

import pytest

from handlers import clock
from tests.handlers.web.support import JUNE
from tests.support.events import AP, CASES, event, load_case, prices, read, signup

BILL = {"contract": "C-1", "id": "C-1-20250511"}
NUMBER = "T1234567890123"


@pytest.fixture
def settings(settings):
    return replace(settings, retailer_name="見本<b>ガス", retailer_registration_number=NUMBER)


def text_of(page):
    """What is seen before anything is opened."""
    shown = re.sub(r"<details.*?</details>|<[^>]+>", " ", page.text, flags=re.DOTALL)
    return " ".join(unescape(shown).split())


async def in_japanese(site, page, **query):
    browser = await site.signed_in("operator", **{"Accept-Language": "ja"})
    return await browser.get(f"/console/{page}", params=query)


async def test_the_statement_has_all_that_a_qualified_invoice_needs(site):
    await site.send(*load_case(next(p for p in CASES if p.stem == "general-subsidy"))["events"])
    page = await in_japanese(site, "statement", contract="general-subsidy", id="2023-03")

    for line in (
        f"見本<b>ガス 登録番号 {NUMBER}",
        "ご使用期間 2023年2月11日～2023年3月10日（28日間）",
        "前回指示数 1,000 今回指示数 1,030 ご使用量 30m³",
        "基準単位料金 128.15円/m³",
        "電気・ガス料金支援 −30.00円/m³",
        "合計900円",  # 30 yen × 30 m³
        "10%対象（税込） 6,162円",
        "うち消費税等（10%） 560円",
    ):
        assert line in text_of(page)
    sheet = page.text[page.text.index("<article") :]
    addressee = re.search("<textarea[^>]*>", sheet)[0]
    assert ("name=" in addressee, "<form" in sheet) == (False, False)  # so it cannot be sent
    assert not re.search(r"\d{4}-\d\d-\d\d", sheet)


async def test_without_a_registration_number_it_does_not_claim_to_be_one(site, app):
    runtime = app.state.runtime
    bare = replace(runtime.settings, retailer_registration_number=None)
    app.state.runtime = replace(runtime, settings=bare)
    await site.send(*JUNE)
    screen, sheet = (await in_japanese(site, "statement", **BILL)).text.split("<article")
    assert ("適格請求書としては使えません" in screen, "適格請求書" in sheet) == (True, False)


async def test_a_correction_names_what_it_replaces_and_the_old_one_says_so(site):
    await site.send(*JUNE)
    await site.send(
        event("retraction", "2025-06-11", retracts="meter_read-2025-06-10", note="内部")
    )
    assert "取り消されました" in text_of(await in_japanese(site, "statement", **BILL))
    await site.send(read("2025-06-10", 1031, id="again"))
    assert "改められました" in text_of(await in_japanese(site, "statement", **BILL, revision=1))

    text = text_of(await in_japanese(site, "statement", **BILL))
    assert "請求 C-1-20250511（第1版、5,754円）を、この明細に差し替えます。差額は+158円" in text
    assert "使用量 30m³ 31m³ 請求額 5,754円 5,912円" in text
    assert "内部" not in text  # a clerk's note is not for the customer


async def test_a_crm_gets_the_figures_of_the_statement(site):
    await site.send(
        *map(prices, ("2024-06", "2025-06")),
        signup("2024-05-10", AP),
        read("2024-06-10", 1025),
        read("2025-05-10", 1300),
        event("meter_exchange", "2025-05-20", old_reading=1310, new_reading=0),
        event("move_out", "2025-06-10", reason="switch", reading=11),
    )
    found = (await site.publisher.get("/v1/contracts/C-1/bills/C-1-20250510")).json()
    bill, printed = found["bill"], found["statement"]

    assert (bill["previous_reading"], bill["reading"], bill["usage"]) == (1300, 11, 21)
    assert bill["volumetric_charge"] == "3274.00"  # 155.94 × 21, cut to the yen
    assert (bill["total"], printed["taxable"], bill["tax_included"]) == (7105, 4705, 427)
    assert printed["last_year"] == {"usage": 25, "days": 31}
    assert printed["exchanges"] == [{"date": "2025-05-20", "old_reading": 1310, "new_reading": 0}]
    assert printed["retailer"]["registration_number"] == NUMBER
    assert (bill["due_on"], printed["issued_on"]) == ("2025-07-10", str(clock.today()))
    assert found["payable_by"] == printed["payable_by"]
    assert date.fromisoformat(found["payable_by"]) >= clock.today() + timedelta(30)


async def test_the_bill_page_leads_with_the_amount_and_keeps_ids_for_those_who_ask(site):
    await site.send(*JUNE, read("2025-07-10", 1070))
    page = await in_japanese(site, "bill", contract="C-1", id="C-1-20250611")
    text = text_of(page)

    assert (
        text.index("請求額 7,332円")
        < text.index("1,578円高くなりました")
        < text.index("計算の根拠")
    )
    assert not re.search("meter_read-|prices-|C-1-2025|切り捨てる。", text)
    assert "meter_read-2025-07-10" in page.text


async def test_a_held_bill_shows_what_confirming_would_issue_and_how_to_mend_it(site):
    await site.send(*JUNE, prices("2025-08"), read("2025-08-10", 7030))
    page = await in_japanese(site, "bill", contract="C-1", id="C-1-20250611")
    lead = text_of(page).partition("計算の根拠")[0]

    assert "発行した場合の請求額 842,372円 使用量 6,000m³ 通常の使用量" in lead
    assert re.findall(r"保留：(\S+)", lead) == ["算定期間が長い", "使用量が多い"]
    assert "corrects=meter_read-2025-08-10" in page.text
