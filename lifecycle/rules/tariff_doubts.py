"""A tariff version beside the one before it: sample bills on both, and what is doubtful."""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct

from lifecycle.dates import first_day_of, month_length, month_of, shift_month
from lifecycle.interface.events import FuelPrices
from lifecycle.pricing.gas import price_gas
from lifecycle.pricing.period import ChosenOption, Period
from lifecycle.reference import Reference
from lifecycle.rules.prices import PriceLimits
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence

_HOUSEHOLD_USAGE = 30
_LEAST_TOP_USAGE = 100  # the last table has no upper end: it is tried at this, or twice its lower


class SampleBill(Struct, frozen=True):
    """One whole month's gas charge on two versions. `months` are the bill months that it fits."""

    months: list[int]
    option: str | None
    usage: int
    table: str
    before: int | None
    after: int
    difference: int | None
    doubtful: bool


class TariffDoubt(Struct, frozen=True):
    """Why a version is published only once someone says that it was checked."""

    code: Literal["large_step", "ending_dropped"]
    message: str
    usage: int | None = None
    before: int | None = None
    after: int | None = None


def version_before(reference: Reference, tariff: Tariff) -> Tariff | None:
    """The version that this one follows. The plan's first is held against the one it displaces."""
    versions = reference.tariffs.get(tariff.id, [])
    earlier = [each for each in versions if each.in_force_from < tariff.in_force_from]
    if earlier:
        return earlier[0]
    return versions[-1] if versions else None


def latest_prices(reference: Reference) -> FuelPrices | None:
    return reference.prices[max(reference.prices)] if reference.prices else None


def sample_bills(
    before: Tariff | None, after: Tariff, prices: FuelPrices | None, limits: PriceLimits
) -> list[SampleBill]:
    """Price both ends of every table of both versions, in each season and with each option."""
    tariffs = [before, after] if before else [after]
    if prices is None:
        base = tariffs[0].adjustment.base_price
        prices = FuelPrices(id="base", bill_month=month_of(after.in_force_from), lng=base, lpg=base)
    options = sorted({option for each in tariffs for option in each.options})
    year = [shift_month(month_of(after.in_force_from), ahead) for ahead in range(12)]
    bills = []
    for option in (None, *options):
        months_by_figures: dict[tuple[tuple[int, str, int | None, int], ...], list[int]] = {}
        for month in year:
            period = _whole_month(after, month, option)
            figures = []
            for usage in _table_ends(tariffs, month):
                new = price_gas(after, prices, period, usage)
                old = price_gas(before, prices, period, usage).yen if before else None
                figures.append((usage, new.table.name, old, new.yen))
            months_by_figures.setdefault(tuple(figures), []).append(int(month[5:]))
        for same, months in months_by_figures.items():
            bills += [
                SampleBill(
                    months=sorted(months),
                    option=option,
                    usage=usage,
                    table=table,
                    before=old,
                    after=yen,
                    difference=None if old is None else yen - old,
                    doubtful=old is not None and _moves_too_far(old, yen, limits),
                )
                for usage, table, old, yen in same
            ]
    return bills


def tariff_doubts(
    reference: Reference, tariff: Tariff, bills: Sequence[SampleBill], limits: PriceLimits
) -> Iterator[tuple[TariffDoubt, Sentence]]:
    """Each doubt, with its words. Of the bills that move too far, each table's first is named."""
    named = set()
    for bill in bills:
        if bill.doubtful and bill.table not in named:
            named.add(bill.table)
            figures = {"usage": bill.usage, "before": bill.before, "after": bill.after}
            words = Sentence(
                "tariff.large_step",
                table=bill.table,
                percent=limits.tariff_percent,
                yen=limits.tariff_yen,
                **figures,
            )
            yield TariffDoubt("large_step", str(words), bill.usage, bill.before, bill.after), words
    day = tariff.in_force_from
    for earlier in (reference.in_force(tariff.id, day), version_before(reference, tariff)):
        if earlier and earlier.in_force_from <= day and drops_ending(earlier, tariff):
            words = Sentence("tariff.ending_dropped", version=earlier.in_force_from, day=day)
            yield TariffDoubt("ending_dropped", str(words)), words
            return


def drops_ending(earlier: Tariff, later: Tariff) -> bool:
    """Whether the later version reopens a plan that the earlier closes or ends."""
    old, new = earlier.ending, later.ending
    if old is None or new is None:
        return old is not None
    if old.ended_from and not new.ended_from:
        return True
    # An ended plan is closed as well.
    closed_from = min(day for day in (new.closed_from, new.ended_from) if day)
    was_closed = old.closed_from is not None and old.closed_from <= later.in_force_from
    if was_closed:
        return closed_from > later.in_force_from
    return bool(old.closed_from and not new.closed_from)


def _moves_too_far(old: int, new: int, limits: PriceLimits) -> bool:
    moved = abs(new - old)
    return moved > limits.tariff_yen and moved * 100 > abs(old) * limits.tariff_percent


def _table_ends(tariffs: Sequence[Tariff], month: str) -> list[int]:
    ends = {0, _HOUSEHOLD_USAGE}
    for tariff in tariffs:
        limits = [t.up_to for t in tariff.rates.tables_for(month) if t.up_to is not None]
        ends |= {*limits, *(limit + 1 for limit in limits)}
        ends.add(max(2 * max(limits, default=0), _LEAST_TOP_USAGE))
    return sorted(ends)


def _whole_month(tariff: Tariff, month: str, option: str | None) -> Period:
    start = first_day_of(month)
    end = start.replace(day=month_length(start))
    return Period(
        plan=tariff.id,
        stay_start=start,
        start=start,
        end=end,
        days=end.day,
        closed_on=end,
        bill_month=month,
        regular=True,
        usage=None,
        events=[],
        option=ChosenOption(option, "") if option else None,
    )
