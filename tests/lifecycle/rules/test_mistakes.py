"""Ordinary mistakes, through the rules alone. The streams tests have those that need a store."""

import json
from datetime import date

import pytest

from lifecycle import InvalidEventError, parse_event
from lifecycle.interface.refusals import refuse_slips, says_no
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import Action
from projections.history.quotes import quote
from tests.lifecycle.rules.support import PRICES, Driver, alerts, mistake, using, view_of
from tests.support.events import AP, CASES, event, load_case, prices, read, signup, simulated

TODAY = date(2026, 12, 19)


def held_for(view):
    return [bill["held_for"] for bill in view["bills"]]


def refused(*events):
    """The field at fault in each event that admission refuses."""
    fields = []
    for each in events:
        try:
            refuse_slips(parse_event(json.dumps(each)), TODAY)
        except InvalidEventError as error:
            fields.append(error.field)
    return fields


def confirmation(day, **fields):
    return event("confirmation", day, confirms=f"meter_read-{day}", **fields)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("renewal-wrong-year", ["date"]),
        ("change-wrong-year", ["date"]),
        ("moveout-future", ["date"]),
        ("waive-fee-says-no", ["waive_fee"] * 3),
    ],
)
def test_admission_refuses(name, fields):
    assert refused(*mistake(name)) == fields


def test_every_kind_of_date_has_a_limit():
    last, over = "2028-01-23", "2028-01-24"  # 400 and 401 days ahead
    assert (
        refused(event("renewal", last), prices("2028-01"), signup(billed_through="2027-03-31"))
        == []
    )
    assert refused(
        event("renewal", over),
        read("2026-12-10", 5, next_read_on=over),
        read("2026-12-10", 5, bill_month="2062-12"),
        event("supply_suspension", "2026-12-01", resumed_on=over),
        prices("2028-02"),
        signup(billed_through="2027-11-30"),
    ) == ["date", "next_read_on", "bill_month", "resumed_on", "bill_month", "billed_through"]


def test_only_a_waiver_that_says_no_is_refused():
    noes = ("No.", "FALSE", "０", " ", "-", "×", "n/a", "無", "免除対象外", "なし（自己都合）")
    reasons = ("customer died", "no heirs", "○", "1", "被災のため", "解約金なし", "請求しない")
    assert [text for text in noes + reasons if says_no(text)] == list(noes)


@pytest.mark.parametrize(
    ("name", "contract", "reasons"),
    [
        ("negative-total", "N-1", [["unit_price_not_positive"]]),
        ("confirm-hides-high-usage", "H-1", [[], ["long_period", "high_usage"]]),
        ("first-bill-unguarded", "F-2", [["high_usage"]]),
        ("false-rollover", "W-1", [[], ["high_usage"]]),
        ("false-rollover", "W-2", [["high_usage"]]),
        ("exchange-on-reading-day", "X-1", [[], ["removed_meter"]]),
        ("bill-month-wrong-year", "B-1", [["wrong_bill_month"]]),
        ("bill-month-wrong-year", "B-2", [[]]),
    ],
)
def test_held(name, contract, reasons):
    assert held_for(simulated(mistake(name))[contract]) == reasons


@pytest.mark.parametrize(
    ("name", "contract", "codes"),
    [
        ("first-bill-unguarded", "F-1", ["unusual_usage"]),
        ("stopped-meter", "Z-1", ["no_usage", "meter_stopped"]),
    ],
)
def test_alerted(name, contract, codes):
    view = simulated(mistake(name))[contract]
    assert (alerts(view), any(held_for(view))) == (codes, False)


def test_a_held_bill_shows_the_usual_usage_and_its_yen():
    bill = simulated(mistake("confirm-hides-high-usage"))["H-1"]["bills"][1]
    assert (bill["total_if_issued"], "total" in bill) == (1_369_371, False)
    assert 30 < bill["usual_usage"] <= 60  # two months at 30 m³, going into summer


def test_every_reason_is_given_even_before_there_are_prices():
    view = simulated([signup(), read("2025-08-10", 9000)])["C-1"]
    assert held_for(view) == [["awaiting_prices", "long_period", "high_usage"]]


