"""The operator's and the auditor's main paths, in Chromium."""

import csv
import json
import re
from datetime import date

import pytest
from playwright.async_api import async_playwright, expect

from handlers import clock
from handlers.usecases.tokens import create_token
from lifecycle.reference import shipped_reference
from tests.handlers.web.pages import crawl
from tests.handlers.web.support import JUNE, program
from tests.support.events import prices, read, signup
from tests.support.node import node_module

QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PHONE = {"width": 375, "height": 700}
# Files, and pages whose template another page shows or the test of a whole month checks.
ALIKE = (
    r"/static/|download|/file|/template|\.json|/records/(?!bills|contracts)|only=|/month"
    "|/enter/|/change/(?!meter_read|signup|set_issuer|reconcile)|action=(?!retract)"
)
FAULTS = """axe.run({resultTypes: ["violations"]}).then(found => [
    ...found.violations.map(each => [each.id, each.nodes[0].html]),
    ...(document.documentElement.scrollWidth > innerWidth ? ["too wide"] : []),
])"""
expect.set_options(timeout=30_000)


@pytest.fixture(autouse=True)
def _mid_july(monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))


@pytest.fixture
def chromium():
    return program("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
async def page(chromium, site):
    """Fails the test on a script error, a dialog, a broken policy or a request to elsewhere."""
    faults = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = await browser.new_page(base_url=site.url, locale="en")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.on("console", lambda m: "Content Security Policy" in m.text and faults.append(m.text))
        page.on("request", lambda r: r.url.startswith(site.url) or faults.append(r.url))
        yield page
        await browser.close()
    assert faults == []


async def sign_in(page, token, address="/console"):
    await page.goto(address)
    await page.get_by_label("Access token").fill(token)
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("button", name="Sign out")).to_be_visible()
    await page.wait_for_load_state()


async def follow(page, name):
    await page.get_by_role("link", name=name, exact=True).first.click()
    await page.wait_for_load_state()


async def act_by_keyboard(page, label, done):
    await page.wait_for_load_state()
    await page.get_by_role("link", name=f"{label}…").first.press("Enter")
    await page.get_by_label("Reason, for the journal").fill("checked on site")
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("status")).to_contain_text(done)


async def test_an_operator_works_through_the_queue(page, site):
    other_area = {**read("2025-06-20", None), "type": "plan_change", "plan": "earth-gas-osaka"}
    await site.send(*JUNE, read("2025-07-10", 1510), other_area, {"id": "junk"})
    await sign_in(page, site.tokens["operator"])
    await follow(page, "1 Held bills")
    await act_by_keyboard(page, "Confirm and issue", "The bill was confirmed.")
    await follow(page, "Queue")
    await act_by_keyboard(page, "Retract", "The event was retracted.")
    await act_by_keyboard(page, "Dismiss", "The dead letter was dismissed.")
    await expect(page.get_by_text("Nothing needs attention")).to_be_visible()

    await page.wait_for_load_state()
    await page.keyboard.press("/")
    await page.keyboard.type("C-1\n")
    await expect(page.get_by_role("row", name="2025-07 74,929 yen")).to_be_visible()
    await follow(page, "History")
    await expect(page.locator("#entry-5")).to_contain_text("by operator-1")
    await follow(page, "What if")
    await page.get_by_role("button", name="Calculate").click()
    await expect(page.locator("#leaving .tile strong").first).to_have_text("0 yen")
    await page.get_by_role("button", name="Sign out").click()
    await expect(page.get_by_label("Access token")).to_be_visible()


async def test_an_auditor_traces_a_corrected_bill_and_takes_the_records_away(page, site):
    await site.send(*JUNE[:3], read("2025-06-10", 1031), read("2025-06-10", 1030, id="again"))
    await site.operator.post(
        "/v1/contracts/C-1/events/meter_read-2025-06-10/retract", json={"reason": "misread"}
    )
    await sign_in(page, site.tokens["auditor"], "/console/contract/history?id=C-1")
    await expect(page.locator("#known-bills")).to_contain_text("5,754 yen")
    await expect(page.get_by_text("Retract…")).to_have_count(0)
    await page.get_by_role("slider").press("ArrowLeft")
    await expect(page.locator("#known-bills")).to_contain_text("5,912 yen")
    await expect(page.get_by_role("slider")).to_be_focused()

    await page.get_by_role("link", name=re.compile("corrected")).click()
    await expect(page.get_by_role("row", name="Total 5,912 yen 5,754 yen")).to_be_visible()
    await follow(page, "日本語")
    await expect(page.locator("#explanation")).to_contain_text("157.73円/m³")
    await follow(page, "請求明細")
    await page.emulate_media(media="print")
    await expect(page.get_by_role("row", name="うち消費税等（10%） 523円")).to_be_visible()
    await expect(page.get_by_role("navigation")).to_be_hidden()
    await page.emulate_media(media="screen")

    await follow(page, "台帳")
    await follow(page, "請求")
    await page.get_by_label("年月").fill("2025-06")
    await page.get_by_role("button", name="絞り込む").click()
    await page.wait_for_url(re.compile("month=2025-06"))
    name, text = await download(page, "CSV")
    assert (name, [row["請求額"] for row in csv.DictReader(text.splitlines())]) == (
        "bills_2025-06.csv",
        ["5754"],
    )
    await page.goto("/console/contract?id=C-1")
    await follow(page, "検証")
    await expect(page.get_by_role("status")).to_have_text("この契約は記録と一致しています")


