"""Figures that retailers publish for plans with seasons, discounts or prices before tax.

Where a page gives an adjustment but not its fuel prices, the test picks prices that give it.
"""

import pytest

from tests.support.events import read, signup
from tests.support.plans import WINTER, discount, level_prices, plan, table, view_under

BEFORE_TAX = {"prices": "before_tax"}
SEN_A_STEP = {"per_100_yen": "0.01", "round_average_to": 10}


def bill(version, usage, *, month="2025-06", average=50000, subsidy=None, **signed_up):
    """A regular bill of 25 days, with the fuel average at `average`."""
    return view_under(
        [version],
        level_prices(month, lng=average, subsidy_per_m3=subsidy),
        signup(f"{month}-01", "heating", **signed_up),
        read(f"{month}-25", 1000 + usage),
    )["bills"][0]


def test_tokyo_gas_gives_its_heating_discount_up_to_a_cap_and_not_at_no_usage():
    """https://home.tokyo-gas.co.jp/gas/ryokin/danran/index.html, on its tables A and B."""
    version = plan(
        [table("759.00", "145.31", 20, "A"), table("1056.00", "130.46")],
        discounts=[
            discount("エコ割", option="eco", percent="3", cap=2619, at_zero_usage=False),
            discount("セット割", option="set", percent="6", cap=5238, at_zero_usage=False),
        ],
    )
    nothing = bill(version, 0, option="eco")
    assert (nothing["total"], nothing["discounts"]) == (759, [])
    assert bill(version, 30)["total"] == 4969
    assert bill(version, 30, option="eco")["discounts"] == [{"name": "エコ割", "amount": 149}]
    assert bill(version, 700, option="eco")["discount"] == 2619
    assert bill(version, 700, option="set")["discount"] == 5238


@pytest.mark.parametrize(
    ("month", "average", "usage", "basic", "unit"),
    [
        ("2025-04", 361_200, 20, "759.00", "166.46"),
        ("2025-04", 361_200, 21, "1267.20", "141.56"),
        ("2025-04", 361_200, 80, "1668.92", "136.51"),
        ("2025-05", 373_700, 24, "759.00", "167.83"),
        ("2025-05", 373_700, 80, "1296.10", "146.28"),
    ],
)
def test_tokyo_gas_has_other_tables_and_limits_in_winter(month, average, usage, basic, unit):
    """https://reception.tokyo-gas.co.jp/ryokin/?tik=6: 暖らんぷらん, April and May 2024."""
    winter = [
        table("759.00", "147.23", 20, "A"),
        table("1267.20", "122.33", 79),
        table("1668.92", "117.28", name="C"),
    ]
    version = plan(
        [table("759.00", "147.23", 24, "A"), table("1296.10", "125.68")],
        seasons=[{"name": "冬期", "months": WINTER, "tables": winter}],
        adjustment=SEN_A_STEP,
    )
    found = bill(version, usage, month=month, average=average, subsidy="15")
    assert (found["basic_charge"], found["unit_price"]) == (basic, unit)


def test_kansai_electric_rounds_up_a_discount_on_the_charge_before_the_adjustment():
    version = plan(
        [table("1262.33", "133.66")],
        adjustment={"per_100_yen": "0.081"},
        discounts=[discount(percent="3", base="before_adjustment", rounding="up")],
    )
    found = bill(version, 31, average=39_900)
    assert (found["adjustment_per_m3"], found["discount"], found["total"]) == ("-9.00", 163, 4963)


@pytest.mark.parametrize(
    ("basic", "volumetric", "tax", "total"),
    [("1000", "1507.29", 250, 2757), ("950", "3784.43", 473, 5207)],
)
def test_tomakomai_gas_adds_tax_to_the_charge_in_yen(basic, volumetric, tax, total):
    """https://www.tomagas.co.jp/price2/price12/ and price13/.

    Its examples are 538.32 × 2.8 m³ and 511.41 × 7.4 m³. Readings are whole here, so each is 1 m³.
    """
    found = bill(plan([table(basic, volumetric)], tax=BEFORE_TAX), 1)
    assert (found["tax_added"], found["tax_included"], found["total"]) == (tax, tax, total)


@pytest.mark.parametrize(("average", "adjustment"), [(93_480, "12.68"), (106_350, "40.42")])
def test_tomakomai_gas_adjusts_with_no_tax_factor(average, adjustment):
    """The same two pages, for March 2024 and August 2022."""
    terms = {"base_price": 87_530, "per_100_yen": "0.215"}
    version = plan([table("1000", "500")], tax=BEFORE_TAX, adjustment=terms)
    assert bill(version, 5, average=average)["adjustment_per_m3"] == adjustment


def test_tomakomai_gas_takes_the_tax_out_of_the_subsidy():
    """https://www.tomagas.co.jp/price/price05/"""
    version = plan([table("2500", "100")], tax=BEFORE_TAX)
    assert bill(version, 30, subsidy="15")["subsidy_per_m3"] == "13.64"


@pytest.mark.parametrize(("delayed", "total"), [(True, 4969), (False, 5181)])
def test_a_long_period_is_not_prorated_if_the_retailer_delayed_the_read(delayed, total):
    late = read("2025-06-15", 1030, delayed_by_retailer=delayed)
    view = view_under([plan([table("1056.00", "130.46")])], signup(plan="heating"), late)
    assert [(found["days"], found["total"]) for found in view["bills"]] == [(36, total)]


@pytest.mark.parametrize(("more", "due"), [(["12-29", "12-30"], "2026-01-05"), ([], "2025-12-29")])
def test_hokkaido_gas_has_two_more_holidays(more, due):
    version = plan([table("1000", "100")], due={"more_holidays": more})
    view = view_under([version], signup("2025-10-30", "heating"), read("2025-11-29", 1030))
    assert view["bills"][0]["due_on"] == due
