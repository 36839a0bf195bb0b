"""A random sample of a month's bills that anyone can draw again from its seed."""

import heapq
from hashlib import sha256

from msgspec import UNSET, UnsetType

from lifecycle.errors import refusal
from lifecycle.explain.lines import Explanation
from lifecycle.interface.views import BillView, View
from lifecycle.journal.decisions import BillDecision, bill_id
from lifecycle.rules.editions import with_missing_details
from lifecycle.store.store import Store
from lifecycle.wording import Language, Sentence
from projections.contracts.bills import bill_view
from projections.follower.following import caught_up
from projections.history.explaining import explain_bill
from projections.history.known_history import load_pasts
from projections.months.reads import issued_bills

LARGEST_SAMPLE = 500


class SampledBill(View, frozen=True):
    bill: BillView
    explanation: Explanation


class Sample(View, frozen=True):
    """Bills drawn from a month, which has `population` issued bills in all."""

    month: str
    seed: str
    population: int
    bills: list[SampledBill]
    left_out: list[str] | UnsetType = UNSET


async def draw_sample(
    store: Store, month: str, size: int, seed: str, language: Language = "en"
) -> Sample:
    """The bills with the lowest SHA-256 of `SEED:BILL-ID`, so a larger sample holds a smaller."""
    if not 1 <= size <= LARGEST_SAMPLE:
        raise refusal("size", Sentence("refused.range", lowest=1, highest=LARGEST_SAMPLE))
    drawn: list[tuple[bytes, str, str]] = []
    population, highest = 0, b"\xff" * 32
    async for page in issued_bills(await caught_up(store), month):
        population += len(page)
        drawn += [
            (lot, contract, bill)
            for contract, bill in page
            if (lot := sha256(f"{seed}:{bill}".encode()).digest()) <= highest
        ]
        drawn = heapq.nsmallest(size, drawn)
        if len(drawn) == size:
            highest = drawn[-1][0]
    pasts = await load_pasts(store, (contract for _, contract, _ in drawn), skip_gaps=True)
    bills, left_out = [], []
    for _, contract, bill in drawn:
        if (past := pasts.get(contract)) is None:
            left_out.append(bill)
            continue
        for row in with_missing_details(past.ledger, past.events, past.reference).values():
            if isinstance(row, BillDecision) and bill_id(contract, row.bill) == bill:
                explanation = explain_bill(past, bill, None, language)
                bills.append(SampledBill(bill_view(contract, row), explanation))
    return Sample(month, seed, population, bills, left_out or UNSET)
