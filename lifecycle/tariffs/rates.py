"""A plan's prices, as its file states them: rate tables, seasons and discounts."""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from itertools import combinations
from typing import Annotated, Literal

from msgspec import Meta, Struct

from lifecycle.money import to_sen
from lifecycle.tariffs.section import Count, Positive, Section, Words, check_amount

Months = Annotated[tuple[Annotated[int, Meta(ge=1, le=12)], ...], Meta(min_length=1)]
Name = Annotated[str, Meta(pattern="^[^\\x00-\\x1f]{1,128}\\Z")]

ALL_YEAR = tuple(range(1, 13))


class RateTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    """料金表: the basic charge and the price of 1 m³, for a month's usage of up to `up_to`."""

    name: Words
    basic: Decimal
    unit: Decimal
    up_to: Count | None = None

    def __post_init__(self) -> None:
        check_amount("basic", self.basic, places=2)
        check_amount("unit", self.unit, places=2)

    @cached_property
    def basic_sen(self) -> int:
        return to_sen(self.basic)

    @cached_property
    def unit_sen(self) -> int:
        return to_sen(self.unit)


Tables = Annotated[tuple[RateTable, ...], Meta(min_length=1)]


class Season(Section, frozen=True, kw_only=True):
    """Other tables for some bill months. With no source of its own, it has that of `[rates]`."""

    name: Name
    months: Months
    tables: Tables

    def __post_init__(self) -> None:
        _check_limits(self.tables)


class Rates(Section, frozen=True, kw_only=True):
    """The rate tables, and the seasons that have others."""

    tables: Tables
    seasons: tuple[Season, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_limits(self.tables)
        for one, other in combinations(self.seasons, 2):
            if both := set(one.months) & set(other.months):
                raise ValueError(f"month {min(both)} is in both {one.name} and {other.name}")

    def season_for(self, bill_month: str) -> Season | None:
        """The season that a bill month is in, if any."""
        for season in self.seasons:
            if int(bill_month[5:]) in season.months:
                return season
        return None

    def tables_for(self, bill_month: str) -> tuple[RateTable, ...]:
        """The tables that price a bill month."""
        return (self.season_for(bill_month) or self).tables


class Discount(Section, frozen=True, kw_only=True):
    """割引: a percentage of `base` or a fixed amount, for every contract or for one option."""

    name: Name
    option: Name | None = None
    percent: Decimal | None = None
    amount: Count | None = None
    cap: Count | None = None
    rounding: Literal["down", "up"] = "down"
    base: Literal["charge", "before_adjustment", "volumetric"] = "charge"
    at_zero_usage: bool = True
    months: Months = ALL_YEAR
    first_months: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.percent is None) == (self.amount is None):
            raise ValueError("give either `percent` or `amount`")
        if self.percent is not None:
            check_amount("percent", self.percent, places=4, most=100)

    def is_for(self, option: str | None, bill_month: str) -> bool:
        """Whether it is offered to a contract with this option, in this bill month."""
        return self.option in (None, option) and int(bill_month[5:]) in self.months


def _check_limits(tables: Sequence[RateTable]) -> None:
    *bounded, last = tables
    limits = [table.up_to for table in bounded if table.up_to is not None]
    if last.up_to is not None or len(limits) != len(bounded):
        raise ValueError("every table needs `up_to`, except the last, which must have none")
    if limits != sorted(set(limits)):
        raise ValueError("`up_to` must rise from table to table")
