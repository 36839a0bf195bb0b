"""Mending a journal that forked: some entries were decided as if those before them were not there.

Every entry keeps its bytes and its place. Only the hashes are linked again, and one more entry
brings the ledger to what the facts call for, counting what the CRM was already told.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from lifecycle.journal.decisions import BillDecision, Decision, Ledger, PrimeCode, Row, post
from lifecycle.journal.records import HASH_BYTES, Entry, chained, first_link
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold

REPAIR = "repair"


def is_only_forked(contract: str, records: Sequence[bytes], last_link: bytes) -> bool:
    """Whether a journal has only forked, with no record edited or cut.

    Each record must follow some earlier one, and the last must be the one that was committed.
    """
    links = [first_link(contract)]
    for record in records:
        if not any(chained(link, record[HASH_BYTES:]) == record for link in reversed(links)):
            return False
        links.append(record[:HASH_BYTES])
    return links[-1] == last_link


def relinked(contract: str, records: Sequence[bytes]) -> list[bytes]:
    """The same records, with each one's hash made to follow the one before it."""
    link, chain = first_link(contract), []
    for record in records:
        chain.append(chained(link, record[HASH_BYTES:]))
        link = chain[-1][:HASH_BYTES]
    return chain


def repair_decisions(
    entries: Sequence[Entry], reference: Reference, cause: str
) -> tuple[list[Decision], list[Decision]]:
    """Decide a repair: first what only restates sent messages, and then what is news."""
    history = History.of(entries)
    told, muddled = _as_told(entries, history.ledger)
    news = difference(told, fold(list(history.events.values()), reference), cause)
    for key in sorted(muddled - {decision.key for decision in news}):
        row = told[key]
        if isinstance(row, BillDecision) and row.charged:
            # Two amounts went out under one id, so a new revision says which of them stands.
            news.append(BillDecision("corrected", row.revision + 1, 0, row.bill))
    return list(_restated(entries, history.ledger, told)), news


def _as_told(entries: Sequence[Entry], recorded: Ledger) -> tuple[Ledger, set[str]]:
    """The ledger of a CRM that ignores a repeated message id, and the bills whose id repeated."""
    told: Ledger = {k: r for k, r in recorded.items() if not isinstance(r, BillDecision)}
    muddled = set()
    for row in (decision for entry in entries for decision in entry.decisions):
        before = told.get(row.key)
        if isinstance(row, BillDecision):
            if _follows(before, row):
                post(told, row)
            elif row.charged and isinstance(before, BillDecision) and row.bill != before.bill:
                muddled.add(row.key)
        elif isinstance(row, PrimeCode) and row.ref:
            post(told, row)
    return told, muddled


def _follows(before: Row | None, row: BillDecision) -> bool:
    """Whether a decision on a bill could rightly come after `before`."""
    earlier = before if isinstance(before, BillDecision) else None
    revision, charged = (earlier.revision, earlier.charged) if earlier else (0, None)
    if row.charged:
        return row.revision > revision
    return row.revision == revision and (row.action == "withdrawn") == (charged is not None)


def _restated(entries: Sequence[Entry], recorded: Ledger, told: Ledger) -> Iterator[Decision]:
    """Decisions that make each bill's differences add up again to what is owed on it."""
    summed: Counter[str] = Counter()
    for row in (decision for entry in entries for decision in entry.decisions):
        summed[row.key] += row.difference if isinstance(row, BillDecision) else 0
    for key, right in told.items():
        if isinstance(right, BillDecision):
            excess = summed[key] - (right.charged.total if right.charged else 0)
            if excess or recorded.get(key) != right:
                yield replace(right, difference=-excess)
        elif recorded.get(key) != right:
            yield right
