import asyncio
import io
import json
import random
from collections import Counter
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest

from handlers import clock
from handlers.maintenance.restoring import Choices, restore
from handlers.streams.admission import submit
from handlers.usecases import closing
from handlers.usecases.changes.changing import StalePreviewError, plan_change
from handlers.usecases.changes.signature import Signature
from handlers.usecases.closing import CloseMonth, seal_of
from handlers.wiring import open_both, open_store
from lifecycle.errors import RefusedError
from lifecycle.store.backup import file_format
from lifecycle.store.backup.writing import back_up
from projections.audit.rebuilding import rebuild
from projections.audit.sealing import check_seal
from projections.audit.verifying import verify
from projections.lists.listings import Filter
from projections.lists.queries import every
from projections.months.figures import Figures
from projections.months.reads import missing_reads
from projections.months.report import adjusted_bills, month_report
from projections.months.status import month_at_hand, month_status, working_month
from projections.months.totals import sum_again
from tests.support.changes import make
from tests.support.database import change, move_all_to_disk
from tests.support.events import AP, as_bytes, event, prices, publish, read, signup

CLERK = Signature("clerk", "checked against the ledger")
JUNE = "2025-06"
# On `general`, table B, less a subsidy of 10: 1,023 + 147.73 × m³, cut to the yen.
YEN = {30: 5454, 40: 6932}


async def close_month(store, month, signature, fingerprint=None):
    return await make(store, CloseMonth(month), signature, fingerprint)


@pytest.fixture
def travel(monkeypatch):
    """Sets the clock, which then runs on."""
    real = clock.now

    def to(day):
        ahead = clock.parse_instant(day, start_of_day=True) - real()
        monkeypatch.setattr(clock, "now", lambda: real() + ahead)

    to("2025-07-15")
    return to


@pytest.fixture
async def june(store, travel):
    """C-1 is billed, C-2 is not read, C-3 is held, and C-4 was billed by another system."""
    await publish(
        store,
        prices(JUNE, subsidy_per_m3="10"),
        *(signup(contract=f"C-{n}") for n in (1, 2, 3)),
        signup(contract="C-4", billed_through="2025-06-10"),
        signup("2025-06-20", contract="C-5", opening="move_in"),
        read("2025-06-10", 1030),
        read("2025-06-10", 9000, contract="C-3"),
        read("2025-06-10", 1030, contract="C-4"),
    )


async def test_the_status_says_what_is_left_of_the_month(store, june):
    status = await month_status(store, JUNE, date(2025, 6, 11))
    assert (status.prices, status.reads_received, status.reads_expected) == ("standing", 2, 3)
    assert status.open_items == {"missing_reads": 1, "held_bills": 1}
    tax = YEN[30] * 10 // 110
    assert status.this_month.plans == {
        "general": Figures(1, 1, 30, YEN[30], 0, 0, 0, YEN[30], tax, 30, Decimal(300))
    }
    (missing,) = await missing_reads(store, JUNE, 0, 10)
    assert (missing.contract, missing.expected_on) == ("C-2", date(2025, 6, 10))

    july = await month_status(store, "2025-07", date(2025, 7, 1))
    assert (july.prices, july.reads_expected, july.last_month) == ("none", 5, status.this_month)
    assert (await month_status(store, "2026-06", clock.today())).last_year == status.this_month
    assert await working_month(store, date(2025, 9, 1)) == JUNE
    await close_month(store, JUNE, CLERK)
    assert await working_month(store, date(2025, 9, 1)) == "2025-07"


