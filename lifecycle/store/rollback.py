"""Noticing that a partition went back in time.

A partition goes back whole, so if one entry is still there, so are all those before it.
"""

from contextlib import suppress
from typing import NamedTuple

import msgspec

from lifecycle.errors import DatabaseUnavailableError, UnavailableError
from lifecycle.journal.records import HASH_BYTES
from lifecycle.store.heads import Journal
from lifecycle.store.redis.partition import Partition
from lifecycle.store.sql.state import ARCHIVED, State, read_state, write_if_unchanged
from lifecycle.store.store import Store


class Landmark(NamedTuple):
    """One journal entry, remembered in order to look later whether Redis still has it."""

    at: int
    contract: str
    entry: int
    link: bytes

    @classmethod
    def of(cls, journal: Journal, count: int) -> "Landmark":
        """Mark the last of a journal's first `count` records."""
        link = journal.records[count - 1][:HASH_BYTES]
        return cls(journal.entries[count - 1].at, journal.contract, journal.after + count, link)

    async def stands_in(self, partition: Partition) -> bool:
        """Say whether the partition still has this entry, or has archived it."""
        (journal,) = await partition.in_redis({self.contract: self.entry - 1})
        if journal.archived >= self.entry:
            return journal.archived > self.entry or journal.follows == self.link
        return bool(journal.records) and journal.records[0][:HASH_BYTES] == self.link


def last_archived(state: State, partition: Partition) -> Landmark | None:
    """Find the last entry to leave Redis. Up to it the database is the truth, then Redis."""
    stored = state.get(f"{ARCHIVED}{partition.number}")
    return msgspec.json.decode(stored, type=Landmark) if stored else None


async def note_archived(store: Store, partition: Partition, seen: State, last: Landmark) -> None:
    """Record in the database that entries up to `last` are about to leave Redis."""
    state, name = seen, f"{ARCHIVED}{partition.number}"
    while (known := last_archived(state, partition)) is None or known < last:
        await refuse_if_gone_back(partition, state)
        changes = {name: msgspec.json.encode(last).decode()}
        if await write_if_unchanged(store.database, state, changes, lambda _: None):
            return
        state = await read_state(store.database)
        if (state.get("id"), state.get("store")) != (seen["id"], store.id):
            raise store.database.fault("was replaced meanwhile")


async def refuse_if_gone_back(partition: Partition, state: State) -> None:
    if (last := last_archived(state, partition)) and not await last.stands_in(partition):
        raise gone_back(f"partition {partition.number}")


async def check_before_deciding(store: Store, partition: Partition) -> None:
    """Raise if Redis has gone back past archived entries. A database that is down passes."""
    with suppress(DatabaseUnavailableError):
        state = {} if store.database.is_cache else await read_state(store.database)
        if state.get("store") == store.id:
            await refuse_if_gone_back(partition, state)


async def check_last_archived(store: Store) -> None:
    """Check that the history of each partition's last archived entry is whole."""
    state = await read_state(store.database)
    for partition in store.partitions:
        if last := last_archived(state, partition):
            await refuse_if_gone_back(partition, state)
            await partition.journals([last.contract])


def gone_back(what: str) -> UnavailableError:
    return UnavailableError(
        f"Redis has lost track of history of {what} that only the database holds; stop the "
        "workers, empty every Redis node, and run `lifecycle restore --from-database`"
    )
