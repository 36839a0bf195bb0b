"""Deciding a change to recent months without the years before.

A checkpoint is the supply as it stood a few entries ago. While every later entry only added to it,
folding on from there decides what a whole fold would. Any doubt raises NeedsHistoryError.
"""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.decisions import (
    OLD_BILLS_KEY,
    Alert,
    BillDecision,
    Decision,
    Ledger,
    PrimeCode,
    Reconciled,
    Removed,
    Standing,
    post,
)
from lifecycle.journal.records import Action, CodeAssigned, Entry, Repriced
from lifecycle.reference import Reference
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import resume
from lifecycle.rules.state import NeedsHistoryError, Outcome, Supply

ENTRIES_APART = 3  # two are kept, so the older lies three to five entries back

_decode_supply = msgspec.msgpack.Decoder(Supply).decode


class Checkpoint(Struct, frozen=True, array_like=True, gc=False):
    """A contract's supply after its first `entries` entries, with the months billed by then."""

    entries: int  # the journal's length when it was taken
    last_on: date
    first_month: str
    last_month: str
    encoded_supply: bytes


class Refolded(NamedTuple):
    """A fold's outcome, the recent rows that stood before it, and the decisions between them."""

    outcome: Outcome
    rows: Ledger
    decisions: list[Decision]


def events_in(entries: Sequence[Entry]) -> list[ContractEvent]:
    """The contract events among these entries' facts."""
    return [e.fact for e in entries if not isinstance(e.fact, (Action, Repriced, CodeAssigned))]


def refold_from(
    checkpoint: Checkpoint,
    since: Sequence[Entry],
    added: Sequence[ContractEvent],
    open_rows: Ledger,
    reference: Reference,
    cause: str,
) -> Refolded:
    """Fold on from a checkpoint. Returns the outcome, the rows that stood, and the decisions."""
    if OLD_BILLS_KEY in open_rows:
        raise NeedsHistoryError  # the old system's bills are held against all of ours
    recent, earned = _decided_in(since)
    supply = _decode_supply(checkpoint.encoded_supply)
    outcome = resume(supply, checkpoint.last_on, [*events_in(since), *added], reference)
    if [(term.plan, term.start) for term in outcome.code_terms] != earned:
        raise NeedsHistoryError  # codes are matched against all of a contract's terms
    # Older rows first: the order says which of two withdrawn bills the customer saw last.
    ledger: Ledger = {
        key: row
        for key, row in open_rows.items()
        if key not in recent and isinstance(row, Standing | BillDecision | Alert | Reconciled)
    }
    ledger |= recent
    if any(isinstance(row, BillDecision) and row.bill.historical for row in ledger.values()):
        raise NeedsHistoryError  # its alert may be older than the checkpoint
    whole = replace(outcome, resumed=False, code_terms=[])
    return Refolded(outcome, ledger, difference(ledger, whole, cause))


def _decided_in(entries: Sequence[Entry]) -> tuple[Ledger, list[tuple[str, date]]]:
    """The rows that these entries decided, except codes; and the terms that earned a code."""
    ledger: Ledger = {}
    earned = []
    for entry in entries:
        for decision in entry.decisions:
            if isinstance(decision, PrimeCode):
                if decision.status == "owed":
                    earned.append((decision.plan, decision.term_start))
            elif isinstance(entry.fact, Action) or (
                isinstance(decision, Removed) and decision.key not in ledger
            ):
                raise NeedsHistoryError  # it may concern a row from before the checkpoint
            else:
                post(ledger, decision)
    return ledger, earned