async def test_what_changes_after_a_close_is_an_adjustment_of_its_own_month(store, june, travel):
    closed = await close_month(store, JUNE, CLERK)
    assert (closed.already, closed.totals.total.total) == (False, YEN[30])
    assert (closed.open_items["missing_reads"], closed.open_items["held_bills"]) == (1, 1)

    await publish(store, read("2025-06-10", 1030, contract="C-2"))
    travel("2025-08-01")
    wrong = event("retraction", "2025-08-01", retracts="meter_read-2025-06-10")
    await publish(store, wrong, read("2025-06-10", 1040, id="right"))

    report = await month_report(store, JUNE)
    assert (report.fixed, report.today.total.total) == (closed.totals, YEN[30] + YEN[40])
    made = [(a.made_in, a.figures.total) for a in report.adjustments]
    assert [(month, f.contracts, f.usage, f.total, f.subsidy) for month, f in made] == [
        ("2025-07", 1, 30, YEN[30], 300),
        ("2025-08", 0, 10, YEN[40] - YEN[30], 100),
    ]
    assert (await month_report(store, "2025-08")).carried_in == report.adjustments[1:]
    assert [(b.contract, b.before, b.after) for b in await adjusted_bills(store, JUNE, 0, 9)] == [
        ("C-2", None, YEN[30]),
        ("C-1", YEN[30], YEN[40]),
    ]
    again = await close_month(store, JUNE, Signature("other", "again"))
    assert (again.already, again.totals, again.closed.by) == (True, closed.totals, "clerk")


async def test_an_adjustment_after_this_months_close_belongs_to_the_next(store, june, travel):
    await publish(store, prices("2025-07"), read("2025-07-10", 1070))
    await close_month(store, JUNE, CLERK)
    await publish(store, read("2025-06-10", 1030, contract="C-2"))  # while July is open
    await close_month(store, "2025-07", CLERK)
    july = await month_report(store, "2025-07")
    assert [each.figures.total.total for each in july.carried_in] == [YEN[30]]

    wrong = event("retraction", "2025-07-15", retracts="meter_read-2025-06-10")
    await publish(store, wrong, read("2025-06-10", 1040, id="right"))
    for day in ("2025-07-16", "2025-09-01"):
        travel(day)
        now = await month_report(store, "2025-07")
        assert (now.fixed, now.carried_in) == (july.fixed, july.carried_in)
        august = (await month_report(store, "2025-08")).carried_in
        assert [(each.bill_month, each.made_in, each.figures.total.total) for each in august] == [
            (JUNE, "2025-08", YEN[40] - YEN[30]),
            ("2025-07", "2025-08", 5754 - 7332),
        ]
    made_in = [each.made_in for each in (await month_report(store, JUNE)).adjustments]
    assert made_in == ["2025-07", "2025-08"]


async def test_the_console_opens_on_this_month_once_the_last_is_out_of_the_way(store, june):
    days = date(2025, 6, 20), date(2025, 7, 3), date(2025, 7, 20), date(2026, 1, 20)
    assert [await month_at_hand(store, day) for day in days] == [JUNE, JUNE, "2025-07", JUNE]
    await close_month(store, JUNE, CLERK)
    assert await month_at_hand(store, date(2025, 7, 3)) == "2025-07"


async def test_two_closes_at_once_are_one(store, june):
    both = await asyncio.gather(*(close_month(store, JUNE, CLERK) for _ in range(2)))
    assert sorted(each.already for each in both) == [False, True]
    assert (both[0].seal, len(store.actions.entries)) == (both[1].seal, 1)


async def test_a_close_fixes_the_totals_that_its_clerk_saw_or_nothing(store, june):
    first = (await plan_change(store, CloseMonth(JUNE))).effect.fingerprint
    await publish(store, signup(contract="C-6"))
    await submit(store, as_bytes([read("2025-06-10", 1040, contract="C-6")]), "another clerk")
    second = await plan_change(store, CloseMonth(JUNE))  # the read was still queued
    assert second.details.this_month.total.total == YEN[30] + YEN[40]

    stale, closed = await asyncio.gather(
        close_month(store, JUNE, CLERK, first),
        close_month(store, JUNE, Signature("other", "checked"), second.effect.fingerprint),
        return_exceptions=True,
    )
    assert isinstance(stale, StalePreviewError) or stale.already
    assert (closed.closed.by, closed.totals) == ("other", second.details.this_month)


