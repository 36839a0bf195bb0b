from datetime import date

import pytest

from lifecycle.errors import NotFoundError
from projections.history.explaining import explain_bill, explain_contract
from projections.history.known_history import load_past
from projections.history.quotes import quote
from tests.support.events import CASES, load_case, prices, publish


async def past_of(store, name):
    await publish(store, *load_case(CASES[0].with_name(f"{name}.json"))["events"])
    return await load_past(store, name)


def lines_of(explanation):
    return {line.key: line for line in explanation.lines}


async def test_each_figure_has_its_formula_rounding_clause_and_events(store):
    found = explain_bill(await past_of(store, "ap-move-in-cycle-assumed"), "2025-03")
    lines = lines_of(found)

    assert str(found.tariff_version) == "2019-10-31"
    assert lines["usage"].events == ["e1", "e2"]
    assert lines["average"].formula == "LNG 90,000 × 0.9479 + LPG 95,000 × 0.0546 = 90,498"
    assert (lines["adjustment"].value, lines["adjustment"].events) == (
        "29.62 yen/m³",
        ["prices-2025-03"],
    )
    assert "the cycle was assumed" in lines["proration"].formula
    assert (lines["proration"].clause, bool(lines["proration"].assumed)) == ("5(1)", True)
    assert "over 9 and at most 37 m³" in lines["table"].formula  # 20 and 80 × 13 / 28
    basic = lines["basic_charge"]
    assert (basic.formula, basic.rounding) == ("Table B: 1,431.32 × 13 / 28", "cut to the yen")
    assert (basic.value, lines["total"].value) == ("664 yen", "2,535 yen")


@pytest.mark.parametrize(
    ("case", "key", "words"),
    [
        ("fee-day-before-window", "termination_fee", "before the first fee-free day, 2025-02-09"),
        ("fee-first-day-of-window", "termination_fee", "on or after the first fee-free day"),
        ("fee-waived", "termination_fee", "waived: customer died"),
        ("s-fallback", "fallback", "first regular reading from that day, on 2025-07-10"),
        ("s-lost-before-start", "fallback", "before the S plan had a billed day"),
        ("s-clawback", "clawback", "2025-08 6,384 − 6,343"),
        ("held-bills", "held", "fuel prices for this bill month have not arrived"),
        ("osaka-cap", "average", "above the cap of 102,540"),
        ("meter-exchange-and-rollover", "usage", "20 → 31 (old meter), 2 (new meter) → 21"),
    ],
)
async def test_the_reason_is_put_into_words(store, case, key, words):
    lines = [line for found in explain_contract(await past_of(store, case)) for line in found.lines]
    assert any(line.key == key and words in line.formula for line in lines)


async def test_an_earlier_revision_is_explained_on_the_facts_of_its_day(store):
    await past_of(store, "ap-month")
    await publish(store, prices("2025-06", id="cheaper", lng=80000, lpg=85000))
    past = await load_past(store, "ap-month")

    first, second = (lines_of(explain_bill(past, "2025-06", n, "ja")) for n in (1, 2))
    assert (first["total"].value, first["average"].events) == ("4,705円", ["prices-2025-06"])
    assert (second["total"].value, second["correction"].value) == (
        "4,518円",
        "-187円",
    )  # 147.00 × 21
    with pytest.raises(NotFoundError, match="no bill 2025-07"):
        explain_bill(past, "2025-07")


async def test_leaving_is_quoted_as_it_would_be_billed(store):
    past = await past_of(store, "fee-in-renewed-term")
    early, free = (quote(past, date(2025, 2, day), reading=1300).leaving for day in (8, 9))

    assert (early.fee, early.final_bill.total, early.estimated) == (2400, 8416, [])
    assert (free.fee, free.final_bill.total, str(free.fee_free_from)) == (0, 6063, "2025-02-09")
    assert quote(past, date(2025, 2, 8), "relocation").leaving.waived_because == "relocation"


async def test_a_quote_says_what_it_had_to_estimate(store):
    leaving = quote(await past_of(store, "ap-month"), date(2025, 6, 25)).leaving
    assert (leaving.estimated, leaving.final_bill.usage) == (["usage", "prices"], 21 * 15 // 31)


async def test_past_usage_is_priced_on_each_plan_of_the_area(store):
    plans = quote(await past_of(store, "change-on-signup-day"), None).plans
    assert {plan.plan: (plan.gas_charge, plan.difference) for plan in plans} == {
        "earth-gas-s-tokyo": (5752, -85),
        "general": (5754, -83),
        "tokyo-gas-area": (5800, -37),
        "earth-gas-tokyo": (5837, 0),
        "tokutoku-gas-ap": (6109, 272),
    }
