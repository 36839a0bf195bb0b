"""The events that an operator can enter by hand. Each entry is a change."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Literal, get_args

import msgspec
from msgspec.structs import replace

from handlers import clock
from handlers.usecases.changes.change import Form, Plan
from handlers.usecases.changes.signature import Signature
from handlers.usecases.entries.crediting import CreditEntry
from handlers.usecases.entries.entering import (
    ContractEntry,
    Entered,
    ManualEntry,
    WithReading,
    correctable_readings,
    option_choices,
)
from lifecycle.dates import month_of, shift_month
from lifecycle.errors import NotFoundError, RefusedError, refusal
from lifecycle.interface.events import (
    OPERATOR,
    Event,
    FuelPrices,
    MeterRead,
    Month,
    MoveOutReason,
    Name,
    Reading,
    Retraction,
    SupplyPoint,
    Text,
    YenPerTonne,
)
from lifecycle.rules.prices import omitted_subsidy
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.upcoming import upcoming
from projections.history.known_history import KnownHistory, load_past, load_pasts
from projections.history.quotes import quote
from projections.reference.prices import get_prices


class PricesEntry(ManualEntry, frozen=True, tag="fuel_prices"):
    """A bill month's fuel prices."""

    bill_month: Month
    lng: YenPerTonne
    lpg: YenPerTonne
    subsidy_per_m3: Decimal | None = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        form, in_use = Form(), (await store.reference.current()).prices
        this_month = month_of(clock.today())
        is_entered = this_month in in_use
        form.defaults["bill_month"] = shift_month(this_month, 1) if is_entered else this_month
        if in_use:
            last = in_use[max(in_use)]
            figures = {"lng": last.lng, "lpg": last.lpg, "subsidy": last.subsidy_per_m3 or 0}
            form.notes.append(Sentence("enter.latest", month=last.bill_month, **figures))
        return form

    async def known_events(self, store: Store) -> list[Event]:
        return list((await store.reference.current()).sent_prices.values())

    async def make_plan(self, store: Store) -> Plan[list[Event]]:
        plan = await super().make_plan(store)
        plan.subject = self.bill_month
        for prices in plan.work:
            if isinstance(prices, FuelPrices):
                warning = omitted_subsidy(prices, store.reference.cached)
                plan.notes += [warning] if warning else []
        if any(prices.status == "waiting" for prices in plan.effect.prices):
            plan.done = "enter_waiting"
        return plan

    async def commit(self, store: Store, plan: Plan[list[Event]], signature: Signature) -> Entered:
        entered = await super().commit(store, plan, signature)
        return replace(entered, prices=await get_prices(store, self.id))


class SignupEntry(ContractEntry, frozen=True, tag="signup"):
    """A new contract, whose supply starts on `date`."""

    date: dt.date
    plan: Name
    opening: Literal["move_in", "switch"]
    reading: Reading | None = None
    customer: Name | None = None
    supply_point: SupplyPoint | None = None
    electricity_contract_id: Name | None = None
    previous_read_on: dt.date | None = None
    next_read_on: dt.date | None = None
    option: Name | None = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        plans = (await store.reference.current()).tariffs.values()
        options = option_choices(tariff for versions in plans for tariff in versions)
        return Form(choices={"option": options}, hidden=())

    async def known_events(self, store: Store) -> list[Event]:
        past = (await load_pasts(store, [self.contract])).get(self.contract)
        return list(past.events) if past else []


class ReadingEntry(ContractEntry, frozen=True, tag="meter_read"):
    """A regular reading that did not come by file."""

    date: dt.date
    reading: Reading
    estimated: bool | None = None
    delayed_by_retailer: bool | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        super().fill_form(form, past)
        for event in correctable_readings(past.events):
            if event.reading is None:
                form.defaults.setdefault("date", event.date)