async def test_a_stale_close_fixes_nothing_and_a_forgotten_subsidy_is_a_warning(store, june):
    await publish(store, prices("2025-07"), read("2025-07-10", 1060))
    shown = await plan_change(store, CloseMonth("2025-07"))
    await publish(store, read("2025-07-10", 1060, contract="C-4"))
    with pytest.raises(StalePreviewError):
        await close_month(store, "2025-07", CLERK, shown.effect.fingerprint)
    assert (await month_report(store, "2025-07")).closed is None

    (warning,) = (await close_month(store, "2025-07", CLERK)).warnings
    assert ("subsidy" in warning, str(shown.notes[0])) == (True, warning)
    assert (await close_month(store, JUNE, CLERK)).warnings == []


@pytest.mark.parametrize(("month", "why"), [("2025-08", "not begun"), ("2015-06", "no bills")])
async def test_a_mistyped_month_is_not_closed(store, june, month, why):
    with pytest.raises(RefusedError, match=why):
        await close_month(store, month, CLERK)


async def test_a_close_outlasts_compaction_a_rebuild_and_a_restore(
    store, settings, client, june, tmp_path
):
    closed = await close_month(store, JUNE, CLERK)
    await publish(store, read("2025-06-10", 1040, contract="C-2"))
    report = await month_report(store, JUNE)
    await move_all_to_disk(store)
    await change(store, "DELETE FROM bill_revisions")
    await rebuild(store)
    assert await month_report(store, JUNE) == report

    await back_up(store, file := io.BytesIO(), clock.now())
    client.flushall()
    elsewhere = replace(settings, partitions=3, database_url=f"sqlite:///{tmp_path}/other")
    async with open_both(elsewhere) as both:
        await restore(*both, file_format.Archive(file, "backup"), Choices(3))
    async with open_store(elsewhere) as copy:
        assert await month_report(copy, JUNE) == report
        assert await seal_of(copy, JUNE) == closed.seal
        await check_seal(copy, closed.seal, checked := await verify(copy), None)
        assert checked.ok
    assert closed.seal.logs["actions"][0] == 1  # the close itself, and so its totals


async def test_bills_lost_from_under_a_close_are_shown_and_not_hidden(store, june):
    await close_month(store, JUNE, CLERK)
    for table in ("bill_revisions", "bills"):
        await change(store, f"DELETE FROM {table} WHERE contract = 'C-1'")
    await store.database.write(sum_again)
    (lost,) = (await month_report(store, JUNE)).adjustments
    assert (lost.made_in, lost.figures.total.total) == (None, -YEN[30])


def figures(table):
    """As a Counter, whose sums and differences the test works out for itself."""
    names = "contracts", "bills", "usage", "total", "tax_included", "subsidy"
    return Counter({(p, n): getattr(f, n) for p, f in table.plans.items() for n in names})


def nonzero(counter):
    return {key: value for key, value in counter.items() if value}


async def billed(store):
    """June, added up from the contracts' own views."""
    sums = Counter()
    async for view in every(store, "contracts", Filter()):
        bills = [b for b in view.bills if b.bill_month == JUNE and b.status == "issued"]
        for bill in (bills := [bill for bill in bills if not bill.historical]):
            sums[bill.plan, "contracts"] += bill is bills[-1]
            sums[bill.plan, "bills"] += 1
            sums[bill.plan, "subsidy"] += bill.subsidy_per_m3 * bill.usage
            for name in ("usage", "total", "tax_included"):
                sums[bill.plan, name] += getattr(bill, name)
    return sums


def slips(seed):
    """Batches that bill late, correct, withdraw, and move bills between months and plans."""
    dice, latest = random.Random(seed), {}
    for number in range(10**6):
        contract, name = f"C-{dice.randrange(6)}", f"e{number}"
        month, plan = dice.choice([JUNE, JUNE, "2025-07"]), dice.choice(["general", AP])
        moved_in = dice.choice([{}, {}, {"billed_through": "2025-06-10"}])
        fields = dice.choice(
            [
                *[read("2025-06-10", 1000 + dice.randrange(20, 60), bill_month=month)] * 3,
                signup(plan=plan, **moved_in),
                event("plan_change", "2025-06-01", plan="tokyo-gas-area", reading=1015),
                event("move_out", "2025-06-25", reason="switch", reading=1070),
            ]
        )
        kind, batch = (contract, fields["type"]), []
        if earlier := latest.pop(kind, "signup-2025-05-11" if "opening" in fields else None):
            batch += [event("retraction", "2025-07-01", contract, id=f"r{name}", retracts=earlier)]
        if dice.random() < 0.8:
            batch += [{**fields, "contract": contract, "id": name}]
            latest[kind] = name
        yield batch


