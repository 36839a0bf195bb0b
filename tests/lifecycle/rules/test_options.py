"""Options and their discounts over a contract's life. 30 m³ in summer on HEATING is 4,969 yen."""

from datetime import date

import pytest

from tests.lifecycle.rules.support import using
from tests.support.events import AP, event, read, signup
from tests.support.plans import HEATING, discount, edited, plan, table, view_under

PLAIN, ECO, SET = 4969, 4969 - 149, 4969 - 298
TABLES = [table("1056.00", "130.46")]
OTHER = plan(TABLES, id="other", discounts=[discount("エコ割", option="eco", amount=100)])


def asks(day, option=None, **fields):
    return event("option_change", day, option=option, **fields)


def changes(day, to, **fields):
    return event("plan_change", day, plan=to, **fields)


def three_months(*events, **signed_up):
    """Reads on 10 June, July and August."""
    months = using(30, 30, 30, **{"plan": "heating", **signed_up})
    return view_under([HEATING, OTHER], *months, *events)


def totals(view):
    return [bill["total"] for bill in view["bills"]]


def problems(view):
    return [problem["code"] for problem in view["problems"]]


@pytest.mark.parametrize(
    ("first", "events", "expected"),
    [
        (None, [asks("2025-05-20", "eco")], [PLAIN, ECO, ECO]),
        (None, [asks("2025-06-10", "eco")], [PLAIN, ECO, ECO]),
        (None, [asks("2025-06-11", "eco")], [PLAIN, PLAIN, ECO]),
        ("eco", [asks("2025-05-11", "set")], [SET, SET, SET]),
        ("eco", [asks("2025-06-20")], [ECO, ECO, PLAIN]),
        (None, [asks("2025-05-20", "eco"), asks("2025-05-21", "set")], [PLAIN, SET, SET]),
        ("eco", [asks("2025-05-20", "set"), asks("2025-05-21", "eco")], [ECO, ECO, ECO]),
        ("eco", [changes("2025-05-20", "other")], [ECO, PLAIN, PLAIN]),
        ("set", [changes("2025-05-20", "other", option="eco")], [SET, 4869, 4869]),
        ("eco", [changes("2025-05-11", "other")], [PLAIN, PLAIN, PLAIN]),
        (None, [asks("2025-05-20", "eco"), changes("2025-05-21", "other")], [PLAIN] * 3),
        (None, [changes("2025-05-20", "other"), asks("2025-05-21", "eco")], [PLAIN, 4869, 4869]),
        ("eco", [changes("2025-05-20", "other"), asks("2025-05-20", "eco")], [ECO, 4869, 4869]),
        ("eco", [changes("2025-05-20", "other"), changes("2025-05-22", "heating")], [ECO] * 3),
        (
            "eco",
            [changes("2025-05-20", "other"), asks("2025-05-21"), changes("2025-05-22", "heating")],
            [ECO, PLAIN, PLAIN],
        ),
    ],
)
def test_an_option_starts_and_stops_at_the_next_read(first, events, expected):
    view = three_months(*events, option=first)
    assert (totals(view), problems(view)) == (expected, [])


def test_a_change_with_a_reading_starts_its_option_that_day():
    view = three_months(changes("2025-05-26", "other", reading=1015, option="eco"))
    assert [(bill["option"], bill["discount"]) for bill in view["bills"][:2]] == [
        (None, 0),
        ("eco", 100),  # a fixed amount is not prorated
    ]


def test_an_option_restarts_no_term_or_stay_and_earns_no_code():
    version = edited(AP, discounts=[discount(option="eco", amount=100)])
    before = view_under([version], *using(30, 30, plan=AP))
    after = view_under([version], *using(30, 30, plan=AP), asks("2025-05-20", "eco"))
    assert (after["option"], after["bills"][1]["discount"]) == ("eco", 100)
    assert all(after[name] == before[name] for name in ("plans", "terms", "prime_codes"))


@pytest.mark.parametrize(
    ("events", "codes"),
    [
        ([asks("2025-05-20", "solar")], ["option_not_on_plan"]),
        ([changes("2025-05-20", "other", option="set")], ["option_not_on_plan"]),
        ([changes("2025-05-20", "heating", option="set")], ["same_plan"]),
        ([asks("2025-05-20")], ["same_option"]),
        ([asks("2025-05-01", "eco")], ["before_signup"]),
        ([asks("2025-08-20", "eco"), asks("2025-08-20", "set", id="again")], ["conflict"]),
    ],
)
def test_a_request_that_cannot_apply_is_a_problem_and_moves_no_bill(events, codes):
    view = three_months(*events)
    assert (problems(view), totals(view)) == (codes, [PLAIN] * 3)


