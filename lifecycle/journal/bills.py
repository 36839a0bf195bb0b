"""A bill and its figures, in the form that the journal stores."""

import datetime as dt
from functools import cache
from hashlib import sha256

from msgspec import Struct

from lifecycle.alerts import HeldReason


class Stored(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """The base of all that is stored as an array: a new field goes last and has a default."""


class Charges(Stored, frozen=True):
    """The figures of an issued bill. Amounts are whole yen, except those named `_sen`."""

    tariff_version: dt.date
    table: str | None  # None on a bill that charges no gas
    prorated: bool
    basic_sen: int
    adjustment_sen: int
    subsidy_sen: int
    unit_price_sen: int
    discount: int
    gas_charge: int
    service_fees: int
    clawback: int
    termination_fee: int
    total: int
    tax_percent: int
    tax_included: int
    due_on: dt.date
    volumetric_sen: int | None = None  # None when it is the unit price times the usage
    season: str | None = None
    option: str | None = None
    discounts: tuple[tuple[str, int], ...] = ()  # name and yen; the rest of `discount` is unnamed
    tax_added: int | None = None  # None when the plan's prices include tax

    @classmethod
    def of_nothing(cls, tariff_version: dt.date, *, tax_percent: int, due_on: dt.date) -> "Charges":
        """Charges of 0 yen, on no rate table."""
        return cls(
            tariff_version=tariff_version,
            table=None,
            prorated=False,
            basic_sen=0,
            adjustment_sen=0,
            subsidy_sen=0,
            unit_price_sen=0,
            discount=0,
            gas_charge=0,
            service_fees=0,
            clawback=0,
            termination_fee=0,
            total=0,
            tax_percent=tax_percent,
            tax_included=0,
            due_on=due_on,
        )


class Credited(Stored, frozen=True):
    """What a credit gives back, why, and the event that said so."""

    event: str
    amount: int
    reason: str


class Doubt(Stored, frozen=True):
    """All that stands against a bill, and what a person needs in order to judge it."""

    reasons: tuple[HeldReason, ...]
    usual_usage: int | None = None
    total: int | None = None  # if it were issued
    billed_before: int | None = None  # what the old system charged for the days or m³ it takes


class Bill(Stored, frozen=True):
    """The bill for one period. It is issued when it has `charges`, and held otherwise."""

    start: dt.date
    end: dt.date
    days: int
    bill_month: str
    plan: str
    usage: int | None
    held_because: HeldReason | None
    charges: Charges | None
    previous_reading: int | None = None
    reading: int | None = None
    estimated: bool = False
    historical: bool = False
    doubt: Doubt | None = None  # with `charges`: issued before the check existed
    credit: Credited | None = None

    @property
    def held_for(self) -> tuple[HeldReason, ...]:
        """Every reason for the hold. Edition 1 recorded only the first."""
        if self.held_because is None:
            return ()
        return self.doubt.reasons if self.doubt else (self.held_because,)

    @property
    def name(self) -> str:
        """What tells this bill from the contract's others, through all its revisions."""
        if self.credit:  # a day can have several, in any order of arrival
            return f"{_digits(self.start)}C{sha256(self.credit.event.encode()).hexdigest()[:8]}"
        return bill_name(self.start, self.days)

    @property
    def total(self) -> int:
        return self.charges.total if self.charges else 0


def bill_name(start: dt.date, days: int) -> str:
    """A bill's name within its contract: its first day, with F for a bill of fees alone."""
    return _digits(start) if days else f"{_digits(start)}F"


@cache
def _digits(day: dt.date) -> str:
    return day.isoformat().replace("-", "")
