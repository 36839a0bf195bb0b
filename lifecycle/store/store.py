"""Everything that one deployment keeps, behind one object."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime
from itertools import groupby
from secrets import token_hex
from typing import Any, NamedTuple

from lifecycle.batching import batched
from lifecycle.dates import JAPAN
from lifecycle.errors import DatabaseUnavailableError, LifecycleError, UnavailableError
from lifecycle.journal.records import FORMAT_VERSION, CodeAssigned, Repriced
from lifecycle.reference import shipped_reference
from lifecycle.store.buckets import bucket_of
from lifecycle.store.handover import Handover
from lifecycle.store.heads import Journal, Work
from lifecycle.store.redis import keys
from lifecycle.store.redis.format_upgrade import upgrade_format
from lifecycle.store.redis.logs import ActionLog, Log, ReferenceLog
from lifecycle.store.redis.outbox import DeadLetters, Outbox
from lifecycle.store.redis.partition import JOURNALS_AT_ONCE, Partition
from lifecycle.store.redis.pool import CodePool
from lifecycle.store.redis.queue import Queued, StreamEntry
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import StaleError, Transaction
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.state import another_stores, holds_history

DEFAULT_PARTITIONS = 16
SETUP = "setup"  # the actor of the reference data that a new store starts with

DatabaseFor = Callable[[str], Database]  # given a store's id, since a cache is one store's alone


class Overview(NamedTuple):
    """What Redis says of the whole store just now."""

    clocks: list[int]  # of each partition
    database: str | None  # the id of the store's own, once anything has left Redis for it
    code_key_check: str


class Store:
    def __init__(
        self, server: Server, database: Database, partitions: int, store_id: str = ""
    ) -> None:
        self.server = server
        self.database = database
        self.has_applied = False  # whether this process waited for work to be applied
        self.today: Callable[[], date] = lambda: datetime.now(JAPAN).date()  # for readers' alerts
        self.id = store_id  # new with each creation or restore
        self.partitions = [Partition(server, database, number) for number in range(partitions)]
        self.reference = ReferenceLog(server)
        self.actions = ActionLog(server)
        self.logs: tuple[Log[Any], ...] = self.reference, self.actions
        self.outbox = Outbox(server)
        self.dead_letters = DeadLetters(server)
        self.pool = CodePool(server, database)
        self.handover = Handover()

    @classmethod
    async def open(
        cls, server: Server, database_for: DatabaseFor, partitions: int | None, now: int
    ) -> "Store":
        """Open the server's store, upgrading an older format. An empty server gets a new one."""
        meta = await server.call("HGETALL", keys.META)
        if b"format" not in meta:
            await _create(server, database_for(""), partitions or DEFAULT_PARTITIONS)
            meta = await server.call("HGETALL", keys.META)
        store = cls.described_by(meta, server, database_for, partitions)
        if (stored := int(meta[b"format"])) < FORMAT_VERSION or b"upgrading" in meta:
            await upgrade_format(server, store.partitions, stored)
        if not await server.call("EXISTS", keys.REFERENCE):
            log = store.reference
            await log.append(lambda: () if log.entries else shipped_reference().items, SETUP, now)
        return store

    @classmethod
    def described_by(
        cls,
        meta: dict[bytes, bytes],
        server: Server,
        database_for: DatabaseFor,
        partitions: int | None = None,
    ) -> "Store":
        """Build the store that `meta` describes, changing nothing. Raises if it is unusable."""
        if b"restoring" in meta:
            raise LifecycleError(
                "a restore into this server has not finished; "
                "if it was interrupted, run the same `lifecycle restore` again"
            )
        store_id = meta.get(b"id", b"").decode()
        return cls(server, database_for(store_id), _usable_partitions(meta, partitions), store_id)

    def partition_of(self, contract: str) -> Partition:
        return self.partitions[bucket_of(contract) % len(self.partitions)]

    def by_partition(self, contracts: Iterable[str]) -> dict[Partition, list[str]]:
        """Group contracts by their partition, each contract once."""
        groups: dict[Partition, list[str]] = defaultdict(list)
        for contract in dict.fromkeys(contracts):
            groups[self.partition_of(contract)].append(contract)
        return groups

    async def journal(self, contract: str) -> Journal:
        return (await self.partition_of(contract).journals([contract]))[0]

    async def journals(
        self, contracts: Iterable[str], *, with_gaps: bool = False
    ) -> dict[str, Journal]:
        """Whole journals, of any partitions. An unknown contract's has no records."""
        found = {}
        for partition, names in self.by_partition(contracts).items():
            for some in batched(names, JOURNALS_AT_ONCE):
                for journal in await partition.journals(some, with_gaps=with_gaps):
                    found[journal.contract] = journal
        return found

    async def admit_again(self, work: Iterable[Work]) -> None:
        """Queue facts that had been admitted to another store, each under its own actor."""
        for (actor, origin), run in groupby(work, lambda each: (each.actor, each.origin)):
            routed: dict[Partition, list[Queued]] = defaultdict(list)
            for fact in (each.fact for each in run):
                if not isinstance(fact, Repriced | CodeAssigned):
                    routed[self.partition_of(fact.contract or "")].append(fact)
            for partition, facts in routed.items():
                await partition.admit(facts, actor, origin)

    async def overview(self) -> Overview:
        """Read the clocks and the store's settings. Raises if the server has lost this store."""
        *clocks, (stored, store_id, database, key_check) = await self.server.many(
            [
                *(("HGET", partition.keys.meta, "clock") for partition in self.partitions),
                ("HMGET", keys.META, "format", "id", "database", "code_key_check"),
            ]
        )
        if not stored or (store_id or b"").decode() != self.id:
            raise UnavailableError("the server no longer holds the store that this process opened")
        return Overview(
            clocks=[int(clock or 0) for clock in clocks],
            database=database.decode() if database else None,
            code_key_check=(key_check or b"").decode(),
        )

    async def count_contracts(self) -> int:
        return sum(await self.server.many([("ZCARD", p.keys.contracts) for p in self.partitions]))

    async def count_events(self) -> int:
        """How many facts the partitions have taken from their queues."""
        counts = await self.server.many([("HGET", p.keys.meta, "events") for p in self.partitions])
        return sum(int(count or 0) for count in counts)

    async def count_waiting(self) -> int:
        """Contracts with work that waits for the database."""
        return sum(await self.server.many([("HLEN", p.keys.waiting) for p in self.partitions]))

    async def first_entries(self, stream: str, count: int) -> list[StreamEntry]:
        entries: list[StreamEntry] = await self.server.call(
            "XRANGE", stream, "-", "+", "COUNT", count
        )
        return entries

    async def last_id(self, stream: str) -> bytes | None:
        entries = await self.server.call("XREVRANGE", stream, "+", "-", "COUNT", 1)
        return entries[0][0] if entries else None


async def _create(server: Server, database: Database, partitions: int) -> None:
    """Set an empty server up as a new store, unless the database shows that it has lost one."""
    in_use = False
    with suppress(DatabaseUnavailableError):
        in_use = not database.is_cache and await holds_history(database)
    if in_use and not await server.call("HEXISTS", keys.META, "format"):
        raise another_stores(database)
    transaction = Transaction()
    transaction.require_field(keys.META, "format", "")
    transaction.add("HSET", keys.META, "format", FORMAT_VERSION, "partitions", partitions)
    transaction.add("HSET", keys.META, "id", token_hex(8))
    with suppress(StaleError):  # another process created it first
        await transaction.commit(server)


def _usable_partitions(meta: dict[bytes, bytes], asked: int | None) -> int:
    if (stored := int(meta[b"format"])) > FORMAT_VERSION:
        raise LifecycleError(
            f"the data is in format {stored}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade the package"
        )
    partitions = int(meta[b"partitions"])
    if asked not in (None, partitions):
        raise LifecycleError(
            f"LIFECYCLE_PARTITIONS is {asked}, but the data is laid out in {partitions}; "
            "to change it, back up and restore into an empty server"
        )
    return partitions
