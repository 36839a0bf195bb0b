"""The console's forms: each previews, signs, and does nothing twice."""

import asyncio
import csv
import re
from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.uploads import MAX_UPLOAD_BYTES
from handlers.usecases.reference import upgrading
from handlers.usecases.reference.prices import SetPriceLimits
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from tests.handlers.web.pages import JAPANESE, Form, link_to, links_in, text_of
from tests.handlers.web.support import JUNE
from tests.support.changes import make
from tests.support.events import AP, event, outbox, prices, read, signup, stored

# On `general` at the usual prices, 30 m³ is 5,754 yen, 31 m³ is 5,912 and 480 m³ is 74,929.


@pytest.fixture(autouse=True)
def _mid_july(monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))


@pytest.fixture
async def clerk(site):
    return await site.signed_in("operator", **JAPANESE)


async def preview(clerk, kind, **fields):
    return await clerk.get(f"/console/enter/{kind}", params={"preview": "true", **fields})


async def hold_bills(site, count):
    """July bills of 480 m³ and more, the last contract's the largest."""
    events = JUNE[:2]
    for n in range(count):
        own = {"contract": f"H-{n:03}"}
        events += [signup(**own), read("2025-06-10", 1030, **own)]
        events.append(read("2025-07-10", 1510 + n, **own))
    await site.send(*events)


def tickets_in(page):
    return re.findall(r'type="checkbox" name="ticket" value="([^"]+)"', page.text)


async def test_a_corrected_reading_is_previewed_and_corrects_once(site, store, clerk):
    await site.send(*JUNE[:3], read("2025-06-10", 1031))
    fields = {"contract": "C-1", "corrects": "meter_read-2025-06-10", "reading": " １，０３０"}
    page = await preview(clerk, "corrected_reading", **fields)
    assert "C-1 5,912円 5,754円 −158円" in text_of(page)
    assert (await stored(store))["bills"][0]["total"] == 5912

    form = Form(page, "/enter")
    answers = [*await asyncio.gather(form.post(clerk), form.post(clerk)), await form.post(clerk)]
    assert {answer.url.path for answer in answers} == {"/console/contract"}
    (correction,) = await outbox(store, "bill_corrected", "bill_withdrawn")
    assert correction["difference"] == -158
    log = text_of(await clerk.get("/console/log?by=operator-1"))
    assert re.findall("operator-1 (検針 C-1 .+?) 現地で確認", log) == [
        "検針 C-1 「2025-06-10の検針（指示数 1,031）」の取消 "
        "C-1 2025-06-10の検針（指示数 1,030） −158円"
    ]


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("meter_read", {"date": "2025-07-10", "reading": "10,60"}, "指示数：整数で書いてください"),
        ("meter_read", {"date": "2025-07-10", "reading": "103"}, "前回の1030を下回っています"),
        ("meter_read", {"date": "2026-07-10", "reading": "1060"}, "未来のものです"),
        (
            "plan_change",
            {"date": "2025-07-01", "plan": "earth-gas-s-tokyo"},
            "電気の契約番号が必要",
        ),
        (
            "move_out",
            {"date": "2025-07-01", "cause": "switch", "waive_fee": "なし"},
            "免除の理由に",
        ),
    ],
)
async def test_a_slip_is_named_and_cannot_be_entered(site, clerk, kind, fields, words):
    await site.send(*JUNE)
    page = await preview(clerk, kind, contract="C-1", **fields)

    assert words in text_of(page)
    assert f'value="{fields["date"]}"' in page.text
    assert 'action="/console/enter"' not in page.text


async def test_a_move_out_goes_straight_from_its_quote(site, store, clerk):
    await site.send(*JUNE[:2], signup(plan=AP))
    quote = await clerk.get("/console/contract/what-if?id=C-1&on=2025-07-31")
    page = await clerk.get(link_to(quote, "この内容で契約終了を登録"))
    assert "期中解約金 2,400円" in text_of(page)
    contract = await Form(page, "/enter").post(clerk)

    assert "2025-07-31に終了予定" in text_of(contract)
    assert (await stored(store))["termination"]["fee"] == 2400


async def test_a_plan_change_and_a_lost_condition_are_entered(site, store, clerk):
    await site.send(*JUNE)
    change = {"plan": "earth-gas-s-tokyo", "reading": "1040", "electricity_contract_id": "E-1"}
    page = await preview(clerk, "plan_change", contract="C-1", date="2025-06-20", **change)
    contract = await Form(page, "/enter").post(clerk)
    assert "contract=C-1" in link_to(contract, "Sプランの条件喪失")
    for kind, fields in {
        "s_plan_condition_lost": {"date": "2025-07-01"},
        "meter_read": {"date": "2025-07-10", "reading": "1060"},
    }.items():
        await Form(await preview(clerk, kind, contract="C-1", **fields), "/enter").post(clerk)

    plans = [stay["plan"] for stay in (await stored(store))["plans"]]
    assert plans == ["general", "earth-gas-s-tokyo", "earth-gas-tokyo"]


