"""ガス料金: basic charge plus volumetric charge, less discounts, plus any tax still to add."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from lifecycle.interface.events import FuelPrices
from lifecycle.money import SEN_PER_YEN, cut, cut_to_yen
from lifecycle.pricing.adjustment import Adjustment, price_changes
from lifecycle.pricing.discounts import Discounted, discounts_of, take_off
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import Proration, basic_charge_sen, choose_table, prorate
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.rates import Discount, RateTable, Season


class Amounts(Struct, frozen=True, gc=False):
    """The steps from the basic and volumetric charges to `yen`, which always includes tax."""

    basic_sen: int
    volumetric_sen: int
    before_discount: int
    plain_discount: int  # by the file's `[discount]`
    discounts: tuple[Discounted, ...]  # by its `[[discounts]]`
    discount: int  # all of them
    tax_added: int | None  # None when the plan's prices include tax
    yen: int


class Part(Struct, frozen=True, gc=False):
    """One version's share of a period. `whole` is all of the period at that version's prices."""

    whole: "GasCharge"
    start: date
    end: date
    days: int
    usage: int
    unit_price_sen: int
    basic_sen: int  # for the whole period, before it is shared by days


class GasCharge(Amounts, frozen=True, gc=False):
    """A period's gas charge and its working. With `parts`, the prices are the last part's."""

    tariff: Tariff
    prices: FuelPrices
    proration: Proration | None
    season: Season | None
    table: RateTable
    adjustment: Adjustment
    subsidy_sen: int
    unit_price_sen: int
    parts: tuple[Part, ...] = ()
    kept_by: Tariff | None = None  # the later version that leaves this period to `tariff`

    @property
    def lowest_unit_price_sen(self) -> int:
        return min(p.unit_price_sen for p in self.parts) if self.parts else self.unit_price_sen


class UnitPrices(Struct, frozen=True):
    """What 1 m³ costs on each of a plan's tables in one bill month, in sen."""

    season: Season | None
    adjustment: Adjustment
    subsidy_sen: int
    by_table: dict[str, int]


def unit_prices(tariff: Tariff, prices: FuelPrices) -> UnitPrices:
    """The adjusted and subsidised unit prices for the bill month of `prices`."""
    adjustment, subsidy = price_changes(tariff, prices)
    tables = tariff.rates.tables_for(prices.bill_month)
    return UnitPrices(
        season=tariff.rates.season_for(prices.bill_month),
        adjustment=adjustment,
        subsidy_sen=subsidy,
        by_table={table.name: table.unit_sen + adjustment.sen - subsidy for table in tables},
    )


def price_gas(tariff: Tariff, prices: FuelPrices, period: Period, usage: int) -> GasCharge:
    """Price all of a period on one version of a plan."""
    proration = prorate(tariff, period)
    rates = tariff.rates
    season = rates.season_for(period.bill_month) if rates.seasons else None
    table = choose_table((season or rates).tables, usage, proration)
    adjustment, subsidy = price_changes(tariff, prices)
    unit_price = table.unit_sen + adjustment.sen - subsidy
    amounts = add_up(
        tariff,
        discounts_of(tariff, period) if tariff.discounts else (),
        usage=usage,
        basic_sen=basic_charge_sen(table, proration),
        volumetric_sen=unit_price * usage,
        unadjusted_sen=table.unit_sen * usage,
    )
    # By position, since keywords double the time of this function, which prices every bill.
    working = tariff, prices, proration, season, table, adjustment, subsidy, unit_price
    fields: tuple[Any, ...] = (*astuple(amounts), *working)
    return GasCharge(*fields)


def add_up(
    tariff: Tariff,
    rules: Sequence[Discount],
    *,
    usage: int,
    basic_sen: int,
    volumetric_sen: int,
    unadjusted_sen: int,
) -> Amounts:
    """Cut the two charges to the yen, take the discounts off, and add tax if the prices lack it.

    `unadjusted_sen` is the volumetric charge at the table's own price.
    """
    shown_basic, shown_volumetric = basic_sen, volumetric_sen
    if tariff.charge.cut_to_yen == "each_part":
        shown_basic = cut(basic_sen, SEN_PER_YEN)
        shown_volumetric = cut(volumetric_sen, SEN_PER_YEN)
    charge = cut_to_yen(shown_basic + shown_volumetric)
    discount = plain_discount = charge * tariff.discount.percent // 100 if tariff.discount else 0
    discounts: tuple[Discounted, ...] = ()
    if rules:
        bases_sen = {
            "charge": charge * SEN_PER_YEN,
            "before_adjustment": basic_sen + unadjusted_sen,
            "volumetric": volumetric_sen,
        }
        discounts = take_off(rules, bases_sen, usage=usage, at_most=charge - plain_discount)
        discount += sum(each.yen for each in discounts)
    net = charge - discount
    tax_added = net * tariff.tax.percent // 100 if tariff.tax.is_added else None
    yen = net + (tax_added or 0)
    return Amounts(
        shown_basic, shown_volumetric, charge, plain_discount, discounts, discount, tax_added, yen
    )