def test_a_signup_with_an_option_that_the_plan_lacks_is_not_billed_without_it():
    view = three_months(option="solar")
    assert view["bills"] == []
    assert view["problems"][0]["message"] == (
        "heating has no option solar on 2025-05-11, only eco, set"
    )


@pytest.mark.parametrize(("option", "kept"), [("eco", "eco"), ("set", None)])
def test_a_fallback_keeps_an_option_only_if_the_plain_plan_has_it(option, kept):
    eco, both = discount(option="eco", amount=100), discount(option="set", amount=200)
    versions = [
        edited("earth-gas-s-tokyo", discounts=[eco, both]),
        edited("earth-gas-tokyo", discounts=[eco]),
    ]
    months = using(30, 30, plan="earth-gas-s-tokyo", electricity_contract_id="E", option=option)
    view = view_under(versions, *months, event("s_plan_condition_lost", "2025-05-20"))
    assert [bill["option"] for bill in view["bills"]] == [option, kept]


def test_first_months_count_from_the_first_bill_with_the_discount_and_never_again():
    version = plan(TABLES, discounts=[discount(option="eco", amount=100, first_months=3)])
    requests = asks("2025-05-20", "eco"), asks("2025-06-20"), asks("2025-07-20", "eco")
    view = view_under([version], *using(30, 30, 30, 30, 30, plan="heating"), *requests)
    assert [bill["discount"] for bill in view["bills"]] == [0, 100, 0, 100, 0]


def test_a_discount_that_a_revision_adds_counts_its_months_from_there():
    added = [discount(amount=100, first_months=2)]
    versions = [plan(TABLES), plan(TABLES, in_force_from=date(2025, 7, 1), discounts=added)]
    view = view_under(versions, *using(30, 30, 30, 30, plan="heating"))
    assert [bill["discount"] for bill in view["bills"]] == [0, 100, 100, 0]


def test_a_split_period_is_discounted_once_on_the_shared_charges_by_the_last_days_version():
    old = plan([table("1000", "100")], discounts=[discount(percent="50", cap=10)])
    terms = [discount(percent="10", base="before_adjustment"), discount("定額", amount=70)]
    new = plan([table("1300", "130")], in_force_from=date(2025, 7, 1), discounts=terms)
    view = view_under([old, new], signup("2025-06-11", "heating"), read("2025-07-10", 1030))
    # 20 of 30 days are on the old prices: 1,100 + 100 × 20 + 130 × 10.
    assert [(bill["discount"], bill["total"]) for bill in view["bills"]] == [(510, 4400 - 510)]


def test_prices_with_and_without_tax_are_never_shared_by_days():
    new = plan([table("1000", "100")], in_force_from=date(2025, 7, 1), tax={"prices": "before_tax"})
    view = view_under(
        [plan(TABLES), new], signup("2025-06-11", "heating"), read("2025-07-10", 1030)
    )
    assert totals(view) == [4400]


def test_fees_include_their_tax_on_a_plan_with_prices_before_tax():
    version = edited(
        "tokyo-gas-area",
        tax={"prices": "before_tax"},
        rates={"tables": [table("1000", "100")]},
        adjustment={"per_100_yen": "0"},
    )
    fee = event("service_fee", "2025-05-20") | {"kind": "payment_slip"}
    (bill,) = view_under([version], *using(30, plan="tokyo-gas-area"), fee)["bills"]
    assert bill["discounts"] == [{"name": "割引", "amount": 40}]
    assert (bill["tax_added"], bill["total"], bill["tax_included"]) == (396, 3960 + 396 + 110, 406)


@pytest.mark.parametrize(
    ("on", "day", "prorated"),
    [("general", "2025-06-01", True), (AP, "2025-06-25", False), (AP, "2025-06-01", True)],
)
def test_a_delay_by_the_retailer_spares_only_a_long_period(on, day, prorated):
    view = view_under([], signup(plan=on), read(day, 1030, delayed_by_retailer=True))
    assert view["bills"][0]["prorated"] is prorated


def test_the_same_read_can_be_sent_again_to_say_that_the_retailer_delayed_it():
    again = read("2025-06-20", 1030, id="again", delayed_by_retailer=True)
    view = view_under([HEATING], signup(plan="heating"), read("2025-06-20", 1030), again)
    assert (totals(view), problems(view)) == ([PLAIN], [])