async def test_the_log_shows_what_brings_a_clawback_and_the_limits_that_were_set(
    site, store, clerk
):
    await site.send(*JUNE[:2], signup(plan="earth-gas-s-osaka", electricity_contract_id="E-1"))
    lost = {"contract": "C-1", "date": "2025-07-01", "electricity_never_supplied": "true"}
    await Form(await preview(clerk, "s_plan_condition_lost", **lost), "/enter").post(clerk)
    await make(store, SetPriceLimits(highest=400_000), Signature("admin", "高騰"))
    log = text_of(await clerk.get("/console/log"))

    assert "電気の供給実績なし はい" in log
    assert "価格の上限（円/t） 400,000" in log


async def test_doubtful_prices_wait_and_can_be_approved_and_taken_back(site, store, clerk):
    await site.send(*JUNE)
    page = await preview(clerk, "fuel_prices", bill_month="2025-06", lng="9000", lpg="95000")
    assert "承認待ちになり" in text_of(page)
    listed = await Form(page, "/enter").post(clerk)
    page = await clerk.get(link_to(listed, "承認する"))
    assert "C-1 5,754円 3,704円 −2,050円" in text_of(page)
    listed = await Form(page, "/prices/review").post(clerk)
    assert (await stored(store))["bills"][0]["total"] == 3704

    take_back = next(a for a in links_in(listed) if "take_back" in a and "id=entry" in a)
    await Form(await clerk.get(take_back), "/prices/review").post(clerk)
    assert (await stored(store))["bills"][0]["total"] == 5754


async def test_prices_that_wait_show_the_subsidy_that_they_would_keep(site, clerk):
    await site.send(prices("2025-06", subsidy_per_m3="8"), *JUNE[2:])
    page = await preview(clerk, "fuel_prices", bill_month="2025-06", lng="9000", lpg="95000")
    listed = await Form(page, "/enter").post(clerk)
    review = text_of(await clerk.get(link_to(listed, "承認する")))

    assert "2025-06 9,000 95,000 8.00円 承認待ち" in review
    assert f"C-1 {5754 - 8 * 30:,}円 {3704 - 8 * 30:,}円" in review


async def test_ticked_bills_are_confirmed_and_the_list_keeps_its_place(site, store, clerk):
    await hold_bills(site, 53)
    place = "/console/queue?only=held-bills&sort=-yen&page=2"
    queue = await clerk.get(place)
    assert re.findall(r"<bdi>(H-\d+)", queue.text) == ["H-002", "H-001", "H-000"]
    review = await Form(queue, "/queue/review").post(clerk, ticket=tickets_in(queue)[2:])
    assert re.search(r"H-000 74,929円 480 \d+ 使用量が多い", text_of(review))

    form = Form(review, "/queue/act")
    after = await form.post(clerk)
    assert after.url.raw_path.decode() == f"{place}&done=confirm&done_count=1"
    assert "52件中 51～52件" in text_of(after)
    assert "すでに対応済み" in text_of(await form.post(clerk))
    assert (await stored(store, "H-000"))["bills"][1]["total"] == 74_929


async def test_all_that_match_means_those_that_were_previewed(site, store, clerk):
    await hold_bills(site, 2)
    queue = Form(await clerk.get("/console/queue?only=held-bills"), "/queue/review")
    assert "選択してください" in text_of(await queue.post(clerk))
    form = Form(await queue.post(clerk, everything="true"), "/queue/act")
    await hold_bills(site, 3)

    refused = await form.post(clerk)
    assert (refused.status_code, link_to(refused, "戻る")) == (
        409,
        "/console/queue?only=held-bills",
    )
    assert (await form.post(clerk, fingerprint="")).status_code == 400
    assert (await stored(store, "H-000"))["bills"][1]["status"] == "held"


async def test_an_alert_is_on_the_contracts_page_until_it_is_acknowledged(site, clerk):
    await site.send(JUNE[0], signup("2025-04-11"), prices("2025-05"), read("2025-05-10", 1030))
    contract = await clerk.get("/console/contract?id=C-1")
    assert "2025-05-10から検針がありません" in text_of(contract)
    review = await clerk.get(link_to(contract, "確認済みにする"))

    assert "検針がありません" not in text_of(await Form(review, "/queue/act").post(clerk))


