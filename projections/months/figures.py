"""A month's figures by plan, as the ガス取引報 and the subsidy claim need them."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Self

from msgspec.structs import astuple

from lifecycle.interface.views import View
from lifecycle.money import from_sen
from lifecycle.store.sql.dialects import Values

ALL_PLANS = "合計"


class Figures(View, frozen=True):
    """Of issued bills. `subsidy` is each bill's m³ times its subsidy a m³, with no rounding."""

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

    def plus(self, other: "Figures", times: int = 1) -> "Figures":
        return Figures(*(a + times * b for a, b in zip(astuple(self), astuple(other), strict=True)))


class MonthTable(View, frozen=True):
    """`total` is the 合計 of the plans."""

    plans: dict[str, Figures]
    total: Figures

    @classmethod
    def of(cls, plans: Mapping[str, Figures]) -> Self:
        total = Figures()
        for figures in plans.values():
            total = total.plus(figures)
        return cls({plan: plans[plan] for plan in sorted(plans) if plans[plan] != Figures()}, total)

    @classmethod
    def of_sums(cls, rows: Iterable[Values]) -> Self:
        return cls.of({plan: Figures(*[*sums, from_sen(sen)]) for plan, *sums, sen in rows})

    def minus(self, other: "MonthTable") -> "MonthTable":
        none = Figures()
        return self.of(
            {
                plan: self.plans.get(plan, none).plus(other.plans.get(plan, none), -1)
                for plan in self.plans.keys() | other.plans.keys()
            }
        )
