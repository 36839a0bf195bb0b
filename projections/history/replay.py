"""The timeline of a contract, and what a change to its events would do."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import msgspec
from msgspec import Struct

from lifecycle.dates import in_japan
from lifecycle.errors import InvalidEventError, NotFoundError
from lifecycle.explain.changes import describe
from lifecycle.explain.lines import Words
from lifecycle.interface.events import ContractEvent, Event, FuelPrices
from lifecycle.interface.limits import id_reused
from lifecycle.interface.views import BillView, ContractView
from lifecycle.journal.account import RowChange
from lifecycle.journal.decisions import BillDecision, Ledger, PrimeCode, bill_id, post
from lifecycle.reference import Reference
from lifecycle.reference_items import WaitingPrices
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from lifecycle.rules.pending import supply_if_waiting
from lifecycle.wording import Language, Sentence
from projections.contracts.bills import bill_view
from projections.contracts.view import contract_view
from projections.history.known_history import KnownHistory, events_through


class ChangeView(Struct, frozen=True):
    row: str
    text: str
    bill: str | None
    difference: int


class Step(Struct, frozen=True):
    """One journal entry."""

    number: int
    recorded_at: dt.datetime
    actor: str
    type: str
    id: str
    date: dt.date | None
    fact: dict[str, Any]
    changes: list[ChangeView]


class Trial(Struct, frozen=True):
    """What would change, the yen that the customer would owe more, and the view that results."""

    changes: list[ChangeView]
    difference: int
    view: ContractView


class Replay(Struct, frozen=True):
    contract: str
    steps: list[Step]
    view: ContractView
    trial: Trial | None


class Revision(Struct, frozen=True):
    action: str
    revision: int
    difference: int
    caused_by: str
    entry: int
    recorded_at: dt.datetime
    bill: BillView

    @property
    def stands(self) -> bool:
        return self.action not in ("withdrawn", "dropped")


def replay(
    past: KnownHistory,
    *,
    through: dt.date | None = None,
    adding: Sequence[Event] = (),
    without: Collection[str] = (),
    language: Language = "en",
    words: Words | None = None,
) -> Replay:
    """List each journal entry with what it changed, up to the business day `through`.

    `adding` and `without` try a change to the events, and store nothing. `words` replaces the plain
    wording of `language`.
    """
    say = words or Words(language)
    steps, ledger, events = list(_steps(past, say)), past.ledger, past.events
    if through and past.entries:
        events = events_through(past.events, through)
        ledger = _as_of(past, events)
        later = {event.id for event in past.events} - {event.id for event in events}
        steps = [step for step in steps if _belongs(step, later, ledger)]
    trial = _trial(past, ledger, through, adding, without, say) if adding or without else None
    view = contract_view(past.contract, ledger.values(), supply_if_waiting(events, past.reference))
    return Replay(past.contract, steps, view, trial)


def revisions(past: KnownHistory, bill: str) -> list[Revision]:
    """Everything decided about one bill, oldest first."""
    found = [
        Revision(
            action=row.action,
            revision=row.revision,
            difference=row.difference,
            caused_by=entry.cause_of(row),
            entry=number,
            recorded_at=in_japan(entry.at),
            bill=bill_view(past.contract, row),
        )
        for number, entry in enumerate(past.entries, 1)
        for row in entry.decisions
        if isinstance(row, BillDecision) and bill_id(past.contract, row.bill) == bill
    ]
    if not found:
        raise NotFoundError(Sentence("refused.no_bill", contract=past.contract, bill=bill))
    return found


def _steps(past: KnownHistory, say: Words) -> Iterator[Step]:
    ledger: Ledger = {}
    for number, entry in enumerate(past.entries, 1):
        fact = msgspec.to_builtins(entry.fact)
        changes = [(post(ledger, decision), decision) for decision in entry.decisions]
        yield Step(
            number=number,
            recorded_at=in_japan(entry.at),
            actor=entry.actor,
            type=fact["type"],
            id=entry.fact.id,
            date=getattr(entry.fact, "date", None),
            fact=fact,
            changes=_change_views(past.contract, changes, say),
        )


def _change_views(contract: str, changes: Sequence[RowChange], say: Words) -> list[ChangeView]:
    return [
        ChangeView(row.key, text, bill_id(contract, row.bill), row.difference)
        if isinstance(row, BillDecision)
        else ChangeView(row.key, text, None, 0)
        for before, row in changes
        if (text := describe(say, before, row))
    ]


def _belongs(step: Step, later: set[str], ledger: Ledger) -> bool:
    """Whether a step is shown when the `later` events are left out."""
    if step.date:
        return step.id not in later
    return any(change.row in ledger for change in step.changes)


def _decide(
    ledger: Ledger, events: Sequence[ContractEvent], reference: Reference
) -> list[RowChange]:
    decisions = difference(ledger, fold(events, reference), cause="")
    return [(post(ledger, decision), decision) for decision in decisions]


def _as_of(past: KnownHistory, events: Sequence[ContractEvent]) -> Ledger:
    """The ledger that these events give. Revisions and issued codes show as they really are."""
    ledger = dict(past.ledger)
    for _, row in _decide(ledger, events, past.reference):
        not_yet = isinstance(row, PrimeCode) and row.status == "flagged"
        if not_yet or (isinstance(row, BillDecision) and not row.stands):
            del ledger[row.key]
    return ledger


def _trial(
    past: KnownHistory,
    ledger: Ledger,
    through: dt.date | None,
    adding: Sequence[Event],
    without: Collection[str],
    say: Words,
) -> Trial:
    events, reference = _altered(past, adding, without)
    ledger = dict(ledger)
    if through:
        events = events_through(events, through)
    changes = _decide(ledger, events, reference)
    views = _change_views(past.contract, changes, say)
    total = sum(view.difference for view in views)
    view = contract_view(past.contract, ledger.values(), supply_if_waiting(events, reference))
    return Trial(views, total, view)


def _altered(
    past: KnownHistory, adding: Sequence[Event], without: Collection[str]
) -> tuple[list[ContractEvent], Reference]:
    """The events and the reference data, with some added and some left out."""
    items = past.reference.items
    known = {event.id for event in past.events} | past.reference.sent_prices.keys()
    if unknown := sorted(set(without) - known):
        raise NotFoundError(Sentence("refused.no_event", contract=past.contract, event=unknown[0]))
    own = [e for e in adding if not isinstance(e, FuelPrices) and e.contract == past.contract]
    prices = [event for event in adding if isinstance(event, FuelPrices)]
    if adding and not (own or prices):
        raise NotFoundError(Sentence("refused.nothing_added", contract=past.contract))
    events = {event.id: event for event in past.events if event.id not in without}
    for event in own:
        if events.setdefault(event.id, event) != event:
            raise InvalidEventError(id_reused(event.id), "id")
    kept = [i for i in items if not (isinstance(i, FuelPrices | WaitingPrices) and i.id in without)]
    return list(events.values()), Reference([*kept, *(p for p in prices if p not in kept)])
