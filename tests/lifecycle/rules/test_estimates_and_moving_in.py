import pytest

from tests.lifecycle.rules.support import PRICES, Driver, alerts, mistake, using, view_of
from tests.support.events import AP, event, read, signup, simulated


def estimate(day, reading):
    return read(day, reading, estimated=True)


def readings(view):
    return [(b["previous_reading"], b["reading"], b["usage"]) for b in view["bills"]]


def test_an_estimate_that_was_too_high_shares_the_usage():
    events = mistake("estimate-overtaken")
    events[6]["estimated"] = True
    view = simulated(events)["E-1"]
    assert readings(view)[1:] == [(1060, 1080, 20), (1080, 1100, 20), (1100, 1125, 25)]
    assert [bill["estimated"] for bill in view["bills"]] == [False, True, False, False]
    assert view["problems"] == []


TWO = signup(), estimate("2025-06-10", 1050), estimate("2025-07-10", 1100)


@pytest.mark.parametrize(
    ("real", "usages", "problems"),
    [
        (read("2025-08-10", 1062), [20, 20, 22], 0),
        (read("2025-08-10", 1000), [0, 0, 0], 0),
        (read("2025-08-10", 1100), [50, 50, 0], 0),
        (read("2025-08-10", 999), [50, 50], 1),
        (estimate("2025-08-10", 1062), [50, 50], 1),
        (read("2025-07-10", 1041, id="got in"), [20, 21], 0),
        (event("move_out", "2025-08-01", reason="switch", reading=1062), [20, 20, 22], 0),
        (event("plan_change", "2025-08-01", plan=AP, reading=1062), [20, 20, 22], 0),
        (event("meter_exchange", "2025-08-01", old_reading=1062, new_reading=0), [20, 20], 0),
    ],
)
def test_any_real_reading_settles_the_estimates_before_it(real, usages, problems):
    view = view_of(*TWO, real)
    assert ([bill["usage"] for bill in view["bills"]], len(view["problems"])) == (usages, problems)


def test_an_estimate_that_rolled_the_dial_over_too_soon():
    events = signup(reading=9950, meter_digits=4), estimate("2025-06-10", 20)
    assert readings(view_of(*events, read("2025-07-10", 9990))) == [
        (9950, 9970, 20),
        (9970, 9990, 20),
    ]


def test_the_estimated_bill_is_corrected_and_put_back_if_the_reading_is_retracted():
    driver = Driver(*PRICES, signup(), estimate("2025-06-10", 1080), read("2025-07-10", 1060))
    assert [(m["type"], m["total"]) for m in driver.messages[1:]] == [
        ("bill_corrected", 5754),
        ("bill_issued", 5754),
    ]
    driver.send(event("retraction", "2025-07-11", retracts="meter_read-2025-07-10"))
    assert readings(driver.view) == [(1000, 1080, 80)]


def test_history_is_calculated_and_tells_nobody():
    events = using(*[30] * 6, 9000, 0, 0, 0, *[30] * 4, plan=AP, billed_through="2026-06-09")
    driver = Driver(*PRICES, *events)
    view = driver.view
    assert [bill["historical"] for bill in view["bills"]] == [True] * 13 + [False]
    assert {bill["status"] for bill in view["bills"]} == {"issued"}
    assert (len(view["terms"]), view["prime_codes"], view["alerts"]) == (2, [], [])
    assert [(m["type"], m["revision"]) for m in driver.messages] == [("bill_issued", 1)]


def test_history_may_load_in_any_order_and_without_its_prices():
    driver = Driver(*reversed(using(30, 30, 30, billed_through="2025-08-10")), *PRICES)
    driver.apply()
    assert [bill["total"] for bill in driver.view["bills"]] == [5754] * 3
    assert {m["type"] for m in driver.messages} == {"problem_listed"}  # until the signup came


def test_a_correction_to_history_is_an_alert_with_the_difference():
    driver = Driver(*PRICES, *using(30, 30, 30, billed_through="2025-07-10"))
    driver.send(event("retraction", "2025-09-01", retracts="meter_read-2025-06-10"))
    driver.send(read("2025-06-10", 1031, id="mended"))
    found = [(alert["expected"], alert["found"]) for alert in driver.view["alerts"]]
    assert found == [(5754, 5912), (5754, 5597)]  # 157.73 yen a m³
    assert [m["type"] for m in driver.messages if m["type"].startswith("bill")] == ["bill_issued"]

    driver.send(event("retraction", "2025-09-02", retracts="mended"))
    driver.send(read("2025-06-10", 1030, id="as it was"))
    assert alerts(driver.view) == []


@pytest.mark.parametrize(
    ("first", "then", "told"),
    [(None, "2025-06-10", ("bill_withdrawn", -5754)), ("2025-06-10", None, ("bill_issued", 5754))],
)
def test_mending_billed_through_moves_the_money(first, then, told):
    driver = Driver(
        *PRICES, *using(30, billed_through=first), signup(id="again", billed_through=then)
    )
    driver.messages.clear()
    driver.send(event("retraction", "2025-07-01", retracts="signup-2025-05-11"))
    assert [(m["type"], m["difference"]) for m in driver.messages] == [told]
