"""Reference data: the tariffs, fuel prices and holidays that every contract shares."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import cache
from hashlib import sha256

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.errors import InvalidTariffError
from lifecycle.events import FuelPrices
from lifecycle.limits import FIRST_DAY, LAST_DAY
from lifecycle.tariffs.loading import parse_tariff, shipped_tariffs
from lifecycle.tariffs.model import Tariff

_YEAR_END = {(12, 31), (1, 1), (1, 2), (1, 3)}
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
        tariff = parse_tariff(text, name)
        return cls(tariff.id, tariff.in_force_from, sha256(text.encode()).hexdigest(), text, note)

    @property
    def id(self) -> str:
        return f"tariff:{self.plan}:{self.in_force_from}:{self.digest[:12]}"


class Holidays(Struct, frozen=True, tag_field="type", tag="holidays"):
    """The national holidays from `since` on. Recorded, so a library upgrade moves no due date."""

    since: date
    days: tuple[date, ...]

    @classmethod
    def known_since(cls, since: date) -> "Holidays":
        import holidays  # slow to load, and needed only here

        days = holidays.country_holidays("JP", years=range(since.year, LAST_DAY.year + 1))
        return cls(since, tuple(sorted(day for day in days if day >= since)))

    @property
    def id(self) -> str:
        return f"holidays:{self.since}"


ReferenceItem = FuelPrices | TariffVersion | Holidays


class Reference:
    """Reference data as it stood after its first `version` items."""

    def __init__(self, items: Iterable[ReferenceItem] = ()) -> None:
        self.items: Sequence[ReferenceItem] = tuple(items)
        self.version = len(self.items)
        self.prices: dict[str, FuelPrices] = {}
        self.tariffs: dict[str, list[Tariff]] = {}  # each plan's versions, newest first
        self.sources: dict[tuple[str, date], TariffVersion] = {}
        self.holidays: frozenset[date] = frozenset()
        self._due: dict[tuple[date, int], date] = {}
        self._earlier: dict[int, Reference] = {}
        for item in self.items:
            self._add(item)

    def plus(self, items: Iterable[ReferenceItem]) -> "Reference":
        return Reference((*self.items, *items))

    def at(self, version: int) -> "Reference":
        if version >= self.version:
            return self
        if version not in self._earlier:
            self._earlier[version] = Reference(self.items[:version])
        return self._earlier[version]

    def in_force(self, plan: str, day: date) -> Tariff | None:
        for tariff in self.tariffs.get(plan, ()):
            if tariff.in_force_from <= day:
                return tariff
        return None

    def rules(self, plan: str, day: date) -> Tariff:
        """Before a plan is in force nothing is priced, but its first version shapes periods."""
        return self.in_force(plan, day) or self.tariffs[plan][-1]

    def due_on(self, closed_on: date, days: int) -> date:
        if (known := self._due.get((closed_on, days))) is not None:
            return known
        day = closed_on + timedelta(days)
        while (
            day.weekday() >= _SATURDAY or day in self.holidays or (day.month, day.day) in _YEAR_END
        ):
            day += DAY
        self._due[closed_on, days] = day
        return day

    def check_fits(self, tariff: Tariff) -> None:
        """Refuse a version that contradicts the plans already here."""
        if (versions := self.tariffs.get(tariff.id)) and versions[0].area != tariff.area:
            raise InvalidTariffError(f"{tariff.id}: the plan's area is {versions[0].area}")
        if tariff.fallback is None:
            return
        targets = self.tariffs.get(tariff.fallback.plan, [])
        if not targets or any(plan.area != tariff.area or plan.fallback for plan in targets):
            raise InvalidTariffError(
                f"{tariff.id}: fallback.plan must be a published plan of the same area "
                "with no fallback of its own"
            )

    def _add(self, item: ReferenceItem) -> None:
        if isinstance(item, FuelPrices):
            earlier = self.prices.get(item.bill_month)
            if earlier and item.subsidy_per_m3 is None:
                item = replace(item, subsidy_per_m3=earlier.subsidy_per_m3)
            self.prices[item.bill_month] = item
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


@cache
def shipped_reference() -> Reference:
    """What a new store starts with, and what `simulate` uses."""
    return Reference([Holidays.known_since(FIRST_DAY), *map(TariffVersion.of, shipped_tariffs())])
