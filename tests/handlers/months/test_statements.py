"""What goes on paper: bills that replace others, reprints, and a month's statements at once."""

import json
import re
from dataclasses import replace
from datetime import date
from html import unescape

import pytest

from handlers import clock
from handlers.cli.statements import StatementOptions, export_statements
from handlers.issuer import issuers_of, note_configured_issuer
from handlers.usecases.statements import batches
from handlers.usecases.statements.issuer import SetIssuer
from handlers.usecases.statements.sheets import render_sheet
from lifecycle.dates import shift_month
from lifecycle.errors import RefusedError
from lifecycle.explain.lines import Words
from projections.history.known_history import load_past
from projections.history.workings import Workings
from projections.statements.issuers import Retailer
from projections.statements.papers import paper_for, papers_of_month
from tests.support.changes import make
from tests.support.events import AP, event, only, prices, publish, read, signup

NUMBER = "T7000012050002"
JUNE = "2025-06"


@pytest.fixture
def settings(settings):
    return replace(settings, retailer_name="Old Gas", retailer_registration_number=NUMBER)


def retraction(target, contract="C-1"):
    return event("retraction", "2026-12-01", contract, id=f"x-{target}", retracts=target)


async def paper(store, settings, bill, revision=None):
    workings = Workings(await load_past(store, "C-1"), Words("ja"))
    found = workings.find(f"C-1-{bill}", revision)
    return paper_for(workings, found, await issuers_of(store, settings))


async def month_of_papers(store, settings, month, since=None):
    issuers = await issuers_of(store, settings)
    return [each async for each in papers_of_month(store, month, since, issuers, Words("ja"))]


def text_of(html):
    return " ".join(unescape(re.sub("<[^>]+>", " ", html)).split())


# General B is 1,023 + 157.73 a m³, and AP B is 1,431 + 155.94: 30 m³ and 40 m³ of each.
@pytest.mark.parametrize(
    ("usage", "wrong", "right", "each", "at_once"),
    [(30, AP, "general", 5754 - 6109, True), (40, "general", AP, 7668 - 7332, False)],
)
async def test_a_year_on_the_wrong_plan_is_only_its_net_difference_on_paper(
    store, settings, usage, wrong, right, each, at_once
):
    months = [shift_month("2025-12", n) for n in range(12)]
    reads = [read(f"{month}-10", 1000 + usage * n) for n, month in enumerate(months, 1)]
    await publish(store, *map(prices, months), signup("2025-11-10", wrong), *reads)
    mend = [retraction("signup-2025-11-10"), signup("2025-11-10", right, id="right")]
    for events in [mend] if at_once else [mend[:1], mend[1:]]:
        await publish(store, *events)

    first, *others = [(await month_of_papers(store, settings, month))[0] for month in months]
    assert first.statement.replaces.difference == each
    assert [one.statement.replaced_bills.net_difference for one in others] == [each] * 11
    (old,) = others[-1].statement.replaced_bills.withdrawn
    notice = await paper(store, settings, old.id.removeprefix("C-1-"))
    assert (notice.kind, notice.withdrawal.replaced_bills) == (
        "withdrawal",
        others[-1].statement.replaced_bills,
    )
    for sheet in (others[-1], notice):
        text = text_of(render_sheet(sheet, None, "ja"))
        assert f"取消 {old.id}" in text
        assert f"差し替え後 {others[-1].bill.id}" in text
        assert f"差引額 {each:+}円".replace("-", "−") in text


async def test_a_bill_that_grows_over_a_withdrawn_one_names_it(store, settings):
    reads = read("2025-06-10", 1030), read("2025-06-25", 1045), read("2025-07-10", 1060)
    await publish(store, prices(JUNE), prices("2025-07"), signup(), *reads)
    before = [(await paper(store, settings, day)).bill.total for day in ("20250611", "20250626")]
    await publish(store, retraction("meter_read-2025-06-25"))

    takeover = (await paper(store, settings, "20250611")).statement.replaced_bills
    assert [bill.id for bill in takeover.withdrawn] == ["C-1-20250626"]
    assert takeover.net_difference == 5754 - sum(before)
    assert (await paper(store, settings, "20250511")).statement.replaced_bills is None


async def test_a_statement_reprints_with_the_issuer_and_customer_of_its_day(store, settings):
    await note_configured_issuer(store, settings, clock.now())
    await publish(store, prices(JUNE), signup(customer="K-1"), read("2025-06-10", 1030))
    issued = render_sheet(await paper(store, settings, "20250511"), None, "ja")

    settings = replace(settings, retailer_name="New Gas", retailer_payment_note="口座振替です")
    for _ in range(2):
        await note_configured_issuer(store, settings, clock.now())
    await publish(store, retraction("signup-2025-05-11"), signup(customer="K-2", id="again"))
    assert render_sheet(await paper(store, settings, "20250511"), None, "ja") == issued
    assert len(store.actions.entries) == 2

    await publish(store, retraction("meter_read-2025-06-10"), read("2025-06-10", 1027, id="right"))
    old, new = [await paper(store, settings, "20250511", revision) for revision in (1, None)]
    assert (old.statement.retailer.name, old.statement.customer) == ("Old Gas", "K-1")
    assert (new.statement.retailer.name, new.statement.customer) == ("New Gas", "K-2")
    text = text_of(render_sheet(new, None, "ja"))
    assert all(line in text for line in ("5,754円 5,281円", "523円 480円", "口座振替です", NUMBER))


