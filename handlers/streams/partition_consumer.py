"""The owner of a partition: applies its queue, sweeps reference changes, issues its codes."""

import logging
from collections.abc import Sequence

import msgspec
import structlog
from msgspec.structs import replace

from handlers import clock
from handlers.streams import repricing
from handlers.streams.admission import Malformed, submit
from handlers.streams.batch import Batch, BatchLimits
from handlers.streams.consumer import Consumer
from handlers.streams.open_contract import SERVICE
from lifecycle.interface.limits import CODES_AHEAD, id_reused
from lifecycle.journal.decisions import PARKED_KEY, PrimeCode, code_key
from lifecycle.journal.records import CodeAssigned
from lifecycle.journal.snapshot import SNAPSHOT_LAYOUT
from lifecycle.store.heads import Work
from lifecycle.store.redis.commit import Commit, confirm_state, last_with_messages, unrelayed
from lifecycle.store.redis.losses import note_loss
from lifecycle.store.redis.partition import Partition, PartitionState
from lifecycle.store.redis.pool import Claim
from lifecycle.store.redis.queue import StreamEntry, queued_work
from lifecycle.store.rollback import check_before_deciding
from lifecycle.store.store import Store

BATCH_FACTS = 2000
_FIRST_FETCH = 8
_LARGEST_FETCH = 128
_CODES_AT_ONCE = 200
_WAITING_AT_ONCE = 200

log = structlog.get_logger()


