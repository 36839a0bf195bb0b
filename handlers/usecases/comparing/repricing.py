"""One of our bills priced again with a single slip, to see whether that gives their total."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from handlers.usecases.comparing.months import Billed
from lifecycle.dates import shift_month
from lifecycle.money import from_sen, to_sen
from lifecycle.pricing.adjustment import price_changes
from lifecycle.pricing.gas import add_up
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.tariffs.rates import Discount, RateTable

_MONTH_LENGTHS = range(28, 34)
_USUAL_DAYS = range(30, 33)
_USAGE_STEP = 10  # m³, over which the price of one more is measured


class Pricing(NamedTuple):
    """What a gas charge is worked out from. The methods give it with something else in place."""

    tariff: Tariff
    table: RateTable
    basic: Decimal
    change: Decimal  # the adjustment less the subsidy, per m³
    usage: int
    discounts: Sequence[Discount]

    @classmethod
    def of(cls, own: Billed, tariff: Tariff) -> "Pricing | None":
        """Our own pricing of a month. None if its bills do not share a table and a unit price."""
        ours, tables = own.figures, tariff.rates.tables_for(own.month)
        table = next((table for table in tables if table.name == ours.table), None)
        if table is None or None in (ours.usage, ours.unit_price, ours.basic_charge):
            return None
        offered = _offered(tariff, own.option, own.month)
        return cls(
            tariff=tariff,
            table=table,
            basic=ours.basic_charge or Decimal(0),
            change=(ours.unit_price or 0) - table.unit,
            usage=ours.usage or 0,
            discounts=[rule for rule in offered if rule.name in own.discounts],
        )

    @property
    def yen(self) -> int:
        return add_up(
            self.tariff,
            self.discounts,
            usage=self.usage,
            basic_sen=to_sen(self.basic),
            volumetric_sen=to_sen(self.table.unit + self.change) * self.usage,
            unadjusted_sen=self.table.unit_sen * self.usage,
        ).yen

    def other_discounts(self, own: Billed) -> Iterator["Pricing"]:
        """With no discount, with one left out, or with those of any option."""
        yield self._replace(tariff=replace(self.tariff, discount=None), discounts=())
        for missed in self.discounts:
            yield self._replace(discounts=[rule for rule in self.discounts if rule is not missed])
        for option in (None, *self.tariff.options):
            yield self._replace(discounts=_offered(self.tariff, option, own.month))

    def other_tables(self) -> Iterator["Pricing"]:
        """On each other table of the plan, in any season."""
        share = self.basic / self.table.basic if self.table.basic else Decimal(1)
        for table in all_tables(self.tariff):
            if table is not self.table:
                yield self._replace(table=table, basic=table.basic * share)

    def other_adjustments(self, own: Billed, reference: Reference) -> Iterator["Pricing"]:
        """With no subsidy, with no adjustment, or with the prices of a month beside."""
        adjustment = own.figures.adjustment_per_m3 or Decimal(0)
        subsidy = own.figures.subsidy_per_m3 or Decimal(0)
        changes = [adjustment, -subsidy]
        for step in (-1, 1):
            if prices := reference.prices.get(shift_month(own.month, step)):
                other, other_subsidy_sen = price_changes(self.tariff, prices)
                changes += [from_sen(other.sen) - subsidy, from_sen(other.sen - other_subsidy_sen)]
        return (self._replace(change=change) for change in changes)

    def other_usage(self, gap: int) -> Iterator["Pricing"]:
        """With the whole m³ that comes nearest to adding `gap` yen."""
        step_yen = self._replace(usage=self.usage + _USAGE_STEP).yen - self.yen
        if step_yen:
            more = round(Decimal(gap * _USAGE_STEP) / step_yen)
            yield self._replace(usage=self.usage + more)

    def other_days(self, own: Billed) -> Iterator["Pricing"]:
        """With the other shares of a month that a period of unusual length might be taken for."""
        days = own.figures.days or 0
        shares = [Decimal(1)] if own.prorated else []
        if own.prorated or days not in _USUAL_DAYS:
            shares += [Decimal(days) / length for length in _MONTH_LENGTHS]
            shares += [Decimal(days + step) / 30 for step in (-1, 1)]
        tables = self.tariff.rates.tables_for(own.month)
        position = tables.index(self.table)
        for table in tables[max(position - 1, 0) : position + 2]:
            yield from (self._replace(table=table, basic=table.basic * share) for share in shares)


def all_tables(tariff: Tariff) -> list[RateTable]:
    """The plan's tables, and those of its seasons."""
    seasonal = [table for season in tariff.rates.seasons for table in season.tables]
    return [*tariff.rates.tables, *seasonal]


def _offered(tariff: Tariff, option: str | None, month: str) -> list[Discount]:
    return [rule for rule in tariff.discounts if rule.is_for(option, month)]
