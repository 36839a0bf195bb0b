"""What Redis keeps only to save reading the journals: checking it, and putting it right."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from lifecycle.journal.records import Action, encode
from lifecycle.store.heads import Journal
from lifecycle.store.redis.commit import Commit
from lifecycle.store.redis.keys import listed
from lifecycle.store.redis.marks import ids_in_mark, short_id_hash
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.pool import Claim
from lifecycle.store.redis.queue import Queued, fingerprint, id_hash
from lifecycle.store.redis.transaction import Reading, StaleError, Transaction, pairs


@dataclass
class Remembered:
    """A contract's ids and its place in the lists, read after its journal."""

    ids: dict[bytes, bytes]
    mark: bytes
    in_feed: bool
    waits: bool
    owed: set[Claim] = field(default_factory=set)

    def forgotten(self, facts: Sequence[Queued]) -> list[Queued]:
        """Return those of the journalled facts that admission would take for new."""
        archived = ids_in_mark(self.mark)
        return [
            fact
            for fact in facts
            if not isinstance(fact, Action)  # a repeated one is dropped when it is decided
            and short_id_hash(fact.id) not in archived
            and self.ids.get(id_hash(fact.id)) != fingerprint(fact, encode(fact))[1]
        ]


async def remembered(
    partition: Partition, contracts: Sequence[str], claims: Sequence[Claim]
) -> list[Remembered]:
    """Read what Redis remembers of each contract. `claims` are the codes to look for."""
    keys, reading = partition.keys, Reading()
    reading.add("HMGET", keys.archived, *contracts)
    reading.add("ZMSCORE", keys.changes, *contracts)
    reading.add("HMGET", keys.waiting, *contracts)
    reading.add_run("HGETALL", [keys.ids(contract) for contract in contracts], 0, ())
    for claim in claims:
        reading.add("ZSCORE", keys.owed, str(claim))
    marks, scores, waiting, *rest = await reading.run(partition.server)
    found = {
        contract: Remembered(
            ids=pairs(ids), mark=mark or b"", in_feed=bool(score), waits=bool(work)
        )
        for contract, mark, score, work, ids in zip(
            contracts, marks, scores, waiting, rest, strict=False
        )
    }
    for claim, score in zip(claims, rest[len(contracts) :], strict=True):
        if score:
            found[claim.contract].owed.add(claim)
    return list(found.values())


async def unlisted_contracts(partition: Partition) -> list[str]:
    """Contracts that have a head but are missing from the list of journals."""
    keys, server, reading = partition.keys, partition.server, Reading()
    reading.add("HLEN", keys.heads)
    reading.add("ZCARD", keys.contracts)
    heads, contracts = await reading.run(server)
    found: set[str] = set()
    if heads > contracts:
        async for page in server.scan_hash(keys.heads, 500):
            names = [name.decode(errors="replace") for name in page]
            found.update(await partition.not_listed(names))
    return sorted(found)


async def list_contracts(partition: Partition, contracts: Sequence[str]) -> None:
    for contract in contracts:
        await partition.server.call("ZADD", partition.keys.contracts, 0, listed(contract))


async def mend_caches(partition: Partition, journal: Journal, commit: Commit) -> None:
    """Commit corrected caches. Raises StaleError if the contract changed since it was read.

    It raises the clock like any commit, so an owner that read the old snapshot reads it again.
    """
    keys, contract = partition.keys, journal.contract
    while True:
        state, transaction = await partition.state(), Transaction()
        if journal.head:
            transaction.require_field(keys.heads, contract, encode(journal.head))
        else:
            transaction.require_length(keys.journal(contract), journal.length - journal.archived)
        after = replace(state, clock=state.clock + 1)
        try:
            return await commit.write(partition, transaction, state, after)
        except StaleError as stale:
            if stale.key != keys.meta:
                raise