async def test_the_next_reading_day_is_as_announced_or_a_month_on_and_none_at_the_end(
    store, settings
):
    await publish(
        store,
        *map(prices, (JUNE, "2025-07", "2025-08")),
        signup(),
        read("2025-06-10", 1030, next_read_on="2025-07-09"),
        read("2025-07-09", 1060),
    )
    await publish(store, event("move_out", "2025-07-31", reason="switch", reading=1080))
    days = "20250511", "20250611", "20250710"
    found = [(await paper(store, settings, day)).statement for day in days]
    assert [(each.next_read_on, each.next_read_announced) for each in found] == [
        (date(2025, 7, 9), True),
        (date(2025, 8, 9), False),
        (None, False),
    ]


async def test_a_clerk_sets_the_issuer_and_can_mend_it_for_bills_already_issued(store, settings):
    async def issuer():
        return (await paper(store, settings, "20250511")).statement.retailer

    await note_configured_issuer(store, settings, clock.now())
    await make(store, SetIssuer(name="Mistyped Gas", payment_note="口座振替です"))
    await publish(store, prices(JUNE), signup(), read("2025-06-10", 1030))
    await note_configured_issuer(store, settings, clock.now())  # as at a restart
    await make(store, SetIssuer(name="Right Gas"))
    assert await issuer() == Retailer("Mistyped Gas", NUMBER, None, "口座振替です")

    for _ in range(2):
        await make(store, SetIssuer(name="Right Gas", payment_note="-", since=clock.today()))
    assert await issuer() == Retailer("Right Gas", NUMBER, None, None)
    assert len(store.actions.entries) == 4
    with pytest.raises(RefusedError, match="13 digits"):
        await make(store, SetIssuer(registration_number="T123"))


async def test_a_batch_since_a_time_has_the_new_the_corrected_and_the_withdrawn(store, settings):
    contracts = "same", "corrected", "withdrawn", "new", "fleeting"
    await publish(store, prices(JUNE), *(signup(contract=name) for name in contracts))
    await publish(store, *(read("2025-06-10", 1030, contract=name) for name in contracts[:3]))
    since = clock.now()
    await publish(store, *(read("2025-06-10", 1030, contract=name) for name in contracts[3:]))
    await publish(
        store,
        *(retraction("meter_read-2025-06-10", n) for n in ("corrected", "withdrawn", "fleeting")),
        read("2025-06-10", 1040, contract="corrected", id="right"),
    )

    async def kinds(since):
        return {
            p.bill.contract: p.kind for p in await month_of_papers(store, settings, JUNE, since)
        }

    both = {"corrected": "correction", "new": "statement"}
    assert await kinds(since) == {**both, "withdrawn": "withdrawal"}
    assert await kinds(None) == {**both, "same": "statement"}


async def test_the_command_writes_parts_and_names_the_bills_with_no_addressee(
    store, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(batches, "SHEETS_IN_A_PART", 2)
    for n in range(1, 6):
        own = {"contract": f"C-{n}"}
        await publish(store, signup(customer=f"K-{n}", **own), read("2025-06-10", 1030, **own))
    await publish(store, prices(JUNE))
    rows = [
        "契約番号,お客さま番号,氏名,郵便番号,住所",
        "C-1,,見本<b>一号,1000001,見本町1",
        ",K-2,見本株式会社,,",
        "C-3,,見本三号,,",
        "C-3,,別の見本,,",
        "C-4,,,,見本町4",
    ]
    (tmp_path / "to.csv").write_text("\n".join(rows), "cp932")
    options = StatementOptions(addressees=str(tmp_path / "to.csv"))
    await export_statements(store, JUNE, None, tmp_path / "out.html", options)

    parts = [(tmp_path / f"out{n}.html").read_text("utf-8") for n in ("", "-2", "-3")]
    assert [part.count("<article") for part in parts] == [2, 2, 1]
    assert "〒100-0001 見本町1 見本<b>一号 様" in text_of(parts[0])
    assert "見本株式会社 御中" in text_of(parts[0])
    assert "C-3-20250511 、 C-4-20250511" in text_of(parts[1])
    said = capsys.readouterr().err
    assert re.findall("no addressee: (C-.)", said) == ["C-3", "C-4", "C-5"]
    assert "C-3 has two different addressees" in said

    await export_statements(store, JUNE, "jsonl", tmp_path / "out", options)
    first = json.loads((tmp_path / "out").read_text("utf-8").splitlines()[0])
    wanted = {"name": "見本<b>一号", "customer": "K-1", "total": 5754, "next_read_on": "2025-07-10"}
    assert only(wanted, first) == wanted


@pytest.mark.parametrize(
    ("amount", "tax", "supply"),
    [(1100, 100, "6月11日～2025年7月10日"), (6000, 545, "5月11日～2025年7月10日")],
)
async def test_a_credit_has_all_that_a_qualified_return_invoice_needs(
    store, settings, amount, tax, supply
):
    reads = read("2025-06-10", 1030), read("2025-07-10", 1060)
    credit = event("credit", "2025-08-05", amount=amount, reason="検針の遅れの<お詫び>")
    await publish(store, prices(JUNE), prices("2025-07"), signup(), *reads, credit)

    (note,) = await month_of_papers(store, settings, "2025-08")
    text = text_of(render_sheet(note, None, "ja"))
    for line in (
        "適格返還請求書",
        f"Old Gas 登録番号 {NUMBER}",
        "値引きの年月日 2025年8月5日",
        f"都市ガスの供給（2025年{supply}）",
        "検針の遅れの<お詫び>",
        f"10%対象（税込） {amount:,}円 うち消費税等（10%） {tax}円",
    ):
        assert line in text
    assert "お支払" not in text

    since = clock.now()
    await publish(store, retraction(credit["id"]))
    (notice,) = await month_of_papers(store, settings, "2025-08", since)
    text = text_of(render_sheet(notice, None, "ja"))
    assert ("値引きは取り消されました" in text, "お支払いは不要" in text) == (True, False)
