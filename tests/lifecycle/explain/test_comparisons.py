"""Why a bill is higher. The yen are worked by hand from the tariffs."""

from hypothesis import given, settings

from projections.history.explaining import explain_bill, explain_contract
from tests.lifecycle.explain.support import past_of
from tests.support.events import AP, event, prices, read, signup
from tests.support.histories import histories

JUNE = [prices("2025-06"), signup(), read("2025-06-10", 1030)]  # 1,023 + 157.73 × 30 = 5,754


def causes(*events, bill="2025-07", against="last_month"):
    found = explain_bill(past_of(*events), bill).comparisons
    comparison = next(c for c in found if c.against == against)
    return {cause.key: cause.yen for cause in comparison.causes if cause.yen}


def test_more_gas_is_usage_alone_even_across_rate_tables():
    july = prices("2025-07"), read("2025-07-10", 1120)  # table C: 1,199 + 155.53 × 90 = 15,196
    assert causes(*JUNE, *july) == {"usage": 15196 - 5754}


def test_usage_fuel_and_subsidy_are_told_apart():
    # LNG 95,000 averages 95,240, a change of 37,900, so the adjustment is 33.76 for 29.58.
    july = prices("2025-07", lng=95000, subsidy_per_m3="10"), read("2025-07-10", 1070)
    assert causes(*JUNE, *july) == {
        "usage": 7332 - 5754,  # 1,023 + 157.73 × 40
        "fuel_adjustment": 7499 - 7332,  # 1,023 + 161.91 × 40
        "subsidy": -400,
    }


def test_a_short_period_is_days():
    july = prices("2025-07"), read("2025-07-01", 1060)  # 21 days: 1,023 × 21 / 30 = 716.10
    assert causes(*JUNE, *july) == {"days": 5448 - 5754}


def test_a_first_part_month_does_not_distort_the_usage():
    june = signup("2025-06-01", opening="move_in"), read("2025-06-10", 1005)
    found = causes(prices("2025-06"), prices("2025-07"), *june, read("2025-07-10", 1035))
    # Table A: 704 + 173.68 × 5 is 1,572 for a month, and 1,103 with 10 / 30 of the 704.
    assert found == {"days": 1572 - 1103, "usage": 5754 - 1572}


def test_a_new_plan_and_its_fees():
    change = event("plan_change", "2025-06-01", plan="earth-gas-tokyo")
    fee = event("service_fee", "2025-07-01") | {"kind": "paper_bill"}
    july = prices("2025-07"), read("2025-07-10", 1060)  # 1,034.88 + 160.08 × 30 = 5,837
    assert causes(*JUNE, change, fee, *july) == {"plan": 5837 - 5754, "fees": 660}


def test_last_year_is_the_same_bill_month_and_the_answer_is_one_sentence():
    events = [signup("2024-05-11")]
    for n in range(13):
        month = f"{2024 + (n + 5) // 12}-{(n + 5) % 12 + 1:02}"
        events += [prices(month), read(f"{month}-10", 1030 + 40 * n)]
    month, year = explain_bill(past_of(*events), "2025-06", language="ja").comparisons

    assert (month.bill, month.summary) == ("C-1-20250411", "2025年5月分（7,332円）と同じ金額です。")
    assert (year.bill, year.difference) == ("C-1-20240511", 7332 - 5754)
    assert year.summary == (
        "前年の2024年6月分（5,754円）より1,578円高くなりました。"
        "最も大きい要因は使用量（+1,578円）です。"
    )


def test_nothing_is_compared_with_a_held_bill():
    past = past_of(
        prices("2025-07"), signup(plan=AP), read("2025-06-10", 1030), read("2025-07-10", 1060)
    )
    assert explain_bill(past, "2025-07").comparisons == []


@settings(max_examples=60)
@given(histories())
def test_the_causes_add_up_and_only_what_changed_has_yen(events):
    past = past_of(*events)
    bills = {
        f"C-1-{row.bill.name}": row.bill for row in past.ledger.values() if hasattr(row, "stands")
    }
    for found in explain_contract(past):
        for comparison in found.comparisons:
            old, new = bills[comparison.bill], bills[found.subject]
            was, now = old.charges, new.charges
            yen = {cause.key: cause.yen for cause in comparison.causes}

            assert sum(yen.values()) == comparison.difference == new.total - old.total
            assert yen["usage"] == 0 or old.usage != new.usage
            assert yen["days"] == 0 or was.prorated or now.prorated
            assert yen["subsidy"] * (now.subsidy_sen - was.subsidy_sen) <= 0
            assert yen["subsidy"] == 0 or now.subsidy_sen != was.subsidy_sen
            assert yen["fees"] == (now.total - now.gas_charge) - (was.total - was.gas_charge)
            if old.plan == new.plan:
                fuel = (now.adjustment_sen - was.adjustment_sen) * new.usage
                assert yen["plan"] == 0
                assert abs(yen["fuel_adjustment"] * 100 - fuel) <= 200 + abs(fuel) // 100
