"""What every entry by hand does: it becomes one event, and its id makes a resend harmless."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.streams.applying import apply_queued
from handlers.usecases.changes.change import Change, Form, Plan, guards_of
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import (
    OPERATOR,
    Event,
    FuelPrices,
    MeterRead,
    MoveOut,
    Name,
    PlanChange,
    Retraction,
    Signup,
)
from lifecycle.interface.limits import id_reused
from lifecycle.interface.parsing import event_from_fields
from lifecycle.interface.refusals import refuse_slips
from lifecycle.journal.decisions import PARKED_KEY
from lifecycle.rules.amendments import standing_events
from lifecycle.store.store import Store
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence
from projections.contracts.simulation import fresh_view
from projections.contracts.upcoming import outlook
from projections.history.known_history import KnownHistory, load_past, load_pasts
from projections.history.naming import fact_names
from projections.reference.prices import PricesView

WithReading = Signup | MeterRead | PlanChange | MoveOut


class Entered(Struct, frozen=True):
    """What came of an entry. `duplicate`: it was made before, and nothing was done again."""

    status: Literal["accepted", "duplicate"]
    id: str
    contract: str | None
    prices: PricesView | None = None  # of fuel prices, which may be waiting for approval


class ManualEntry(Change[list[Event], Entered], frozen=True):
    """An event entered by hand. It has the event's tag and fields, but see `event_fields`."""

    id: Annotated[
        str, Meta(min_length=1, max_length=100, description="Yours, and new for each entry")
    ]

    async def known_events(self, store: Store) -> list[Event]:
        """The stored events that share its event's space of ids."""
        raise NotImplementedError

    def event_fields(self, known: list[Event]) -> dict[str, Any]:
        return {name: v for name, v in msgspec.to_builtins(self).items() if v is not None}

    def retractions(self, known: list[Event]) -> list[Event]:
        """What is taken back in the same step."""
        return []

    async def make_plan(self, store: Store) -> Plan[list[Event]]:
        known = await self.known_events(store)
        event = event_from_fields({**self.event_fields(known), "source": OPERATOR})
        refuse_slips(event, clock.today())
        contract = getattr(event, "contract", None)
        if earlier := next((each for each in known if each.id == self.id), None):
            if replace(earlier, note=None) != replace(event, note=None):
                raise InvalidEventError(id_reused(self.id), "id")
            return Plan(work=[], idle=True, contract=contract)
        events = [*self.retractions(known), event]
        effect = await preview(store, events)
        # What could not apply is refused, while its author can still mend it.
        problem = next((p for p in effect.first_problems if p.event == self.id), None)
        return Plan(
            work=events,
            effect=effect,
            guards=guards_of(events),
            refusal=Sentence("enter.cannot_apply", why=problem.message) if problem else None,
            done="enter",
            contract=contract,
        )

    async def commit(self, store: Store, plan: Plan[list[Event]], signature: Signature) -> Entered:
        signed = [replace(event, note=signature.why) for event in plan.work]
        receipts = await admit(store, signed, signature.who)
        if refused := next((receipt for receipt in receipts if receipt.error), None):
            raise InvalidEventError(refused.error or "", refused.field)
        is_new = bool(receipts) and receipts[-1].status == "accepted"
        return Entered("accepted" if is_new else "duplicate", self.id, plan.contract)


class ContractEntry(ManualEntry, frozen=True):
    """An entry on a contract that exists."""

    contract: Name

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        form = Form()
        if "contract" in given:
            cls.fill_form(form, await load_past(store, given["contract"]))
        return form

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        """Add what the contract's history offers: by default, its last reading."""
        for event in correctable_readings(past.events):
            if event.reading is not None and "reading" in cls.__struct_fields__:
                form.notes.append(Sentence("enter.last", day=event.date, reading=event.reading))
                break

    async def make_plan(self, store: Store) -> Plan[list[Event]]:
        plan = await super().make_plan(store)
        past = (await load_pasts(store, [self.contract])).get(self.contract)
        if past and not (plan.idle or plan.refusal or PARKED_KEY in past.ledger):
            added = [event for event in plan.work if not isinstance(event, FuelPrices)]
            after = fresh_view(self.contract, [*past.events, *added], past.reference)
            names = fact_names(past)
            going = [event.retracts for event in added if isinstance(event, Retraction)]
            plan.notes += [Sentence("named.goes", what=names[name]) for name in going]
            plan.notes += outlook(past.view(), after, past.reference, clock.today())
        return plan

    async def catch_up(self, store: Store) -> None:
        await apply_queued(store, [self.contract])

    async def known_events(self, store: Store) -> list[Event]:
        return list((await load_past(store, self.contract)).events)


def correctable_readings(events: Iterable[Event]) -> list[WithReading]:
    """The events that count and have a reading, or may be given one; latest first."""
    of_contract = [event for event in events if not isinstance(event, FuelPrices)]
    found = [e for e in standing_events(of_contract) if isinstance(e, WithReading)]
    found = [e for e in found if e.reading is not None or not isinstance(e, PlanChange)]
    return sorted(found, key=lambda event: event.date, reverse=True)


def option_choices(tariffs: Iterable[Tariff]) -> dict[str, Sentence | None]:
    """The options of these plans for a form, each with the names of its discounts."""
    names: dict[str, dict[str, None]] = {}
    for tariff in tariffs:
        for rule in tariff.discounts:
            if rule.option:
                names.setdefault(rule.option, {})[rule.name] = None
    return {
        option: Sentence("enter.option_choice", option=option, discounts=list(discounts))
        for option, discounts in names.items()
    }