class CorrectedReading(ContractEntry, frozen=True, tag="corrected_reading"):
    """The event `corrects` again, with the right reading and, if given, the right date."""

    corrects: Name
    reading: Reading
    date: dt.date | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        form.choices["corrects"] = choices = {}
        for event in correctable_readings(past.events):
            reading = "–" if event.reading is None else f"{event.reading:,}"
            about = {"day": event.date, "type": event.type, "reading": reading}
            choices[event.id] = Sentence("enter.reading_choice", **about)
        form.defaults["corrects"] = next(iter(choices), None)

    def event_fields(self, known: list[Event]) -> dict[str, Any]:
        wrong = self._wrong_event(known)
        day = self.date or wrong.date
        is_estimate = isinstance(wrong, MeterRead) and wrong.estimated
        if (self.reading, day) == (wrong.reading, wrong.date) and not is_estimate:
            raise refusal("reading", Sentence("refused.same_reading", reading=self.reading))
        fields = msgspec.to_builtins(wrong)
        for about_the_old in ("confirmed", "estimated", "note"):
            fields.pop(about_the_old, None)
        return {**fields, "id": self.id, "reading": self.reading, "date": day}

    def retractions(self, known: list[Event]) -> list[Event]:
        wrong = self._wrong_event(known)
        # A resend under another id would otherwise stand in the wrong event's place.
        copies = [
            event
            for event in correctable_readings(known)
            if (event.type, event.date, event.reading) == (wrong.type, wrong.date, wrong.reading)
        ]
        if all(event.id != wrong.id for event in copies):
            raise RefusedError(Sentence("refused.already_corrected", event=wrong.id))
        return [
            Retraction(
                id=f"{self.id}-retracts-{number}",
                contract=self.contract,
                date=event.date,  # not today's, which a resend after midnight would change
                retracts=event.id,
                source=OPERATOR,
            )
            for number, event in enumerate(copies, 1)
        ]

    def _wrong_event(self, known: list[Event]) -> WithReading:
        wrong = next((event for event in known if event.id == self.corrects), None)
        if wrong is None:
            raise NotFoundError(
                Sentence("refused.no_event", contract=self.contract, event=self.corrects)
            )
        if not isinstance(wrong, WithReading):
            raise refusal("corrects", Sentence("refused.no_one_reading", event=wrong.id))
        return wrong


class MeterExchangeEntry(ContractEntry, frozen=True, tag="meter_exchange"):
    """The meter was replaced on `date`."""

    date: dt.date
    old_reading: Reading
    new_reading: Reading


class MoveOutEntry(ContractEntry, frozen=True, tag="move_out"):
    """The end of a contract. `cause` is the event's `reason`."""

    date: dt.date
    cause: MoveOutReason
    reading: Reading | None = None
    waive_fee: Text | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        super().fill_form(form, past)
        form.choices["cause"] = {
            reason: Sentence("enter.reason_choice", reason=reason)
            for reason in get_args(MoveOutReason)
        }

    def event_fields(self, known: list[Event]) -> dict[str, Any]:
        fields = super().event_fields(known)
        fields["reason"] = fields.pop("cause")
        return fields

    async def make_plan(self, store: Store) -> Plan[list[Event]]:
        plan = await super().make_plan(store)
        if not (plan.idle or plan.refusal):
            # The effect leaves the fee out while the last bill waits for its reading.
            past = await load_past(store, self.contract)
            leaving = quote(past, self.date, self.cause, self.reading).leaving
            if leaving and leaving.fee:
                key = "enter.fee_waived" if self.waive_fee else "enter.fee_due"
                plan.notes.append(Sentence(key, fee=leaving.fee))
                plan.binds = leaving.fee
            if leaving and leaving.awaits_prices:
                plan.notes.append(Sentence("upcoming.prices", month=leaving.awaits_prices))
        return plan


class PlanChangeEntry(ContractEntry, frozen=True, tag="plan_change"):
    """Another plan: from `date` with a reading, otherwise from the next regular read."""

    date: dt.date
    plan: Name
    reading: Reading | None = None
    electricity_contract_id: Name | None = None
    option: Name | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        super().fill_form(form, past)
        view, tariffs = past.view(), past.reference.tariffs
        if view.plan is None:
            return
        area = tariffs[view.plan][0].area
        others = [p for p in sorted(tariffs) if tariffs[p][0].area == area and p != view.plan]
        form.choices["plan"] = dict.fromkeys(others)
        if view.pending and view.pending.cause == "plan_change":
            form.choices["plan"][view.plan] = Sentence("enter.keep_plan", plan=view.plan)
        form.choices["option"] = option_choices(t for plan in others for t in tariffs[plan])
        form.notes += upcoming(view, past.reference, clock.today())
        if view.option in form.choices["option"]:
            form.notes.append(Sentence("enter.option_dropped", option=view.option))


class OptionChangeEntry(ContractEntry, frozen=True, tag="option_change"):
    """Another of the plan's options, or none, from the next regular read."""

    date: dt.date
    option: Name | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        view = past.view()
        plan = view.pending.plan if view.pending else view.plan
        form.choices["option"] = option_choices(past.reference.tariffs.get(plan or "", ()))
        form.defaults["option"] = view.pending_option.option if view.pending_option else view.option
        form.notes += upcoming(view, past.reference, clock.today())


class ConditionLostEntry(ContractEntry, frozen=True, tag="s_plan_condition_lost"):
    """On `date` the retailer confirmed that the electricity contract is gone."""

    date: dt.date
    electricity_never_supplied: bool | None = None


OperatorEntry = (
    PricesEntry
    | SignupEntry
    | ReadingEntry
    | CorrectedReading
    | MeterExchangeEntry
    | MoveOutEntry
    | PlanChangeEntry
    | OptionChangeEntry
    | ConditionLostEntry
    | CreditEntry
)
