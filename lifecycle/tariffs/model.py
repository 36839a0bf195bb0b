"""One dated version of one plan, as its TOML file states it."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct

from lifecycle.dates import is_day
from lifecycle.tariffs.rates import Discount, Rates
from lifecycle.tariffs.section import Count, Percent, Positive, Section, Words, check_amount

PlanId = Annotated[str, Meta(pattern="^[a-z0-9][a-z0-9-]{0,63}\\Z")]

_LINES = (
    "period|bill_month|prices|average|price_change|adjustment|proration|table|basic_charge|"
    "unit_price|volumetric_charge|charge|discount|revision|service_fee|clawback|termination_fee|"
    "term|fallback|tax|due|held"
)
LineName = Annotated[str, Meta(pattern=f"^({_LINES})(\\..+)?\\Z")]


class Periods(Section, frozen=True, kw_only=True):
    """Which period a reading day belongs to, and the bill month of one that no read closes."""

    reading_day: Literal["ends_period", "starts_period"]
    month_without_read: Literal["next_read", "last_day"]
    read_missed_after_days: Positive | None = None


class FuelAdjustment(Section, frozen=True, kw_only=True):
    """原料費調整: how the LNG and LPG averages move the unit price."""

    lng_weight: Decimal
    lpg_weight: Decimal
    base_price: Positive
    per_100_yen: Decimal
    round_inputs_to: Positive = 1
    round_average_to: Positive = 10
    cut_difference_to: Positive = 1
    cap: Positive | None = None
    notice_clause: Words | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("lng_weight", "lpg_weight", "per_100_yen"):
            check_amount(name, getattr(self, name), places=6)


class CycleProration(Section, frozen=True, kw_only=True, tag_field="method", tag="reading_cycle"):
    """Basic charge and table limits both shrink by days over the reading cycle."""

    regular_tolerance_days: Count
    plausible_cycle_days: tuple[Positive, Positive]


class FixedProration(Section, frozen=True, kw_only=True, tag_field="method", tag="fixed_month"):
    """Outside the two ranges of days, the basic charge is taken by days over `month_days`."""

    month_days: Positive
    whole_regular_days: tuple[Positive, Positive]
    whole_partial_days: tuple[Positive, Positive]
    table_by: Literal["monthly_usage", "actual_usage"]


class Suspension(Section, frozen=True, kw_only=True):
    """Days without supply come off the basic charge."""

    month_days: Positive


class Charge(Section, frozen=True, kw_only=True):
    """Where the basic and volumetric charges are cut to the yen."""

    cut_to_yen: Literal["each_part", "sum"]


class Share(Section, frozen=True, kw_only=True):
    """The plain `[discount]`: a whole percentage of every bill's gas charge."""

    percent: Percent


class Tax(Section, frozen=True, kw_only=True):
    """Consumption tax, and whether the gas prices include it. Fees always do."""

    percent: Percent
    prices: Literal["with_tax", "before_tax"] = "with_tax"

    @property
    def is_added(self) -> bool:
        return self.prices == "before_tax"


class Due(Section, frozen=True, kw_only=True):
    """支払期日: days after the closing day, put off past holidays."""

    days: Annotated[int, Meta(ge=0, le=365)]
    days_to_pay: Annotated[int, Meta(ge=0, le=365)] = 10
    more_holidays: Annotated[tuple[str, ...], Meta(max_length=20)] = ()  # MM-DD, in every year

    def __post_init__(self) -> None:
        super().__post_init__()
        for day in self.more_holidays:
            if not is_day(f"2024-{day}"):  # a leap year
                raise ValueError(f'more_holidays: write {day!r} as a month and day, like "12-29"')


class Holds(Section, frozen=True, kw_only=True):
    """The limits beyond which a bill is held, or gets an alert: a tariff file's `[holds]`.

    Usage is in m³, and money in yen. Beside each is the hold or alert that it sets.
    """

    longest_days: Positive  # long_period
    highest_usage: Positive  # high_usage, as are the next two
    jump_over_usage: Count
    jump_times: Positive
    # From edition 2. Journalled files lean on these defaults, so they never change.
    household_usage: Positive = 14  # expected in summer of a contract with no history
    # Each month's usage from January, where summer's is 100.
    season_percent: Annotated[tuple[Positive, ...], Meta(min_length=12, max_length=12)] = (
        300, 300, 270, 215, 170, 130, 110, 100, 100, 125, 175, 240,
    )  # fmt: skip
    unusual_percent: Positive = 150  # unusual_usage, as are the next two
    unusual_margin: Count = 25
    unusual_over_usage: Count = 80
    low_by_usage: Count = 60  # low_usage
    never_held_usage: Count = 100  # high_usage, as are the next three
    absurd_times: Positive = 10
    rollover_times: Positive = 4
    first_bill_usage: Positive = 2000
    stopped_periods: Positive = 3  # meter_stopped
    shortest_days: Count = 10  # short_period
    far_ahead_days: Positive = 120  # far_ahead, long_suspension
    usual_fee: Count = 5000  # unusual_fee
    overdue_after_announced_days: Count = 5  # read_overdue, as is the next
    overdue_after_read_days: Positive = 40
    # From edition 3.
    no_usage_expected: Positive = 10  # no_usage
    back_billed_over: Count = 30_000  # back_billed
    largest_credit: Count = 30_000  # doubtful_credit
    cooling_off_days: Count = 40  # late_cooling_off


