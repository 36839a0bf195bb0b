"""How seasons, discounts, options and prices before tax are explained, quoted and announced."""

import re
import tomllib
from datetime import date

from hypothesis import given, settings

from lifecycle import parse_event
from lifecycle.reference_items import TariffVersion
from projections.history.explaining import explain_bill, explain_contract
from projections.history.quotes import quote
from projections.reference.notices import plan_notices
from tests.lifecycle.explain.support import lines_of
from tests.lifecycle.rules.support import Driver
from tests.support.events import as_bytes, event, prices, read, signup
from tests.support.paths import ROOT
from tests.support.plans import (
    HEATING,
    discount,
    level_prices,
    market_histories,
    market_reference,
    plan,
    table,
    view_under,
    with_plans,
)

# 60 m³ is 8,883 yen in November, and 8,465 in December before 253 of discount.
AUTUMN = [
    *map(level_prices, ("2025-11", "2025-12")),
    signup("2025-10-11", "heating"),
    event("option_change", "2025-11-01", option="eco"),
    read("2025-11-10", 1060),
    read("2025-12-10", 1120),
]


def past_on(version, *events):
    return Driver(*events, reference=with_plans(version)).past


def test_a_season_and_a_discount_cite_their_clause_and_event():
    line = lines_of(past_on(HEATING, *AUTUMN), "2025-12")
    assert (line["season"].value, line["season"].clause) == ("冬期", "別表1, 2")
    assert line["unit_price"].clause == "別表1, 2"  # not the clause of the summer's table B
    found = line["discount"]
    assert (found.label, found.value, found.clause) == ("割引額（エコ割）", "253円", "4(1)")
    assert "割引前料金 8,465円 × 割引率3%" in found.formula
    assert found.events == ["option_change-2025-11-01"]
    assert line["gas_charge"].value == "8,212円"


def test_why_it_is_lower_names_the_season_and_the_discount():
    (comparison,) = explain_bill(past_on(HEATING, *AUTUMN), "2025-12").comparisons
    assert {cause.key: (cause.yen, cause.text) for cause in comparison.causes if cause.yen} == {
        "season": (8465 - 8883, "the rest of the year → 冬期"),
        "discount": (-253, "none → エコ割 (3%, up to 2,619 yen)"),
    }


def test_prices_before_tax_a_cap_a_late_read_and_more_holidays_are_each_said():
    version = plan(
        [table("1000", "100")],
        tax={"prices": "before_tax"},
        due={"more_holidays": ["12-29", "12-30"]},
        discounts=[discount(percent="10", cap=200)],
    )
    events = [
        level_prices("2025-11", lng=60000, subsidy_per_m3="15"),
        signup("2025-10-21", "heating"),
        read("2025-11-29", 1030, delayed_by_retailer=True),
    ]
    past = past_on(version, *events)
    line = lines_of(past, "2025-11", "en")
    assert line["adjustment"].formula.endswith("/ 100 = 8.1 yen before tax, which is added.")
    assert "15.00 yen with tax / (1 + 10% tax)" in line["subsidy"].formula
    assert "retailer caused the late reading" in line["proration"].formula
    assert "cap of 200 yen" in line["discount"].formula
    # 1,000 + (100 + 8.10 − 13.64) × 30 = 3,833.80
    steps = ("before_discount", "before_tax", "tax_added", "gas_charge", "tax_included")
    assert [line[key].value for key in steps] == [
        f"{n:,} yen" for n in (3833, 3633, 363, 3996, 363)
    ]
    assert "12月29日、12月30日も休日" in lines_of(past, "2025-11")["due_on"].formula


@settings(max_examples=40)
@given(market_histories())
def test_the_lines_and_the_causes_add_up_on_any_history(events):
    past = Driver(*events, reference=market_reference()).past
    for found in explain_contract(past):
        yen = [(x.key, int(re.sub(r"\D", "", x.value) or 0)) for x in found.lines]
        first = next((n for key, n in yen if key in ("before_discount", "before_tax")), None)
        if first is not None:
            taken_off = sum(n for key, n in yen if key == "discount")
            assert first - taken_off + dict(yen).get("tax_added", 0) == dict(yen)["gas_charge"]
        for comparison in found.comparisons:
            assert sum(cause.yen for cause in comparison.causes) == comparison.difference
            for cause in comparison.causes:
                if cause.key == "discount" and cause.text == "none, unchanged":
                    assert cause.yen == 0


def test_a_quote_prices_each_option_and_says_when_its_bill_would_wait():
    past = past_on(HEATING, *AUTUMN)
    quoted = quote(past, date(2026, 1, 5))
    own = {
        row.option: (row.current, row.difference) for row in quoted.plans if row.plan == "heating"
    }
    assert own == {None: (False, 253), "eco": (True, -266), "set": (False, 253 - 532 - 507)}
    assert all(row.bills == 2 for row in quoted.plans)
    assert quoted.leaving.awaits_prices == "2026-01"
    assert quote(past, date(2025, 12, 20)).leaving.awaits_prices is None


def test_a_price_notice_gives_the_seasons_prices_and_says_if_they_are_before_tax():
    before_tax = plan([table("1000", "100")], id="net", tax={"prices": "before_tax"})
    months = level_prices("2025-11"), level_prices("2025-12", subsidy_per_m3="15")
    reference = with_plans(HEATING, before_tax).plus(map(parse_event, as_bytes(months)))
    notices = {
        (notice.plan, notice.month): (
            notice.season,
            notice.before_tax,
            str(notice.unit_prices["B"]),
        )
        for notice in plan_notices(reference)
        if notice.plan in ("heating", "net")
    }
    assert notices == {
        ("heating", "2025-11"): (None, False, "130.46"),
        ("heating", "2025-12"): ("冬期", False, "105.00"),
        ("net", "2025-11"): (None, True, "100.00"),
        ("net", "2025-12"): (None, True, "86.36"),
    }


def test_the_tariffs_page_works_out_its_example_rightly():
    page = (ROOT / "docs/tariffs.md").read_text("utf-8")
    added, after = re.search(r"```toml\n(.*?)```(.*?)\n#", page, re.S).groups()
    general = (ROOT / "lifecycle/tariffs/plans/general.toml").read_text("utf-8")
    option = tomllib.loads(added)["discounts"][0]["option"]
    events = signup("2025-10-11", option=option), read("2025-11-10", 1030), read("2025-12-10", 1060)
    months = map(prices, ("2025-11", "2025-12"))
    bills = view_under([TariffVersion.of(general + added)], *months, *events)["bills"]
    assert [f"{bill['total']:,}" for bill in bills] == re.findall(r"\*\*([\d,]+) yen", after)
