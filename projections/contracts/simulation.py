"""The same rules with no server: events in, contract views out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import ContractEvent, Event, FuelPrices
from lifecycle.interface.limits import MAX_EVENTS_PER_CONTRACT, contract_full, id_reused
from lifecycle.interface.views import ContractView
from lifecycle.journal.decisions import Removed
from lifecycle.reference import Reference, shipped_reference
from lifecycle.reference_items import PriceDoubt
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from lifecycle.rules.prices import price_doubts
from projections.contracts.view import contract_view


class Simulation:
    """Collects events, and gives the views that a store would end with."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._prices: dict[str, FuelPrices] = {}
        self._events: dict[str, dict[str, ContractEvent]] = defaultdict(dict)

    def add(self, event: Event) -> None:
        """Take one event. A resend is ignored, and a reused id raises InvalidEventError."""
        known: Event
        if isinstance(event, FuelPrices):
            known = self._prices.setdefault(event.id, event)
        else:
            events = self._events[event.contract]
            if len(events) >= MAX_EVENTS_PER_CONTRACT and event.id not in events:
                raise InvalidEventError(contract_full(), "contract")
            known = events.setdefault(event.id, event)
        if known != event:
            raise InvalidEventError(id_reused(event.id), "id")

    def price_warnings(self) -> Iterator[tuple[str, PriceDoubt]]:
        """List the doubts that a store would have about the prices. They are used all the same."""
        reference = self._reference
        for prices in self._prices.values():
            doubts = price_doubts(prices, reference)
            yield from ((prices.id, doubt) for doubt in doubts)
            if not doubts:
                reference = reference.plus([prices])

    def views(self) -> Iterator[ContractView]:
        """Each contract's view, in order of contract id."""
        reference = self._reference.plus(self._prices.values())
        for contract in sorted(self._events):
            yield fresh_view(contract, list(self._events[contract].values()), reference)


def fresh_view(
    contract: str, events: Sequence[ContractEvent], reference: Reference
) -> ContractView:
    """A contract's view from its events alone: each bill at revision 1, and each code owed."""
    outcome = fold(events, reference)
    rows = (row for row in difference({}, outcome, cause="") if not isinstance(row, Removed))
    return contract_view(contract, rows, outcome.supply)


def simulate(events: Iterable[Event]) -> list[ContractView]:
    """Each contract's view under the shipped tariffs, in order of contract id."""
    simulation = Simulation(shipped_reference())
    for event in events:
        simulation.add(event)
    return list(simulation.views())
