"""Prices that wait, and what approving, rejecting and taking back do to the reference data."""

from datetime import date
from decimal import Decimal

import pytest

from lifecycle.interface.events import FuelPrices
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import PricesVerdict, WaitingPrices
from lifecycle.rules.prices import price_doubts
from projections.contracts.bills import payable_by
from tests.lifecycle.rules.support import Driver
from tests.support.events import prices, read, signup


def fuel(month="2025-06", lng=90_000, lpg=110_000, name="new", **fields):
    return FuelPrices(id=name, bill_month=month, lng=lng, lpg=lpg, **fields)


JUNE = shipped_reference().plus([fuel(name="june", subsidy_per_m3=Decimal(10))])


@pytest.mark.parametrize(
    ("new", "store", "codes"),
    [
        (fuel("2025-07", 117_000, 77_000), {}, []),
        (fuel("2025-07", 117_001), {}, ["large_step"]),
        (fuel("2025-05", lpg=76_999), {}, ["large_step"]),
        (fuel("2025-06", 120_000), {}, ["large_step"]),
        (fuel("2025-08", 150_000), {}, []),
        (fuel("2025-08", 9_000, 950_000), {}, ["out_of_range"] * 2),
        (fuel("2025-07", 111_000, 89_000), {}, ["swapped"]),
        (fuel(subsidy_per_m3=Decimal(40)), {}, []),
        (fuel(subsidy_per_m3=Decimal("40.01")), {}, ["high_subsidy"]),
        (fuel(lng=94_500), {"issued_bills": 101}, []),
        (fuel(lng=94_501), {"issued_bills": 100}, []),
        (fuel(lng=94_501), {"issued_bills": 101}, ["many_corrections"]),
        (fuel(lng=9_000, confirmed=True), {"issued_bills": 101}, []),
        (fuel(), {"closed": True}, []),
        (fuel(lng=90_010, confirmed=True), {"closed": True}, ["closed_month"]),
    ],
)
def test_why_prices_wait(new, store, codes):
    assert [doubt.code for doubt in price_doubts(new, JUNE, **store)] == codes


def test_taking_prices_back_leaves_the_subsidy_that_later_ones_kept():
    reference = JUNE.plus([fuel(lng=91_000), PricesVerdict("june", "2025-06", "taken_back")])
    assert reference.prices["2025-06"] == fuel(lng=91_000, subsidy_per_m3=Decimal(10))
    assert reference.price_status == {"june": "taken_back", "new": "standing"}


def test_bills_follow_the_verdicts():
    driver = Driver(signup(), read("2025-06-10", 1030))

    def total_after(*items):
        driver.reference = driver.reference.plus(items)
        driver.apply()
        return driver.view["bills"][0].get("total")

    def verdict(name, what):
        return PricesVerdict(name, "2025-06", what)

    right, wrong = fuel(lpg=95_000, name="right"), fuel(lng=9_000, lpg=95_000, name="wrong")
    assert total_after(WaitingPrices(right, ()), WaitingPrices(wrong, ())) is None
    assert total_after(verdict("right", "approved")) == 5754
    assert total_after(verdict("wrong", "rejected"), verdict("wrong", "approved")) == 5754
    assert total_after(verdict("right", "taken_back")) is None
    causes = [message["caused_by"] for message in driver.messages[1:]]
    assert causes == ["right", "taken_back:right", "taken_back:right"]


@pytest.mark.parametrize(
    ("issued_on", "day"),
    [("2026-06-30", "2026-07-10"), ("2026-07-01", "2026-07-31"), ("2026-12-03", "2027-01-04")],
)
def test_a_late_bill_is_payable_thirty_days_from_its_issue(issued_on, day):
    driver = Driver(prices("2026-06"), signup("2026-05-11"), read("2026-06-10", 1030))
    bill = driver.past.ledger["bill:20260511"].bill
    assert str(bill.charges.due_on) == "2026-07-10"
    assert str(payable_by(bill, date.fromisoformat(issued_on), driver.reference)) == day
