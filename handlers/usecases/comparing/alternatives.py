"""Other values that a retailer's own terms may give to the settings that we assume."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any, TypeVar

from msgspec.structs import replace

from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.rates import Discount, Season

# A setting and its value. It is `section.key`, `discounts.NAME.key` or `seasons.NAME.key`.
Override = tuple[str, Any]
Overrides = tuple[Override, ...]
_Named = TypeVar("_Named", Season, Discount)

_NEVER = 99  # days: no period is this far from a month
_REASONS = ("relocation", "plan_withdrawn", "terminated_by_retailer")
# The likeliest value first, since it is the one named when several mend the same bills.
_VALUES: dict[str, tuple[Any, ...]] = {
    "charge.cut_to_yen": ("sum", "each_part"),
    "periods.reading_day": ("ends_period", "starts_period"),
    "periods.month_without_read": ("next_read", "last_day"),
    "adjustment.cut_difference_to": (100, 1),
    "adjustment.round_inputs_to": (10, 1),
    "adjustment.round_average_to": (10, 1, 100),
    "adjustment.cap": (None,),
    "proration.table_by": ("monthly_usage", "actual_usage"),
    "proration.month_days": (30, 31),
    "proration.whole_regular_days": (
        (25, 35), (26, 35), (25, 34), (26, 34), (24, 35), (25, 36), (24, 36), (1, _NEVER),
    ),
    "proration.whole_partial_days": (
        (30, 35), (25, 35), (29, 35), (31, 35), (30, 34), (30, 36), (30, 30), (1, _NEVER),
    ),
    "proration.regular_tolerance_days": (5, 4, 6, 3, 7, 10, _NEVER),
    "proration.plausible_cycle_days": ((20, 40), (25, 35), (1, _NEVER)),
    "suspension.month_days": (30, 31),
    "termination_fee.on_plan_change": (True, False),
    "termination_fee.free_reasons": (_REASONS[:1], _REASONS[:2], _REASONS[::2], _REASONS),
    "service_fees.once_a_bill": (True, False),
    "fallback.clawback": (True, False),
    "due.days": (30, 29, 31, 20, 25, 40, 45, 50, 60),
    "due.more_holidays": ((), ("12-30",), ("12-29", "12-30"), ("12-29", "12-30", "01-04")),
    "tax.prices": ("with_tax", "before_tax"),
}  # fmt: skip
_DISCOUNT_VALUES: dict[str, tuple[Any, ...]] = {
    "rounding": ("down", "up"),
    "base": ("charge", "before_adjustment", "volumetric"),
    "at_zero_usage": (True, False),
    "cap": (None,),
}
_CAP_PERCENT = 160  # of the base price, as in the regulated tariffs


def alternatives(tariff: Tariff) -> Iterator[Override]:
    """Each other value for a section that assumes something, and for each season and discount.

    Those two are always tried, since a key that a file leaves out is an assumption too.
    """
    for setting, values in _VALUES.items():
        name, key = setting.split(".")
        section = getattr(tariff, name)
        if section and section.assumed and hasattr(section, key):
            if key == "cap":
                values = (*values, tariff.adjustment.base_price * _CAP_PERCENT // 1000 * 10)
            yield from ((setting, value) for value in values if value != getattr(section, key))
    if tariff.revision and tariff.revision.assumed and tariff.revision.split == "by_days":
        yield "revision", None
    for season in tariff.rates.seasons:
        for months in _other_months(season.months):
            yield f"seasons.{season.name}.months", months
    for rule in tariff.discounts:
        others = _DISCOUNT_VALUES | {"months": tuple(_other_months(rule.months))}
        if rule.first_months:
            others["first_months"] = (rule.first_months + 1, rule.first_months - 1 or None, None)
        for key, values in others.items():
            setting = f"discounts.{rule.name}.{key}"
            yield from ((setting, value) for value in values if value != getattr(rule, key))


def _other_months(months: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The same months with one more, or one fewer, at either end of a run."""
    for month in months:
        before, after = (month - 2) % 12 + 1, month % 12 + 1
        if before not in months:
            yield (before, *months)
        if after not in months:
            yield (*months, after)
        if len(months) > 1 and not {before, after} <= set(months):
            yield tuple(other for other in months if other != month)


def changed(reference: Reference, plan: str, changes: Overrides) -> Reference:
    """The reference data with these settings in every version of a plan."""
    other = copy(reference)
    other.tariffs = reference.tariffs | {plan: [_with(t, changes) for t in reference.tariffs[plan]]}
    return other


def _with(tariff: Tariff, changes: Overrides) -> Tariff:
    for setting, value in changes:
        name, _, key = setting.partition(".")
        if name == "discounts":
            tariff = replace(tariff, discounts=_with_named(tariff.discounts, key, value))
        elif name == "seasons":
            seasons = _with_named(tariff.rates.seasons, key, value)
            with suppress(ValueError):  # the month is another season's
                tariff = replace(tariff, rates=replace(tariff.rates, seasons=seasons))
        elif not key:
            tariff = replace(tariff, **{name: value})
        elif hasattr(section := getattr(tariff, name), key):
            tariff = replace(tariff, **{name: replace(section, **{key: value})})
    return tariff


def _with_named(sections: tuple[_Named, ...], setting: str, value: object) -> tuple[_Named, ...]:
    """Set `NAME.key` in each season or discount of that name."""
    name, _, key = setting.rpartition(".")
    return tuple(replace(each, **{key: value}) if each.name == name else each for each in sections)
