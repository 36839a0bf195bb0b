"""A billing office's ordinary mistakes, each published as a file into a fresh store.

30 m³ on `general` at LNG 90,000 and LPG 95,000 is 1,023 + 157.73 × 30 = 5,754 yen.
"""

import json
from datetime import date
from pathlib import Path

import pytest

from handlers import clock
from handlers.files import read_events
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes
from handlers.usecases.publishing.sending import check_rows, send_rows, wait_for_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.reference.prices import ApprovePrices
from lifecycle.dates import in_japan
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from projections.audit.verifying import verify
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_page
from projections.reference.prices import list_prices
from tests.support.changes import effect_of, make, publish_tariff
from tests.support.events import outbox, stored
from tests.support.paths import DATA

MISTAKES = DATA / "mistakes"
CLERK = Signature("clerk", "checked against the source")
TODAY = date(2026, 12, 19)
CODES = 20


class Office:
    def __init__(self, store):
        self.store = store

    async def publish(self, name):
        """Returns why each refused row was refused."""
        path = name if isinstance(name, Path) else MISTAKES / f"{name}.jsonl"
        bad = []
        with Spool() as spool:
            rows = read_events(path, plans={}, warn=lambda text: None)
            await check_rows(self.store, rows, spool, bad.append)
            sent = await send_rows(self.store, spool, "clerk", bad.append)
            await wait_for_rows(self.store, spool, sent)
        return [row.error for row in bad]

    async def bills(self, contract):
        """Each bill's total, or why it is held."""
        view = await stored(self.store, contract)
        return [bill["held_because"] or bill["total"] for bill in view["bills"]]

    async def alerts(self, contract):
        return [alert["code"] for alert in (await stored(self.store, contract))["alerts"]]

    async def queue(self, **wanted):
        return (await queue_page(self.store, QueueFilter(**wanted), TODAY)).items

    async def waiting(self):
        return [p.id for p in await list_prices(self.store) if p.status == "waiting"]


@pytest.fixture
async def office(store, settings, monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: TODAY)
    await import_codes(store, settings, (f"TEST-CODE-{n:04}" for n in range(CODES)), "test")
    yield Office(store)
    assert (await verify(store)).findings == []


async def test_a_dropped_digit_in_a_price_waits(office):
    await office.publish("price-digit-dropped")
    assert await office.waiting() == ["p-2025-06"]
    for contract in ("P-1", "P-2", "P-3"):
        assert await office.bills(contract) == ["awaiting_prices"]


async def test_a_negative_bill_is_held_even_when_its_prices_are_approved(office):
    await office.publish("negative-total")
    assert await office.bills("N-1") == ["awaiting_prices"]
    await make(office.store, ApprovePrices("p-2025-06"), CLERK)
    (held,) = await office.queue(kind="held")
    assert (held.contract, held.action) == ("N-1", None)
    assert "awaiting_prices" not in held.held_for
    assert await outbox(office.store, "bill_issued") == []


async def test_another_years_prices_wait_and_show_their_consequence(office):
    await office.publish("price-wrong-year-1")
    await office.publish("price-wrong-year-2")
    (waiting,) = await office.waiting()
    effect = await effect_of(office.store, ApprovePrices(waiting))

    # Average 119,750; 62,500 over the base; +55.68; 1,023 + 183.83 × 30 = 6,537.
    assert (effect.corrected, effect.difference) == (3, 3 * (6537 - 5754))
    for contract in ("P-1", "P-2", "P-3"):
        assert await office.bills(contract) == [5754]


async def test_a_signup_ten_years_early_takes_no_code(office):
    await office.publish("signup-wrong-year-codes")
    assert await office.store.pool.stock() == CODES
    assert await office.bills("Y-1") == ["long_period"]


async def test_a_renewal_ten_years_ahead_is_rejected(office):
    (error,) = await office.publish("renewal-wrong-year")
    assert error.startswith("date:")
    assert await office.store.pool.stock() == CODES - 1


@pytest.mark.parametrize(
    ("name", "contract"), [("change-wrong-year", "CY-1"), ("moveout-future", "FM-1")]
)
async def test_2062_is_rejected(office, name, contract):
    (error,) = await office.publish(name)
    assert error.startswith("date:")
    view = await stored(office.store, contract)
    assert (view["status"], view["termination"]) == ("active", None)


async def test_two_contracts_on_one_supply_point_are_both_alerted(office):
    await office.publish("same-supply-point")
    for contract in ("A-1", "A-2"):
        assert "supply_point_shared" in await office.alerts(contract)


async def test_a_tenant_who_opens_below_the_last_ones_end_is_alerted(office):
    await office.publish("handover-readings-disagree")
    assert sorted(await office.alerts("NEW-1")) == ["handover_mismatch", "read_overdue"]
    assert await office.alerts("OLD-1") == []


