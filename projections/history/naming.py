"""Names for events and other facts that a person can recognise: by day, type and figures."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from lifecycle.alerts import alert_message
from lifecycle.errors import LifecycleError
from lifecycle.interface.events import ContractEvent, FuelPrices, MoveOut, Retraction
from lifecycle.journal.account import ACKNOWLEDGE
from lifecycle.journal.decisions import Alert
from lifecycle.journal.records import Action
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.history.known_history import KnownHistory, load_pasts

_FIGURES = ("plan", "option", "kind", "amount", "reading", "old_reading", "new_reading")
_DEEPEST = 4  # of retractions of retractions, which can even go round in a circle


def fact_names(past: KnownHistory) -> dict[str, Sentence]:
    """Name a contract's events and acknowledgements, by id."""
    events = {event.id: event for event in past.events}
    names = {event.id: _event_name(event, events) for event in past.events}
    alerts: dict[str | None, Alert] = {}
    for entry in past.entries:
        alerts |= {row.key: row for row in entry.decisions if isinstance(row, Alert)}
        if isinstance(fact := entry.fact, Action) and fact.action == ACKNOWLEDGE:
            names[fact.id] = Sentence("named.alert", code=(fact.details or {}).get("code", ""))
            if alert := alerts.get(fact.subject):
                names[fact.id] = alert_message(
                    alert.code, alert.date, alert.found, alert.expected, reasons=alert.reasons
                )
    return names


async def names_in(store: Store, contracts: Iterable[str | None]) -> dict[str, dict[str, Sentence]]:
    """The names of facts, by contract. A list still opens without them if a journal is damaged."""
    with suppress(LifecycleError):
        pasts = await load_pasts(store, set(filter(None, contracts)), skip_gaps=True)
        return {contract: fact_names(past) for contract, past in pasts.items()}
    return {}


def prices_name(prices: FuelPrices) -> Sentence:
    name = Sentence("named.prices", month=prices.bill_month, lng=prices.lng, lpg=prices.lpg)
    if prices.subsidy_per_m3 is None:
        return name
    return Sentence("named.subsidised", name=name, subsidy=prices.subsidy_per_m3)


def _event_name(event: ContractEvent, events: dict[str, ContractEvent], depth: int = 0) -> Sentence:
    if isinstance(event, Amendment) and depth < _DEEPEST:
        target = events.get(target_of(event))
        what = _event_name(target, events, depth + 1) if target else target_of(event)
        is_retraction = isinstance(event, Retraction)
        return Sentence("named.retraction" if is_retraction else "named.confirmation", what=what)
    name = Sentence("named.event", date=event.date, type=event.type)
    figures = list(_figures(event))
    return Sentence("named.with", name=name, figures=figures) if figures else name


def _figures(event: ContractEvent) -> Iterator[Sentence]:
    if isinstance(event, MoveOut):
        yield Sentence("enter.reason_choice", reason=event.reason)
    for field in _FIGURES:
        if (value := getattr(event, field, None)) is not None:
            yield Sentence(f"named.{field}", value=value)
    if getattr(event, "estimated", None):
        yield Sentence("field.estimated")
