"""ガス料金: basic charge plus volumetric charge, less any discount."""

from msgspec import Struct

from lifecycle.events import FuelPrices
from lifecycle.money import SEN_PER_YEN, cut, cut_to_yen, to_sen
from lifecycle.pricing.adjustment import Adjustment, adjust
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import Proration, basic_charge_sen, choose_table, prorate
from lifecycle.tariffs.model import RateTable, Tariff


class GasCharge(Struct, frozen=True, gc=False):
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


def price_gas(tariff: Tariff, prices: FuelPrices, period: Period, usage: int) -> GasCharge:
    proration = prorate(tariff, period)
    table = choose_table(tariff, usage, proration)
    adjustment = adjust(tariff.adjustment, tariff.tax.percent, prices.lng, prices.lpg)
    subsidy = to_sen(prices.subsidy_per_m3) if prices.subsidy_per_m3 else 0
    unit_price = table.unit_sen + adjustment.sen - subsidy
    basic, volumetric = basic_charge_sen(table, proration), unit_price * usage
    if tariff.charge.cut_to_yen == "each_part":
        basic, volumetric = cut(basic, SEN_PER_YEN), cut(volumetric, SEN_PER_YEN)
    before_discount = cut_to_yen(basic + volumetric)
    discount = before_discount * tariff.discount.percent // 100 if tariff.discount else 0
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
