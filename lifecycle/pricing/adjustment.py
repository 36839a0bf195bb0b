"""原料費調整: from the month's LNG and LPG averages to yen per m³."""

from decimal import Decimal
from functools import lru_cache
from math import floor

from msgspec import Struct

from lifecycle.interface.events import FuelPrices
from lifecycle.money import SEN_PER_YEN, cut, half_up, rounded_up, to_sen
from lifecycle.tariffs.model import FuelAdjustment, Tariff


class Adjustment(Struct, frozen=True):
    """One month's adjustment, with each step of its working. Fuel prices are yen a tonne."""

    lng: int
    lpg: int
    weighted: Decimal
    rounded: int
    average: int  # after the cap
    difference: int  # from the base price
    exact: Decimal  # yen per m³, before rounding
    sen: int


@lru_cache(maxsize=4096)
def adjust(rule: FuelAdjustment, tax_percent: int, lng: int, lpg: int) -> Adjustment:
    """Work out the adjustment. `tax_percent` is the tax that the plan's prices include."""
    # Inputs are bounded so that no product here reaches Decimal's 28 digits.
    lng = _round_to(lng, rule.round_inputs_to)
    lpg = _round_to(lpg, rule.round_inputs_to)
    weighted = lng * rule.lng_weight + lpg * rule.lpg_weight
    rounded = _round_to(weighted, rule.round_average_to)
    average = rounded if rule.cap is None else min(rounded, rule.cap)
    difference = cut(average - rule.base_price, rule.cut_difference_to)
    exact = difference * rule.per_100_yen / 100 * (100 + tax_percent) / 100
    return Adjustment(
        lng=lng,
        lpg=lpg,
        weighted=weighted,
        rounded=rounded,
        average=average,
        difference=difference,
        exact=exact,
        sen=floor(exact * SEN_PER_YEN),
    )


def price_changes(tariff: Tariff, prices: FuelPrices) -> tuple[Adjustment, int]:
    """What a month does to a plan's unit prices: the adjustment, and the subsidy in sen per m³."""
    tax = tariff.tax
    subsidy = to_sen(prices.subsidy_per_m3) if prices.subsidy_per_m3 else 0
    included_percent = tax.percent
    if tax.prices == "before_tax":
        included_percent = 0
        subsidy = rounded_up(subsidy * 100, 100 + tax.percent)
    return adjust(tariff.adjustment, included_percent, prices.lng, prices.lpg), subsidy


def _round_to(price: int | Decimal, unit: int) -> int:
    numerator, denominator = price.as_integer_ratio()
    return half_up(numerator, denominator * unit) * unit
