"""What an operator enters by hand. An entry's id makes sending it again harmless."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from secrets import token_hex
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.streams.applying import apply_all, apply_queued
from handlers.usecases.preview import Effect, preview
from handlers.usecases.queue.corrections import Signature
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.interface.events import (
    Event,
    MeterRead,
    Month,
    MoveOut,
    MoveOutReason,
    Name,
    PlanChange,
    Reading,
    Retraction,
    Signup,
    Text,
    YenPerTonne,
)
from lifecycle.interface.limits import id_reused
from lifecycle.interface.parsing import event_from_fields
from lifecycle.interface.refusals import refuse_inadmissible
from lifecycle.rules.amendments import standing_events
from lifecycle.rules.state import Outcome
from lifecycle.store.store import Store
from projections.follower.rows import OPERATOR
from projections.history.known_history import Past, load_past
from projections.reference.prices import PricesView, get_prices

WithReading = Signup | MeterRead | PlanChange | MoveOut


class _Entry(Struct, frozen=True, forbid_unknown_fields=True, tag_field="type"):
    id: Annotated[
        str, Meta(min_length=1, max_length=100, description="Yours, and new for each entry")
    ]


class PricesEntry(_Entry, frozen=True, tag="fuel_prices"):
    """A bill month's fuel prices."""

    bill_month: Month
    lng: YenPerTonne
    lpg: YenPerTonne
    subsidy_per_m3: Decimal | None = None


class ReadingEntry(_Entry, frozen=True, tag="meter_read"):
    """A regular reading that did not come by file."""

    contract: Name
    date: dt.date
    reading: Reading
    estimated: bool | None = None


class CorrectedReading(_Entry, frozen=True, tag="corrected_reading"):
    """The event `corrects` again, with the right reading and, if given, the right date."""

    contract: Name
    corrects: Name
    reading: Reading
    date: dt.date | None = None


class MoveOutEntry(_Entry, frozen=True, tag="move_out"):
    """The end of a contract. `cause` is the event's `reason`."""

    contract: Name
    date: dt.date
    cause: MoveOutReason
    reading: Reading | None = None
    waive_fee: Text | None = None


class PlanChangeEntry(_Entry, frozen=True, tag="plan_change"):
    """Another plan: from `date` with a reading, otherwise from the next regular read."""

    contract: Name
    date: dt.date
    plan: Name
    reading: Reading | None = None
    electricity_contract_id: Name | None = None


class ConditionLostEntry(_Entry, frozen=True, tag="s_plan_condition_lost"):
    """On `date` the retailer confirmed that the electricity contract is gone."""

    contract: Name
    date: dt.date
    electricity_never_supplied: bool | None = None


OperatorEntry = (
    PricesEntry
    | ReadingEntry
    | CorrectedReading
    | MoveOutEntry
    | PlanChangeEntry
    | ConditionLostEntry
)


class Entered(Struct, frozen=True):
    """`duplicate`: this entry was made before, and nothing was done again."""

    status: Literal["accepted", "duplicate"]
    id: str
    contract: str | None
    prices: PricesView | None = None  # of fuel prices, which may be waiting for approval


def new_entry_id() -> str:
    return f"entry-{token_hex(8)}"


def correctable_readings(past: Past) -> list[WithReading]:
    """The events that count and have a reading, or may be given one; latest first."""
    standing = standing_events(past.events, Outcome())
    found = [e for e in standing if isinstance(e, WithReading)]
    found = [e for e in found if e.reading is not None or not isinstance(e, PlanChange)]
    return sorted(found, key=lambda event: event.date, reverse=True)


async def preview_entry(store: Store, entry: OperatorEntry) -> Effect:
    events, made = await _events_for(store, entry, None)
    return Effect() if made else await preview(store, events)


async def enter(store: Store, entry: OperatorEntry, signature: Signature) -> Entered:
    """Applied before it returns. What could not apply is refused, while its author can mend it."""
    events, made = await _events_for(store, entry, signature.why)
    contract = None if isinstance(entry, PricesEntry) else entry.contract
    if contract and not made:
        problems = (await preview(store, events)).first_problems
        if problem := next((p for p in problems if p.event == entry.id), None):
            raise RefusedError(f"this entry cannot apply: {problem.message}")
    receipts = await admit(store, made or events, signature.who)
    if refused := next((receipt for receipt in receipts if receipt.error), None):
        raise InvalidEventError(refused.error or "", refused.field)
    await (apply_queued(store, [contract]) if contract else apply_all(store))
    is_new = receipts[-1].status == "accepted"
    prices = None if contract else await get_prices(store, entry.id)
    return Entered("accepted" if is_new else "duplicate", entry.id, contract, prices)


async def _events_for(
    store: Store, entry: OperatorEntry, note: str | None
) -> tuple[list[Event], list[Event]]:
    """The events to send, and the one that an earlier sending of this entry recorded, if any."""
    fields = {name: v for name, v in msgspec.to_builtins(entry).items() if v is not None}
    retracted: list[WithReading] = []
    known: Sequence[Event]
    if isinstance(entry, PricesEntry):
        known = list((await store.reference.current()).sent_prices.values())
    else:
        await apply_queued(store, [entry.contract])  # a first click may still be in the queue
        past = await load_past(store, entry.contract)
        known = past.events
        if isinstance(entry, CorrectedReading):
            fields, retracted = _correction(past, entry)
        elif isinstance(entry, MoveOutEntry):
            fields["reason"] = fields.pop("cause")
    event = event_from_fields({**fields, "source": OPERATOR, "note": note})
    refuse_inadmissible(event, clock.today())
    made = [earlier for earlier in known if earlier.id == entry.id]
    if made and replace(made[0], note=note) != event:
        raise InvalidEventError(id_reused(entry.id), "id")
    retractions = [
        Retraction(
            id=f"{entry.id}-retracts-{number}",
            contract=wrong.contract,
            date=wrong.date,  # not today's, which a request repeated after midnight would change
            retracts=wrong.id,
            source=OPERATOR,
            note=note,
        )
        for number, wrong in enumerate(retracted, 1)
    ]
    return [*retractions, event], made


def _correction(past: Past, entry: CorrectedReading) -> tuple[dict[str, Any], list[WithReading]]:
    """The fields of the right event, and the events that it replaces."""
    wrong = next((event for event in past.events if event.id == entry.corrects), None)
    if wrong is None:
        raise NotFoundError(f"contract {entry.contract} has no event {entry.corrects}")
    if not isinstance(wrong, WithReading):
        raise InvalidEventError(f"corrects: event {wrong.id} has no one reading", "corrects")
    day = entry.date or wrong.date
    if (entry.reading, day) == (wrong.reading, wrong.date) and not _is_estimate(wrong):
        raise InvalidEventError(f"reading: it is {entry.reading} already", "reading")
    # A resend under another id would otherwise stand in the wrong event's place.
    copies = [
        event
        for event in correctable_readings(past)
        if (event.type, event.date, event.reading) == (wrong.type, wrong.date, wrong.reading)
    ]
    if all(e.id != wrong.id for e in copies) and all(e.id != entry.id for e in past.events):
        raise RefusedError(f"event {wrong.id} was already corrected or taken back")
    fields = msgspec.to_builtins(wrong)
    for vouched_for_the_old in ("confirmed", "estimated"):
        fields.pop(vouched_for_the_old, None)
    return {**fields, "id": entry.id, "reading": entry.reading, "date": day}, copies


def _is_estimate(event: WithReading) -> bool:
    return isinstance(event, MeterRead) and bool(event.estimated)