async def test_codes_are_counted_before_they_are_added_and_never_shown(site, store, clerk):
    await site.send(*JUNE[:2], signup(plan=AP))
    file = {"file": ("codes.csv", "ギフトコード\nAQ12-345678-ABCD\nAQ12-345678-ABCE\n".encode())}
    checked = await Form(await clerk.get("/console/codes"), "/codes").post(clerk, file)
    assert "2件 新しく追加 0件 登録済み 1件 発行待ち" in text_of(checked)
    assert ("AQ12" in checked.text, await store.pool.stock()) == (False, 0)

    form = Form(checked, "/codes/import")
    await form.post(clerk)
    assert "1 在庫 0 発行待ち 1 発行済み" in text_of(await form.post(clerk))


async def test_an_upload_needs_a_file_within_the_limit_and_this_sessions_form(clerk):
    form = Form(await clerk.get("/console/uploads"), "/uploads")
    small, large = ({"file": ("a.csv", b"x" * n)} for n in (1, MAX_UPLOAD_BYTES + 2**20))

    assert "ファイルを選んでください" in text_of(await form.post(clerk))
    assert (await form.post(clerk, small, csrf="0")).status_code == 403
    assert "上限の32MBを超えています" in text_of(await form.post(clerk, large))


async def test_a_closed_month_keeps_its_total_and_shows_what_came_later(site, clerk):
    await site.send(*JUNE, signup(contract="C-2"))
    closing = await clerk.get("/console/month/close?month=2025-06")
    assert re.search("5,754円 確定する請求額.*未検針 1件", text_of(closing))
    await Form(closing, "/month/close").post(clerk)
    await site.send(read("2025-06-10", 1031, contract="C-2"))

    report = text_of(await clerk.get("/console/month/report?month=2025-06"))
    assert "5,754円 締めた時点の確定値 +5,912円 締め後の調整 11,666円 現在の値" in report
    file = await clerk.get("/console/month/report/download?month=2025-06")
    rows = csv.DictReader(file.content.decode("utf-8-sig").splitlines())
    assert [(r["区分"], r["請求額"]) for r in rows if r["プラン"] == "合計"][:3] == [
        ("締めた時点の確定値", "5754"),
        ("締め後の調整", "5912"),
        ("現在の値", "11666"),
    ]


async def test_the_journals_spreadsheet_words_a_close_and_a_doubt_in_japanese(site, clerk):
    await site.send(*JUNE, signup(contract="C-2"), prices("2025-08", lng=9000))
    await Form(await clerk.get("/console/month/close?month=2025-06"), "/month/close").post(clerk)
    file = await clerk.get("/console/records/journal/download?format=csv")
    rows = csv.DictReader(file.content.decode("utf-8-sig").splitlines(keepends=True))
    facts = [row["届出・操作の内容"] for row in rows]
    (close,), (doubt,) = ([f for f in facts if word in f] for word in ("確定値", "承認待ちの理由"))

    assert re.search("一般プラン（.*合計（.*請求額：5754.*未検針 1件", close)
    assert doubt.endswith("承認待ちの理由：価格が通常の範囲外")
    assert re.findall("[a-z_]{3,}", close.replace("close_month-2025-06", "")) == []


async def test_a_list_is_searched_by_ranges_and_summed_over_all_its_pages(site, clerk):
    events = JUNE[:2]
    for n in range(52):
        own = {"contract": f"C-{n:02}"}
        events += [signup(customer=f"K-{n}", **own), read("2025-06-10", 1030 + (n == 7), **own)]
    await site.send(*events, event("renewal", "2025-07-01", "C-00"))

    async def bills(query):
        return text_of(await clerk.get(f"/console/records/bills?{query}"))

    assert f"合計（全52件） {51 * 5754 + 5912:,}円" in await bills("page=2")
    assert re.search(r"C-\d+-", await bills("sort=-total"))[0] == "C-07-"
    for query in ("amount_from=5,755", "customer=K-7&date_from=2025-06-10&date_to=2025-06-10"):
        assert "合計 5,912円" in await bills(query)
    assert "該当するものはありません" in await bills("date_from=2025-06-11")


async def test_a_new_release_is_announced_and_adopted_from_the_console(
    site, store, clerk, monkeypatch
):
    await site.send(*JUNE)
    general = shipped_reference().sources["general", date(2022, 11, 1)].text
    later = shipped_reference().plus([TariffVersion.of(general.replace('"128.15"', '"129.15"'))])
    monkeypatch.setattr(upgrading, "shipped_reference", lambda: later)
    page = await clerk.get(link_to(await clerk.get("/console"), "影響を確認"))
    assert "C-1 5,754円 5,784円 +30円" in text_of(page)

    assert "影響を確認" not in text_of(await Form(page, "/upgrade").post(clerk))
    assert (await stored(store))["bills"][0]["total"] == 5784