class Revision(Section, frozen=True, kw_only=True):
    """How a period is priced when this version comes into force inside it."""

    split: Literal["by_days", "previous"]
    until: date | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.split == "previous") != (self.until is not None):
            raise ValueError('`until` goes with split = "previous", and only with it')


class Ending(Section, frozen=True, kw_only=True):
    """The days on which the plan closes to new contracts, and ends."""

    closed_from: date | None = None  # no signup or change to the plan
    ended_from: date | None = None  # nobody should be on it

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.closed_from or self.ended_from):
            raise ValueError("give `closed_from`, `ended_from` or both")


class TermRule(Section, frozen=True, kw_only=True):
    """契約期間: the day on which each term ends."""

    ends: Literal["day_before_anniversary", "march_31"]


class TerminationFee(Section, frozen=True, kw_only=True):
    """期中解約金, and when leaving is free of it."""

    amount: Count
    free_months: Annotated[int, Meta(ge=0, le=12)]
    free_reasons: tuple[Literal["relocation", "plan_withdrawn", "terminated_by_retailer"], ...]
    on_plan_change: bool


class FallbackRule(Section, frozen=True, kw_only=True):
    """The plan needs an electricity contract, and becomes `plan` without one."""

    plan: PlanId
    clawback: bool


class FeeKind(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    kind: Words
    name: Words
    amount: Count | None = None  # None: at cost, so the event states it


class ServiceFees(Section, frozen=True, kw_only=True):
    """The services that are charged for, beside the gas."""

    once_a_bill: bool
    kinds: tuple[FeeKind, ...]


class Citation(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The source of one line of an explanation. It has no bearing on any amount."""

    clause: Words | None = None
    tables: dict[str, Words] = {}  # a closer clause for each rate table, by its name
    assumes: tuple[str, ...] = ()  # the sections whose assumptions bear on the line
    word: Words | None = None  # what the document calls the figure


class Tariff(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One version of one plan: a whole tariff file."""

    format: Literal[1]
    id: PlanId
    name: Words
    area: Words
    document: Words
    in_force_from: date
    scope: Section
    rates: Rates
    periods: Periods
    adjustment: FuelAdjustment
    proration: CycleProration | FixedProration
    charge: Charge
    tax: Tax
    due: Due
    holds: Holds
    suspension: Suspension | None = None
    discount: Share | None = None
    discounts: Annotated[tuple[Discount, ...], Meta(max_length=100)] = ()
    term: TermRule | None = None
    termination_fee: TerminationFee | None = None
    prime_code: Section | None = None
    fallback: FallbackRule | None = None
    service_fees: ServiceFees | None = None
    revision: Revision | None = None
    ending: Ending | None = None
    lines: dict[LineName, Words | Citation] = {}

    def __post_init__(self) -> None:
        for name, entry in self.lines.items():
            for section in entry.assumes if isinstance(entry, Citation) else ():
                if section not in self.__struct_fields__:
                    raise ValueError(
                        f"lines.{name} assumes [{section}], and no section has that name"
                    )
        days = (self.ending.closed_from, self.ending.ended_from) if self.ending else ()
        until = self.revision.until if self.revision else None
        if any(day and day < self.in_force_from for day in (*days, until)):
            raise ValueError("a day in [revision] or [ending] is before `in_force_from`")
        if self.term is None and (self.termination_fee or self.prime_code):
            raise ValueError("[termination_fee] and [prime_code] need a [term]")
        if self.suspension and isinstance(self.proration, CycleProration):
            raise ValueError('[suspension] needs proration by method = "fixed_month"')
        if self.fallback and self.fallback.plan == self.id:
            raise ValueError("a plan cannot fall back to itself")

    @property
    def options(self) -> list[str]:
        """The options that a contract on this version can choose, in the file's order."""
        return list(dict.fromkeys(rule.option for rule in self.discounts if rule.option))

    def sections(self) -> dict[str, Section]:
        """The sections that a file has at most once, by name."""
        values = ((name, getattr(self, name)) for name in self.__struct_fields__)
        return {name: value for name, value in values if isinstance(value, Section)}
