"""Reference data: the tariffs, fuel prices and holidays that every contract shares."""

from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date, timedelta
from functools import cache
from hashlib import sha256
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.errors import InvalidTariffError, LifecycleError
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.limits import FIRST_DAY, LAST_DAY
from lifecycle.tariffs.loading import parse_tariff, shipped_tariffs
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence

EDITION = 3  # of the rules in this package. A store that has journalled none is on 1

_YEAR_END = ("12-31", "01-01", "01-02", "01-03")
_SATURDAY = 5


class TariffVersion(Struct, frozen=True, tag_field="type", tag="tariff_version"):
    """A tariff file, word for word. A later one for the same plan and day replaces it."""

    plan: str
    in_force_from: date
    digest: str
    text: str
    note: str | None = None

    @classmethod
    def of(cls, text: str, name: str = "tariff", note: str | None = None) -> "TariffVersion":
        """Make a version from a file's text. Raises InvalidTariffError, which cites `name`."""
        tariff = parse_tariff(text, name)
        return cls(tariff.id, tariff.in_force_from, sha256(text.encode()).hexdigest(), text, note)

    @property
    def id(self) -> str:
        return f"tariff:{self.plan}:{self.in_force_from}:{self.digest[:12]}"


class TariffWithdrawn(Struct, frozen=True, tag_field="type", tag="tariff_withdrawn"):
    """A plan has no version of this day any more. `digest` is that of the one taken back."""

    plan: str
    in_force_from: date
    digest: str
    note: str | None = None

    @property
    def id(self) -> str:
        return f"withdrawn:{self.plan}:{self.in_force_from}:{self.digest[:12]}"


class GoLive(Struct, frozen=True, tag_field="type", tag="go_live"):
    """The history is complete: from here on, the old system is not taken to have billed more."""

    note: str | None = None

    @property
    def id(self) -> str:
        return "go-live"


class Holidays(Struct, frozen=True, tag_field="type", tag="holidays"):
    """The national holidays from `since` on. Recorded, so a library upgrade moves no due date."""

    since: date
    days: tuple[date, ...]

    @classmethod
    def known_since(cls, since: date) -> "Holidays":
        """The holidays that the installed library knows, from a day on."""
        import holidays  # slow to load, and needed only here

        days = holidays.country_holidays("JP", years=range(since.year, LAST_DAY.year + 1))
        return cls(since, tuple(sorted(day for day in days if day >= since)))

    @property
    def id(self) -> str:
        return f"holidays:{self.since}"


class Edition(Struct, frozen=True, tag_field="type", tag="edition"):
    """From here on, contracts are decided by this edition of the rules."""

    number: int
    note: str | None = None

    @property
    def id(self) -> str:
        return f"edition:{self.number}"


PriceDoubtCode = Literal[
    "out_of_range", "large_step", "swapped", "high_subsidy", "many_corrections", "closed_month"
]


class PriceDoubt(Struct, frozen=True, omit_defaults=True):
    """Why fuel prices wait: `field` is `found`, against the limit or `month`'s `expected`."""

    code: PriceDoubtCode
    message: str
    field: str | None = None
    found: int | None = None
    expected: int | None = None
    month: str | None = None


class WaitingPrices(Struct, frozen=True, tag_field="type", tag="waiting_prices"):
    """Doubtful fuel prices: stored, but unused until they are approved."""

    prices: FuelPrices
    doubts: tuple[PriceDoubt, ...]

    @property
    def id(self) -> str:
        return self.prices.id


class PricesVerdict(Struct, frozen=True, tag_field="type", tag="prices_verdict"):
    """A decision on fuel prices: to approve or reject those that wait, or take back used ones."""

    prices: str  # their id
    bill_month: str
    verdict: Literal["approved", "rejected", "taken_back"]
    note: str | None = None

    @property
    def id(self) -> str:
        return f"{self.verdict}:{self.prices}"


ReferenceItem = (
    FuelPrices
    | TariffVersion
    | TariffWithdrawn
    | Holidays
    | Edition
    | GoLive
    | WaitingPrices
    | PricesVerdict
)
PriceStatus = Literal["standing", "replaced", "waiting", "rejected", "taken_back"]


def repriced_month(item: ReferenceItem) -> tuple[str, str] | None:
    """The bill month whose prices an item changes, and the id to name as the cause."""
    if isinstance(item, FuelPrices):
        return item.bill_month, item.id
    if isinstance(item, PricesVerdict) and item.verdict != "rejected":
        return item.bill_month, item.prices if item.verdict == "approved" else item.id
    return None


def is_about_prices(item: ReferenceItem) -> bool:
    """Whether an item concerns only fuel prices, and so at most one month's bills."""
    return isinstance(item, FuelPrices | WaitingPrices | PricesVerdict)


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