async def download(page, label):
    async with page.expect_download() as started:
        await page.get_by_role("link", name=label).click()
    file = await started.value
    return file.suggested_filename, (await file.path()).read_text("utf-8-sig")


async def test_text_from_events_stays_text(page, site):
    contract = '../契約 "1"?%<script>alert(1)</script>'
    odd = {"contract": contract, "note": "<img src=x onerror=alert(2)>{{7*7}}"}
    await site.send(JUNE[0], signup(**odd), read("2025-06-10", 1030, id="a\nb %41", **odd))
    await sign_in(page, site.tokens["operator"], "/console/records/contracts")
    await follow(page, contract)
    await expect(page.get_by_role("heading", level=1)).to_contain_text(contract)
    await follow(page, "History")
    await expect(page.locator("#entry-1")).to_contain_text(odd["note"])

    name, text = await download(page, "Download as JSON")
    assert (json.loads(text)["contract"], "契約" in name, "/" in name) == (contract, True, False)
    await act_by_keyboard(page, "Retract", "The event was retracted.")
    await expect(page.locator("#entry-2")).to_contain_text("Retracted")


async def faults_of(page):
    """What axe-core finds on the page, and whether it is wider than the window."""
    await page.wait_for_load_state()
    await page.evaluate(node_module("axe-core/axe.min.js").read_text("utf-8"))
    return await page.evaluate(FAULTS)


async def test_every_kind_of_page_is_accessible_and_fits_a_phone(page, site, samples):
    await site.send(prices("2025-08", lng=9000))
    pages = await crawl(await site.signed_in("operator"), of_each=1, skip=ALIKE)
    assert len(pages) > 15

    await page.goto("/console")
    faults = {"sign-in": await faults_of(page)}
    await sign_in(page, site.tokens["operator"], "/console/contract/history?id=SAMPLE-5&step=4")
    await follow(page, "日本語")
    faults["wide"] = await faults_of(page)  # a phone shows the timeline as a list
    await page.set_viewport_size(PHONE)
    for address in (
        *pages,
        *("/console/month/sample?month=2025-06&seed=a&size=1", "/console/search?q=SAMPLE"),
        *("/console/upgrade", "/console/nowhere", "/console/month/unread?month=2025-07"),
    ):
        await page.goto(address)
        faults[address] = await faults_of(page)
    general = shipped_reference().sources["general", date(2022, 11, 1)].text
    for address, text in {
        "/console/tariffs": general.replace("128.", "1281."),
        "/console/change/reconcile": "contract,bill,revision,total\nX,X-20250511,1,900\n",
    }.items():
        await page.goto(address)
        file = {"name": "file.txt", "mimeType": "text/plain", "buffer": text.encode()}
        await page.locator("[type=file]").set_input_files(file)
        await page.locator("form:has([type=file]) button").click()
        await expect(page.locator("#preview")).to_be_visible()
        faults[f"preview from {address}"] = await faults_of(page)
    assert {address: found for address, found in faults.items() if found} == {}


