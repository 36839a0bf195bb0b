"""Reading all that is stored of some contracts, beside what their journals say should be."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property

from lifecycle.journal.account import Account
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import HASH_BYTES
from lifecycle.journal.snapshot import History
from lifecycle.reference import Reference
from lifecycle.store.heads import Damage, Journal
from lifecycle.store.redis.caches import remembered
from lifecycle.store.redis.commit import codes_to_issue
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.pool import Claim
from lifecycle.store.redis.queue import Queued
from lifecycle.store.sql.dialects import Values
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.redecide import Refold
from projections.contracts.table_rows import contract_row, folded_contract_row
from projections.contracts.tables import ContractRow
from projections.follower.rows import add_entries
from projections.follower.tables import OF_CONTRACTS
from projections.follower.writing import Copy, contracts_in, rows_of

TABLES = (*(table.name for table in OF_CONTRACTS), "journal")
_CONTRACT_COLUMN, _KEY_COLUMN = 0, 1
_KEYED = {table.name for table in OF_CONTRACTS if "row_key" in table.columns}


class Examined:
    """One contract's journal, beside its stored rows and caches."""

    def __init__(self, journal: Journal, reference: Reference, swept: int) -> None:
        self.journal, self.contract = journal, journal.contract
        self.damage = _damage_in(journal)
        self.history = History.of(() if self.damage else journal.entries)
        self.rows: dict[str, list[Values]] = defaultdict(list)  # as stored, by table
        self.forgotten: list[Queued] = []
        self.unlisted_codes: dict[Claim, date] = {}
        self.in_feed = True
        self.is_newer = False  # than the last catching up, so the database may be behind
        self._reference = reference
        self.swept = swept

    @cached_property
    def refold(self) -> Refold:
        return Refold(self.journal, self.history, self._reference, self.swept)

    def codes_owed(self) -> dict[Claim, date]:
        """The codes that the journal says are to be issued, each with its term's first day."""
        if not any(isinstance(row, PrimeCode) for row in self.history.ledger.values()):
            return {}
        return codes_to_issue(self.contract, Account.restored(self.history).snapshot)

    def wrong_rows(self, tables: Iterable[str] = TABLES) -> list[tuple[str, str | None]]:
        """List the table and key of each row that is wrong, as far as the database had copied."""
        expected = self._expected_rows()
        wrong: dict[tuple[str, str | None], None] = {}  # a set that keeps its order
        for table in tables:
            right_rows, stored_rows = expected.get(table, []), self.rows.get(table, [])
            if right_rows == stored_rows:  # they are nearly always in the same order too
                continue
            right, stored = Counter(right_rows), Counter(stored_rows)
            for row in (right - stored) + (stored - right):
                wrong[table, str(row[_KEY_COLUMN]) if table in _KEYED else None] = None
        return list(wrong)

    def _entries_copied(self) -> int:
        """Count the entries that the database should have: all, unless it may still be behind."""
        if self.is_newer:
            if not any(self.rows.values()):
                return 0
            for row in map(ContractRow._make, self.rows["contracts"]):
                if isinstance(row.entries, int) and 0 < row.entries < self.journal.length:
                    return row.entries
        return self.journal.length

    def _expected_rows(self) -> dict[str, Sequence[Values]]:
        journal, contract, copied = self.journal, self.contract, self._entries_copied()
        records, copy = journal.records[:copied], Copy()
        add_entries(copy, contract, journal.entries[:copied], 0)
        expected: dict[str, Sequence[Values]] = dict(copy.appended)
        for table, rows in copy.rows.items():
            expected[table] = [row for row in rows.values() if row]
        expected["journal"] = [(contract, n, record) for n, record in enumerate(records, 1)]
        if copied == journal.length > 0:
            link = records[-1][:HASH_BYTES]
            row = contract_row(journal, self.history.ledger, self.refold.supply, link)
            expected["contracts"] = [row]
        elif records:
            part = Journal(contract, None, records)
            expected["contracts"] = [folded_contract_row(part, self._reference)]
        return expected


def _damage_in(journal: Journal) -> Damage | None:
    if journal.lacking:
        return journal.damage[0] if journal.damage else 1, Sentence("finding.not_in_database")
    return journal.damage or (None if journal.records else (1, Sentence("finding.no_journal")))


async def examine(
    store: Store, partition: Partition, contracts: Sequence[str], copied_by: int, swept: int
) -> list[Examined]:
    """Read all that is stored of these contracts.

    The database has all up to the clock `copied_by`. It is read first, so it is not ahead.
    """
    rows = await rows_of(store.database, TABLES, contracts)
    journals = await partition.journals_after(dict.fromkeys(contracts, 0))
    reference = await store.reference.current()
    page = {journal.contract: Examined(journal, reference, swept) for journal in journals}
    for table, found in rows.items():
        for row in found:
            page[row[_CONTRACT_COLUMN]].rows[table].append(row)
    owed = {name: each.codes_owed() for name, each in page.items()}
    lists = await remembered(partition, contracts, [c for each in owed.values() for c in each])
    for each, kept in zip(page.values(), lists, strict=True):
        journal = each.journal
        each.is_newer = bool(journal.entries) and journal.entries[-1].at > copied_by
        each.forgotten, each.in_feed = kept.forgotten(journal.queued_facts()), kept.in_feed
        if kept.waits:
            each.swept = 0
        elif unlisted := {c: d for c, d in owed[each.contract].items() if c not in kept.owed}:
            (now,) = await partition.opened([each.contract])  # they may have been issued just now
            if now.head == journal.head and journal.head and journal.head.usable_snapshot():
                each.unlisted_codes = unlisted
    return list(page.values())


async def strays(store: Store) -> list[str]:
    """Contracts that the database has rows of and Redis does not know."""
    found, after = [], ""
    while names := await contracts_in(store.database, TABLES, after, 2000):
        after = names[-1]
        for partition, share in store.by_partition(names).items():
            found += await partition.not_listed(share)
    return sorted(found)
