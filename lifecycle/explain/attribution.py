"""Why one gas charge differs from another: the earlier is repriced, one factor at a time.

Each step is a whole price in yen, so the steps add up, and a factor that stayed the same gets 0.
"""

from collections.abc import Iterator
from typing import Literal, get_args

from msgspec.structs import replace

from lifecycle.dates import month_length
from lifecycle.pricing.gas import GasCharge, price_gas
from lifecycle.pricing.period import Period
from lifecycle.tariffs.model import FixedProration, Tariff
from lifecycle.tariffs.rates import ALL_YEAR

Factor = Literal[
    "usage", "fuel_adjustment", "subsidy", "days", "plan", "season", "discount", "fees"
]


def attribute(
    was_period: Period, was: GasCharge, period: Period, now: GasCharge
) -> dict[Factor, int]:
    """Share the difference between two gas charges among the factors, in yen.

    Fees are left at 0. The season and the discounts are listed only if either plan has some.
    """
    yen: dict[Factor, int] = dict.fromkeys(get_args(Factor), 0)
    last = was
    for factor, step in _steps(was_period, was, period, now):
        yen[factor] += step.yen - last.yen
        last = step
    if not (was.tariff.rates.seasons or now.tariff.rates.seasons):
        del yen["season"]
    if not (was.tariff.discounts or now.tariff.discounts):
        del yen["discount"]
    return yen


def _steps(
    was_period: Period, was: GasCharge, period: Period, now: GasCharge
) -> Iterator[tuple[Factor, GasCharge]]:
    """Go from the earlier charge to the later, giving the price after each factor has changed."""
    old_days, new_days = was_period, period
    if _share(was) != _share(now):
        # Usage and prices are compared over a whole month, and proration alone counts as days.
        old_days, new_days = _whole_month(was.tariff, was_period), _whole_month(now.tariff, period)
    was_usage, usage = was_period.usage or 0, period.usage or 0
    new_plan = _with_discounts_of(was, now.tariff)
    in_old_month = replace(new_days, bill_month=was_period.bill_month)
    new_fuel = replace(now.prices, subsidy_per_m3=was.prices.subsidy_per_m3)
    # The first and last steps are 0 unless a revision fell inside that period.
    yield "plan", price_gas(was.tariff, was.prices, was_period, was_usage)
    yield "days", price_gas(was.tariff, was.prices, old_days, was_usage)
    yield "usage", price_gas(was.tariff, was.prices, old_days, usage)
    yield "plan", price_gas(new_plan, was.prices, in_old_month, usage)
    yield "season", price_gas(new_plan, was.prices, new_days, usage)
    yield "discount", price_gas(now.tariff, was.prices, new_days, usage)
    yield "fuel_adjustment", price_gas(now.tariff, new_fuel, new_days, usage)
    yield "subsidy", price_gas(now.tariff, now.prices, new_days, usage)
    yield "days", price_gas(now.tariff, now.prices, period, usage)
    yield "plan", now


def _with_discounts_of(gas: GasCharge, tariff: Tariff) -> Tariff:
    """A copy of `tariff` that gives every period just the discounts that `gas` had."""
    rules = tuple(
        replace(each.rule, option=None, months=ALL_YEAR, first_months=None)
        for each in gas.discounts
    )
    return replace(tariff, discounts=rules)


def _share(gas: GasCharge) -> tuple[int, int] | None:
    return (gas.proration.days, gas.proration.out_of) if gas.proration else None


def _whole_month(tariff: Tariff, period: Period) -> Period:
    """A copy of the period with as many days as the plan bills without proration."""
    rule = tariff.proration
    days = month_length(period.start)
    if isinstance(rule, FixedProration):
        days = rule.whole_regular_days[0]
    return replace(period, days=days, regular=True, outages=())
