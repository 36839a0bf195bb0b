"""A closed billing period: everything that its bill depends on, apart from reference data."""

from datetime import date
from typing import Literal

from msgspec import Struct

from lifecycle.alerts import HeldReason

ReadingFault = Literal["awaiting_reading", "reading_decreased"]
PASSED_BY_FLAG = ("long_period", "high_usage")  # by `confirmed: true`


class Fee(Struct, frozen=True, array_like=True, gc=False):
    """A service fee, priced by the plan of its own day."""

    event: str
    kind: str
    date: date
    plan: str
    amount: int
    once_a_bill: bool


class Outage(Struct, frozen=True, array_like=True, gc=False):
    """Suspended days, both ends included."""

    event: str
    first: date
    last: date


class CycleEnd(Struct, frozen=True, array_like=True, gc=False):
    """One end of a reading cycle: a day that was read, or one only announced."""

    on: date
    announced: bool


class Clawback(Struct, frozen=True, array_like=True, gc=False):
    """The stay on an S plan whose discount is owed back, and the event that said so."""

    stay_start: date
    event: str


class Exchange(Struct, frozen=True, array_like=True, gc=False):
    """A meter exchange: the last reading of the old meter, and the first of the new."""

    on: date
    old_reading: int
    new_reading: int


class Shared(Struct, frozen=True, array_like=True, gc=False):
    """Usage shared equally among periods, after the real reading `event` undercut an estimate."""

    event: str
    usage: int
    periods: int


class ChosenOption(Struct, frozen=True, array_like=True, gc=False):
    """The option that picks a contract's discounts, and the event that chose it."""

    name: str
    event: str


class FirstDiscounted(Struct, frozen=True, array_like=True, gc=False):
    """The bill month in which a contract first had one of a plan's discounts."""

    plan: str
    discount: str
    month: str


class Expected(Struct, frozen=True, gc=False):
    """The m³ to expect of a period, and the least that its own history suggests."""

    usage: int
    least: int
    basis: Literal["last_year", "last_bill", "signup", "household"]

    @property
    def is_own(self) -> bool:
        """Whether it comes from this contract's own bills."""
        return self.basis in ("last_year", "last_bill")


class Period(Struct, gc=False):
    """算定期間: the days of one bill, with the gas used and all else that rides on it."""

    plan: str
    stay_start: date
    start: date
    end: date
    days: int  # 0 on a bill of fees alone
    closed_on: date
    bill_month: str
    regular: bool
    usage: int | None
    events: list[str]  # those whose readings give the usage, in order
    fault: ReadingFault | None = None
    confirmed: bool = False
    cycle_from: CycleEnd | None = None
    cycle_to: CycleEnd | None = None
    outages: tuple[Outage, ...] = ()
    fees: tuple[Fee, ...] = ()
    clawbacks: tuple[Clawback, ...] = ()
    previous_reading: int | None = None
    reading: int | None = None
    read: bool = False  # a regular read closed it
    month_before: str | None = None  # the bill month of the last regular read
    missed_reads: int = 0  # each makes the bill month one later
    rolled_over: bool = False
    exchange: Exchange | None = None  # the last one
    shared: Shared | None = None
    historical: bool = False
    termination_fee: int = 0
    estimated: bool = False
    estimated_usage: int = 0  # the part of `usage` that was first estimated
    confirmed_for: tuple[HeldReason, ...] = ()
    expected: Expected | None = None
    doubts: tuple[HeldReason, ...] = ()  # those that no confirmation has passed
    delayed_by_retailer: bool = False
    option: ChosenOption | None = None
    discounts_since: tuple[FirstDiscounted, ...] = ()

    def passes(self, reason: HeldReason) -> bool:
        """Whether the bill goes out despite this doubt: it was confirmed, or is historical."""
        by_flag = self.confirmed and reason in PASSED_BY_FLAG
        return by_flag or self.historical or reason in self.confirmed_for