class PartitionConsumer(Consumer):
    def __init__(self, store: Store, partition: Partition, limits: BatchLimits) -> None:
        super().__init__(store, partition.keys.queue, partition.keys.lease, _FIRST_FETCH)
        self._partition = partition
        self._limits = limits
        self._state = PartitionState()
        self._relayed = 0
        self._trimmed = 0
        self._waiting_cursor = 0

    async def is_settled(self, reference_version: int) -> bool:
        """Whether sweeps, codes and messages have caught up with the entries consumed."""
        state = await self._partition.state()
        if state.swept < reference_version or (reference_version and state.has_old_snapshots):
            return False
        if await self._owed_and_in_stock() or await self._unsettled_claims():
            return False
        pending = await last_with_messages(self._partition)
        return not pending or pending <= await self.store.outbox.relayed(self._partition.number)

    async def _recover(self) -> None:
        store, partition = self.store, self._partition
        self._state = await partition.state()
        await check_before_deciding(store, partition)
        commits = await unrelayed(partition)
        if store.server.replicas:
            # The last commit may never have reached a replica. Nothing is sent until it has.
            await confirm_state(partition, self.fenced(), self._state)
        for committed_at, lines in commits:
            await store.outbox.relay(partition.number, committed_at, lines)
        self._relayed, self._trimmed = await store.outbox.relayed(partition.number), 0
        if self._relayed > self._state.clock and self._relayed > (await partition.state()).clock:
            log.error("the server lost commits whose messages were sent", stream=self.stream)
            await note_loss(store.server, self._relayed)

    async def _is_current(self) -> bool:
        return (await self._partition.state()).clock == self._state.clock

    async def _consume(self, entries: Sequence[StreamEntry]) -> int:
        async with self._limits.open:
            work: list[tuple[str, Work]] = []
            ids = []
            for entry_id, fields in entries:
                work += queued_work(fields)
                ids.append(entry_id)
                if len(work) >= BATCH_FACTS:
                    break
            # An entry holds 1 to 500 facts. Read about one batch ahead, however long the backlog.
            self.fetch = min(BATCH_FACTS * len(ids) // len(work) + 1, _LARGEST_FETCH)
            batch = await self._batch()
            await batch.apply(work)
            commit = batch.commit()
            commit.consumed = ids
            await self._commit(batch, commit, events=self._state.events + len(work))
        if any(commit.owed.values()):
            await self._issue_codes({})
        return len(ids)

    async def _chores(self) -> bool:
        sweeping = await self._sweep()
        resuming = await self._resume_waiting()
        issuing = await self._issue_codes(await self._unsettled_claims())
        if self._trimmed < self._relayed:
            await confirm_state(self._partition, self.fenced(), self._state, self._relayed)
            self._trimmed = self._relayed
        return sweeping or resuming or issuing

    async def _batch(self) -> Batch:
        # Read after the entries, so that prices published before an event always apply to it.
        reference = await self.store.reference.confirmed()
        floor = max(clock.now(), self._state.clock, self._relayed)
        return Batch(self._partition, reference, floor, self._limits, self._state.clock)

    async def _sweep(self) -> bool:
        """Decide again one page of the contracts that new reference data bears on. True if more."""
        state, reference = self._state, await self.store.reference.confirmed()
        if state.swept >= reference.version and not state.has_old_snapshots:
            return False
        position = repricing.SweepPosition.stored(state.swept, state.sweep_cursor)
        async with self._limits.open:
            contracts, position = await repricing.next_page(
                self._partition, reference, position, state.clock
            )
            batch = await self._batch()
            await batch.apply((contract, None) for contract in contracts)
            layout = state.snapshot_layout if position.after else SNAPSHOT_LAYOUT
            await self._commit(
                batch,
                batch.commit(),
                swept=position.item,
                sweep_cursor=position.cursor,
                snapshot_layout=layout,
            )
        return bool(position.after) or position.item < reference.version

    async def _resume_waiting(self) -> bool:
        """Try again the contracts that wait for the database. Says whether any got on."""
        if not await self._partition.count_waiting():
            return False
        cursor, names = await self._partition.waiting_page(self._waiting_cursor, _WAITING_AT_ONCE)
        async with self._limits.open:
            batch = await self._batch()
            await batch.apply((name, None) for name in names)
            if (commit := batch.commit()).waiting:
                await self._commit(batch, commit)
        self._waiting_cursor = cursor
        return bool(commit.waiting or (cursor and not names))

    async def _owed_and_in_stock(self) -> list[Claim]:
        if not await self.store.pool.stock():
            return []
        return await self._partition.owed_by(clock.today() + CODES_AHEAD, _CODES_AT_ONCE)

    async def _unsettled_claims(self) -> dict[Claim, str]:
        """Find this partition's unsettled claims, but for contracts that wait for the database."""
        ours = {
            claim: stamp
            for claim, stamp in (await self.store.pool.unsettled()).items()
            if self.store.partition_of(claim.contract) is self._partition
        }
        opened = await self._partition.opened([claim.contract for claim in ours])
        return {c: ours[c] for c, each in zip(ours, opened, strict=True) if each.waiting is None}

    async def _issue_codes(self, unsettled: dict[Claim, str]) -> bool:
        """Give out the codes that are due, and say whether there may be more to do.

        The pool is in another slot: claim there, journal here, then settle the claim there.
        """
        claims = list(dict.fromkeys([*unsettled, *await self._owed_and_in_stock()]))
        if not claims:
            return False
        async with self._limits.open:
            batch = await self._batch()
            await batch.apply((claim.contract, None) for claim in claims)
            codes = {c: _code_of(batch, c) for c in claims if c.contract not in batch.put_off}
            owed = {claim: code for claim, code in codes.items() if code and _is_due(code)}
            stamp, refs = await self.store.pool.claim(list(owed))
            await batch.apply(
                (
                    claim.contract,
                    Work(SERVICE, CodeAssigned(owed[claim].earned_by, claim.number, ref)),
                )
                for claim, ref in refs.items()
            )
            commit = batch.commit()
            commit.owed |= {c: None for c, code in codes.items() if not (code and _may_go(code))}
            await self._commit(batch, commit)
        settled = {claim: unsettled[claim] for claim in unsettled if claim in codes}
        claimed = await self.store.pool.claimed(list(settled))
        unused = {claim for claim, ref in claimed.items() if _never_issued(batch, claim, ref)}
        await self.store.pool.settle(settled | dict.fromkeys(refs, stamp), unused)
        return bool(refs or unused or (owed and await self.store.pool.stock()))

    async def _commit(self, batch: Batch, commit: Commit, **changed: object) -> None:
        before = self._state
        last_month = max(before.last_month, batch.last_month)
        after = replace(before, clock=batch.clock + 1, last_month=last_month, **changed)
        for work in batch.reused:  # first, since filing one twice does no harm
            refused = Malformed(msgspec.json.encode(work.fact), id_reused(work.fact.id))
            await submit(self.store, [refused], work.actor)
        if self._trimmed < self._relayed:
            commit.relayed = self._trimmed = self._relayed
        await commit.write(self._partition, self.fenced(), before, after)
        self._state = after
        self.store.handover.add(self._partition.number, before.clock, after.clock, batch.journals())
        if commit.messages:
            await self.store.outbox.relay(self._partition.number, after.clock, commit.messages)
            self._relayed = after.clock
        _log_applied(batch, commit)


def _code_of(batch: Batch, claim: Claim) -> PrimeCode | None:
    row = batch.snapshot(claim.contract).rows.get(code_key(claim.number))
    return row if isinstance(row, PrimeCode) else None


def _may_go(code: PrimeCode) -> bool:
    return code.status == "owed" and code.waits_for is None


def _is_due(code: PrimeCode) -> bool:
    return _may_go(code) and code.term_start <= clock.today() + CODES_AHEAD


def _never_issued(batch: Batch, claim: Claim, ref: str) -> bool:
    """Say whether a claimed code is in no journal, and so may go back into stock.

    A parked contract's journal may be unreadable, so its code is not risked on another.
    """
    code = _code_of(batch, claim)
    parked = PARKED_KEY in batch.snapshot(claim.contract).rows
    # Another reference: an old owner claimed again after the first had left Redis.
    return (code is None or code.ref != ref) and not parked


def _log_applied(batch: Batch, commit: Commit) -> None:
    if waiting := [name for name, work in commit.waiting.items() if work is not None]:
        error = str(batch.put_off[waiting[0]])
        log.warning("work waits for the database", contracts=len(waiting), error=error)
    bound = log.bind()  # resolved once, not for each line
    if bound.is_enabled_for(logging.INFO):
        for contract, entry in batch.applied:
            decisions = len(entry.decisions)
            bound.info("applied", contract=contract, event_id=entry.fact.id, decisions=decisions)
