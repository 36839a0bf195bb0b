"""A contract's journal as it was known at some time."""

from collections.abc import Iterable, Sequence
from datetime import date

from lifecycle.errors import LifecycleError, NotFoundError
from lifecycle.interface.events import ContractEvent
from lifecycle.interface.views import ContractView
from lifecycle.journal.records import Entry
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.reference_items import ReferenceItem
from lifecycle.rules.amendments import Amendment, target_of
from lifecycle.rules.pending import supply_if_waiting
from lifecycle.store.heads import Journal
from lifecycle.store.redis.logs import Logged
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.view import contract_view


class KnownHistory:
    """A contract's journal up to some entry, with its events, its ledger and its reference data."""

    def __init__(
        self,
        contract: str,
        entries: Sequence[Entry],
        reference: Reference,
        reference_log: Sequence[Logged[ReferenceItem]] = (),
    ) -> None:
        self.reference_log = reference_log  # who sent each reference item, and when
        self.contract = contract
        self.entries = entries
        self.reference = reference
        history = History.of(entries)
        self.events = list(history.events.values())
        self.ledger = history.ledger

    def view(self) -> ContractView:
        """The contract's view, as these entries left it."""
        supply = supply_if_waiting(self.events, self.reference)
        return contract_view(self.contract, self.ledger.values(), supply)

    def up_to(self, number: int) -> "KnownHistory":
        """The history through entry `number`, with the reference data that it was decided on."""
        entries = _through(self.entries, number)
        return KnownHistory(
            self.contract, entries, self.reference.at(entries[-1].reference), self.reference_log
        )

    def last_decided_with(self, number: int) -> int:
        """The number of the last entry that was decided together with this one."""
        return len(_through(self.entries, number))


def _through(entries: Sequence[Entry], number: int) -> Sequence[Entry]:
    """The entries through `number`, and any later ones that were decided together with it."""
    while 0 < number < len(entries) and entries[number - 1].continued:
        number += 1
    return entries[:number]


def entries_of(journal: Journal) -> list[Entry]:
    """A journal's entries. Raises if any cannot be read."""
    if len(journal.entries) < len(journal.records):
        raise LifecycleError(Sentence("refused.damaged_journal", contract=journal.contract))
    return journal.entries


class Histories(dict[str, KnownHistory]):
    """Histories by contract. `gaps` are those left out, since the database has lost an entry."""

    gaps: Sequence[str] = ()


async def load_pasts(
    store: Store, contracts: Iterable[str], *, skip_gaps: bool = False
) -> Histories:
    """The history of each of these contracts that exists. A gap raises, unless `skip_gaps`."""
    journals = await store.journals(contracts, with_gaps=skip_gaps)
    reference, log = await store.reference.current(), store.reference.entries
    found = Histories(
        (contract, KnownHistory(contract, entries_of(journal), reference, log))
        for contract, journal in journals.items()
        if journal.records and not journal.lacking
    )
    found.gaps = [contract for contract, journal in journals.items() if journal.lacking]
    return found


async def load_past(store: Store, contract: str, known_at: int | None = None) -> KnownHistory:
    """A contract's history, as it is or as it was known at an instant."""
    entries = entries_of(await store.journal(contract))
    if not entries:
        raise NotFoundError(Sentence("refused.no_contract", contract=contract))
    reference = await store.reference.current()
    if known_at is not None:
        entries = list(_through(entries, sum(entry.at <= known_at for entry in entries)))
        known = sum(logged.at <= known_at for logged in store.reference.entries)
        reference = reference.at(max(known, entries[-1].reference if entries else 0))
    return KnownHistory(contract, entries, reference, store.reference.entries)


def events_through(events: Sequence[ContractEvent], day: date) -> list[ContractEvent]:
    """Events dated by `day`. An amendment goes with its target: a wrong read was never true."""
    by_id = {event.id: event for event in events}

    def date_of(event: ContractEvent) -> date:
        seen = set()
        while isinstance(event, Amendment) and event.id not in seen:
            seen.add(event.id)
            event = by_id.get(target_of(event), event)
        return event.date

    return [event for event in events if date_of(event) <= day]
