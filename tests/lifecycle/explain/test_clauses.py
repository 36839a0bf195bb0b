"""Each line of each plan cites its own clause. These were read from the five documents."""

import re

import pytest

from lifecycle.errors import InvalidTariffError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.tariffs.loading import parse_tariff
from tests.lifecycle.explain.support import all_lines, lines_of, past_of, past_of_case
from tests.lifecycle.rules.support import Driver
from tests.support.events import AP, event, prices, read, signup

AREA, GENERAL = "tokyo-gas-area", "general"
TOKYO, TOKYO_S = "earth-gas-tokyo", "earth-gas-s-tokyo"
OSAKA, OSAKA_S = "earth-gas-osaka", "earth-gas-s-osaka"

# A whole month at table B, with fuel above the base. A line that is not listed cites nothing.
WHOLE = {
    AP: {
        **dict.fromkeys(("period", "bill_month", "prices"), "別表1(3)"),
        "average": "別表1(1)",
        "adjustment": "別表1(2)ロ, 別表2",
        "proration": "5(1)",
        "table": "4",
        "basic_charge": "4(2)イ",
        "unit_price": "4(2)ロ, 別表1(4)",
        "volumetric_charge": "4(2)ロ",
        "gas_charge": "4",
    },
    AREA: {
        "average": "別表(1)",
        "adjustment": "5, 別表(2), 別表(3)",
        "proration": "6(1)",
        "table": "5(1)",
        "basic_charge": "5(2)ロ(イ)",
        "unit_price": "5, 5(2)ロ(ロ)",
        **dict.fromkeys(("volumetric_charge", "before_discount", "discount", "gas_charge"), "5"),
    },
    GENERAL: {
        **dict.fromkeys(("prices", "average"), "3(3)②"),
        "price_change": "3(3)①, 3(3)③イ",
        "adjustment": "3(2)①",
        "table": "別表1",
        "basic_charge": "別表2②イ",
        "unit_price": "別表2②ロ, 別表2②ハ",
        **dict.fromkeys(("volumetric_charge", "gas_charge"), "3(1)"),
    },
    **{
        plan: {
            **dict.fromkeys(("period", "proration"), "3(1)イ"),
            **dict.fromkeys(("bill_month", "prices"), "別表1(3)"),
            "average": "別表1(1)",
            "adjustment": "別表1(2)ロ",
            **dict.fromkeys(("table", "gas_charge"), "2"),
            "basic_charge": f"2【{name}】(2)イ",
            "unit_price": f"2, 2【{name}】(2)ロ",
            "volumetric_charge": f"2【{name}】(2)ロ",
        }
        for plan, name in {TOKYO: "アースガス", TOKYO_S: "アースガスS"}.items()
    },
    **{
        plan: {
            **dict.fromkeys(("bill_month", "prices"), "1(3)ハ"),
            "average": "1(2)ロ",
            "price_change": "1(2)イ, 1(3)イ",
            "adjustment": "1(1)イ",
            "proration": "3(1)",
            "table": "2(1)",
            "basic_charge": "2(3)",
            "unit_price": "1(1), 2(3)イ",
            **dict.fromkeys(("volumetric_charge", "gas_charge"), "2(2)イ"),
            "tax_included": "2(2)ロ",
        }
        for plan in (OSAKA, OSAKA_S)
    },
}
# What differs after moving in mid-month, with fuel below the base.
_TOKYO_PRORATED = {
    "period": None,
    "adjustment": "別表1(2)イ",
    "proration": "3(1)ロ",
    **dict.fromkeys(("table", "gas_charge"), "3(2)"),
    "basic_charge": "3(2)①",
    "volumetric_charge": "3(2)②",
}
_OSAKA_PRORATED = {
    "price_change": "1(2)イ, 1(3)ロ",
    "adjustment": "1(1)ロ",
    **dict.fromkeys(("table", "gas_charge"), "3(1)"),
    "basic_charge": "3(1)イ",
    "volumetric_charge": "3(1)ロ",
}
PRORATED = {
    AP: {
        "period": "5(5)",
        "adjustment": "別表1(2)イ, 別表2",
        "table": "5(2)",
        "basic_charge": "5(3)",
        "volumetric_charge": "5(4)",
        "gas_charge": "5(1)",
    },
    AREA: {
        **dict.fromkeys(("table", "before_discount"), "6(1)"),
        "basic_charge": "6(1)イ",
        "volumetric_charge": "6(1)ロ",
    },
    GENERAL: {"price_change": "3(3)①, 3(3)③ロ", "adjustment": "3(2)②"},
    TOKYO: _TOKYO_PRORATED,
    TOKYO_S: _TOKYO_PRORATED,
    OSAKA: _OSAKA_PRORATED,
    OSAKA_S: _OSAKA_PRORATED,
}
each_plan = pytest.mark.parametrize("plan", sorted(shipped_reference().tariffs))


def joins(plan, date="2025-05-11", **fields):
    return signup(date, plan, electricity_contract_id="E-1", **fields)


def clauses(*events, bill="2025-06"):
    lines = lines_of(past_of(*events), bill)
    return {key: line.clause for key, line in lines.items() if line.clause}


@each_plan
def test_a_whole_month(plan):
    assert clauses(prices("2025-06"), joins(plan), read("2025-06-10", 1030)) == WHOLE[plan]


@each_plan
def test_a_prorated_period_with_cheap_fuel(plan):
    cheap, moves_in = prices("2025-06", lng=50000), joins(plan, "2025-05-26", opening="move_in")
    expected = {key: clause for key, clause in (WHOLE[plan] | PRORATED[plan]).items() if clause}
    assert clauses(cheap, moves_in, read("2025-06-10", 1022)) == expected