@pytest.mark.parametrize(
    ("database_url", "seed"),
    [("sqlite", 0), ("sqlite", 1), ("postgresql", 2)],
    indirect=["database_url"],
)
async def test_closed_plus_adjustments_is_today_whatever_follows(store, travel, monkeypatch, seed):
    batches = slips(seed)

    async def carry_on(count):
        for _ in range(count):
            await publish(store, *next(batches))

    async def seal_amid_commits(*args):
        fixed.update(await billed(store))  # as planned; the rest are adjustments
        await carry_on(2)
        seal = await make_seal(*args)
        await carry_on(4)
        return seal

    contracts = [f"C-{n}" for n in range(6)]
    await publish(
        store,
        *(prices(JUNE, subsidy_per_m3="7.5"), prices("2025-07")),
        *(signup(contract=contract) for contract in [*contracts, "steady"]),
        read("2025-06-10", 1030, contract="steady"),
    )
    await carry_on(8)
    fixed, make_seal = Counter(), closing.make_seal
    monkeypatch.setattr(closing, "make_seal", seal_amid_commits)
    await close_month(store, JUNE, CLERK)

    expected, before = {}, fixed
    for month in ("2025-07", "2025-08", "2025-10"):
        travel(f"{month}-20")
        await carry_on(6)
        moved = Counter(today := await billed(store))
        moved.subtract(before)
        expected[month], before = nonzero(moved), today

    report = await month_report(store, JUNE)
    assert nonzero(figures(report.fixed)) == nonzero(fixed)
    assert nonzero(figures(report.today)) == nonzero(today)
    made = {a.made_in: nonzero(figures(a.figures)) for a in report.adjustments}
    assert made == nonzero(expected) != {}
    for adjustment in report.adjustments:
        assert (await month_report(store, adjustment.made_in)).carried_in == [adjustment]
    lines = await adjusted_bills(store, JUNE, 0, 1000)
    assert sum((line.after or 0) - (line.before or 0) for line in lines) == (
        report.today.total.total - report.fixed.total.total
    )


def test_a_month_is_closed_reported_and_audited_at_the_command_line(cli):
    late = read("2025-06-10", 1040, contract="C-2")
    events = [prices(JUNE, subsidy_per_m3="10"), signup(), signup(contract="C-2")]
    cli("publish", "--wait", cli.file("a.jsonl", [*events, read("2025-06-10", 1030)]))

    said = cli("close", JUNE, "--reason", "done", "--by", "sato", "--seal", "seal.json").stdout
    assert "missing reads: 1" in said
    cli("publish", "--wait", stdin=json.dumps(late))
    cli("verify", "--seal", "seal.json")

    totals = cli.json("totals")
    assert (totals["closed_total"], totals["adjustments_total"]) == (YEN[30], YEN[40])
    last = cli("report", JUNE).stdout.splitlines()[-1].split()
    assert last == ["合計", "2", "70", "12,386", "1,125", "70", "700"]
    assert cli.json("log", "--by", "sato", "--since", clock.today())["subject"] == JUNE


async def test_a_report_does_not_read_the_month_again_for_each_correction(store, june, monkeypatch):
    if store.database.shown.startswith("postgres"):
        pytest.skip("the plan is SQLite's")
    await close_month(store, JUNE, CLERK)
    rows, steps = store.database.rows, []

    async def explaining(sql, *params, **options):
        if "bill_revisions" in sql:
            steps.extend(step[-1] for step in await rows(f"EXPLAIN QUERY PLAN {sql}", *params))
        return await rows(sql, *params, **options)

    monkeypatch.setattr(store.database, "rows", explaining)
    await month_report(store, JUNE)
    assert steps
    assert [step for step in steps if " other " in step and "bill_month=?" in step] == []