def test_a_confirmation_passes_only_the_reasons_it_was_shown():
    events = [
        signup(),
        read("2025-08-10", 1090),
        confirmation("2025-08-10", reasons=["long_period"]),
    ]
    assert held_for(view_of(*events)) == [[]]
    exchange = event("meter_exchange", "2025-06-01", old_reading=9000, new_reading=1000)
    assert held_for(view_of(*events, exchange)) == [["high_usage"]]


def test_a_read_sent_as_confirmed_passes_only_its_length_and_usage():
    events = signup(), read("2025-08-10", 9000, bill_month="2026-08", confirmed=True)
    assert held_for(view_of(*events)) == [["wrong_bill_month"]]
    assert held_for(view_of(*events, confirmation("2025-08-10"))) == [[]]


def test_no_confirmation_passes_a_unit_price_below_zero():
    events = [*mistake("negative-total"), {**confirmation("2025-06-10"), "contract": "N-1"}]
    events[-1]["confirms"] = "r-2025-06-10"
    assert held_for(simulated(events)["N-1"]) == [["unit_price_not_positive"]]


@pytest.mark.parametrize(
    ("usages", "fields", "reasons", "codes"),
    [
        ((14, 12, 11, 13, 20, 35, 55, 70, 68), {}, [], []),
        ((1, 1, 100), {}, [], ["unusual_usage"]),
        ((1001,), {}, [], ["unusual_usage"]),
        ((3000, 3100), {"expected_usage": 3000}, [], []),
        ((400,), {"expected_usage": 30}, ["high_usage"], []),
        ((300, 310, 110), {"expected_usage": 300}, [], ["low_usage"]),
        ((0, 0, 0, 0), {}, [], []),
        ((30, 0, 0), {}, [], ["no_usage"]),
        ((30, 0, 0, 0, 25), {}, [], ["no_usage"]),
    ],
)
def test_usage_is_judged_against_what_is_expected(usages, fields, reasons, codes):
    view = view_of(*using(*usages, **fields))
    assert (held_for(view)[-1], alerts(view)) == (reasons, codes)


def test_a_busy_month_is_expected_again_next_year():
    year = (20, 20, 110, 20, 20, 20, 30, 40, 40, 30, 20, 20)
    view = view_of(*using(*year, *year[:3]))
    assert [alert["date"] for alert in view["alerts"]] == ["2025-08-10"]


def test_gas_used_while_supply_was_stopped_throughout_is_held():
    stop = event("supply_suspension", "2025-06-05", resumed_on="2026-06-07")  # for 2025
    assert held_for(view_of(*using(30, 30), stop)) == [[], ["used_while_stopped"]]


def test_a_later_read_of_the_removed_meter_is_held():
    exchange = event("meter_exchange", "2025-06-20", old_reading=1040, new_reading=900)
    assert held_for(view_of(*using(30, 10), exchange)) == [[], ["removed_meter"]]
    assert held_for(view_of(*using(30, -110), exchange)) == [[], []]


def fee(kind, **fields):
    return event("service_fee", "2025-06-20", **fields) | {"kind": kind}


@pytest.mark.parametrize(
    ("plan", "events", "code"),
    [
        (AP, [event("move_out", "2025-06-20", reason="switch", waive_fee="flood")], "fee_waived"),
        (AP, [event("move_out", "2026-06-20", reason="switch")], "far_ahead"),
        (AP, [event("plan_change", "2026-06-20", plan="general")], "far_ahead"),
        (AP, [read("2025-06-12", 1031)], "short_period"),
        (AP, [read("2025-07-10", 1060, bill_month="2025-06")], "bill_month_repeated"),
        ("earth-gas-tokyo", [fee("other_document", amount=11_000)], "unusual_fee"),
        ("earth-gas-tokyo", [fee("paper_bill"), fee("paper_bill", id="again")], "fee_repeated"),
    ],
)
def test_a_slip_in_another_field_is_alerted(plan, events, code):
    assert alerts(view_of(*using(30, plan=plan), *events)) == [code]