@pytest.mark.parametrize("plan", [OSAKA, OSAKA_S])
def test_a_suspension(plan):
    stop = event("supply_suspension", "2025-05-20", resumed_on="2025-05-25")
    assert clauses(prices("2025-06"), joins(plan), stop, read("2025-06-10", 1030)) == {
        **WHOLE[plan],
        **dict.fromkeys(("proration", "table", "gas_charge"), "3(2)"),
        "basic_charge": "3(2)イ",
        "volumetric_charge": "3(2)ロ",
    }


@pytest.mark.parametrize(
    ("plan", "usages", "expected"),
    [
        (AP, (20, 80, 200, 500, 800, 801), [f"4({n})イ" for n in "123456"]),
        (AREA, (20, 80, 200, 500, 800, 801), [f"5(2){n}(イ)" for n in "イロハニホヘ"]),
        (GENERAL, (20, 80, 200, 500, 800, 801), [f"別表2{n}イ" for n in "①②③④⑤⑥"]),
        (TOKYO, (20, 80, 200, 500, 800, 801), [f"2【アースガス】({n})イ" for n in "123456"]),
    ],
)
def test_each_rate_table_has_its_own(plan, usages, expected):
    reads = [read("2025-06-10", 1000 + usage, confirmed=True) for usage in usages]
    assert [clauses(prices("2025-06"), joins(plan), r)["basic_charge"] for r in reads] == expected


def test_a_change_of_plan_is_prorated_under_its_own():
    change = event("plan_change", "2025-05-25", plan=GENERAL, reading=1010)
    assert clauses(prices("2025-06"), joins(TOKYO), change)["proration"] == "3(1)ハ"


@pytest.mark.parametrize(
    ("case", "key", "expected"),
    [
        ("fee-day-before-window", "termination_fee", {"9(1), 9(2)"}),
        ("fee-terminated-by-retailer", "termination_fee", {"9(1), 9(2)"}),
        ("fee-first-day-of-window", "termination_fee", {"9(4)"}),
        ("fee-relocation", "termination_fee", {"9(1)ただし書"}),
        ("fee-waived", "termination_fee", {"9(1)ただし書"}),
        ("fee-plan-withdrawn", "termination_fee", {"7(2)"}),
        ("fee-day-before-window", "term", {"7(1)イ, 9(4)"}),
        ("fee-in-renewed-term", "term", {"7(1)ロ, 9(4)"}),
        ("area-slip-fees", "service_fee", {"8(1)イ, 8(2)", "8(1)ロ, 8(1)ハ, 8(2)"}),
        ("earth-tokyo-fees", "service_fee", {"5"}),
        ("s-clawback", "clawback", {"5(2)ハ"}),
        ("s-fallback", "fallback", {"5(2)ハ, 5(2)ニ"}),
        ("s-lost-before-start", "fallback", {"5(2)ロ, 5(2)ニ"}),
        ("s-tokyo-fallback", "fallback", {None}),
    ],
)
def test_fees_and_endings(case, key, expected):
    assert {line.clause for line in all_lines(past_of_case(case)) if line.key == key} == expected


def test_a_footnote_is_shown_only_where_it_bears():
    clawback = next(
        line for line in all_lines(past_of_case("s-clawback")) if line.key == "clawback"
    )
    assert clawback.assumed is None
    moved_in = lines_of(past_of_case("ap-move-in"), "2025-06")
    assert (moved_in["table"].assumed, moved_in["basic_charge"].assumed) == (None, None)


@each_plan
def test_no_assumption_names_what_the_plan_does_not_have(plan):
    (tariff,) = shipped_reference().tariffs[plan]
    text = "".join(f"{s.assumed} {s.assumed_ja}" for s in tariff.sections().values())
    assert not re.search("とくとく|大阪）|東京）|Tokyo", text)
    assert "アースガス" not in text or "アースガス" in tariff.name
    assert ("期中解約金" in text) == ("termination fee" in text) == bool(tariff.termination_fee)


def test_new_citations_reach_old_bills_and_change_none():
    driver = Driver(prices("2025-06"), joins(AP), read("2025-06-10", 1030))
    before = driver.view
    (text,) = (source.text for key, source in driver.reference.sources.items() if key[0] == AP)
    reworded = text.replace("4(2)イ", "第4条(2)イ").replace("切り捨てる", "切り捨てます")
    driver.reference = driver.reference.plus([TariffVersion.of(reworded)])
    driver.apply()

    assert (driver.view, driver.entries[-1].decisions) == (before, [])
    assert lines_of(driver.past, "2025-06")["basic_charge"].clause == "第4条(2)イ"


def test_a_file_with_no_lines_cites_the_section_that_applies():
    driver = Driver()
    (text,) = (source.text for key, source in driver.reference.sources.items() if key[0] == AP)
    driver.reference = driver.reference.plus([TariffVersion.of(text.partition("[lines]")[0])])
    driver.send(prices("2025-06"), joins(AP, "2025-05-26", opening="move_in"))
    driver.send(read("2025-06-10", 1022))
    lines = lines_of(driver.past, "2025-06")
    assert (lines["basic_charge"].clause, lines["unit_price"].clause) == ("5", "4")


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [('tabel = "4"', "key` in `$.lines`"), ('due = { assumes = ["dew"] }', "lines.due assumes")],
)
def test_a_slip_in_the_lines_is_refused(entry, complaint):
    text = next(iter(shipped_reference().sources.values())).text
    with pytest.raises(InvalidTariffError, match=re.escape(complaint)):
        parse_tariff(f"{text}{entry}\n")
