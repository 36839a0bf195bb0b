"""The items of the reference journal: tariffs, holidays, the edition, verdicts on prices."""

from datetime import date
from hashlib import sha256
from typing import Literal

from msgspec import Struct

from lifecycle.interface.events import FuelPrices
from lifecycle.interface.limits import LAST_DAY
from lifecycle.tariffs.loading import parse_tariff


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
