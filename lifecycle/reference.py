"""Reference data: the tariffs, fuel prices and holidays that every contract shares."""

from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date, timedelta
from functools import cache
from typing import Literal

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.errors import InvalidTariffError, LifecycleError
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.limits import FIRST_DAY
from lifecycle.reference_items import (
    Edition,
    GoLive,
    Holidays,
    PricesVerdict,
    ReferenceItem,
    TariffVersion,
    TariffWithdrawn,
    WaitingPrices,
)
from lifecycle.tariffs.loading import parse_tariff, shipped_tariffs
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence

EDITION = 3  # of the rules in this package. A store that has journalled none is on 1

_YEAR_END = ("12-31", "01-01", "01-02", "01-03")
_SATURDAY = 5

PriceStatus = Literal["standing", "replaced", "waiting", "rejected", "taken_back"]


class Reference:
    """Reference data as it stood after its first `version` items."""

    def __init__(self, items: Iterable[ReferenceItem] = ()) -> None:
        self.items: Sequence[ReferenceItem] = tuple(items)
        self.version = len(self.items)
        self.edition = 1
        self.is_live = False
        self.prices: dict[str, FuelPrices] = {}  # those that stand, by bill month
        self.sent_prices: dict[str, FuelPrices] = {}  # all of them as they were sent, by id
        self.price_status: dict[str, PriceStatus] = {}
        self.waiting: dict[str, WaitingPrices] = {}
        self._used: dict[str, list[FuelPrices]] = {}  # each month's, as used, oldest first
        self.tariffs: dict[str, list[Tariff]] = {}  # each plan's versions, newest first
        self.sources: dict[tuple[str, date], TariffVersion] = {}
        self.holidays: frozenset[date] = frozenset()
        self._due: dict[tuple[date, int, tuple[str, ...]], date] = {}
        self._earlier: dict[int, Reference] = {}
        for item in self.items:
            self._add(item)

    def plus(self, items: Iterable[ReferenceItem]) -> "Reference":
        """A new Reference that also has these items."""
        return Reference((*self.items, *items))

    def on_edition(self, edition: int) -> "Reference":
        """A cheap copy that applies another edition of the rules. Its `items` are unchanged."""
        other = copy(self)
        other.edition = edition
        return other

    def at(self, version: int) -> "Reference":
        """The reference data as it stood after its first `version` items."""
        if version >= self.version:
            return self
        if version not in self._earlier:
            self._earlier[version] = Reference(self.items[:version])
        return self._earlier[version]

    def in_force(self, plan: str, day: date) -> Tariff | None:
        """The plan's version in force on a day; None before its first."""
        for tariff in self.tariffs.get(plan, ()):
            if tariff.in_force_from <= day:
                return tariff
        return None

    def rules(self, plan: str, day: date) -> Tariff:
        """The version that shapes a day's periods: the one in force, or before that the first."""
        return self.in_force(plan, day) or self.tariffs[plan][-1]

    def has_ended(self, plan: str, day: date) -> bool:
        """Whether the plan's tariff says that nobody should be on it by that day."""
        ending = self.rules(plan, day).ending
        return bool(ending and ending.ended_from and ending.ended_from <= day)

    def terms_have_ended(self, plan: str, day: date) -> bool:
        """Whether the plan has ended, so that no term begins and leaving is free."""
        return self.edition >= 3 and self.has_ended(plan, day)

    def is_closed(self, plan: str, day: date) -> bool:
        """Whether the plan takes no signup or change on that day."""
        ending = self.rules(plan, day).ending
        closed = bool(ending and ending.closed_from and ending.closed_from <= day)
        return closed or self.has_ended(plan, day)

    def due_on(self, closed_on: date, days: int, more_holidays: tuple[str, ...] = ()) -> date:
        """The first working day that is `days` or more after `closed_on`."""
        asked = closed_on, days, more_holidays
        if (known := self._due.get(asked)) is not None:
            return known
        day, closed = closed_on + timedelta(days), (*_YEAR_END, *more_holidays)
        while day.weekday() >= _SATURDAY or day in self.holidays or f"{day:%m-%d}" in closed:
            day += DAY
        self._due[asked] = day
        return day

    def check_fits(self, tariff: Tariff) -> None:
        """Refuse a version that contradicts the plans already here."""
        if (versions := self.tariffs.get(tariff.id)) and versions[0].area != tariff.area:
            raise InvalidTariffError(
                Sentence("refused.other_area", plan=tariff.id, area=versions[0].area)
            )
        if tariff.fallback is None:
            return
        targets = self.tariffs.get(tariff.fallback.plan, [])
        if not targets or any(plan.area != tariff.area or plan.fallback for plan in targets):
            raise InvalidTariffError(Sentence("refused.no_fallback", plan=tariff.id))

    def _add(self, item: ReferenceItem) -> None:
        """Apply one item of the reference journal."""
        if isinstance(item, FuelPrices):
            self.sent_prices[item.id] = item
            self._use(item)
        elif isinstance(item, WaitingPrices):
            self.sent_prices[item.id], self.waiting[item.id] = item.prices, item
            self.price_status[item.id] = "waiting"
        elif isinstance(item, PricesVerdict):
            self._judge(item)
        elif isinstance(item, Edition):
            if item.number > EDITION:
                raise LifecycleError(
                    Sentence("refused.later_edition", edition=item.number, known=EDITION)
                )
            self.edition = item.number
        elif isinstance(item, GoLive):
            self.is_live = True
        elif isinstance(item, TariffWithdrawn):
            self._withdraw(item)
        elif isinstance(item, TariffVersion):
            self.sources[item.plan, item.in_force_from] = item
            versions = self.tariffs.get(item.plan, [])
            kept = [tariff for tariff in versions if tariff.in_force_from != item.in_force_from]
            kept.append(parse_tariff(item.text))
            self.tariffs[item.plan] = sorted(kept, key=lambda t: t.in_force_from, reverse=True)
        else:
            self.holidays = frozenset(day for day in self.holidays if day < item.since).union(
                item.days
            )

    def _withdraw(self, item: TariffWithdrawn) -> None:
        """Take a version out. A plan goes with its only version."""
        self.sources.pop((item.plan, item.in_force_from), None)
        versions = self.tariffs.pop(item.plan, [])
        if kept := [tariff for tariff in versions if tariff.in_force_from != item.in_force_from]:
            self.tariffs[item.plan] = kept

    def _use(self, prices: FuelPrices) -> None:
        """Make these the month's prices. If they omit the subsidy, they keep the month's."""
        if earlier := self.prices.get(prices.bill_month):
            self.price_status[earlier.id] = "replaced"
            if prices.subsidy_per_m3 is None:
                prices = replace(prices, subsidy_per_m3=earlier.subsidy_per_m3)
        self._used.setdefault(prices.bill_month, []).append(prices)
        self.prices[prices.bill_month] = prices
        self.price_status[prices.id] = "standing"

    def _judge(self, item: PricesVerdict) -> None:
        """Apply a verdict on prices. One that does not fit their status does nothing."""
        status = self.price_status.get(item.prices)
        if item.verdict == "taken_back":
            if status in ("standing", "replaced"):
                self._take_back(self.sent_prices[item.prices])
        elif waiting := self.waiting.pop(item.prices, None):
            self.price_status[item.prices] = "rejected"
            if item.verdict == "approved":
                self._use(waiting.prices)

    def _take_back(self, wrong: FuelPrices) -> None:
        """Use the month's other prices again, in their order."""
        del self.prices[wrong.bill_month]
        for prices in self._used.pop(wrong.bill_month):
            if prices.id != wrong.id:
                # Before edition 3, a row lost the subsidy that it had kept from the wrong one.
                self._use(prices if self.edition >= 3 else self.sent_prices[prices.id])
        self.price_status[wrong.id] = "taken_back"


@cache
def shipped_reference() -> Reference:
    """What a new store starts with, and what `simulate` uses."""
    tariffs = map(TariffVersion.of, shipped_tariffs())
    return Reference([Holidays.known_since(FIRST_DAY), *tariffs, Edition(EDITION)])
