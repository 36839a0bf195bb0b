"""What the rules carry from one day to the next, and what they give out on the way."""

from collections.abc import Sequence
from datetime import date

from msgspec import Struct, field

from lifecycle.alerts import AlertCode, HeldReason
from lifecycle.dates import month_of
from lifecycle.interface.events import ContractEvent
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import (
    Alert,
    CodeWait,
    Fallback,
    OldBills,
    Problem,
    ProblemCode,
    Stay,
    Term,
    Termination,
)
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import (
    ChosenOption,
    Clawback,
    CycleEnd,
    Exchange,
    Fee,
    FirstDiscounted,
    Outage,
    Period,
    Shared,
)
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence


class NeedsHistoryError(Exception):
    """The step reaches behind the snapshot, so the contract must be folded from its start."""


class Loss(Struct, frozen=True, array_like=True, gc=False):
    """A confirmed loss of the S plan's condition that has not yet taken effect."""

    event: str
    on: date
    never_supplied_by: str | None  # the event that said no electricity was ever supplied
    to_plan: str
    to_options: tuple[str, ...]  # those that `to_plan` has, and so survive the fallback


class WaitingOption(Struct, frozen=True, array_like=True, gc=False):
    """The option, or none, that was asked for on `on` and applies after the next read."""

    option: ChosenOption | None
    on: date


class WaitingChange(Struct, frozen=True, array_like=True, gc=False):
    """A plan change that was asked for on `on` and applies after the next read."""

    event: str
    plan: str
    on: date
    option: WaitingOption
    loss: Loss | None = None


class Supply(Struct, array_like=True, omit_defaults=True, gc=False):
    """A signed-up contract between two days. Its size does not grow with the history."""

    stay: Stay
    customer: str | None
    supply_point: str | None
    electricity: bool
    period_start: date
    opened_regularly: bool
    meter_digits: int | None
    first_day: date
    opening_reading: int | None = None
    reading: int | None = None
    usage: int | None = 0  # of the open period; None when its opening reading is unknown
    readings: list[str] = field(default_factory=list)
    last_read: CycleEnd | None = None
    last_bill_month: str | None = None
    next_read_on: date | None = None
    waiting: WaitingChange | None = None
    loss: Loss | None = None
    unclaimed_stay: date | None = None  # a finished S stay that a late report could claw back
    clawbacks: tuple[Clawback, ...] = ()
    fees: tuple[Fee, ...] = ()
    outages: tuple[Outage, ...] = ()
    term: Term | None = None
    code_runs_to: date | None = None
    last_day: date | None = None  # set once the contract has ended
    largest_usage: int | None = None
    period_reading: int | None = None  # on which the open period began
    monthly_usage: list[int] | None = None  # m³ in 30 days, by calendar month; 0 where unknown
    expected_usage: int | None = None
    billed_through: date | None = None
    still_periods: int = 0  # in a row, of 0 m³
    meter_stopped: bool = False
    estimates: int = 0  # periods closed by an estimate since the last real reading
    estimated_usage: int = 0  # their m³ since that reading
    rolled_over: bool = False  # this and the next two are of the open period
    exchange: Exchange | None = None
    shared: Shared | None = None
    option: ChosenOption | None = None
    waiting_option: WaitingOption | None = None  # on the current plan
    discounts_since: tuple[FirstDiscounted, ...] = ()
    taken_over: tuple[tuple[date, date], ...] = ()  # days of the history that are billed here
    idle: bool = False  # the last period had no usage
    credit_waits: bool = False  # a credit is held that further bills would release

    @property
    def option_name(self) -> str | None:
        return self.option.name if self.option else None

    @property
    def turn(self) -> int:
        """The m³ at which the dial is back at 0; 0 if that is not known."""
        turn: int = 10**self.meter_digits if self.meter_digits else 0
        return turn

    def is_history(self, day: date) -> bool:
        """Whether another system answers for that day."""
        return self.billed_through is not None and day <= self.billed_through

    def is_billed_elsewhere(self, start: date, end: date) -> bool:
        """Whether a period is historical: it ends in the history, and is not taken over."""
        if self.billed_through is None or end > self.billed_through:
            return False
        return not any(first <= end and start <= last for first, last in self.taken_over)

    def period_of_no_days(self, day: date) -> Period:
        """The period of a bill that charges no gas: one of fees alone, or a credit."""
        return Period(
            plan=self.stay.plan,
            stay_start=self.stay.start,
            start=day,
            end=day,
            days=0,
            closed_on=day,
            bill_month=month_of(day),
            regular=False,
            usage=0,
            events=[],
        )


class ClawedBill(Struct, frozen=True):
    """One S bill beside its price on the plain plan. `plain` is None while either is missing."""

    clawback: Clawback
    bill: Bill
    charged: GasCharge | None
    plain: GasCharge | None
    yen: int


class Priced(Struct, frozen=True, gc=False):
    """A bill with its working."""

    period: Period
    bill: Bill
    gas: GasCharge | None = None
    fees: tuple[Fee, ...] = ()
    clawed: tuple[ClawedBill, ...] = ()
    if_issued: "Priced | None" = None  # of a held bill that lacks nothing


class Outcome(Struct, gc=False):
    """All that a fold decided; for a fold resumed from a snapshot, only what is new."""

    reference: Reference  # on which it was priced
    resumed: bool = False
    supply: Supply | None = None
    stays: list[Stay] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    code_terms: list[Term] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)
    priced: list[Priced] = field(default_factory=list)
    fallbacks: list[Fallback] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    termination: Termination | None = None
    grounds: dict[str, tuple[str, ...]] = field(default_factory=dict)  # row key -> event ids
    alerts: list[Alert] = field(default_factory=list)
    code_waits: dict[date, CodeWait] = field(default_factory=dict)  # by the term's start
    confirmed_for: dict[str, tuple[HeldReason, ...]] = field(default_factory=dict)  # by event id
    events: Sequence[ContractEvent] = ()  # all of them, if it is a whole fold
    old_bills: OldBills | None = None
    credits: list[Priced] = field(default_factory=list)  # as if issued; they end `priced`
    cooled_off: bool = False

    def refuse(self, event: ContractEvent, code: ProblemCode, message: Sentence) -> None:
        """List an event as one that cannot apply. The journal keeps the message in English."""
        self.problems.append(Problem(event.id, event.date, code, str(message)))

    def conflict(self, event: ContractEvent, standing: ContractEvent) -> None:
        """List an event that contradicts one that was recorded first."""
        message = Sentence("stored.problem.conflict", event=standing.id)
        self.refuse(event, "conflict", message)

    def need_history(self) -> None:
        """Raise NeedsHistoryError unless this is a fold of the whole history."""
        if self.resumed:
            raise NeedsHistoryError


class Run(Struct, gc=False):
    """One fold under way: the supply so far, what has been decided, and the reference data."""

    supply: Supply
    outcome: Outcome
    reference: Reference

    def tariff(self, day: date) -> Tariff:
        """The current plan's version for a day."""
        return self.reference.rules(self.supply.stay.plan, day)

    def alert(
        self, event: ContractEvent, code: AlertCode, found: int, expected: int | None = None
    ) -> None:
        """Raise an alert about an event, unless another system answers for its day."""
        if not self.supply.is_history(event.date):
            alert = Alert(code, event.date, event=event.id, found=found, expected=expected)
            self.outcome.alerts.append(alert)
            self.outcome.grounds[alert.key] = (event.id,)