async def test_a_clerk_does_a_whole_month_in_japanese(page, site, store):
    """200 shops use 480 m³ (74,929 yen each); three homes use 30 m³ (5,754 yen each)."""
    shops, homes = [f"S-{n:03}" for n in range(200)], ["C-1", "C-2", "C-3"]
    june = [(signup(contract=c), read("2025-06-10", 1030, contract=c)) for c in shops + homes]
    await site.send(JUNE[0], *(event for events in june for event in events))
    reads = {**dict.fromkeys(shops, "1510"), "C-1": "1061", "C-2": "1660", "C-3": "1O60"}
    main, clicks, desk = page.get_by_role("main"), [], page.viewport_size

    async def click(role, name):
        clicks.append(name)
        await main.get_by_role(role, name=name).first.click()

    async def fill(fields):
        for label, text in fields.items():
            await page.get_by_label(label).fill(text)

    async def sees(*texts):
        for text in texts:
            await expect(main).to_contain_text(text, use_inner_text=True)

    async def check(*texts):
        await sees(*texts)
        await page.set_viewport_size(PHONE)
        assert await faults_of(page) == []
        await page.set_viewport_size(desk)

    async def sign(button, done):
        await fill({"理由（記録に残ります）": "確認済み"})
        await click("button", button)
        await sees(done)

    async def choose(label, *rows):
        file = {
            "name": "検針.csv",
            "mimeType": "text/csv",
            "buffer": "\n".join(rows).encode("cp932"),
        }
        await page.get_by_label(label).set_input_files(file)

    async def upload(reads):
        await click("link", "検針ファイルを取り込む")
        rows = (f"{contract},2025/7/10,{reading}" for contract, reading in reads.items())
        await choose("ファイル（32MBまで）", "契約番号,検針日,指示数", *rows)
        await click("button", "内容を確認")

    await sign_in(page, site.tokens["operator"], "/console/month?month=2025-07")
    await follow(page, "日本語")
    await click("link", "原料価格を入力")
    await fill({"LNG": "９０，０００", "LPG": "95000"})
    await click("button", "影響を確認")
    await sign("登録する", "予定 203件のうち 0件を受領")

    await upload(reads)
    await check("+5,912円", "201件 保留", "検針.csv 204行目", "「1O60」")
    await page.get_by_label("取り込めない1行を除いて登録する").check()
    await sign("202行を登録する", "202行を登録しました")

    await click("link", "月次業務に戻る")
    await check("予定 203件のうち 202件を受領")
    await click("link", "未検針 1件")
    await click("link", "指示数を入力")
    await fill({"検針日": "2025-07-10", "指示数": "1060"})
    await click("button", "影響を確認")
    await sign("登録する", "未検針の契約はありません")

    await click("link", "進み具合")
    await click("link", "受付エラー")
    await page.get_by_label("このページをすべて選択").check()
    await click("button", "選択した分を対応済みにする")
    await sign("1件を対応済みにする", "この一覧に残っているものはありません")

    await follow(page, "月次業務")
    clicks.clear()
    await click("link", "201 保留中の請求")
    await click("link", "金額")
    await page.wait_for_url(re.compile("sort=-yen"))
    await page.wait_for_load_state()
    await page.evaluate("scrollTo(0, 200)")
    await click("link", "指示数を訂正")
    await fill({"正しい指示数": "1060"})
    await click("button", "影響を確認")
    await check("C-2 – 5,754円")
    await sign("登録する", "合計（全200件） 14,985,800円")
    await page.wait_for_load_state()
    assert ("sort=-yen" in page.url, await page.evaluate("scrollY")) == (True, 200)
    await click("button", "該当する200件すべてを承認して発行")
    await check("+14,985,800円")
    await sign("200件を承認して発行", "請求を承認しました。 （200件）")
    assert len(clicks) < 10

    await follow(page, "月次業務")
    await upload(reads | dict.fromkeys(homes, "1060"))
    await sees("1行が登録済みの内容と食い違っています")
    await click("button", "置き換えた場合の影響を見る")
    await check("−158円", "指示数 1,061")
    await sign("置き換えて203行を登録する", "行を登録しました")

    await follow(page, "要対応")
    await click("link", "承認ルール")
    await click("link", "承認ルールの設定")
    await page.get_by_label("別の担当者の承認を必要にする").check()
    await click("button", "影響を確認")
    await sign("設定する", "変更しました")
    await follow(page, "月次業務")
    await click("link", "この月を締める")
    await check("15,003,062円", "残っている作業はありません")
    await sign("承認を依頼する", "承認されるまで何も変わりません")

    await page.get_by_role("button", name="ログアウト").click()
    await fill({"アクセストークン": await create_token(store, "係長", "operator", "test")})
    await page.keyboard.press("Enter")
    await click("link", "承認待ちの変更")
    await click("link", "影響を確認")
    await check("operator-1が依頼しました", "15,003,062円")
    await main.get_by_label("理由（記録に残ります）").last.fill("合計を確認")
    await click("button", "承認して実行する")
    await sees("この月を締めました")
    await follow(page, "操作記録")
    await check("承認者\n係長", "「2025-07-10の検針（指示数 1,061）」の取消")
    await page.goto("/console/month/report?month=2025-07")
    await check("15,003,062円 締めた時点の確定値")
    _, text = await download(page, "CSV")
    total = list(csv.DictReader(text.splitlines()))[1]
    wanted = {"プラン": "合計", "契約件数": "203", "使用量（m³）": "96090", "請求額": "15003062"}
    assert wanted.items() <= total.items()

    await follow(page, "進み具合")
    await choose("宛名ファイル", "契約番号,氏名", "C-1,見本一号")
    await check("この月の価格を訂正")
    for unaddressed_only, sheets in (True, 202), (False, 203):
        await page.get_by_label("宛名のない請求だけ").set_checked(unaddressed_only)
        async with page.expect_download() as started:
            await click("button", "請求明細を作成")
        saved = await started.value
        document = (await saved.path()).read_text("utf-8")
        assert document.count("<article") == sheets
    assert saved.suggested_filename == "statements_2025-07_宛名なし202件.html"
    # The first three sheets show that each has a page, and the heading none.
    await page.goto("about:blank")
    await page.set_content("<article".join(document.split("<article")[:4]))
    await sees("見本一号 様", "15,003,062円")
    printed = await page.pdf(prefer_css_page_size=True)
    assert len(re.findall(rb"/Type\s*/Page\b", printed)) == 3
