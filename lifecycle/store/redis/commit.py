"""What one commit writes to a partition. It happens whole, and only on the state it was for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from msgspec.structs import asdict

from lifecycle.batching import batched
from lifecycle.journal.decisions import PrimeCode
from lifecycle.journal.records import encode
from lifecycle.journal.snapshot import Snapshot
from lifecycle.store.heads import Head, Work
from lifecycle.store.redis.keys import PartitionKeys, listed
from lifecycle.store.redis.partition import Partition, PartitionState
from lifecycle.store.redis.pool import Claim
from lifecycle.store.redis.queue import Queued, fingerprint
from lifecycle.store.redis.transaction import Transaction, flat

_PAIRS_AT_ONCE = 900


@dataclass
class Commit:
    consumed: Sequence[bytes] = ()  # the queue's first entries
    messages: bytes = b""  # JSON Lines
    relayed: int = 0  # messages of commits up to this clock are no longer needed
    heads: dict[str, Head] = field(default_factory=dict)
    new: list[str] = field(default_factory=list)
    records: dict[str, list[bytes]] = field(default_factory=dict)
    first_at: dict[str, int] = field(default_factory=dict)  # of each contract's new records
    rewritten: dict[str, int] = field(default_factory=dict)  # how many records `records` replace
    ids: list[Queued] = field(default_factory=list)
    waiting: dict[str, list[Work] | None] = field(default_factory=dict)
    owed: dict[Claim, date | None] = field(default_factory=dict)

    def list_owed(self, contract: str, snapshot: Snapshot, *, issuable: bool = True) -> None:
        """Put a contract's owed codes on the list to issue, or take them off it."""
        for claim, day in codes_to_issue(contract, snapshot).items():
            self.owed[claim] = day if issuable else None

    async def write(
        self,
        partition: Partition,
        transaction: Transaction,
        before: PartitionState,
        after: PartitionState,
    ) -> None:
        """Write it all. Raises StaleError unless the guards hold and the clock is `before`'s."""
        keys = partition.keys
        transaction.require_field(keys.meta, "clock", before.clock or "")
        if self.messages:
            # First, since it is the one write that its arguments could make fail.
            transaction.add("XADD", keys.outbox, f"{after.clock}-0", "lines", self.messages)
        if self.relayed:
            transaction.add("XTRIM", keys.outbox, "MINID", self.relayed + 1)
        if self.consumed:
            transaction.consume(keys.queue, self.consumed)
        self._add_journals(transaction, keys, after.clock)
        self._add_work(transaction, keys)
        transaction.add("HSET", keys.meta, *flat(asdict(after).items()))
        await transaction.commit(partition.server)

    def _add_journals(self, transaction: Transaction, keys: PartitionKeys, clock: int) -> None:
        for contract, length in self.rewritten.items():
            transaction.require_length(keys.journal(contract), length)
            transaction.add("DEL", keys.journal(contract))
        transaction.add_each("RPUSH", ((keys.journal(c), new) for c, new in self.records.items()))
        heads = ((contract, encode(head)) for contract, head in self.heads.items())
        transaction.add_all("HSET", keys.heads, flat(heads))
        transaction.add_all("ZADD", keys.contracts, flat(("0", listed(c)) for c in self.new))
        score = str(clock)
        transaction.add_all("ZADD", keys.changes, flat((score, c) for c in self.records))
        oldest = [(at, contract) for contract, at in self.first_at.items()]
        for some in batched(oldest, _PAIRS_AT_ONCE):
            transaction.add("ZADD", keys.oldest, "NX", *flat(some))
        prints = ((keys.ids(f.contract or ""), fingerprint(f, encode(f))) for f in self.ids)
        transaction.add_each("HSET", prints)

    def _add_work(self, transaction: Transaction, keys: PartitionKeys) -> None:
        waiting = [(c, encode(work)) for c, work in self.waiting.items() if work is not None]
        transaction.add_all("HSET", keys.waiting, flat(waiting))
        transaction.add_all("HDEL", keys.waiting, [c for c, w in self.waiting.items() if w is None])
        owed = [(day.toordinal(), str(claim)) for claim, day in self.owed.items() if day]
        transaction.add_all("ZADD", keys.owed, flat(owed))
        transaction.add_all("ZREM", keys.owed, [str(c) for c, day in self.owed.items() if not day])


def codes_to_issue(contract: str, snapshot: Snapshot) -> dict[Claim, date]:
    """Find a contract's owed codes that wait for nothing, each with its term's first day."""
    return {
        Claim(contract, row.number): row.term_start
        for row in snapshot.rows.values()
        if isinstance(row, PrimeCode) and row.status == "owed" and row.waits_for is None
    }


async def unrelayed(partition: Partition) -> list[tuple[int, bytes]]:
    """The messages that commits left in the partition, with each commit's clock."""
    entries = await partition.server.call("XRANGE", partition.keys.outbox, "-", "+")
    return [(int(entry_id.partition(b"-")[0]), fields[b"lines"]) for entry_id, fields in entries]


async def last_with_messages(partition: Partition) -> int:
    """Return the clock of the last commit whose messages are still in the partition."""
    entries = await partition.server.call("XREVRANGE", partition.keys.outbox, "+", "-", "COUNT", 1)
    return int(entries[0][0].partition(b"-")[0]) if entries else 0


async def confirm_state(
    partition: Partition, transaction: Transaction, state: PartitionState, relayed: int = 0
) -> None:
    """Returns once the state is known to stand, on the replicas too. Drops relayed messages."""
    transaction.require_field(partition.keys.meta, "clock", state.clock or "")
    if relayed:
        transaction.add("XTRIM", partition.keys.outbox, "MINID", relayed + 1)
    await transaction.commit(partition.server)
