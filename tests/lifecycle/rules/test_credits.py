"""A credit is a bill of its own, with a negative total."""

from itertools import permutations

import pytest

from lifecycle import parse_event
from lifecycle.errors import InvalidEventError
from projections.history.explaining import explain_bill
from tests.lifecycle.rules.support import PRICES, Driver, using, view_of
from tests.lifecycle.rules.test_editions import on_edition_1, on_edition_2
from tests.support.events import AP, as_bytes, event, only, read, signup, timeless

BILLED = signup(), read("2025-06-10", 1030)  # 5,754 yen


def credit(amount=1000, date="2025-06-20", **fields):
    return event("credit", date, **{"amount": amount, "reason": "missed appointment", **fields})


def credit_bills(view):
    return [bill for bill in view["bills"] if "credit_reason" in bill]


def owed(driver):
    return sum(message.get("difference", 0) for message in driver.messages)


@pytest.mark.parametrize("store", [Driver, on_edition_1, on_edition_2])
def test_a_credit_is_a_negative_bill_of_no_days_in_the_month_of_its_date(store):
    driver = store(*PRICES, *BILLED, credit(date="2025-07-02"))
    expected = {
        "days": 0,
        "bill_month": "2025-07",
        "status": "issued",
        "usage": 0,
        "gas_charge": 0,
        "total": -1000,
        "credit": -1000,
        "credit_reason": "missed appointment",
        "tax_included": -90,  # 1,000 × 10 / 110 is 90.9, cut to the yen
    }
    assert only(expected, driver.view["bills"][1]) == expected
    assert (driver.messages[-1]["type"], driver.messages[-1]["payable_by"]) == ("bill_issued", None)
    assert owed(driver) == 4754

    driver.send(event("retraction", "2025-07-03", retracts="credit-2025-07-02"))
    assert (driver.messages[-1]["type"], owed(driver)) == ("bill_withdrawn", 5754)


def test_credits_of_one_day_are_separate_bills_in_any_order_of_arrival():
    events = *BILLED, credit(id="a"), credit(500, id="b")
    drivers = [Driver(*PRICES, *order) for order in permutations(events)]
    assert sorted(bill["total"] for bill in drivers[0].view["bills"]) == [-1000, -500, 5754]
    for driver in drivers:
        assert (timeless(driver.view), owed(driver)) == (timeless(drivers[0].view), 4254)


@pytest.mark.parametrize("day", ["2025-06-20", "2026-01-15"])
def test_a_credit_is_given_on_the_last_day_and_after_the_contract_has_ended(day):
    leaves = event("move_out", "2025-06-20", reason="switch", reading=1040)
    view = view_of(signup(plan=AP), read("2025-06-10", 1030), leaves, credit(2400, day))
    assert [(b["total"], b["tax_included"]) for b in credit_bills(view)] == [(-2400, -218)]
    assert view["problems"] == view["alerts"] == []


@pytest.mark.parametrize(
    ("months", "amounts", "statuses"),
    [
        (1, [5754], ["issued"]),
        (1, [5755], ["held"]),
        (1, [3000, 2755, 2754], ["issued", "held", "issued"]),
        (6, [30000], ["issued"]),
        (6, [30001], ["held"]),
    ],
)
def test_a_credit_is_held_above_the_limit_or_above_what_was_billed(months, amounts, statuses):
    given = [credit(yen, f"2025-11-{day}") for day, yen in enumerate(amounts, 11)]
    view = view_of(*using(*[30] * months), *given)
    assert [bill["status"] for bill in credit_bills(view)] == statuses


@pytest.mark.parametrize("reasons", [{}, {"reasons": ["doubtful_credit"]}])
def test_confirming_releases_a_held_credit(reasons):
    driver = Driver(*PRICES, *BILLED, credit(40000))
    (held,) = credit_bills(driver.view)
    assert (held["held_for"], held["total_if_issued"]) == (["doubtful_credit"], -40000)
    assert "30,000円を超える" in explain_bill(driver.past, held["id"], None, "ja").lines[1].formula

    confirming = {"confirms": "credit-2025-06-20"}
    driver.send(event("confirmation", "2025-06-21", **confirming, reasons=["high_usage"]))
    assert owed(driver) == 5754
    driver.send(event("confirmation", "2025-06-22", **confirming, **reasons))
    assert owed(driver) == 5754 - 40000
    lines = explain_bill(driver.past, held["id"]).lines
    assert [line.value for line in lines] == ["-40,000 yen", "-40,000 yen", "-3,636 yen"]


def test_a_credit_before_the_first_bill_goes_out_with_that_bill():
    driver = Driver(*PRICES, signup(), credit(date="2025-05-20"))
    assert owed(driver) == 0
    driver.send(read("2025-06-10", 1030))
    assert owed(driver) == 4754


def test_a_credit_dated_in_the_old_systems_time_waits_for_a_person():
    view = view_of(*using(30, 30, billed_through="2025-06-10"), credit(date="2025-06-01"))
    assert [bill["held_for"] for bill in credit_bills(view)] == [["doubtful_credit"]]
    assert view["alerts"] == []


@pytest.mark.parametrize(
    "slip", [{"amount": 0}, {"amount": -1000}, {"amount": 10.5}, {"reason": ""}, {"reason": "　"}]
)
def test_a_credit_needs_whole_positive_yen_and_a_reason(slip):
    with pytest.raises(InvalidEventError) as refused:
        parse_event(as_bytes([credit() | slip])[0])
    assert [refused.value.field] == list(slip)


@pytest.mark.parametrize("end", [{}, {"period_end": "2025-05-10"}])
def test_a_credits_period_has_both_ends_in_order(end):
    with pytest.raises(InvalidEventError, match="period_end"):
        parse_event(as_bytes([credit(period_start="2025-05-11", **end)])[0])


def test_confirming_a_large_credit_takes_back_no_other():
    driver = Driver(*PRICES, *BILLED, credit(40000), credit(500, "2025-06-25"))
    driver.send(event("confirmation", "2025-06-26", confirms="credit-2025-06-20"))
    assert [bill["total"] for bill in credit_bills(driver.view)] == [-40000, -500]
    assert explain_bill(driver.past, "2025-06").subject == "C-1-20250511"
