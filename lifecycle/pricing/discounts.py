"""割引: which of a plan's `[[discounts]]` a period has, and what each takes off."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from lifecycle.dates import months_between
from lifecycle.money import SEN_PER_YEN, rounded_up
from lifecycle.pricing.period import FirstDiscounted, Period
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.rates import Discount


class Discounted(Struct, frozen=True, gc=False):
    """One discount on one bill, with its working."""

    rule: Discount
    base_sen: int
    rounded: int  # yen, before the cap
    capped: int
    yen: int  # less than `capped` only when no more of the charge was left


def offered_discounts(tariff: Tariff, period: Period) -> list[Discount]:
    """The discounts for the period's option and bill month, even those that have run out."""
    option = period.option.name if period.option else None
    return [rule for rule in tariff.discounts if rule.is_for(option, period.bill_month)]


def discounts_of(tariff: Tariff, period: Period) -> list[Discount]:
    """The discounts that the period has."""
    return [
        rule
        for rule in offered_discounts(tariff, period)
        if rule.first_months is None or month_number(tariff, rule, period) <= rule.first_months
    ]


def month_number(tariff: Tariff, rule: Discount, period: Period) -> int:
    """Count bill months from the contract's first bill with this discount, which is number 1."""
    for first in period.discounts_since:
        if (first.plan, first.discount) == (tariff.id, rule.name):
            return months_between(first.month, period.bill_month) + 1
    return 1


def with_first_discounts(
    known: tuple[FirstDiscounted, ...], tariff: Tariff, period: Period
) -> tuple[FirstDiscounted, ...]:
    """Add to `known` each discount that this period is the contract's first to have."""
    for rule in offered_discounts(tariff, period):
        if all((first.plan, first.discount) != (tariff.id, rule.name) for first in known):
            known += (FirstDiscounted(plan=tariff.id, discount=rule.name, month=period.bill_month),)
    return known


def take_off(
    rules: Sequence[Discount], bases_sen: Mapping[str, int], *, usage: int, at_most: int
) -> tuple[Discounted, ...]:
    """Work out each discount on its own base. The last ones give way to keep within `at_most`."""
    taken = []
    left = max(at_most, 0)
    for rule in rules:
        base_sen = max(bases_sen[rule.base], 0)
        rounded = _rounded(rule, base_sen) if usage or rule.at_zero_usage else 0
        capped = rounded if rule.cap is None else min(rounded, rule.cap)
        yen = min(capped, left)
        left -= yen
        taken.append(
            Discounted(rule=rule, base_sen=base_sen, rounded=rounded, capped=capped, yen=yen)
        )
    return tuple(taken)


def _rounded(rule: Discount, base_sen: int) -> int:
    if rule.percent is None:
        return rule.amount or 0
    numerator, denominator = rule.percent.as_integer_ratio()
    numerator *= base_sen
    denominator *= 100 * SEN_PER_YEN
    return rounded_up(numerator, denominator) if rule.rounding == "up" else numerator // denominator
