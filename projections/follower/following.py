"""The follower: copies new entries to the database, with their rows and its own position.

Any number may run. Each round is one transaction, which stands only if no other got in first.
"""

import asyncio
from collections.abc import Sequence
from time import monotonic, time_ns

import structlog

from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.journal.records import HASH_BYTES
from lifecycle.store.concurrency import finish_all
from lifecycle.store.handover import Committed, journals_of
from lifecycle.store.heads import count_in_common
from lifecycle.store.redis.losses import note_loss
from lifecycle.store.redis.partition import Partition
from lifecycle.store.rollback import refuse_if_gone_back
from lifecycle.store.sql import history
from lifecycle.store.sql.database import Database
from lifecycle.store.sql.preparing import is_prepared, prepare
from lifecycle.store.sql.state import (
    POSITION,
    State,
    confirm_durable,
    not_own,
    read_state,
    write_if_unchanged,
)
from lifecycle.store.store import Overview, Store
from projections.audit.action_table import shared_action_rows
from projections.contracts.tables import contract_rows
from projections.follower.position import Position, copied_to, lagging
from projections.follower.tables import ALL_TABLES
from projections.follower.uncopied import Changes
from projections.follower.writing import Copy, contracts_in

_ENTRIES_A_ROUND = 8000  # bounds memory, and how long the database is locked
_FIRST_PAGE = 100
_LARGEST_PAGE = 1000
_AFTER_A_CLASH_SECONDS = 0.05
_TURN_SECONDS = 0.25  # then a reader looks whether that other round has copied what it needs

log = structlog.get_logger()


async def caught_up(store: Store) -> Database:
    """Return the database once it holds all that was committed before this call.

    Raises DatabaseUnavailableError if the copy stands still for as long as one call may take.
    """
    follower, database = Follower(store), store.database
    state, now = await follower.look()
    wanted, moved_at = now.clocks, monotonic()
    while True:
        wanted = list(map(min, wanted, now.clocks))  # a failover can set a clock back
        reached = all(
            wanted[p.number] <= Position.of(state, p).clock <= now.clocks[p.number]
            for p in store.partitions
        )
        if reached and not await follower.shared_changes(state, now):
            return database
        if monotonic() - moved_at > database.seconds:
            raise database.fault(f"is behind, and has copied nothing for {database.seconds:g} s")
        await follower.copy_some()
        before = state
        state, now = await follower.look()
        if state != before:
            moved_at = monotonic()


async def partitions_behind(store: Store) -> dict[Partition, Position]:
    return lagging(store, *await Follower(store).look())


async def seconds_behind(store: Store, now: int) -> int:
    """The age of the oldest commit that is not copied. It copies nothing itself."""
    oldest = now
    for partition, position in (await partitions_behind(store)).items():
        _, first = await partition.changed_after(position.after, 1)
        oldest = min(oldest, first or now)
    return (now - oldest) // 1_000_000


