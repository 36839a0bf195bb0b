"""`verify`: chains, decisions, projections and codes, against the journal. It only reads."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from msgspec import Struct, field

from lifecycle.errors import NotFoundError
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import first_broken_link
from lifecycle.reference import Reference
from lifecycle.store.redis.caches import unlisted_contracts
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.pool import Claim
from lifecycle.store.sql.history import shared_records
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.action_table import shared_action_rows, stored_shared_actions
from projections.audit.examining import Examined, examine, in_pairs, strays
from projections.audit.redecide import first_wrong_entry
from projections.follower.following import caught_up
from projections.months.totals import wrong_totals

Progress = Callable[[int], None]  # told how many more contracts are done
MOST_FINDINGS = 1000


class Finding(Struct, frozen=True):
    contract: str | None
    entry: int | None
    problem: str


class Report(Struct, dict=True):
    ok: bool = True
    contracts: int = 0
    entries: int = 0
    codes: int = 0
    findings: list[Finding] = field(default_factory=list)  # the first MOST_FINDINGS

    @cached_property
    def sentences(self) -> list[Sentence]:
        """Each finding's problem, for a page to word. They are not in the JSON."""
        return []

    def add(self, contract: str | None, entry: int | None, problem: Sentence) -> None:
        self.ok = False
        if len(self.findings) < MOST_FINDINGS:
            self.findings.append(Finding(contract, entry, str(problem)))
            self.sentences.append(problem)


async def verify(
    store: Store, contract: str | None = None, progress: Progress | None = None
) -> Report:
    check = _Check(store, progress)
    if not await check.shared_logs():
        return check.report
    check.copied_by = (await store.overview()).clocks
    await caught_up(store)
    if contract is None:
        await in_pairs(store.partitions, check.partition)
        await check.stock()
        await check.database()
    else:
        await check.contract(contract)
    return check.report


async def wrong_shared_copies(store: Store) -> list[str]:
    """Name the shared journals whose copy or rows in the database differ from Redis's."""
    wrong, known = [], [len(log.records) for log in store.logs]
    await caught_up(store)
    for log, least in zip(store.logs, known, strict=True):
        actions = await stored_shared_actions(store.database, log.name)
        records = await shared_records(store.database, log.name)
        await log.refresh()
        rows = shared_action_rows(log.name, log.entries[: max(least, len(actions))], 0)
        if records != log.records[: max(least, len(records))] or Counter(rows) != Counter(actions):
            wrong.append(log.name)
    return wrong


class _Check:
    def __init__(self, store: Store, progress: Progress | None) -> None:
        self.report = Report()
        self._store = store
        self._progress = progress
        self._issued: dict[str, str] = {}  # code reference -> contract
        self._logs_whole = True
        self._unlisted: set[str] = set()
        self.copied_by: list[int] = []  # the database holds each partition up to this clock

    async def shared_logs(self) -> bool:
        """Check the shared journals' chains, and say whether the reference data can be trusted."""
        trusted = True
        for log in self._store.logs:
            if broken := first_broken_link(log.name, await log.read_records()):
                self.report.add(None, broken, Sentence("finding.broken_chain", journal=log.name))
                self._logs_whole = False
                trusted = trusted and log is not self._store.reference
        return trusted

    async def contract(self, contract: str) -> None:
        partition = self._store.partition_of(contract)
        swept = (await partition.state()).swept
        page = await self._examine(partition, [contract], swept)
        if not (page[0].journal.records or page[0].journal.head or any(page[0].rows.values())):
            raise NotFoundError(Sentence("refused.no_contract", contract=contract))
        await self._page(page)

    async def partition(self, partition: Partition) -> None:
        swept = (await partition.state()).swept
        for contract in await unlisted_contracts(partition):
            self.report.add(contract, None, Sentence("finding.unlisted"))
            self._unlisted.add(contract)
        async for contracts in partition.contract_pages():
            await self._page(await self._examine(partition, contracts, swept))

    async def database(self) -> None:
        store = self._store
        for contract in sorted({*await strays(store)} - self._unlisted):
            self.report.add(contract, None, Sentence("finding.stray_rows"))
        for name, (stored, right) in (await wrong_totals(store.database)).items():
            problem = Sentence("finding.wrong_total", name=name, stored=stored, right=right)
            self.report.add(None, None, problem)
        for name in await wrong_shared_copies(store) if self._logs_whole else ():
            self.report.add(None, None, Sentence("finding.copy_differs", journal=name))

    async def stock(self) -> None:
        stock = await self._store.pool.in_stock()
        for ref in self._issued.keys() & set(stock):
            self.report.add(self._issued[ref], None, Sentence("finding.code_in_stock", ref=ref))
        if len(set(stock)) != len(stock):
            self.report.add(None, None, Sentence("finding.code_stocked_twice"))

    async def _examine(
        self, partition: Partition, contracts: Sequence[str], swept: int
    ) -> list[Examined]:
        copied_by = self.copied_by[partition.number]
        return await examine(self._store, partition, contracts, copied_by, swept)

    async def _page(self, page: Sequence[Examined]) -> None:
        reference = await self._store.reference.current()
        for stored in page:
            self.report.contracts += 1
            self.report.entries += len(stored.journal.records)
            for entry, problem in _faults(stored, reference):
                self.report.add(stored.contract, entry, problem)
        await self._codes(page)
        if self._progress:
            self._progress(len(page))

    async def _codes(self, page: Sequence[Examined]) -> None:
        issued = [
            (Claim(stored.contract, row.number), row.ref)
            for stored in page
            for row in stored.history.ledger.values()
            if isinstance(row, PrimeCode) and row.ref
        ]
        holders = await self._store.pool.holders([ref for _, ref in issued])
        for (claim, ref), holder in zip(issued, holders, strict=True):
            self.report.codes += 1
            if ref in self._issued:
                problem = Sentence("finding.code_issued_twice", ref=ref, contract=self._issued[ref])
                self.report.add(claim.contract, None, problem)
            elif holder != claim:
                self.report.add(claim.contract, None, Sentence("finding.code_not_given", ref=ref))
            self._issued[ref] = claim.contract


def _faults(stored: Examined, reference: Reference) -> Iterator[tuple[int | None, Sentence]]:
    if stored.damage:
        yield stored.damage
        return
    if stored.forgotten:
        yield None, Sentence("finding.forgotten_ids")
    if stored.unlisted_codes or not stored.in_feed:
        yield None, Sentence("finding.unscheduled")
    try:
        for table, row in stored.wrong_rows():
            problem = Sentence(
                "finding.wrong_row", row=row or Sentence("finding.a_row"), table=table
            )
            yield _last_entry_on(stored, row), problem
        yield from _decision_faults(stored, reference)
    except Exception as error:  # a forged history may hold anything; report it and go on
        yield None, Sentence("finding.failed", detail=f"{type(error).__name__}: {error}")


def _decision_faults(
    stored: Examined, reference: Reference
) -> Iterator[tuple[int | None, Sentence]]:
    entries = stored.journal.entries
    if wrong := first_wrong_entry(entries, reference):
        yield wrong
    elif rows := stored.refold.undecided():
        yield len(entries), Sentence("finding.undecided", rows=rows)
    elif not stored.refold.snapshot_is_sound():
        yield len(entries), Sentence("finding.wrong_snapshot")


def _last_entry_on(stored: Examined, row: str | None) -> int | None:
    numbered = enumerate(stored.journal.entries, 1)
    return max((n for n, e in numbered if any(d.key == row for d in e.decisions)), default=None)
