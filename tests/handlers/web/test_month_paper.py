"""A month's statements and unread meters, from the console and the API."""

import csv
import io
import re
from datetime import date
from html import unescape
from zipfile import ZipFile

from handlers import clock
from handlers.files import TableKind, read_table
from handlers.usecases.statements import batches
from tests.handlers.web.pages import JAPANESE, Form, link_to, text_of
from tests.handlers.web.support import JUNE
from tests.support.events import outbox, read, signup, stored

ADDRESSEES = "契約番号,氏名,郵便番号,住所\nC-1,見本一号,100-0001,見本町1\n".encode()


def rows_of(answer):
    return list(csv.DictReader(answer.content.decode("utf-8-sig").splitlines()))


async def test_statements_download_from_the_month_page_and_the_api(site, monkeypatch):
    await site.send(*JUNE, signup(contract="C-2"), read("2025-06-10", 1040, contract="C-2"))
    clerk = await site.signed_in("operator", **JAPANESE)
    form = Form(await clerk.get("/console/month?month=2025-06"), "/month/statements")

    whole = await form.post(clerk, {"file": ("宛名.csv", ADDRESSEES)})
    assert re.search(
        "1件は宛名ファイルに宛名がありません.* C-2-20250511.*見本一号 様", text_of(whole)
    )
    alone = await clerk.get("/console/statement?contract=C-2&id=C-2-20250511")
    assert re.search("(?s)<article.*</article>", alone.text)[0] in whole.text

    address = "/v1/exports/statements?month=2025-06"
    data = await site.auditor.post(f"{address}&format=csv", content=ADDRESSEES)
    assert [(row["name"], row["total"]) for row in rows_of(data)] == [
        ("見本一号", "5754"),
        ("", "7332"),
    ]
    assert data.headers["x-unaddressed"] == "1"
    monkeypatch.setattr(batches, "SHEETS_IN_A_PART", 1)
    parts = ZipFile(io.BytesIO((await site.auditor.get(f"{address}&format=html")).content))
    assert [parts.read(name).count(b"<article") for name in parts.namelist()] == [1, 1]
    assert (await site.auditor.get(f"{address}&since=2099-01-01")).text == ""
    assert (await site.auditor.post(address, content=b"a,b\n1,2\n")).status_code == 400


async def test_unread_meters_can_be_downloaded_and_estimated_at_once(site, store, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 20))
    await site.send(
        *JUNE[:2],
        signup(
            "2025-06-11", reading=9990, meter_digits=4, expected_usage=30, next_read_on="2025-07-10"
        ),
        signup("2025-06-11", contract="unknown"),
        signup("2025-06-25", contract="not-due", expected_usage=30),
    )
    clerk = await site.signed_in("operator", **JAPANESE)
    unread = await clerk.get("/console/month/unread?month=2025-07")
    assert "date=2025-07-10&reading=20&estimated=true" in unescape(unread.text)
    listed = rows_of(await clerk.get(link_to(unread, "CSV")))
    assert [row["契約番号"] for row in listed] == ["C-1", "unknown", "not-due"]

    preview = await clerk.get(link_to(unread, "まとめて推定"))
    assert re.search("5,754円.*1件を推定.*1件は検針予定日.*1件は、使用量の実績", text_of(preview))
    for _ in range(2):
        await Form(preview, "/enter").post(clerk)
    (bill,) = (await stored(store))["bills"]
    assert (bill["estimated"], bill["reading"], bill["total"]) == (True, 20, 5754)
    assert (await stored(store, "unknown"))["bills"] == []


async def test_a_late_bill_has_one_day_to_pay_by_wherever_it_is_shown(site, store, tmp_path):
    holder = {"customer": "K-1", "supply_point": "0" * 16 + "7"}
    await site.send(JUNE[0], signup(**holder), read("2025-06-10", 1030))
    (message,) = await outbox(store, "bill_issued")
    day = date.fromisoformat(message["payable_by"])
    assert day > clock.today() > date.fromisoformat(message["bill"]["due_on"]) == date(2025, 7, 10)

    row = (await site.auditor.get("/v1/exports/bills")).json()
    assert row == {**message["bill"], **holder, "payable_by": str(day)}
    clerk = await site.signed_in("operator", **JAPANESE)
    contract = text_of(await clerk.get("/console/contract?id=C-1"))
    assert (str(day) in contract, "2025-07-10" in contract) == (True, False)
    bill = text_of(await clerk.get("/console/bill?contract=C-1&id=2025-06"))
    assert f"お支払期限 {day.year}年{day.month}月{day.day}日" in bill
    assert "2025年7月10日" not in bill

    (tmp_path / "a.csv").write_bytes((await clerk.get("/console/records/bills/download")).content)
    kind = TableKind(required=("contract", "total"), optional=("due_on",))
    (found,) = read_table(tmp_path / "a.csv", kind, warn=print)
    assert found.values == {"contract": "C-1", "total": 5754, "due_on": date(2025, 7, 10)}


async def test_on_the_twentieth_the_month_page_and_price_form_offer_this_month(site, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 20))
    await site.send(JUNE[0], *JUNE[2:])
    clerk = await site.signed_in("operator", **JAPANESE)
    page = await clerk.get("/console/month")
    assert re.search("2025年7月分 締め前.*2025年6月分はまだ締めていません", text_of(page))
    assert "bill_month=2025-07" in link_to(page, "原料価格を入力")
    assert 'value="2025-07"' in (await clerk.get("/console/change/fuel_prices")).text
    await site.send(JUNE[1])
    assert 'value="2025-08"' in (await clerk.get("/console/change/fuel_prices")).text
    assert "/month/close" in page.text
    assert "/month/close" not in (await clerk.get("/console/month?month=2025-08")).text
