"""Cooling-off, and moves that are called off."""

from itertools import permutations

import pytest

from projections.history.explaining import explain_bill
from tests.lifecycle.rules.support import PRICES, Driver, alerts, using, view_of
from tests.lifecycle.rules.test_credits import owed
from tests.lifecycle.rules.test_editions import on_edition_2
from tests.support.events import AP, event, read, signup


def cooling_off(day="2025-05-16", **fields):
    return event("move_out", day, reason="cooling_off", **fields)


def test_cooling_off_costs_nothing_and_flags_a_code_that_was_sent():
    driver = Driver(signup(plan=AP))  # it needs no fuel prices
    driver.issue_codes()
    driver.send(cooling_off(reading=1004))
    view = driver.view
    assert [(b["usage"], b["status"], b["total"]) for b in view["bills"]] == [(4, "issued", 0)]
    assert (view["status"], view["termination"]["fee"]) == ("ended", 0)
    assert view["termination"]["waived_because"] == "cooling_off"
    assert ([code["status"] for code in view["prime_codes"]], view["alerts"]) == (["flagged"], [])
    lines = {line.key: line for line in explain_bill(driver.past, "2025-05-11", None, "ja").lines}
    assert (lines["usage"].value, lines["cooling_off"].value) == ("4m³", "請求しません")


@pytest.mark.parametrize("plan", [AP, "tokyo-gas-area", "earth-gas-osaka"])
def test_a_bill_and_a_fee_within_the_days_are_taken_back_in_any_order(plan):
    fee = event("service_fee", "2025-05-12") | {"kind": "payment_slip"}
    events = signup(plan=plan), fee, read("2025-05-14", 1002), cooling_off(reading=1004)
    for order in permutations(events):
        driver = Driver(*PRICES, *order)
        assert [(b["usage"], b["total"]) for b in driver.view["bills"]] == [(2, 0), (2, 0)]
        assert (owed(driver), driver.view["prime_codes"]) == (0, [])


def test_a_cancellation_mended_to_a_cooling_off_is_refunded_and_can_be_mended_back():
    wrong = event("move_out", "2025-05-16", id="wrong", reason="cancellation", reading=1004)
    driver = Driver(*PRICES, signup(plan=AP), wrong)
    charged = owed(driver)
    assert driver.view["bills"][0]["termination_fee"] == 2400
    driver.send(cooling_off(reading=1004), event("retraction", "2025-05-17", retracts="wrong"))
    assert owed(driver) == 0
    driver.send(event("retraction", "2025-05-18", retracts="retraction-2025-05-17"))
    assert owed(driver) == charged


def test_with_no_reading_the_bill_waits_for_one():
    (bill,) = view_of(signup(), cooling_off())["bills"]
    assert bill["held_for"] == ["awaiting_reading"]


def test_a_cooling_off_of_an_old_contract_is_alerted():
    view = view_of(*using(30, 30, 30), cooling_off("2025-08-20", reading=1095))
    assert alerts(view) == ["late_cooling_off"]


def test_a_switch_that_is_called_off_after_the_next_read_costs_no_fee():
    driver = Driver(
        *(*PRICES, signup("2026-09-10", AP), read("2026-10-10", 1030)),
        event("move_out", "2026-10-25", reason="switch", reading=1045),
        read("2026-11-10", 1060),
        event("retraction", "2026-12-20", retracts="move_out-2026-10-25"),
    )
    assert ([b["total"] for b in driver.view["bills"]], owed(driver)) == ([6109] * 2, 12218)


@pytest.mark.parametrize("reason", ["cancellation", "cooling_off"])
def test_a_move_out_before_supply_starts_says_to_retract_the_signup(reason):
    driver = Driver(signup(plan=AP), event("move_out", "2025-05-01", reason=reason))
    (problem,) = driver.view["problems"]
    assert problem["code"] == "before_signup"
    assert "retract its signup signup-2025-05-11" in problem["message"]
    driver.send(event("retraction", "2025-05-02", retracts="signup-2025-05-11"))
    assert (driver.view["bills"], driver.view["prime_codes"], owed(driver)) == ([], [], 0)


def test_edition_2_keeps_its_words_for_that():
    driver = on_edition_2(signup(), event("move_out", "2025-05-01", reason="cancellation"))
    assert driver.view["problems"][0]["message"] == "supply starts on 2025-05-11"