def test_the_ordinary_cases_raise_few_alerts():
    cases = {path.stem: load_case(path) for path in CASES}
    views = {name: simulated(c["events"])[c["expect"]["contract"]] for name, c in cases.items()}
    assert {name: alerts(view) for name, view in views.items() if view["alerts"]} == {
        "fee-in-term-not-yet-known": ["far_ahead"],  # a year with no read
        "fee-waived": ["fee_waived"],
        "earth-tokyo-no-float": ["unusual_usage"],  # a first bill of 170 m³ in June
        "osaka-cap": ["unusual_usage"],  # a first bill of 1,001 m³
    }


def told(driver):
    sent = [m for m in driver.messages if m["type"].startswith("alert")]
    return [(m["type"], m.get("acknowledged")) for m in sent]


def test_an_alert_closes_when_its_cause_goes():
    driver = Driver(*PRICES, *using(8, 0, 0, 0, 0, 25))
    assert (told(driver), driver.view["alerts"]) == (
        [("alert_raised", None), ("alert_closed", False)],
        [],
    )


def test_an_acknowledged_alert_stays_closed_until_what_was_found_changes():
    driver = Driver(*PRICES, *using(30, 200))
    (alert,) = driver.view["alerts"]
    driver.apply(Action("a", "acknowledge_alert", "C-1", alert["key"], "a new bath"))
    driver.send(prices("2025-07", id="again", lng=91000), read("2025-08-10", 1290))
    assert (told(driver), driver.view["alerts"]) == (
        [("alert_raised", None), ("alert_closed", True)],
        [],
    )

    driver.send(event("meter_exchange", "2025-06-20", old_reading=1040, new_reading=1000))
    assert [(a["key"], a["found"]) for a in driver.view["alerts"]] == [(alert["key"], 240)]


def waits(driver):
    return [row.waits_for for row in driver.past.ledger.values() if isinstance(row, PrimeCode)]


def test_a_signup_ten_years_early_frees_no_code():
    codes = simulated(mistake("signup-wrong-year-codes"))["Y-1"]["prime_codes"]
    assert [code["waits_for"] for code in codes] == ["before_plan"] * 5 + ["long_period"] * 6


def test_a_code_inside_a_long_period_waits_until_that_is_confirmed():
    driver = Driver(
        *PRICES, signup(plan=AP), event("renewal", "2026-05-11"), read("2026-06-10", 1400)
    )
    assert waits(driver) == [None, "long_period"]
    driver.send(confirmation("2026-06-10"))
    assert waits(driver) == [None, None]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_mending_the_customer_says_whose_contract_it_now_is(order):
    mend = (
        signup(id="again", customer="U-2"),
        event("retraction", "2025-07-01", retracts="signup-2025-05-11"),
    )
    driver = Driver(*PRICES, *using(30, customer="U-1"), *(mend[n] for n in order))
    (message,) = [m for m in driver.messages if m["type"] == "customer_changed"]
    assert (message["previous_customer"], message["customer"]) == ("U-1", "U-2")


def test_a_hold_is_announced_again_only_for_a_new_reason():
    driver = Driver(signup(), event("move_out", "2025-06-01", reason="switch"), *PRICES)
    driver.apply()
    assert held_for(driver.view) == [["awaiting_reading"]]
    assert [m["type"] for m in driver.messages] == ["bill_held", "contract_ended"]


def test_a_quote_counts_a_bill_that_was_confirmed_for_one_reason():
    events = signup(), read("2025-08-10", 1090), confirmation("2025-08-10", reasons=["long_period"])
    assert {
        (plan.bills, plan.held) for plan in quote(Driver(*PRICES, *events).past, None).plans
    } == {(1, 0)}


@pytest.mark.parametrize(("day", "codes"), [("2026-06-01", []), ("2025-06-01", ["backdated"])])
def test_a_change_dated_last_year_is_alerted_until_it_is_retracted(day, codes):
    change = event("plan_change", day, plan="tokyo-gas-area")
    driver = Driver(*PRICES, *using(*[30] * 14), change, fee("usage_notice"))
    assert alerts(driver.view) == codes
    driver.send(event("retraction", "2026-08-01", retracts=change["id"]))
    assert alerts(driver.view) == []
