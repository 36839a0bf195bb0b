"""Reads that are sent again under another date, and suspensions that change no price."""

from itertools import permutations

import pytest

from tests.lifecycle.rules.support import PRICES, Driver, alerts, using, view_of
from tests.lifecycle.rules.test_editions import on_edition_2, upgrade
from tests.support.events import AP, event, read, signup


def suspension(day, resumed_on):
    return event("supply_suspension", day, resumed_on=resumed_on)


@pytest.mark.parametrize(
    ("usages", "codes"),
    [
        ((45, 45, 0), ["no_usage"]),
        ((45, 45, 0, 0), ["no_usage"]),  # the second follows a period with none
        ((45, 0, 45, 0), ["no_usage"] * 2),
        ((11, 11, 0), ["no_usage"]),
        ((8, 8, 0), []),
        ((0,), []),
        ((45, 45, 1), []),
    ],
)
def test_no_usage_where_some_was_expected(usages, codes):
    assert alerts(Driver(*PRICES, *using(*usages)).view) == codes


def test_last_months_reading_is_alerted_until_the_true_one_replaces_it():
    driver = Driver(*PRICES, *using(45, 45, 0))
    assert (driver.view["bills"][-1]["total"], alerts(driver.view)) == (704, ["no_usage"])
    driver.send(
        read("2025-08-10", 1135, id="true"),
        event("retraction", "2025-08-11", retracts="meter_read-2025-08-10"),
    )
    assert (driver.view["bills"][-1]["total"], alerts(driver.view)) == (8120, [])


def test_no_gas_is_expected_while_supply_is_stopped():
    events = using(45, 45, 0, plan="earth-gas-osaka")
    assert alerts(view_of(*events, suspension("2025-07-10", "2025-08-10"))) == []


@pytest.mark.parametrize("plan", ["general", AP])
def test_a_read_sent_under_two_dates_of_a_month_in_any_order(plan):
    reads = read("2025-06-10", 1030), read("2025-07-10", 1060), read("2025-07-20", 1060)
    for order in permutations(reads):
        driver = Driver(*PRICES, signup(plan=plan), *order)
        (alert,) = driver.view["alerts"]
        assert (alert["code"], alert["event"]) == ("read_repeated", "meter_read-2025-07-20")
    driver.send(event("retraction", "2025-07-21", retracts=alert["event"]))
    total = {"general": 5754, AP: 6109}[plan]
    assert ([bill["total"] for bill in driver.view["bills"]], alerts(driver.view)) == (
        [total] * 2,
        [],
    )


def test_a_second_read_of_the_month_that_moved_is_no_repeat():
    assert alerts(view_of(*using(30, 30), read("2025-07-25", 1070))) == []


@pytest.mark.parametrize(
    ("plan", "codes"),
    [("general", ["suspension_ignored"]), (AP, ["suspension_ignored"]), ("earth-gas-osaka", [])],
)
def test_a_suspension_is_listed_where_it_changes_no_price(plan, codes):
    events = signup(plan=plan), suspension("2025-05-11", "2025-06-10"), read("2025-06-10", 1000)
    assert alerts(view_of(*events)) == codes


def test_an_older_store_gets_these_alerts_by_upgrading_and_no_bill_changes():
    driver = on_edition_2(*PRICES, *using(45, 45, 0), suspension("2025-05-20", "2025-05-22"))
    assert alerts(driver.view) == []
    assert upgrade(driver) == ["alert_raised"] * 2
    assert alerts(driver.view) == ["suspension_ignored", "no_usage"]
