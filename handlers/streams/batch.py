"""One commit's work on one partition: facts in, journal entries and messages out."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence

import msgspec
import structlog

from handlers.streams.open_contract import OpenContract
from lifecycle.batching import batched
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.journal.account import RowChange
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import Entry, encode
from lifecycle.journal.snapshot import Snapshot
from lifecycle.reference import Reference
from lifecycle.rules.state import NeedsHistoryError, Supply
from lifecycle.store.heads import Head, Journal
from lifecycle.store.heads import Work as Work
from lifecycle.store.redis.commit import Commit
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE, Opened, Partition
from lifecycle.store.redis.pool import Claim
from lifecycle.store.sql.state import lacking
from projections.contracts.messages import messages

_BATCHES_AT_ONCE = 6
_CONTRACTS_A_TURN = 64
_TAILS_AT_ONCE = 500
_LONG_JOURNAL = 50
_encode_lines = msgspec.json.Encoder().encode_lines

log = structlog.get_logger()


class BatchLimits:
    """Limits that the partitions share, so that Redis commits one batch while we decide one."""

    def __init__(self) -> None:
        self.open = asyncio.Semaphore(_BATCHES_AT_ONCE)  # bounds memory
        self.deciding = asyncio.Lock()  # batches that took turns would all finish at once


class _Clock:
    """Gives each entry its time.

    As a method of Batch it would make a cycle with the contracts, which only the collector frees.
    """

    def __init__(self, now: int) -> None:
        self.now = now

    def tick(self) -> int:
        self.now += 1
        return self.now


class Batch:
    """Decides contracts' work and builds the commit. A bug in one parks that contract alone.

    `decided_on` is the partition's clock that the commit will require. A batch without one is only
    a trial: where a real one puts contracts off because the database is down, it raises.
    """

    def __init__(
        self,
        partition: Partition,
        reference: Reference,
        clock: int,
        limits: BatchLimits,
        decided_on: int | None = None,
    ) -> None:
        self._clock = _Clock(clock)
        self.put_off: dict[str, DatabaseUnavailableError] = {}
        self._partition = partition
        self._limits = limits
        self._reference = reference
        self._decided_on = decided_on
        self._contracts: dict[str, OpenContract] = {}
        self._waited: dict[str, list[Work]] = {}
        self._errors: dict[str, Exception] = {}
        self._messages: dict[str, bytes] = {}  # as JSON Lines
        self._heads: dict[str, Head] = {}

    async def apply(self, work: Iterable[tuple[str, Work | None]]) -> None:
        """Decide each contract's work in order. None only applies new reference data to it."""
        by_contract: dict[str, list[Work]] = {}
        for name, item in work:
            items = by_contract.setdefault(name, [])
            if item:
                items.append(item)
        new = [name for name in by_contract if name not in self._contracts]
        opened = dict(zip(new, await self._partition.opened(new, self._decided_on), strict=True))
        await self._decide(
            self._given(name, items, opened.get(name)) for name, items in by_contract.items()
        )
        if failed := list(self._errors):
            for name in failed:
                error = self._errors.pop(name)
                self._contracts[name] = self._contracts[name].restarted_as_parked(error)
                self.put_off.pop(name, None)
                self._heads.pop(name, None)
            await self._decide(self._contracts[name] for name in failed)
        for error in self._errors.values():
            raise error  # even parking failed, so nothing is committed

    async def _decide(self, contracts: Iterable[OpenContract]) -> None:
        """Open, decide and encode the contracts.

        Each stage takes a few at a time, so that both its code and their data stay in the
        processor's caches. That is a fifth faster than one at a time, or all at once.
        """
        slow = []
        async with self._limits.deciding:
            for few in batched(contracts, _CONTRACTS_A_TURN):
                done = []
                for contract in few:
                    if self._finishes(contract):
                        done.append(contract)
                    else:
                        slow.append(contract)
                self._encode(done)
                await asyncio.sleep(0)  # a commit is larger than a socket's buffer: send more
        for some in batched(slow, _TAILS_AT_ONCE):
            rest = await self._with_recent(some)
            for few in batched(rest, JOURNALS_AT_ONCE):
                await self._with_whole(few)
            self._encode(some)

    @property
    def clock(self) -> int:
        return self._clock.now

    @property
    def applied(self) -> list[tuple[str, Entry]]:
        return [(name, r.entry) for name, c in self._contracts.items() for r in c.recorded]

    @property
    def changes(self) -> dict[str, list[RowChange]]:
        return {
            name: [change for recorded in contract.recorded for change in recorded.news]
            for name, contract in self._contracts.items()
        }

    def supply_of(self, contract: str) -> Supply | None:
        """How a contract stands after its work, if its snapshot says."""
        return self._contracts[contract].snapshot.supply

    @property
    def reused(self) -> list[Work]:
        """Facts that turned out to reuse the id of one that had left Redis."""
        return [work for contract in self._contracts.values() for work in contract.reused]

    @property
    def last_month(self) -> str:
        return max((c.snapshot.last_month for c in self._contracts.values()), default="0")

    def snapshot(self, contract: str) -> Snapshot:
        return self._contracts[contract].snapshot

    def commit(self) -> Commit:
        commit = Commit()
        for name, contract in self._contracts.items():
            if name in self._heads:
                commit.heads[name] = self._heads[name]
                if contract.head is None:
                    commit.new.append(name)
            if contract.records:
                commit.records[name] = contract.records
                commit.first_at[name] = contract.recorded[0].entry.at
            if contract.relinked:
                stored = contract.stored_in_redis
                commit.records[name] = contract.relinked[stored.start :] + contract.records
                commit.rewritten[name] = len(stored)
            commit.ids += contract.checked
            self._add_work(commit, name, contract)
        commit.messages = b"".join(self._messages.values())
        return commit

    def journals(self) -> list[Journal]:
        """The new end of each journal that the commit adds to."""
        return [
            contract.new_entries(self._heads[name])
            for name, contract in self._contracts.items()
            if contract.records
        ]

    def _encode(self, contracts: Sequence[OpenContract]) -> None:
        """Build the contracts' messages and heads, now that a failure can still park one."""
        if self._decided_on is None:
            return
        for encode_one in (self._encode_messages, self._encode_head):
            for contract in contracts:
                if contract.contract not in self._errors:
                    try:
                        encode_one(contract)
                    except Exception as error:
                        self._errors[contract.contract] = error

    def _encode_messages(self, contract: OpenContract) -> None:
        name, lines = contract.contract, b""
        for number, entry, news in contract.recorded:
            try:
                lines += _encode_lines(messages(name, number, entry, news, self._reference))
            except Exception:
                if not contract.fault:
                    raise
                log.error("a parked contract's message is left out", contract=name, entry=number)
        self._messages[name] = lines

    def _encode_head(self, contract: OpenContract) -> None:
        if contract.account and contract.length:
            head = Head.of(contract.length, contract.link, contract.account.snapshot)
            self._heads[contract.contract] = head

    def _finishes(self, contract: OpenContract) -> bool:
        """Decide what is loaded. Say whether that was all, or more history is needed."""
        try:
            while contract.step():
                pass
        except NeedsHistoryError:
            return False
        except Exception as error:
            self._errors[contract.contract] = error
        return True

    def _add_work(self, commit: Commit, name: str, contract: OpenContract) -> None:
        """Store the contract's waiting work, and list its codes to issue.

        A contract that waits is off that list, so that it holds up no other.
        """
        waits, relist = name in self.put_off, contract.was_rebuilt
        if waits or name in self._waited:
            left = list({encode(work): work for work in contract.work}.values()) if waits else None
            if left != self._waited.get(name):
                commit.waiting[name], relist = left, True
        for recorded in contract.recorded:
            for before, row in recorded.news:
                if isinstance(code := before or row, PrimeCode):
                    commit.owed[Claim(name, code.number)], relist = None, True
        if relist:
            commit.list_owed(name, contract.snapshot, issuable=not waits)

    def _given(self, name: str, work: list[Work], opened: Opened | None) -> OpenContract:
        """Give a contract more work. `opened` is what Redis has of it, if it is not open yet."""
        if opened:
            contract = OpenContract(name, opened.head, self._reference, self._clock.tick)
            self._contracts[name] = contract
            if opened.waiting is not None:
                self._waited[name] = opened.waiting
                contract.work += opened.waiting
        self._contracts[name].work += work
        return self._contracts[name]

    async def _with_recent(self, contracts: Sequence[OpenContract]) -> list[OpenContract]:
        """Go on from the contracts' checkpoints. Returns those that need their whole history."""
        after = {
            each.contract: min(each.recent_after, each.head.length)
            for each in contracts
            if each.recent_after is not None and each.head
        }
        done = set()
        for number, journal in enumerate(await self._journals(after), 1):
            contract = self._contracts[journal.contract]
            contract.load_recent(journal)
            if self._finishes(contract):
                done.add(contract.contract)
            contract.unload()
            if number % _CONTRACTS_A_TURN == 0:
                await asyncio.sleep(0)
        done.update(self.put_off)
        return [each for each in contracts if each.contract not in done]

    async def _with_whole(self, contracts: Sequence[OpenContract]) -> None:
        for journal in await self._journals({each.contract: 0 for each in contracts}):
            contract = self._contracts[journal.contract]
            try:
                contract.load_whole(journal)
                while contract.step():
                    if contract.length > _LONG_JOURNAL:
                        await asyncio.sleep(0)  # a run of long refolds must not starve the leases
            except Exception as error:
                self._errors[contract.contract] = error
            contract.unload()

    async def _journals(self, after: Mapping[str, int]) -> list[Journal]:
        """Read the journals that can be had in full, and put the other contracts off."""
        partition, fault = self._partition, None
        try:
            journals = await partition.journals_after(after, self._decided_on)
        except DatabaseUnavailableError as error:
            journals, fault = await partition.in_redis(after, self._decided_on), error
        for journal in journals:
            if journal.lacking or journal.after > after[journal.contract]:
                why = fault or lacking(partition.database, f"the history of {journal.contract}")
                if self._decided_on is None:
                    if fault:
                        raise fault
                    await partition.pass_over([journal.contract])
                self.put_off[journal.contract] = why
        return [journal for journal in journals if journal.contract not in self.put_off]
