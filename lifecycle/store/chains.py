"""Reading journals only to check their hash chains, which needs no head and no snapshot."""

from collections.abc import Sequence
from typing import NamedTuple

from lifecycle.journal.records import HASH_BYTES, first_broken_link
from lifecycle.store.redis.marks import read_mark
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.transaction import Reading
from lifecycle.store.sql.history import copied_records


class Chains(NamedTuple):
    whole: dict[str, list[bytes]]  # each contract's records
    lacking: list[str]  # the database does not hold what has left Redis, as it was committed
    broken: list[str]  # what Redis holds is no chain, or there is nothing at all


async def read_chains(partition: Partition, contracts: Sequence[str]) -> Chains:
    """Read whole journals, and check each link. Redis is read first, as for any journal."""
    keys, reading = partition.keys, Reading()
    reading.add("HMGET", keys.archived, *contracts)
    reading.add_run("LRANGE", list(map(keys.journal, contracts)), 2, ("0", "-1") * len(contracts))
    stored_marks, *recent = await reading.run(partition.server)
    marks = {c: read_mark(mark) for c, mark in zip(contracts, stored_marks, strict=True) if mark}
    through = {contract: count for contract, (count, _) in marks.items() if count}
    archives = await copied_records(partition.database, dict.fromkeys(through, 0), through)
    found = Chains({}, [], [])
    for contract, records in zip(contracts, recent, strict=True):
        old = archives.get(contract, [])
        broken_at = first_broken_link(contract, whole := old + records)
        if contract in through and (
            not old
            or (len(old), old[-1][:HASH_BYTES]) != marks[contract]
            or (broken_at and broken_at <= len(old))
        ):
            found.lacking.append(contract)
        elif broken_at or not whole:
            found.broken.append(contract)
        else:
            found.whole[contract] = whole
    return found
