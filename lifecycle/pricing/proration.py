"""日割計算: what share of a month a period is, and so its rate table and basic charge."""

from datetime import date
from typing import Literal

from msgspec import Struct

from lifecycle.dates import add_months, month_length
from lifecycle.money import SEN_PER_YEN, cut, half_up
from lifecycle.pricing.period import Period
from lifecycle.tariffs.model import CycleProration, FixedProration, Tariff
from lifecycle.tariffs.rates import RateTable


class Cycle(Struct, frozen=True):
    """検針期間, from one regular reading day to the next."""

    start: date
    end: date
    assumed: bool


class Proration(Struct, frozen=True, gc=False):
    """A period's share of a month: `days` out of `out_of`."""

    days: int
    out_of: int
    basis: Literal["reading_cycle", "calendar_month", "fixed_month", "suspension"]
    table_by: Literal["scaled_limits", "monthly_usage", "actual_usage"]
    basic_unit_sen: int = 1  # what the prorated basic charge is cut to
    cycle: Cycle | None = None
    suspended_days: int = 0

    def scaled(self, limit: int) -> int:
        """Scale a table's monthly limit to this period, rounded half up to 1 m³."""
        return half_up(limit * self.days, self.out_of)


def prorate(tariff: Tariff, period: Period) -> Proration | None:
    """The period's share of a month, or None when it is billed as a whole one."""
    rule = tariff.proration
    if isinstance(rule, CycleProration):
        return _by_cycle(rule, period)
    plain = _by_fixed_month(rule, period)
    if tariff.suspension and period.outages:
        return _less_suspension(tariff.suspension.month_days, period, plain)
    return plain


def choose_table(
    tables: tuple[RateTable, ...], usage: int, proration: Proration | None
) -> RateTable:
    """The one rate table that prices the whole usage."""
    for table in tables:
        if table.up_to is None or _covers(table.up_to, usage, proration):
            return table
    return tables[-1]


def basic_charge_sen(table: RateTable, proration: Proration | None) -> int:
    """The table's basic charge for the period."""
    if proration is None:
        return table.basic_sen
    return cut(table.basic_sen * proration.days // proration.out_of, proration.basic_unit_sen)


def stopped_days(period: Period) -> int:
    """On how many of the period's days supply was suspended."""
    stopped: set[int] = set()  # a set, since suspensions may overlap
    for outage in period.outages:
        first, last = max(outage.first, period.start), min(outage.last, period.end)
        stopped.update(range(first.toordinal(), last.toordinal() + 1))
    return len(stopped)


def _covers(up_to: int, usage: int, proration: Proration | None) -> bool:
    if proration is None or proration.table_by == "actual_usage":
        return usage <= up_to
    if proration.table_by == "monthly_usage":
        return usage * proration.out_of <= up_to * proration.days
    return usage <= proration.scaled(up_to)


def _by_cycle(rule: CycleProration, period: Period) -> Proration | None:
    """Prorate a partial period by its reading cycle, and an odd regular one by its first month."""
    if period.regular:
        cycle, length = None, month_length(period.start)
        if abs(period.days - length) <= rule.regular_tolerance_days:
            return None
    else:
        cycle = _reading_cycle(rule, period)
        length = (cycle.end - cycle.start).days
    if period.delayed_by_retailer and period.days > length:
        return None
    return Proration(
        days=period.days,
        out_of=length,
        basis="reading_cycle" if cycle else "calendar_month",
        table_by="scaled_limits",
        basic_unit_sen=SEN_PER_YEN,
        cycle=cycle,
    )


def _reading_cycle(rule: CycleProration, period: Period) -> Cycle:
    """The cycle that holds a partial period. An unknown end is taken as a month from the other."""
    start, end = period.cycle_from, period.cycle_to
    if start and end:
        shortest, longest = rule.plausible_cycle_days
        plausible = shortest <= (end.on - start.on).days <= longest
        if plausible or not (start.announced or end.announced):
            return Cycle(start.on, end.on, assumed=False)
        start, end = (start, None) if end.announced else (None, end)
    if end:
        return Cycle(add_months(end.on, -1), end.on, assumed=True)
    first = start.on if start else period.start
    return Cycle(first, add_months(first, 1), assumed=True)


def _by_fixed_month(rule: FixedProration, period: Period) -> Proration | None:
    shortest, longest = rule.whole_regular_days if period.regular else rule.whole_partial_days
    if period.days >= shortest and (period.days <= longest or period.delayed_by_retailer):
        return None
    return Proration(
        days=period.days, out_of=rule.month_days, basis="fixed_month", table_by=rule.table_by
    )


def _less_suspension(month_days: int, period: Period, plain: Proration | None) -> Proration | None:
    """Take the suspended days off `plain`, the share that the period would otherwise have."""
    suspended = min(stopped_days(period), month_days)
    if not suspended:
        return plain
    billable = max((period.days if plain else month_days) - suspended, 0)
    return Proration(
        days=billable,
        out_of=month_days,
        basis="suspension",
        table_by="monthly_usage" if billable else "actual_usage",
        suspended_days=suspended,
    )