class Follower:
    """Copies a store to its database, a round at a time."""

    def __init__(self, store: Store) -> None:
        self.copied = 0  # entries, by the last round
        self._store, self._database = store, store.database
        self._page = _FIRST_PAGE

    async def look(self) -> tuple[State, Overview]:
        """Read the database's state and Redis's overview, preparing the tables if need be.

        The database is read first, so only a failover can put it ahead of Redis.
        """
        store, database = self._store, self._database
        while True:
            state, overview = await read_state(database), await store.overview()
            if overview.database not in (None, state.get("id")):
                if state or not await read_state(database):  # or another process just set it up
                    raise not_own(database)
            elif is_prepared(state, ALL_TABLES, store.id):
                return state, overview
            else:
                await prepare(database, ALL_TABLES, store.id)

    async def copy_some(self, *, own_first: bool = False) -> bool:
        """Copy one round, unless another's keeps it waiting. Say whether there may be more.

        With `own_first`, a round that has this process's commits to copy leaves the rest.
        """
        self.copied = 0
        try:
            async with asyncio.timeout(_TURN_SECONDS):
                await self._database.following.acquire()
        except TimeoutError:
            return True
        try:
            return await self._round(own_first)
        finally:
            self._database.following.release()

    async def copy_again(self, partition: Partition, contracts: Sequence[str]) -> None:
        """Write every row of these contracts afresh from their journals."""
        done = False
        while not done:
            async with self._database.following:
                state, _ = await self.look()
                changes, position = await self._changes(state), Position.of(state, partition)
                known = await contract_rows(self._database, contracts)
                await changes.add_whole(partition, contracts, known)
                position.note_latest(changes.latest.get(partition.number))
                done = await self._write(state, position.as_state(partition), changes)

    async def copy_logs_again(self) -> None:
        """Write the shared journals' rows afresh."""
        done = False
        while not done:
            state, _ = await self.look()
            done = await self._write(state, {}, await self._changes(state), logs_afresh=True)

    async def shared_changes(self, state: State, overview: Overview) -> State:
        """Return the values of the state that are out of date, apart from partitions'."""
        wanted = {
            "partitions": str(len(overview.clocks)),
            "code_key_check": overview.code_key_check,
        }
        for journal in self._store.logs:
            try:
                await journal.refresh()
            except UnavailableError:
                raise
            except LifecycleError:
                continue  # damaged: `verify` says so, and the copy is left as it is
            last = journal.records[-1][:HASH_BYTES].hex() if journal.records else ""
            wanted[POSITION + journal.name] = last
        return {name: value for name, value in wanted.items() if state.get(name) != value}

    async def _round(self, own_first: bool) -> bool:
        store = self._store
        state, overview = await self.look()
        changes, clocks = await self._changes(state), overview.clocks
        runs = store.handover.following(copied_to(store, state))
        behind = lagging(store, state, overview)
        own = [partition for partition in behind if partition.number in runs]
        others = [] if own and own_first else [p for p in behind if p not in own]
        others.sort(key=lambda each: behind[each].after)
        written: State = {}

        async def add(partition: Partition) -> bool:
            """Add a partition's next entries, unless it has gone back."""
            position, clock = behind[partition], clocks[partition.number]
            if not await position.still_stands(partition, clock):
                return False
            if run := [each for each in runs.get(partition.number, ()) if each.after <= clock]:
                await _add_commits(changes, partition, position, run)
            else:
                await self._add_page(changes, partition, position, clock)
            position.note_latest(changes.latest.get(partition.number))
            written.update(position.as_state(partition))
            return True

        # Our own are in memory already, so they go at once; the others only as there is room.
        for partition, stands in zip(own, await finish_all(map(add, own)), strict=True):
            if not stands:
                return await self._go_back(state, partition)
        for partition in others:
            if changes.entries < _ENTRIES_A_ROUND and not await add(partition):
                return await self._go_back(state, partition)
        more = any(position.clock != clocks[p.number] for p, position in behind.items())
        if not await self._write(state, written, changes):
            return True
        store.handover.forget(copied_to(store, state | written))
        self.copied = changes.entries
        return more

    async def _changes(self, state: State) -> Changes:
        return Changes(self._store, state, await self._store.reference.current(), time_ns() // 1000)

    async def _write(
        self, state: State, positions: State, changes: Changes, *, logs_afresh: bool = False
    ) -> bool:
        """Commit the changes, and say whether that came before any other follower's.

        The shared journals are read last, so the copy holds all that its entries cite.
        """
        overview = await self._store.overview()  # an emptied server must not empty the copy too
        known = {} if logs_afresh else state
        written = await self.shared_changes(known, overview)
        if not (written or positions):
            if self._database.last_write != "done":
                await confirm_durable(self._database)  # to learn whether writing works again
            return True
        await self._add_shared(changes, known, written)
        await changes.add_codes()
        written |= positions
        if _has_lost_entries(changes.copy):
            await note_loss(self._store.server, time_ns() // 1000)
        if await write_if_unchanged(self._database, state, written, changes.copy.write):
            if dropped := len(changes.copy.dropped):
                log.warning("entries that Redis took back are in dropped_entries", count=dropped)
            return True
        await asyncio.sleep(_AFTER_A_CLASH_SECONDS)
        return False

    async def _add_shared(self, changes: Changes, state: State, written: State) -> None:
        for journal in self._store.logs:
            if POSITION + journal.name in written:
                records, entries = journal.records, journal.entries
                copied = await history.shared_records(self._database, journal.name)
                same = count_in_common(copied, records)
                for number, record in enumerate(copied[same:], same + 1):
                    changes.note_dropped(journal.name, None, number, record)
                # With no position, the projections are new and have none of its rows.
                kept = same if POSITION + journal.name in state else 0
                changes.copy.shared[journal.name] = kept, records[kept:]
                changes.copy.appended["actions"] += shared_action_rows(journal.name, entries, kept)

    async def _add_page(
        self, changes: Changes, partition: Partition, position: Position, clock: int
    ) -> None:
        """Add the next page of a partition's change feed, and move `position` past it."""
        contracts, last = await partition.changed_after(position.after, self._page)
        before = changes.entries
        await changes.add(partition, contracts)
        position.after = last or position.after
        if len(contracts) < self._page or position.after >= clock:
            position.clock = clock
        entries_each = 1 + (changes.entries - before) // (len(contracts) or 1)
        self._page = max(10, min(_ENTRIES_A_ROUND // entries_each, _LARGEST_PAGE))

    async def _go_back(self, state: State, partition: Partition) -> bool:
        """Drop the contracts that Redis no longer has, and read its whole feed again."""
        await refuse_if_gone_back(partition, state)
        store, changes, after, gone = self._store, await self._changes(state), "", []
        while page := await contracts_in(self._database, ["journal"], after, _LARGEST_PAGE):
            after = page[-1]
            ours = [contract for contract in page if store.partition_of(contract) is partition]
            gone += await partition.not_listed(ours)
        await changes.add_whole(partition, gone, {})
        await self._write(state, Position().as_state(partition), changes)
        return True


async def _add_commits(
    changes: Changes, partition: Partition, position: Position, commits: list[Committed]
) -> None:
    """Add this process's commits that follow `position`, and move it past them."""
    await changes.add_committed(partition, journals_of(commits))
    position.after = max([position.after, *(each.after for each in commits if each.journals)])
    position.clock = commits[-1].after


def _has_lost_entries(copy: Copy) -> bool:
    """Whether Redis went back. A repair drops entries too, but only to link them again."""
    if not copy.dropped:
        return False
    kept = {(contract, number, record[HASH_BYTES:]) for contract, number, record in copy.records}
    return any(
        (row.contract, row.entry, row.record[HASH_BYTES:]) not in kept for row in copy.dropped
    )
