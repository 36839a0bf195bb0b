"""ガス料金: basic charge plus volumetric charge, less any discount."""

from datetime import date

from msgspec import Struct

from lifecycle.interface.events import FuelPrices
from lifecycle.money import SEN_PER_YEN, cut, cut_to_yen, to_sen
from lifecycle.pricing.adjustment import Adjustment, adjust
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import Proration, basic_charge_sen, choose_table, prorate
from lifecycle.tariffs.model import RateTable, Tariff


class Part(Struct, frozen=True, gc=False):
    """One version's share of a period. `whole` is all of the period at that version's prices."""

    whole: "GasCharge"
    start: date
    end: date
    days: int
    usage: int
    unit_price_sen: int
    basic_sen: int  # for the whole period, before it is shared by days


class GasCharge(Struct, frozen=True, gc=False):
    """With `parts`, the table and unit price are the last part's, and the amounts are sums."""

    tariff: Tariff
    prices: FuelPrices
    proration: Proration | None
    table: RateTable
    adjustment: Adjustment
    subsidy_sen: int
    unit_price_sen: int
    basic_sen: int
    volumetric_sen: int
    before_discount: int
    discount: int
    yen: int
    parts: tuple[Part, ...] = ()
    kept_by: Tariff | None = None  # the later version that leaves this period to `tariff`

    @property
    def lowest_unit_price_sen(self) -> int:
        return min(p.unit_price_sen for p in self.parts) if self.parts else self.unit_price_sen


def rounded_charge(tariff: Tariff, basic: int, volumetric: int) -> tuple[int, int, int, int]:
    """The two charges in sen as they are shown, their sum in yen, and the discount on it."""
    if tariff.charge.cut_to_yen == "each_part":
        basic, volumetric = cut(basic, SEN_PER_YEN), cut(volumetric, SEN_PER_YEN)
    yen = cut_to_yen(basic + volumetric)
    return basic, volumetric, yen, yen * tariff.discount.percent // 100 if tariff.discount else 0


def price_gas(tariff: Tariff, prices: FuelPrices, period: Period, usage: int) -> GasCharge:
    proration = prorate(tariff, period)
    table = choose_table(tariff, usage, proration)
    adjustment = adjust(tariff.adjustment, tariff.tax.percent, prices.lng, prices.lpg)
    subsidy = to_sen(prices.subsidy_per_m3) if prices.subsidy_per_m3 else 0
    unit_price = table.unit_sen + adjustment.sen - subsidy
    basic, volumetric, before_discount, discount = rounded_charge(
        tariff, basic_charge_sen(table, proration), unit_price * usage
    )
    return GasCharge(
        tariff,
        prices,
        proration,
        table,
        adjustment,
        subsidy,
        unit_price,
        basic,
        volumetric,
        before_discount,
        discount,
        before_discount - discount,
    )
