"""A tariff file that cannot be used says why, and what the format lacks."""

import pytest

from lifecycle.errors import InvalidTariffError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from tests.support.plans import discount, plan, table

GENERAL = next(v.text for v in shipped_reference().sources.values() if v.plan == "general")
TABLES = [table("1000", "100")]
SEASON = {"name": "冬期", "months": [1, 2], "tables": TABLES}


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"tables": [table("1000", "130.7680")]}, "four decimals.*before_tax"),
        ({"tables": [table("1000", "100", 8.5), *TABLES]}, "0.1 m³"),
        ({"tables": [TABLES[0] | {"flow_charge": "1100"}]}, "`flow_charge`.*by contracted flow"),
        ({"due": {"late_percent": 3}}, "`late_percent`.*Charges for late payment"),
        ({"combined_meters": True}, "One bill for several meters"),
        ({"discounts": [discount(percent="3", per_m3="5")]}, "`per_m3`.*no such key"),
        ({"tables": [table("1,000", "100")]}, "no commas"),
        ({"seasons": [SEASON, SEASON | {"name": "厳冬期"}]}, "month 1 is in both 冬期 and 厳冬期"),
        ({"seasons": [SEASON | {"months": [13]}]}, r"seasons\[0\].months"),
        ({"seasons": [SEASON | {"tables": [table("1", "1", 20)]}]}, "except the last"),
        ({"discounts": [discount()]}, "either `percent` or `amount`"),
        ({"discounts": [discount(percent="3", amount=100)]}, "either `percent` or `amount`"),
        ({"discounts": [discount(percent="101")]}, "percent must be 0 to 100"),
        ({"discounts": [{"name": "割引", "amount": 100}]}, "`clause` or `assumed`"),
        ({"due": {"more_holidays": ["12/29"]}}, 'like "12-29"'),
        ({"due": {"more_holidays": ["02-30"]}}, 'like "12-29"'),
    ],
)
def test_what_cannot_be_expressed_is_named(changes, why):
    with pytest.raises(InvalidTariffError, match=why):
        plan(**{"tables": TABLES, **changes})


@pytest.mark.parametrize(
    ("typed", "why"),
    [
        ("base_price = ５７２５０", 'full-width digit, "５"'),
        ("base_price = 5725０ # 基準", 'full-width digit, "０"'),
        ("base_price =\u300057250", r"full-width space.*U\+3000"),
        ("base_price ＝ 57250", 'full-width character, "＝"'),
        ("base_price = “57250”", 'character, "“"'),
    ],
)
def test_a_full_width_character_is_named_with_its_line(typed, why):
    line = GENERAL.split("\n").index("base_price = 57250") + 1
    with pytest.raises(InvalidTariffError, match=f"plan.toml: line {line} .*{why}") as refusal:
        TariffVersion.of(GENERAL.replace("base_price = 57250", typed), "plan.toml")
    assert f"{line}行目に全角の" in refusal.value.sentence.worded("ja")
