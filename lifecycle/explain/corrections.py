"""What a correction changed, and what brought it about."""

import datetime as dt
from collections.abc import Iterator, Mapping

from msgspec import Struct

from lifecycle.explain.lines import Words
from lifecycle.interface.events import ContractEvent, Retraction
from lifecycle.journal.bills import Bill
from lifecycle.reference import Reference
from lifecycle.reference_items import Holidays, PricesVerdict, TariffVersion, TariffWithdrawn

_READINGS = ("previous_reading", "reading")


class ChangedFigure(Struct, frozen=True):
    """One figure of a bill, before and after a correction."""

    key: str
    label: str
    before: str
    after: str


class Sender(Struct, frozen=True):
    """Who sent an item of reference data, on which day, and why."""

    actor: str
    on: dt.date
    note: str | None = None


def changed_figures(
    say: Words, reference: Reference, before: Bill, after: Bill
) -> list[ChangedFigure]:
    """List the figures that differ between two revisions of a bill."""
    old = dict(_figures(say, reference, before))
    new = dict(_figures(say, reference, after))
    keys = list(new | old)
    if None in (before.reading, after.reading):  # edition 1 recorded no readings
        keys = [key for key in keys if key not in _READINGS]
    none = say("none")
    return [
        ChangedFigure(key=key, label=say(key), before=old.get(key, none), after=new.get(key, none))
        for key in keys
        if old.get(key) != new.get(key)
    ]


def _figures(say: Words, reference: Reference, bill: Bill) -> Iterator[tuple[str, str]]:
    yield "period", say("span", start=bill.start, end=bill.end)
    yield "plan", reference.rules(bill.plan, bill.end).name
    yield "bill_month", say.month(bill.bill_month)
    for key in _READINGS:
        if (reading := getattr(bill, key)) is not None:
            yield key, f"{reading:,}"
    if bill.estimated:
        yield "estimated", say("yes")
    yield "usage", say("m3", usage=bill.usage or 0)
    if (charges := bill.charges) is None:
        return
    yield "tariff", say("revision.value", version=charges.tariff_version)
    if charges.table:
        if charges.prorated:
            yield "proration", say("yes")
        if charges.season:
            yield "season", charges.season
        yield "table", charges.table
        yield "basic_charge", say.sen(charges.basic_sen)
        yield "adjustment", say.per_m3(charges.adjustment_sen)
        if charges.subsidy_sen:
            yield "subsidy", say.per_m3(charges.subsidy_sen)
        yield "unit_price", say.per_m3(charges.unit_price_sen)
    if charges.option:
        yield "option", charges.option
    amounts = {
        "discount": charges.discount,
        "tax_added": charges.tax_added,
        "service_fee": charges.service_fees,
        "clawback": charges.clawback,
        "termination_fee": charges.termination_fee,
        "total": charges.total,
        "tax_included": charges.tax_included,
    }
    yield from ((key, say("yen", yen=yen)) for key, yen in amounts.items() if yen)
    yield "tax_percent", f"{charges.tax_percent}%"
    yield "due_on", say.day(charges.due_on)


def event_reason(say: Words, event: ContractEvent, events: Mapping[str, ContractEvent]) -> str:
    """Say which event, or which event's retraction, had a bill decided again."""
    target = events.get(event.retracts) if isinstance(event, Retraction) else None
    reason = say(
        "because.retracted" if target else "because.event", what=_named(say, target or event)
    )
    return say.sentences(reason, _note(say, event.note))


def _named(say: Words, event: ContractEvent) -> str:
    name = say("event", type=say(f"type.{event.type}"), date=event.date)
    reading = getattr(event, "reading", None)
    return name if reading is None else say("event.reading", event=name, reading=reading)


def reference_reason(
    say: Words, reference: Reference, cause: str, senders: Mapping[str, Sender]
) -> str:
    """Say which change of reference data had a bill decided again. `cause` is its id."""
    item = next((item for item in reversed(reference.items) if item.id == cause), None)
    if prices := reference.sent_prices.get(cause):
        month = say.month(prices.bill_month)
        figures = [say("prices.value", lng=prices.lng, lpg=prices.lpg)]
        if prices.subsidy_per_m3:
            subsidy = say("per_m3", yen=prices.subsidy_per_m3)
            figures.append(say("named", name=say("subsidy"), value=subsidy))
        reason = say("because.prices", month=month, figures=say.listed(figures), id=cause)
        return say.sentences(reason, provenance(say, cause, senders, prices.note))
    if isinstance(item, TariffVersion):
        reason = say("because.tariff", version=item.in_force_from)
    elif isinstance(item, TariffWithdrawn):
        reason = say("because.tariff_withdrawn", version=item.in_force_from)
    elif isinstance(item, PricesVerdict):
        reason = say("because.taken_back", month=say.month(item.bill_month), id=item.prices)
    else:
        reason = say("because.holidays" if isinstance(item, Holidays) else "because.edition")
    return say.sentences(reason, provenance(say, cause, senders, getattr(item, "note", None)))


def provenance(
    say: Words, item: str, senders: Mapping[str, Sender], note: str | None = None
) -> str:
    """Who sent a reference item, with its `note`; and who approved it and why, if it waited."""
    sent, approved = senders.get(item), senders.get(f"approved:{item}")
    parts = [say("because.sent", actor=sent.actor, on=sent.on) if sent else None, _note(say, note)]
    if approved:
        parts.append(say("because.approved", actor=approved.actor, on=approved.on))
        parts.append(_note(say, approved.note))
    return say.sentences(*parts)


def _note(say: Words, note: str | None) -> str | None:
    return say("because.note", note=note) if note else None