async def test_a_held_bill_shows_both_reasons_the_usual_usage_and_the_yen(office):
    await office.publish("confirm-hides-high-usage")
    (held,) = await office.queue(kind="held")
    assert (held.held_for, held.usage, held.yen) == (("long_period", "high_usage"), 9870, 1369371)
    assert 20 <= held.usual_usage <= 70  # two months of a household that used 30 in one


async def test_first_bills_are_guarded(office):
    await office.publish("first-bill-unguarded")
    assert await office.bills("F-1") == ["high_usage"] or (
        "unusual_usage" in await office.alerts("F-1")
    )
    assert await office.bills("F-2") == ["high_usage"]


async def test_a_false_rollover_is_caught(office):
    await office.publish("false-rollover")
    assert (await office.bills("W-1"))[1] == "high_usage" or (
        "unusual_usage" in await office.alerts("W-1")
    )
    assert await office.bills("W-2") == ["high_usage"]


async def test_a_removed_meters_reading_does_not_count_twice(office):
    await office.publish("exchange-on-reading-day")
    june = (await stored(office.store, "X-1"))["bills"][1]
    assert june["status"] == "held" or june["total"] == 5754


async def test_a_bill_month_of_last_year_is_held(office):
    await office.publish("bill-month-wrong-year")
    assert [item.contract for item in await office.queue(kind="held")] == ["B-1"]
    assert await office.bills("B-2") == [5754]


async def test_meters_that_nobody_reads_are_alerted_and_announced(office):
    await office.publish("reads-stop")
    assert [await office.alerts(contract) for contract in ("Q-1", "Q-2")] == [["read_overdue"]] * 2
    announced = [
        (m["contract"], m["alert"]["code"]) for m in await outbox(office.store, "alert_raised")
    ]
    assert sorted(announced) == [("Q-1", "read_overdue"), ("Q-2", "read_overdue")]


async def test_a_stopped_meter_is_alerted(office):
    await office.publish("stopped-meter")
    assert (await office.alerts("Z-1")).count("meter_stopped") == 1


async def test_a_waiver_that_says_no_is_rejected(office):
    errors = await office.publish("waive-fee-says-no")
    assert [error.partition(":")[0] for error in errors] == ["waive_fee"] * 3


async def test_a_late_bill_is_payable_from_its_issue(office):
    await office.publish("late-bill-due-date")
    (message,) = await outbox(office.store, "bill_issued")
    days = (date.fromisoformat(message["payable_by"]) - in_japan(clock.now()).date()).days
    assert message["bill"]["due_on"] == "2026-07-10"
    assert 30 <= days <= 37


async def test_mending_the_customer_tells_the_crm(office, tmp_path):
    lines = (MISTAKES / "wrong-customer.jsonl").read_text().splitlines(keepends=True)
    for number, part in enumerate((lines[:3], lines[3:])):
        (tmp_path / f"{number}.jsonl").write_text("".join(part))
        await office.publish(tmp_path / f"{number}.jsonl")
    assert [m["customer"] for m in await outbox(office.store) if "customer" in m][-1] == "U-right"


async def test_mending_the_customer_in_the_same_file_tells_the_crm(office):
    await office.publish("wrong-customer")
    assert [m["customer"] for m in await outbox(office.store) if "customer" in m][-1] == "U-right"


async def test_an_estimate_that_the_real_reading_overtakes_is_shared_out(office, tmp_path):
    events = map(json.loads, (MISTAKES / "estimate-overtaken.jsonl").read_text().splitlines())
    marked = [e | {"estimated": True} if e["id"] == "r-2025-06-10" else e for e in events]
    (tmp_path / "e.json").write_text(json.dumps(marked))
    await office.publish(tmp_path / "e.json")
    view = await stored(office.store, "E-1")
    assert ([bill["usage"] for bill in view["bills"]], view["problems"]) == ([60, 20, 20, 25], [])


async def test_a_revision_prices_only_its_own_days(office):
    text = shipped_reference().sources["general", date(2022, 11, 1)].text
    dearer = text.replace("2022-11-01", "2025-10-01").replace('"128.15"', '"148.15"')
    await office.publish("mid-period-revision")
    await publish_tariff(office.store, TariffVersion.of(dearer), "clerk")
    assert await office.bills("T-1") == [5774]  # 1,023 + 157.73 × 29 + 177.73 × 1


async def test_a_move_out_after_a_missed_read_takes_the_later_month(office):
    await office.publish("ap-final-bill-month")
    for contract in ("M-1", "M-2"):
        assert (await stored(office.store, contract))["bills"][-1]["bill_month"] == "2025-08"
