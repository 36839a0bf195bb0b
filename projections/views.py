"""The JSON shapes that readers see. Whole yen are integers; amounts with sen are decimal text."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from lifecycle.decisions import HeldReason, StayCause


class View(Struct, frozen=True, gc=False):
    pass


class PlanView(View, frozen=True):
    plan: str
    start: dt.date
    cause: StayCause


class TermView(View, frozen=True):
    plan: str
    start: dt.date
    end: dt.date
    fee_free_from: dt.date | None


class BillView(View, frozen=True):
    """A held bill has no field after `held_because`."""

    id: str
    contract: str
    start: dt.date
    end: dt.date
    days: int
    bill_month: str
    plan: str
    usage: int | None
    status: Literal["issued", "held"]
    held_because: HeldReason | None
    revision: int | UnsetType = UNSET
    tariff_version: dt.date | UnsetType = UNSET
    table: str | UnsetType | None = UNSET
    prorated: bool | UnsetType = UNSET
    basic_charge: Decimal | UnsetType = UNSET
    adjustment_per_m3: Decimal | UnsetType = UNSET
    subsidy_per_m3: Decimal | UnsetType = UNSET
    unit_price: Decimal | UnsetType = UNSET
    discount: int | UnsetType = UNSET
    gas_charge: int | UnsetType = UNSET
    service_fees: int | UnsetType = UNSET
    clawback: int | UnsetType = UNSET
    termination_fee: int | UnsetType = UNSET
    total: int | UnsetType = UNSET
    tax_percent: int | UnsetType = UNSET
    tax_included: int | UnsetType = UNSET
    due_on: dt.date | UnsetType = UNSET


class TerminationView(View, frozen=True):
    contract: str
    plan: str
    date: dt.date
    reason: str
    fee: int
    waived_because: str | None
    fee_free_from: dt.date | None


class PrimeCodeView(View, frozen=True):
    contract: str
    plan: str
    term_start: dt.date
    status: Literal["owed", "issued", "flagged", "written_off"]
    ref: str | None


class FallbackView(View, frozen=True):
    contract: str
    from_plan: str
    to_plan: str
    confirmed_on: dt.date
    effective_on: dt.date


class ProblemView(View, frozen=True):
    contract: str
    event: str
    date: dt.date
    code: str
    message: str


class ParkedView(View, frozen=True):
    contract: str
    error: str


class ContractView(View, frozen=True):
    contract: str
    status: Literal["pending", "active", "ended"]
    plan: str | None
    customer: str | None
    supply_point: str | None
    parked: str | None
    plans: list[PlanView]
    terms: list[TermView]
    bills: list[BillView]
    termination: TerminationView | None
    prime_codes: list[PrimeCodeView]
    fallbacks: list[FallbackView]
    problems: list[ProblemView]


class NoticeView(View, frozen=True, omit_defaults=True):
    """A renewed term, for one contract; or a month's adjustment, for everyone on a plan."""

    kind: Literal["term_renewed", "fuel_adjustment"]
    plan: str
    month: str
    contract: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    lng: int | None = None
    lpg: int | None = None
    adjustment_per_m3: Decimal | None = None
    subsidy_per_m3: Decimal | None = None
    clause: str | None = None


class TotalsView(View, frozen=True):
    """The bills that stand for a month and plan, and the corrections that brought them there."""

    bill_month: str
    plan: str
    bills: int
    held: int
    usage: int
    gas_charge: int
    service_fees: int
    clawback: int
    termination_fee: int
    total: int
    tax_included: int
    corrections: int
    corrections_total: int
