"""The JSON shapes that readers see. Whole yen are integers; amounts with sen are decimal text."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from lifecycle.alerts import HeldReason
from lifecycle.journal.decisions import CodeWait, StayCause


class View(Struct, frozen=True, gc=False):
    """The base of every shape that is shown as JSON."""


class PlanView(View, frozen=True):
    plan: str
    start: dt.date
    cause: StayCause


class TermView(View, frozen=True):
    plan: str
    start: dt.date
    end: dt.date
    fee_free_from: dt.date | None


class DiscountView(View, frozen=True):
    name: str
    amount: int


class BillView(View, frozen=True):
    """One bill, issued or held.

    A held bill has no amounts, and only it has `usual_usage` to `billed_before`.
    `tax_added` is null unless the plan's prices are before tax. `gas_charge` includes it.
    Only a credit has `credit_reason` and, once issued, `credit`, which is negative.
    """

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
    volumetric_charge: Decimal | UnsetType | None = UNSET
    previous_reading: int | None = None
    reading: int | None = None
    estimated: bool = False
    historical: bool = False
    held_for: tuple[HeldReason, ...] = ()
    usual_usage: int | UnsetType | None = UNSET
    total_if_issued: int | UnsetType | None = UNSET
    billed_before: int | UnsetType | None = UNSET
    season: str | UnsetType | None = UNSET
    option: str | UnsetType | None = UNSET
    discounts: tuple[DiscountView, ...] | UnsetType = UNSET
    tax_added: int | UnsetType | None = UNSET
    credit: int | UnsetType = UNSET
    credit_reason: str | UnsetType = UNSET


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
    waits_for: CodeWait | None = None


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


class AlertView(View, frozen=True):
    """Something that a person should look at. `key` names it when acknowledging."""

    contract: str
    key: str
    code: str
    message: str
    date: dt.date
    bill: str | None = None
    event: str | None = None
    found: int | None = None
    expected: int | None = None
    other_contract: str | None = None


class ParkedView(View, frozen=True):
    contract: str
    error: str


class PendingView(View, frozen=True):
    """A plan that starts when the next regular read, expected on `expected_on`, is taken."""

    plan: str
    cause: Literal["plan_change", "fallback"]
    asked_on: dt.date
    expected_on: dt.date


class PendingOptionView(View, frozen=True):
    """The option after the next regular read. It is null when the current one ends."""

    option: str | None
    asked_on: dt.date
    expected_on: dt.date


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
    alerts: list[AlertView] = []
    option: str | None = None
    pending: PendingView | None = None
    pending_option: PendingOptionView | None = None


class NoticeView(View, frozen=True, omit_defaults=True):
    """A notice for one contract, or for everyone on a plan. It takes effect on `start`."""

    kind: Literal[
        "term_renewed", "fuel_adjustment", "renewal_coming", "tariff_revision", "plan_ending"
    ]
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
    supply_point: str | None = None
    fee_free_from: dt.date | None = None
    unit_prices: dict[str, Decimal] | None = None  # by rate table, adjusted and subsidised
    season: str | None = None
    before_tax: bool = False  # the prices are


class TotalsView(View, frozen=True):
    """The bills that stand for a month and plan, and the corrections that brought them there.

    A closed month also has its total as closed, and the adjustments since.
    """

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
    credit: int  # negative; it is part of `total`
    closed_total: int | UnsetType = UNSET
    adjustments_total: int | UnsetType = UNSET
