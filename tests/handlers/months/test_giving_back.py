"""Credits by hand and by file, forgoing a back-bill, and how they count."""

import asyncio
from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.changing import AwaitingApprovalError, plan_change
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.changes.preview import preview
from handlers.usecases.closing import CloseMonth
from handlers.usecases.entries.crediting import CreditEntry, ForgoBackBill
from handlers.usecases.entries.manual_entries import MoveOutEntry
from handlers.usecases.queue.corrections import Confirm, Retract
from lifecycle import parse_event
from lifecycle.errors import InvalidEventError, NotFoundError
from projections.audit.verifying import verify
from projections.history.known_history import load_past
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals, page
from projections.months.report import month_report
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_page
from tests.lifecycle.rules.support import PRICES, using
from tests.lifecycle.rules.test_rebilling import retracting, year
from tests.support.changes import make
from tests.support.events import as_bytes, as_json, event, outbox, publish, stored
from tests.support.postgres import on_both_databases

JUNE_20 = date(2025, 6, 20)


def apology(name="e-1", amount=1000, reason="訪問の遅れ"):
    return CreditEntry(name, "C-1", JUNE_20, amount, reason)


async def owed(store):
    return sum(message.get("difference", 0) for message in await outbox(store))


@pytest.fixture
async def back_billed(store):
    wrong = year(20, "wrong")
    await publish(store, *PRICES, *wrong)
    mend = [*retracting(wrong), *year(60, "right")]
    effect = await preview(store, map(parse_event, as_bytes(mend)))
    assert (effect.back_billed, effect.increases) == (1, 75708)
    await publish(store, *mend)


@on_both_databases
async def test_a_credit_counts_in_the_totals_the_close_the_lists_and_the_outbox(store):
    await publish(store, *PRICES, *using(30))
    effect = (await plan_change(store, apology())).effect
    assert (effect.issued, effect.decreases, effect.without_usage) == (1, 1000, 0)
    for _ in range(2):
        await make(store, apology(reason="遅れ\x00=1+1"))
    (totals,) = await monthly_totals(store, Filter(month="2025-06"))
    figures = totals.gas_charge, totals.credit, totals.total, totals.tax_included
    assert (figures, await owed(store)) == ((5754, -1000, 4754, 523 - 90), 4754)
    listed, _ = await page(store, "bills", Filter(), None, 10)
    assert [as_json(bill).get("credit") for bill in listed] == [None, -1000]

    await make(store, CloseMonth("2025-06"))
    await make(store, apology("e-2", 500))
    await make(store, Retract("C-1", "e-1"))
    report = await month_report(store, "2025-06")
    fixed, (adjustment,), today = report.fixed.total, report.adjustments, report.today.total
    assert (fixed.contracts, fixed.credit, fixed.total) == (1, -1000, 4754)
    assert (adjustment.figures.total.credit, today.credit, today.total) == (500, -500, 5254)
    assert (await verify(store)).findings == []


async def test_a_large_credit_waits_in_the_queue_until_it_is_confirmed(store):
    fee = event("service_fee", "2025-07-01") | {"kind": "payment_slip"}  # a bill with no reading
    leaves = event("move_out", "2025-06-11", reason="switch", reading=1030)
    await publish(store, *PRICES, *using(30, plan="earth-gas-tokyo"), leaves, fee)
    before = await owed(store)
    plan = await plan_change(store, apology(amount=40000))
    assert [note.key for note in plan.notes] == ["enter.credit_waits"]
    await make(store, apology(amount=40000))
    (item,) = (await queue_page(store, QueueFilter("held"), JUNE_20)).items
    assert (item.cause, item.yen, item.action) == ("doubtful_credit", -40000, "confirm")
    await make(store, Confirm("C-1"))
    assert await owed(store) == before - 40000


async def test_a_back_bill_is_forgone_once_in_one_action_and_that_can_be_undone(store, back_billed):
    (item,) = (await queue_page(store, QueueFilter(cause="back_billed"), clock.today())).items
    assert (item.yen, await owed(store)) == (75708, 12 * 10486)

    clicks = await asyncio.gather(*(make(store, ForgoBackBill("C-1")) for _ in range(2)))
    assert sorted(made.status for made in clicks) == ["accepted", "duplicate"]
    assert await owed(store) == 12 * 4177
    assert await outbox(store, "bill_held") == []
    credit = (await load_past(store, "C-1")).events[-1]
    assert (credit.period_start, credit.period_end) == (date(2025, 5, 11), date(2026, 5, 10))
    assert [a["code"] for a in (await stored(store))["alerts"]] == ["read_overdue"]
    assert (await verify(store)).findings == []

    await make(store, Retract("C-1", clicks[0].id))
    assert await owed(store) == 12 * 10486
    with pytest.raises(NotFoundError, match="give a credit instead"):
        await make(store, ForgoBackBill("C-1"))


@pytest.mark.parametrize(("amount", "usage", "too_much"), [(None, 20, 75708), (20000, 30, 1076)])
async def test_a_forgone_back_bill_that_is_undone_is_alerted(
    store, back_billed, amount, usage, too_much
):
    async def alerted():
        alerts = (await stored(store))["alerts"]
        return [alert["found"] for alert in alerts if alert["code"] == "forgone_too_much"]

    credit = await make(store, ForgoBackBill("C-1", amount))
    assert await alerted() == []
    await publish(store, *retracting(year(60, "right")), *year(usage, "again"))
    assert (await alerted(), await owed(store)) == ([too_much], 12 * 4177 - too_much)
    assert (await verify(store)).findings == []
    await make(store, Retract("C-1", credit.id))
    assert await alerted() == []


async def test_part_of_a_back_bill_can_be_forgone_but_no_more_than_all(store, back_billed):
    with pytest.raises(InvalidEventError, match="at most 75,708"):
        await make(store, ForgoBackBill("C-1", 75709))
    await make(store, ForgoBackBill("C-1", 45708))
    assert await owed(store) == 12 * 4177 + 30000


async def test_giving_back_waits_for_a_second_person_under_the_policy(store, back_billed):
    await make(store, SetPolicy(on=True, over_yen=1_000_000))
    cooling_off = MoveOutEntry("e-2", "C-1", date(2026, 5, 12), "cooling_off", 1720)
    for change, guard in (
        (apology(), "credit"),
        (ForgoBackBill("C-1"), "credit"),
        (cooling_off, "waiver"),
    ):
        with pytest.raises(AwaitingApprovalError) as waits:
            await make(store, change)
        assert waits.value.plan.needs_approval == [guard]
    assert await owed(store) == 12 * 10486


async def test_a_credit_is_left_out_of_a_comparison_with_another_systems_bills(store, cli):
    await publish(store, *PRICES, *using(30, billed_through="2025-06-10"))
    await make(store, apology())
    (cli.folder / "old.csv").write_text("contract,bill_month,total\nC-1,2025-06,5754\n")
    assert "1 matched, 0 different" in cli("compare", "old.csv").stdout
