"""Alerts that depend on what came before them."""

import pytest

from tests.lifecycle.rules.support import PRICES, Driver, alerts, using, view_of
from tests.support.events import AP, event, read


def test_a_clawback_over_unpriced_history_is_alerted_until_it_is_billed():
    plan = {"plan": "earth-gas-s-osaka", "electricity_contract_id": "E-1"}
    lost = event("s_plan_condition_lost", "2025-07-20", electricity_never_supplied=True)
    later_prices = [prices for prices in PRICES if prices["bill_month"] >= "2025-08"]
    driver = Driver(*later_prices, *using(30, 30, 30, billed_through="2025-07-10", **plan), lost)
    assert [(a["code"], a["found"]) for a in driver.view["alerts"]] == [("clawback_waits", 2)]

    driver.send(*(prices for prices in PRICES if prices not in later_prices))
    driver.apply()
    # Table B: 1,337.51 against 1,296.58 yen, each with 30 × 168.22, is 6,384 against 6,343.
    assert (driver.view["bills"][-1]["clawback"], driver.view["alerts"]) == (3 * 41, [])


def test_an_alerted_slip_does_not_hide_the_next():
    assert alerts(view_of(*using(20, 20, 220, 190))) == ["unusual_usage"] * 2


def test_a_held_slip_does_not_hide_the_next():
    view = view_of(*using(20, 20, 2020, 220))
    assert [(a["code"], a["date"]) for a in view["alerts"]] == [("unusual_usage", "2025-09-10")]


def test_a_lasting_rise_is_soon_expected():
    view = view_of(*using(20, 20, *[150] * 6))
    assert [alert["date"] for alert in view["alerts"]] == ["2025-08-10", "2025-09-10"]


@pytest.mark.parametrize(("old", "new"), [(AP, "general"), ("general", AP)])
def test_a_change_in_last_year_is_alerted_though_it_moves_the_periods(old, new):
    driver = Driver(*PRICES, *using(*[30] * 9, plan=old))
    driver.send(event("plan_change", "2025-06-20", plan=new))
    assert [(a["code"], a["found"]) for a in driver.view["alerts"]] == [("backdated", 7)]


def test_a_suspension_that_ends_next_year_is_alerted():
    stop = event("supply_suspension", "2025-06-20", resumed_on="2026-06-22")
    assert alerts(view_of(*using(30, 30, plan="earth-gas-osaka"), stop)) == ["long_suspension"]


def test_huge_usage_that_came_confirmed_is_alerted_unless_someone_saw_it_held():
    confirmed, plain = read("2025-07-10", 91060, confirmed=True), read("2025-07-10", 91060, id="r")
    assert alerts(view_of(*using(30), confirmed)) == ["unusual_usage"]
    for looked in (confirmed, event("confirmation", "2025-07-11", confirms="r")):
        for events in ((plain, looked), (looked, plain)):
            view = view_of(*using(30), *events)
            assert (view["bills"][-1]["status"], view["alerts"]) == ("issued", [])
