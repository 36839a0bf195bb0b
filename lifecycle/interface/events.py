"""What a CRM can tell us. The field names are the public interface and the stored form."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from lifecycle.alerts import ConfirmableReason
from lifecycle.interface.limits import MONTH_PATTERN
from lifecycle.interface.pydantic_hooks import KnownToPydantic

MAX_READING = 99_999_999

OPERATOR = "operator"  # the `source` of an event that a person entered

Name = Annotated[str, Meta(min_length=1, max_length=128)]
Text = Annotated[str, Meta(max_length=2000)]
Reading = Annotated[int, Meta(ge=0, le=MAX_READING, description="Whole m³ on the dial")]
Month = Annotated[str, Meta(pattern=MONTH_PATTERN, max_length=7)]
SupplyPoint = Annotated[str, Meta(pattern="^[0-9]{17}$", max_length=17)]
YenPerTonne = Annotated[int, Meta(ge=1, le=10_000_000, description="Whole yen per tonne")]
CreditYen = Annotated[int, Meta(ge=1, le=1_000_000_000, description="Whole yen, tax included")]
CreditReason = Annotated[str, Meta(min_length=1, max_length=2000, description="For the customer")]
MoveOutReason = Literal[
    "relocation",
    "cancellation",
    "switch",
    "terminated_by_retailer",
    "plan_withdrawn",
    "cooling_off",
]


class _Event(
    KnownToPydantic,
    Struct,
    frozen=True,
    kw_only=True,
    forbid_unknown_fields=True,
    omit_defaults=True,
    tag_field="type",
    gc=False,
):
    id: Name
    source: Name | None = None
    note: Text | None = None

    @property
    def type(self) -> str:
        return str(self.__struct_config__.tag)


class _ContractEvent(_Event, frozen=True, kw_only=True):
    contract: Name
    date: dt.date


class Signup(_ContractEvent, frozen=True, kw_only=True, tag="signup"):
    """Supply starts on `date`."""

    plan: Name
    opening: Literal["move_in", "switch"]
    reading: Reading | None = None
    customer: Name | None = None
    supply_point: SupplyPoint | None = None
    electricity_contract_id: Name | None = None
    previous_read_on: dt.date | None = None
    next_read_on: dt.date | None = None
    meter_digits: Annotated[int, Meta(ge=1, le=8)] | None = None
    term_started_on: dt.date | None = None
    expected_usage: (
        Annotated[int, Meta(ge=0, le=1_000_000, description="The usual m³ a month")] | None
    ) = None
    billed_through: dt.date | None = None
    option: Name | None = None


class MeterRead(_ContractEvent, frozen=True, kw_only=True, tag="meter_read"):
    """The regular reading (定例検針) of `date`."""

    reading: Reading
    bill_month: Month | None = None
    next_read_on: dt.date | None = None
    confirmed: bool | None = None
    estimated: bool | None = None
    delayed_by_retailer: bool | None = None


class PlanChange(_ContractEvent, frozen=True, kw_only=True, tag="plan_change"):
    """Another plan: from `date` with a reading, otherwise from the next regular read."""

    plan: Name
    reading: Reading | None = None
    electricity_contract_id: Name | None = None
    next_read_on: dt.date | None = None
    confirmed: bool | None = None
    option: Name | None = None


class OptionChange(_ContractEvent, frozen=True, kw_only=True, tag="option_change"):
    """Another of the plan's options, or none, from the next regular read."""

    option: Name | None = None


class MoveOut(_ContractEvent, frozen=True, kw_only=True, tag="move_out"):
    """The contract ends on `date` (消滅日), for any reason."""

    reason: MoveOutReason
    reading: Reading | None = None
    waive_fee: Annotated[str, Meta(min_length=1, max_length=2000)] | None = None
    next_read_on: dt.date | None = None
    confirmed: bool | None = None


class SPlanConditionLost(_ContractEvent, frozen=True, kw_only=True, tag="s_plan_condition_lost"):
    """On `date` the retailer confirmed that the electricity contract is gone."""

    electricity_never_supplied: bool | None = None


class Renewal(_ContractEvent, frozen=True, kw_only=True, tag="renewal"):
    """A new term starts on `date`."""


class MeterExchange(_ContractEvent, frozen=True, kw_only=True, tag="meter_exchange"):
    """The meter was replaced on `date`."""

    old_reading: Reading
    new_reading: Reading


class SupplySuspension(_ContractEvent, frozen=True, kw_only=True, tag="supply_suspension"):
    """Supply stopped on `date` and came back on `resumed_on`."""

    resumed_on: dt.date


class ServiceFee(_ContractEvent, frozen=True, kw_only=True, tag="service_fee"):
    """A chargeable service was given on `date`. The tariff lists the kinds."""

    kind: Name
    amount: Annotated[int, Meta(ge=0, le=1_000_000, description="Whole yen")] | None = None


class Credit(_ContractEvent, frozen=True, kw_only=True, tag="credit"):
    """Money is given back (値引き), on a bill of its own in the month of `date`.

    `period_start` and `period_end` are the days of supply that its statement says it is for.
    `first_billed` is what they came to before a back-bill that the credit forgoes.
    """

    amount: CreditYen
    reason: CreditReason
    period_start: dt.date | None = None
    period_end: dt.date | None = None
    first_billed: Annotated[int, Meta(ge=0, le=10**12, description="Whole yen")] | None = None


class Takeover(_ContractEvent, frozen=True, kw_only=True, tag="takeover"):
    """The periods from `period_start` to `period_end` are billed here, and not by the old system.

    `amount` is what that system charged for them, and is given back on `date`.
    """

    period_start: dt.date
    period_end: dt.date
    amount: Annotated[int, Meta(ge=0, le=1_000_000_000, description="Whole yen")]
    termination_fee: (
        Annotated[int, Meta(ge=0, le=10_000_000, description="The untaxed part of `amount`")] | None
    ) = None
    confirmed: bool | None = None


class Retraction(_ContractEvent, frozen=True, kw_only=True, tag="retraction"):
    """The event `retracts` of this contract no longer counts."""

    retracts: Name


class Confirmation(_ContractEvent, frozen=True, kw_only=True, tag="confirmation"):
    """A person has checked the bill or credit of `confirms`: for `reasons`, or else for all."""

    confirms: Name
    reasons: Annotated[tuple[ConfirmableReason, ...], Meta(min_length=1, max_length=16)] | None = (
        None
    )


class FuelPrices(_Event, frozen=True, kw_only=True, tag="fuel_prices"):
    """The LNG and LPG averages, and the government subsidy, for one bill month."""

    bill_month: Month
    lng: YenPerTonne
    lpg: YenPerTonne
    subsidy_per_m3: Decimal | None = None
    confirmed: bool | None = None


ContractEvent = (
    Signup
    | MeterRead
    | PlanChange
    | OptionChange
    | MoveOut
    | SPlanConditionLost
    | Renewal
    | MeterExchange
    | SupplySuspension
    | ServiceFee
    | Credit
    | Takeover
    | Retraction
    | Confirmation
)
Event = ContractEvent | FuelPrices

EVENT_TYPES: dict[str, type[Event]] = {
    str(struct.__struct_config__.tag): struct for struct in get_args(Event)
}
