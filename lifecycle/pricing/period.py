"""A closed billing period: everything that its bill depends on, apart from reference data."""

from datetime import date
from typing import Literal

from msgspec import Struct

ReadingFault = Literal["awaiting_reading", "reading_decreased"]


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


class Period(Struct, gc=False):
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
    termination_fee: int = 0
