"""One partition: admitting facts to its queue, and reading its contracts wherever they are kept."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Literal, NamedTuple

import msgspec
import structlog
from msgspec import Struct

from lifecycle.batching import batched
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.interface.limits import MAX_EVENTS_PER_CONTRACT
from lifecycle.journal.records import HASH_BYTES, encode, first_broken_link, first_link
from lifecycle.journal.snapshot import SNAPSHOT_LAYOUT
from lifecycle.store.heads import Head, Journal, Work, read_head
from lifecycle.store.redis.keys import META, PartitionKeys, listed
from lifecycle.store.redis.marks import read_mark
from lifecycle.store.redis.pool import Claim
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.queue import (
    Queued,
    decode_work,
    fingerprint,
    in_entries,
    sender,
)
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import Reading, StaleError, Transaction, flat
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.history import copied_records
from lifecycle.store.sql.state import lacking, not_own, read_state

Admission = Literal["accepted", "duplicate", "id_reused", "contract_full"]

JOURNALS_AT_ONCE = 50
_HEADS_AT_ONCE = 2000  # well under what Lua's unpack takes
_UNSURE = ord("u")
_ADMISSIONS: dict[int, Admission] = {
    ord("a"): "accepted",
    ord("d"): "duplicate",
    ord("r"): "id_reused",
    ord("f"): "contract_full",
    _UNSURE: "accepted",
}

log = structlog.get_logger()


class PartitionState(Struct):
    clock: int = 0  # above every entry's `at`; every commit raises it, so it is also the version
    swept: int = 0  # reference items that have reached all their contracts
    sweep_cursor: str = ""
    snapshot_layout: int = 0  # set once a sweep has renewed every snapshot
    last_month: str = "0"  # no contract has a later bill month
    events: int = 0

    @property
    def has_old_snapshots(self) -> bool:
        return self.snapshot_layout != SNAPSHOT_LAYOUT


class Opened(NamedTuple):
    head: Head | None
    waiting: list[Work] | None  # None unless it waits for the database


def partition_state(fields: dict[bytes, bytes]) -> PartitionState:
    named = {name.decode(): value.decode() for name, value in fields.items()}
    return msgspec.convert(named, PartitionState, strict=False)


class Partition:
    """One partition's keys in Redis, and its journals in the database.

    A read that is given the `clock` of the state being decided on raises StaleError unless it saw
    that same state. A commit is guarded by the clock, so it then rests on nothing stale.
    """

    def __init__(self, server: Server, database: Database, number: int) -> None:
        self.server = server
        self.database = database
        self.number = number
        self.keys = PartitionKeys(number)
        self.passed_over: set[str] = set()  # contracts whose gap this process has gone on without

    async def admit(
        self, facts: Sequence[Queued], actor: str, origin: str | None = None
    ) -> list[Admission]:
        """Queue the facts that are new, in order. `origin` is the import that they are in."""
        actor = sender(actor, origin)
        admissions, unchecked = await self._admit(facts, actor, "queue")
        for some in in_entries(unchecked):
            transaction = Transaction()
            fields = "actor", actor, "facts", encode(some), "unchecked", 1
            transaction.add("XADD", self.keys.queue, "*", *fields)
            await transaction.commit(self.server)
        return admissions

    async def would_admit(self, facts: Sequence[Queued]) -> list[Admission]:
        """Say what `admit` would answer, and queue nothing."""
        return (await self._admit(facts, "", "look"))[0]

    async def state(self) -> PartitionState:
        return partition_state(await self.server.call("HGETALL", self.keys.meta))

    async def opened(self, contracts: Sequence[str], clock: int | None = None) -> list[Opened]:
        """Read each contract's head, and its work that waits for the database."""
        found = []
        for some in batched(contracts, _HEADS_AT_ONCE):
            reading = Reading()
            reading.add("HGET", self.keys.meta, "clock")
            reading.add("HMGET", self.keys.heads, *some)
            reading.add("HMGET", self.keys.waiting, *some)
            seen, heads, waiting = await reading.run(self.server)
            self._require(clock, seen)
            found += [
                Opened(read_head(head), decode_work(work) if work else None)
                for head, work in zip(heads, waiting, strict=True)
            ]
        return found

    async def journals(self, contracts: Sequence[str], *, with_gaps: bool = False) -> list[Journal]:
        """Read whole journals. One that the database lacks part of raises, unless `with_gaps`."""
        journals = await self.journals_after(dict.fromkeys(contracts, 0))
        if gaps := [journal.contract for journal in journals if journal.lacking]:
            if not with_gaps:
                raise lacking(self.database, f"the history of {gaps[0]}")
            await self.pass_over(gaps)
        return journals

    async def pass_over(self, contracts: Sequence[str]) -> None:
        """Note that a reader goes on without part of these journals.

        It raises if the database is another's, or was emptied: then every journal would have a gap.
        """
        own = await self.server.call("HGET", META, "database")
        if (await read_state(self.database)).get("id", "").encode() != own:
            raise not_own(self.database)
        if new := sorted(set(contracts) - self.passed_over):
            log.error("the database lacks history", count=len(new), contracts=new[:10])
        self.passed_over.update(contracts)

    async def journals_after(
        self, after: Mapping[str, int], clock: int | None = None
    ) -> list[Journal]:
        """Read each journal from after the given entry, out of Redis and the database.

        Redis is read first: what had left it by then is in the database for good.
        """
        journals = await self.in_redis(after, clock)
        through = {j.contract: j.archived for j in journals if after[j.contract] < j.archived}
        if through:
            old = await copied_records(self.database, {c: after[c] for c in through}, through)
            for number, journal in enumerate(journals):
                if (contract := journal.contract) in old:
                    journals[number] = _joined(old[contract], after[contract], journal)
        return journals

    async def in_redis(self, after: Mapping[str, int], clock: int | None = None) -> list[Journal]:
        """What Redis still holds of each journal, leaving out its first entries."""
        if not after:
            return []
        keys = self.keys
        names = [keys.meta, keys.heads, keys.archived, *map(keys.journal, after)]
        args: list[Argument] = flat(after.items())
        seen, *replies = await self.server.script("journals", names, args)
        self._require(clock, seen)
        journals = []
        for contract, head, mark, records in zip(
            after, replies[0::3], replies[1::3], replies[2::3], strict=True
        ):
            archived, last_hash = read_mark(mark)
            follows_mark = after[contract] <= archived
            journal = Journal(
                contract=contract,
                head=read_head(head),
                records=records,
                after=max(after[contract], archived),
                follows=(last_hash or first_link(contract)) if follows_mark else None,
                archived=archived,
            )
            journals.append(journal)
        return journals

    async def contracts_after(self, after: str, limit: int) -> list[str]:
        low = f"({listed(after)}" if after else "-"
        members = await self.server.call(
            "ZRANGEBYLEX", self.keys.contracts, low, "+", "LIMIT", 0, limit
        )
        return [member.strip(b"\0").decode(errors="replace") for member in members]

    async def contract_pages(self, size: int = JOURNALS_AT_ONCE) -> AsyncIterator[list[str]]:
        after = ""
        while contracts := await self.contracts_after(after, size):
            yield contracts
            after = contracts[-1]

    async def not_listed(self, contracts: Sequence[str]) -> list[str]:
        """Return those of the contracts that this partition does not know."""
        members = map(listed, contracts)
        scores = contracts and await self.server.call("ZMSCORE", self.keys.contracts, *members)
        return [name for name, score in zip(contracts, scores, strict=True) if score is None]

    async def changed_after(self, clock: int, limit: int) -> tuple[list[str], int | None]:
        """Read the change feed: about `limit` contracts, and the clock of their last commit.

        One commit's contracts are never split between two calls.
        """
        changes = self.keys.changes
        reply = await self._by_score(changes, f"({clock}", "+inf", "LIMIT", 0, limit, "WITHSCORES")
        if not reply:
            return [], None
        last = int(float(reply[-1]))
        names = reply[0::2] + await self._by_score(changes, last, last)
        return [name.decode() for name in dict.fromkeys(names)], last

    async def holding_entries_before(self, instant: int, skip: int, limit: int) -> list[str]:
        names = await self._by_score(self.keys.oldest, "-inf", instant, "LIMIT", skip, limit)
        return [name.decode() for name in names]

    async def owed_by(self, day: date, limit: int) -> list[Claim]:
        """Codes to issue, for terms that begin by `day`."""
        claims = await self._by_score(self.keys.owed, "-inf", day.toordinal(), "LIMIT", 0, limit)
        return list(map(Claim.of, claims))

    async def count_waiting(self) -> int:
        return int(await self.server.call("HLEN", self.keys.waiting))

    async def waiting_page(self, cursor: int, size: int) -> tuple[int, list[str]]:
        """Contracts that wait for the database. The cursor comes back to 0 after the last."""
        cursor, page = await self.server.call("HSCAN", self.keys.waiting, cursor, "COUNT", size)
        return cursor, [contract.decode() for contract in page]

    async def _by_score(
        self, key: str, low: Argument, high: Argument, *more: Argument
    ) -> list[bytes]:
        reading = Reading()  # a script's reply is flat, whatever the client makes of ZRANGE
        reading.add("ZRANGE", key, low, high, "BYSCORE", *more)
        members: list[bytes] = (await reading.run(self.server))[0]
        return members

    def _require(self, clock: int | None, seen: bytes | None) -> None:
        if clock is not None and clock != int(seen or 0):
            raise StaleError(self.keys.meta)

    async def _admit(
        self, facts: Sequence[Queued], actor: str, mode: str
    ) -> tuple[list[Admission], list[Queued]]:
        """Run the admission script. Also return the facts whose ids only the worker can settle."""
        letters = b""
        for some in in_entries(facts):
            keys = [self.keys.queue, self.keys.archived]
            args: list[Argument] = [MAX_EVENTS_PER_CONTRACT, actor, mode]
            for fact in some:
                body, contract = encode(fact), fact.contract or ""
                keys.append(self.keys.ids(contract))
                args += (contract, b"".join((*fingerprint(fact, body), body)))
            letters += await self.server.script("admit", keys, args, durable=mode != "look")
        admissions = list(map(_ADMISSIONS.__getitem__, letters))
        if _UNSURE not in letters:
            return admissions, []
        unsure = {n: facts[n] for n, letter in enumerate(letters) if letter == _UNSURE}
        known = await self._recorded(list(unsure.values()))
        for n, fact in list(unsure.items()):
            if recorded := known.get((fact.contract, fact.id)):
                admissions[n] = "duplicate" if recorded == unsure.pop(n) else "id_reused"
        return admissions, list(unsure.values())

    async def _recorded(self, facts: Sequence[Queued]) -> dict[tuple[str | None, str], Queued]:
        """The journalled facts with these ids, as far as the database answers."""
        wanted = {(fact.contract, fact.id) for fact in facts}
        contracts, found = sorted({contract or "" for contract, _ in wanted}), {}
        with suppress(DatabaseUnavailableError):
            for some in batched(contracts, JOURNALS_AT_ONCE):
                for journal in await self.journals_after(dict.fromkeys(some, 0)):
                    for fact in () if journal.lacking else journal.queued_facts():
                        if (key := (fact.contract, fact.id)) in wanted:
                            found[key] = fact
        return found


def _joined(old: list[bytes], after: int, rest: Journal) -> Journal:
    """Put the archived records that follow entry `after` before those that Redis holds.

    They are `lacking` unless they lead to the very hash that Redis kept of the last of them.
    """
    contract = rest.contract
    if after and old:  # the hash before the first is not known
        broken = first_broken_link(contract, old[1:], old[0][:HASH_BYTES])
    else:
        broken = first_broken_link(contract, old)
    is_whole = after + len(old) == rest.archived and old[-1][:HASH_BYTES] == rest.follows
    journal = Journal(
        contract=contract,
        head=rest.head,
        records=old + rest.records,
        after=after,
        follows=None if after else first_link(contract),
        archived=rest.archived,
        lacking=bool(broken) or not is_whole,
    )
    if journal.lacking:
        start = Journal(contract, None, old[: broken - 1] if broken else old, after)
        journal.sound_parts = start, rest
    return journal
