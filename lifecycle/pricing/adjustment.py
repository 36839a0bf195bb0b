"""原料費調整: from the month's LNG and LPG averages to yen per m³."""

from decimal import Decimal
from functools import lru_cache
from math import floor

from msgspec import Struct

from lifecycle.money import SEN_PER_YEN, cut, half_up
from lifecycle.tariffs.model import FuelAdjustment


class Adjustment(Struct, frozen=True):
    lng: int
    lpg: int
    weighted: Decimal
    rounded: int
    average: int
    difference: int
    exact: Decimal
    sen: int


@lru_cache(maxsize=4096)
def adjust(rule: FuelAdjustment, tax_percent: int, lng: int, lpg: int) -> Adjustment:
    # Inputs are bounded so that no product here reaches Decimal's 28 digits.
    lng, lpg = (_round_to(price, rule.round_inputs_to) for price in (lng, lpg))
    weighted = lng * rule.lng_weight + lpg * rule.lpg_weight
    rounded = _round_to(weighted, rule.round_average_to)
    average = rounded if rule.cap is None else min(rounded, rule.cap)
    difference = cut(average - rule.base_price, rule.cut_difference_to)
    exact = difference * rule.per_100_yen / 100 * (100 + tax_percent) / 100
    sen = floor(exact * SEN_PER_YEN)
    return Adjustment(lng, lpg, weighted, rounded, average, difference, exact, sen)


def _round_to(price: int | Decimal, unit: int) -> int:
    numerator, denominator = price.as_integer_ratio()
    return half_up(numerator, denominator * unit) * unit
