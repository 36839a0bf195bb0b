"""From journal entries to the rows of the tables."""

from collections.abc import Iterable

from lifecycle.interface.events import OPERATOR, Confirmation, Retraction
from lifecycle.journal.decisions import BillDecision, Removed
from lifecycle.journal.records import Action, Entry, Fact
from lifecycle.store.sql.dialects import storable
from projections.audit.action_table import ACTIONS, contract_action_row
from projections.contracts.table_rows import revision_row
from projections.contracts.tables import BILL_REVISIONS
from projections.follower.tables import VIEW_TABLES
from projections.follower.writing import Copy


def add_entries(copy: Copy, contract: str, entries: Iterable[Entry], after: int) -> None:
    """Add to `copy` the rows that follow from a journal's entries, from number `after` + 1."""
    for number, entry in enumerate(entries, after + 1):
        for position, decision in enumerate(entry.decisions, 1):
            key = decision.key
            if isinstance(decision, BillDecision):
                revision = revision_row(contract, entry, decision, number=number, position=position)
                copy.appended[BILL_REVISIONS.name].append(revision)
                if decision.action in ("corrected", "withdrawn"):
                    copy.corrected.add(contract)
            if view := VIEW_TABLES.get(key.partition(":")[0]):
                gone = isinstance(decision, Removed) or not getattr(decision, "stands", True)
                values = None if gone else view.values(contract, key, decision)
                copy.rows[view.table.name][contract, storable(key)] = values
        if _is_by_a_person(entry.fact):
            copy.appended[ACTIONS.name].append(contract_action_row(contract, number, entry))


def _is_by_a_person(fact: Fact) -> bool:
    is_entered = getattr(fact, "source", None) == OPERATOR
    return is_entered or type(fact) in (Action, Retraction, Confirmation)
