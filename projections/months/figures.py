"""A month's figures by plan, as the ガス取引報 and the subsidy claim need them."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import reduce
from operator import add, sub
from typing import Self

from msgspec.structs import astuple

from lifecycle.interface.views import View
from lifecycle.money import from_sen
from lifecycle.store.sql.dialects import Values

ALL_PLANS = "合計"


class Figures(View, frozen=True):
    """The sums of issued bills. `subsidy` is each one's m³ times its subsidy a m³, unrounded."""

    contracts: int = 0
    bills: int = 0
    usage: int = 0
    gas_charge: int = 0
    service_fees: int = 0
    clawback: int = 0
    termination_fee: int = 0
    total: int = 0
    tax_included: int = 0
    subsidised_usage: int = 0
    subsidy: Decimal = from_sen(0)
    credit: int = 0  # negative; it is part of `total`

    def plus(self, other: "Figures") -> "Figures":
        return Figures(*map(add, astuple(self), astuple(other)))

    def minus(self, other: "Figures") -> "Figures":
        return Figures(*map(sub, astuple(self), astuple(other)))


class MonthTable(View, frozen=True):
    """A month's figures for each plan, with their 合計 as `total`."""

    plans: dict[str, Figures]
    total: Figures

    @classmethod
    def of(cls, plans: Mapping[str, Figures]) -> Self:
        """The table of the plans that have any figure, in order, with their total."""
        kept = {plan: figures for plan, figures in sorted(plans.items()) if figures != Figures()}
        return cls(plans=kept, total=reduce(Figures.plus, kept.values(), Figures()))

    @classmethod
    def of_sums(cls, rows: Iterable[Values]) -> Self:
        """Build a table from rows of a plan and the fields of Figures, with the subsidy in sen."""
        return cls.of(
            {plan: Figures(*[*sums, from_sen(sen), credit]) for plan, *sums, sen, credit in rows}
        )

    def minus(self, other: "MonthTable") -> "MonthTable":
        plans = dict(self.plans)
        for plan, figures in other.plans.items():
            plans[plan] = plans.get(plan, Figures()).minus(figures)
        return self.of(plans)
