"""`verify`: chains, decisions, projections and codes, against the journal. It only reads."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from msgspec import Struct, field

from lifecycle.errors import NotFoundError
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import first_broken_link
from lifecycle.reference import Reference
from lifecycle.store.buckets import BUCKETS
from lifecycle.store.redis.caches import unlisted_contracts
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.pool import Claim
from lifecycle.store.scanning import processes_for, scan
from lifecycle.store.sql.history import shared_records
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.action_table import shared_action_rows, stored_shared_actions
from projections.audit.examining import Examined, examine, strays
from projections.audit.redecide import first_wrong_entry
from projections.follower.following import caught_up
from projections.months.totals import wrong_totals

MOST_FINDINGS = 1000
_PAGE = 50
_CONTRACTS_FOR_A_PROCESS = 500


class Part(NamedTuple):
    """Share `number` of `of`. Part 1 also takes the checks that belong to no one contract."""

    number: int
    of: int

    @property
    def buckets(self) -> range:
        return range(self.number - 1, BUCKETS, self.of)


WHOLE = Part(1, 1)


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


class _IssuedCode(NamedTuple):
    ref: str
    contract: str
    was_given: bool  # the pool gave it to this contract, for this term


class _Checked(NamedTuple):
    """What was found in one page of contracts."""

    contracts: int
    entries: int
    faults: list[tuple[str, int | None, Sentence]]
    codes: list[_IssuedCode]


async def verify(
    store: Store, contract: str | None = None, *, part: Part = WHOLE, processes: int | None = None
) -> Report:
    """Check one contract, or else the store or a part of it."""
    check = _Check(store)
    if not await check.shared_logs():
        return check.report
    copied_by = (await store.overview()).clocks
    await caught_up(store)
    if contract is not None:
        await check.contract(contract, copied_by)
        return check.report
    await scan(
        store,
        partial(_check_page, copied_by),
        check.take,
        label="Verifying",
        page_size=_PAGE,
        processes=processes
        or processes_for(await store.count_contracts(), _CONTRACTS_FOR_A_PROCESS),
        buckets=part.buckets,
    )
    await check.stock()
    if part.number == 1:
        await check.database()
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
    """Collects the pages' findings, and makes the checks that span contracts."""

    def __init__(self, store: Store) -> None:
        self.report = Report()
        self._store = store
        self._issued: dict[str, str] = {}  # code reference -> contract
        self._logs_whole = True

    async def shared_logs(self) -> bool:
        """Check the shared journals' chains, and say whether the reference data can be trusted."""
        trusted = True
        for log in self._store.logs:
            if broken := first_broken_link(log.name, await log.read_records()):
                self.report.add(None, broken, Sentence("finding.broken_chain", journal=log.name))
                self._logs_whole = False
                trusted = trusted and log is not self._store.reference
        return trusted

    async def contract(self, contract: str, copied_by: list[int]) -> None:
        store = self._store
        (stored,) = await _examine(copied_by, store, store.partition_of(contract), [contract])
        if not (stored.journal.records or stored.journal.head or any(stored.rows.values())):
            raise NotFoundError(Sentence("refused.no_contract", contract=contract))
        self.take(await _checked(store, [stored]))

    def take(self, page: _Checked) -> None:
        report = self.report
        report.contracts += page.contracts
        report.entries += page.entries
        report.codes += len(page.codes)
        for fault in page.faults:
            report.add(*fault)
        # The pool knows one holder of a code, so a second is found even in another part.
        for ref, contract, was_given in page.codes:
            if ref in self._issued:
                problem = Sentence("finding.code_issued_twice", ref=ref, contract=self._issued[ref])
                report.add(contract, None, problem)
            elif not was_given:
                report.add(contract, None, Sentence("finding.code_not_given", ref=ref))
            self._issued[ref] = contract

    async def database(self) -> None:
        store, unlisted = self._store, set()
        for partition in store.partitions:
            for contract in await unlisted_contracts(partition):
                self.report.add(contract, None, Sentence("finding.unlisted"))
                unlisted.add(contract)
        for contract in sorted({*await strays(store)} - unlisted):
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


async def _check_page(
    copied_by: list[int], store: Store, partition: Partition, contracts: list[str]
) -> _Checked:
    return await _checked(store, await _examine(copied_by, store, partition, contracts))


async def _examine(
    copied_by: list[int], store: Store, partition: Partition, contracts: list[str]
) -> list[Examined]:
    """The database holds each partition up to its clock in `copied_by`."""
    swept = (await partition.state()).swept
    return await examine(store, partition, contracts, copied_by[partition.number], swept)


async def _checked(store: Store, page: Sequence[Examined]) -> _Checked:
    reference = await store.reference.current()
    issued = [
        (Claim(stored.contract, row.number), row.ref)
        for stored in page
        for row in stored.history.ledger.values()
        if isinstance(row, PrimeCode) and row.ref
    ]
    holders = await store.pool.holders([ref for _, ref in issued])
    return _Checked(
        contracts=len(page),
        entries=sum(len(stored.journal.records) for stored in page),
        faults=[(each.contract, *fault) for each in page for fault in _faults(each, reference)],
        codes=[
            _IssuedCode(ref, claim.contract, was_given=holder == claim)
            for (claim, ref), holder in zip(issued, holders, strict=True)
        ],
    )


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
