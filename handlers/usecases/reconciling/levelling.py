"""What one contract's journal says must be sent, given what the CRM holds of its bills."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta, Struct

from lifecycle.interface.messages import BillCorrected, BillIssued, BillWithdrawn
from lifecycle.journal.decisions import BillDecision, Ledger, post
from lifecycle.journal.reconciling import Levelling, levelling_decisions, ours_of
from lifecycle.reference import Reference
from lifecycle.store.heads import Journal
from projections.contracts.messages import messages

MoneyMessage = BillIssued | BillCorrected | BillWithdrawn


class CrmBill(Struct, frozen=True, forbid_unknown_fields=True):
    """A bill as a CRM holds it. One that it has never heard of has revision 0 and total 0."""

    contract: Annotated[str, Meta(min_length=1, max_length=128)]
    bill: Annotated[str, Meta(min_length=1, max_length=256)]
    revision: Annotated[int, Meta(ge=0, le=10**6, description="The highest that it has seen")]
    total: Annotated[int, Meta(ge=-(10**12), le=10**12, description="The sum of `difference`")]

    @property
    def name(self) -> str | None:
        """What tells it from its contract's other bills. None if the id is not of our making."""
        name = self.bill.removeprefix(f"{self.contract}-")
        return name if name != self.bill and name[:8].isdecimal() else None


@dataclass(frozen=True)
class BillNeeds:
    """What one bill needs: old messages again, and then perhaps a new entry in the journal."""

    held: CrmBill
    row: BillDecision | None  # None if only the CRM has the bill
    resent: Sequence[MoneyMessage] = ()
    levelling: Levelling | None = None


def bill_needs(
    journal: Journal, held: Sequence[CrmBill], reference: Reference
) -> Iterator[BillNeeds]:
    """What each of these bills needs, if it is not level or only the CRM has it."""
    ledger, sent = _replayed(journal, reference)
    for bill in held:
        if bill.name is None:
            yield BillNeeds(bill, None)
            continue
        found = ledger.get(f"bill:{bill.name}")
        row = found if isinstance(found, BillDecision) else None
        resent, ours = _unseen(sent[bill.bill], bill), ours_of(ledger, bill.name)
        asked = Levelling(
            crm_revision=bill.revision,
            crm_total=bill.total + sum(message.difference for message in resent),
            our_revision=ours.revision,
            our_total=ours.total,
        )
        levelling = asked if levelling_decisions(ledger, bill.name, asked) else None
        if resent or levelling or (row is None and bill.total):
            yield BillNeeds(bill, row, resent, levelling)


def _replayed(
    journal: Journal, reference: Reference
) -> tuple[Ledger, defaultdict[str, list[MoneyMessage]]]:
    """The ledger, and each bill's messages as they were sent."""
    ledger: Ledger = {}
    sent: defaultdict[str, dict[str, MoneyMessage]] = defaultdict(dict)
    for number, entry in enumerate(journal.entries, 1):
        changes = [(post(ledger, decision), decision) for decision in entry.decisions]
        then = reference.at(entry.reference)
        for message in messages(journal.contract, number, entry, changes, then):
            if isinstance(message, MoneyMessage):
                # A journal that forked has two under one id, and a CRM takes the first.
                sent[message.bill.id].setdefault(message.id, message)
    return ledger, defaultdict(list, {bill: [*each.values()] for bill, each in sent.items()})


def _unseen(sent: Sequence[MoneyMessage], held: CrmBill) -> list[MoneyMessage]:
    """The messages that come after what the CRM holds.

    They may be lost, or only on their way. Sent again under their own ids, they count once
    either way, so an export that is a little old does no harm.
    """
    unseen = [message for message in sent if message.revision > held.revision]
    # A withdrawal shares its revision with what it takes back, so only the total can tell.
    first = next((message for message in sent if isinstance(message, BillWithdrawn)), None)
    if first and first.revision == held.revision and held.total == -first.difference != 0:
        unseen.insert(0, first)
    return unseen
