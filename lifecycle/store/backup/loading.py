"""Filling an empty server, from a backup or from the database.

The store is marked as being restored until the last write, and nothing opens a marked store.
Every write is safe to repeat, so the same restore, run again, finishes an interrupted one.
"""

from collections.abc import Sequence
from contextlib import suppress
from secrets import token_hex
from time import time_ns

from msgspec.structs import replace

from lifecycle.errors import RefusedError
from lifecycle.journal.records import FORMAT_VERSION, HASH_BYTES
from lifecycle.journal.snapshot import SNAPSHOT_LAYOUT, History
from lifecycle.store.backup import file_format
from lifecycle.store.buckets import BUCKETS
from lifecycle.store.heads import Head, Journal, rebuilt_account
from lifecycle.store.redis import keys
from lifecycle.store.redis.commit import Commit
from lifecycle.store.redis.leases import heartbeat
from lifecycle.store.redis.losses import note_loss
from lifecycle.store.redis.marks import mark_of, short_id_hash
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import StaleError, Transaction, flat
from lifecycle.store.redis.webhooks import Webhooks
from lifecycle.store.rollback import Landmark, note_archived
from lifecycle.store.sql.state import read_state
from lifecycle.store.store import SETUP, DatabaseFor, Store

_RESTORED = -1  # what the outbox takes for the partition of restored messages
_AFTER_EVERY_MONTH = "9"


class Loader:
    """Writes the parts of a store into a server that is marked as being restored."""

    def __init__(self, store: Store, mark: str) -> None:
        self.store = store
        self._server, self._mark = store.server, mark

    @classmethod
    async def begin(
        cls, server: Server, database_for: DatabaseFor, mark: str, partitions: int
    ) -> "Loader":
        """Mark an empty server, or resume the restore that `mark` names."""
        meta = await server.call("HGETALL", keys.META)
        if b"restoring" not in meta:
            await _refuse_unless_empty(server, database_for, meta)
            transaction = Transaction()
            transaction.require_field(keys.META, "id", meta.get(b"id", ""))
            transaction.add("HSET", keys.META, "restoring", mark, "id", token_hex(8))
            transaction.add("HSET", keys.META, "format", FORMAT_VERSION, "partitions", partitions)
            await _commit_once(transaction, server)
        restoring, store_id = await server.call("HMGET", keys.META, "restoring", "id")
        if restoring != mark.encode():
            raise RefusedError(
                f"{server.address} holds an unfinished restore of another file or with other "
                "options; run that one again, or empty the server"
            )
        name = store_id.decode()
        return cls(Store(server, database_for(name), partitions, name), mark)

    async def finish(self, clock: int, swept: int) -> None:
        """Set the partitions' clocks and sweeps, and open the store for use."""
        for partition in self.store.partitions:
            while True:
                state = await partition.state()
                after = replace(state, clock=max(clock, state.clock + 1), swept=swept)
                after.sweep_cursor, after.snapshot_layout = "", SNAPSHOT_LAYOUT
                with suppress(StaleError):
                    await Commit().write(partition, Transaction(), state, after)
                    break
        await note_loss(self._server, time_ns() // 1000)
        transaction = self._marked()
        transaction.add("HDEL", keys.META, "restoring")
        await _commit_once(transaction, self._server)

    async def journals(self, journals: Sequence[Journal], *, archived: bool = False) -> None:
        """Write journals, after the logs. If they are `archived`, only their ends are written."""
        by_contract = {journal.contract: journal for journal in journals}
        for partition, contracts in self.store.by_partition(by_contract).items():
            share = [by_contract[contract] for contract in contracts]
            while True:
                with suppress(StaleError):
                    await self._journals(partition, share, archived)
                    break
            if archived and (ends := [Landmark.of(j, j.length) for j in share if not j.damage]):
                state = await read_state(self.store.database)
                await note_archived(self.store, partition, state, max(ends))

    async def logs(self, reference: list[bytes], actions: list[bytes]) -> None:
        transaction = self._marked()
        for key, records in ((keys.REFERENCE, reference), (keys.ACTIONS, actions)):
            transaction.add("DEL", key)
            transaction.add_all("RPUSH", key, records)
        await _commit_once(transaction, self._server)

    async def adopt_database(self, database_id: str, key_check: str, codes: int) -> None:
        transaction = self._marked()
        transaction.add("HSET", keys.META, "database", database_id, "archived_codes", codes)
        if key_check:
            transaction.add("HSET", keys.META, "code_key_check", key_check)
        await _commit_once(transaction, self._server)

    async def dead_letters(self, letters: Sequence[tuple[bytes, bytes, bool]]) -> None:
        transaction = Transaction()
        for letter_id, record, is_open in letters:
            transaction.add("HSET", keys.DEAD_LETTERS, letter_id, record)
            if is_open:
                transaction.add("ZADD", keys.OPEN_DEAD_LETTERS, 0, letter_id)
        await _commit_once(transaction, self._server)

    async def codes(self, codes: file_format.Codes, *, with_stock: bool) -> None:
        """Write codes. Every claim counts as settled, since its code may have gone out."""
        transaction = self._marked()
        if codes.key_check:
            transaction.add("HSET", keys.META, "code_key_check", codes.key_check)
        for ref, sealed, claim in codes.claimed:
            transaction.add("HSET", keys.CODES, ref, sealed)
            transaction.add("HSET", keys.CODE_CLAIMS, claim, ref)
            transaction.add("HSET", keys.CODE_HOLDERS, ref, claim)
        # Once the first code has left for the database, an earlier attempt loaded them all.
        transaction.require_field(keys.META, "archived_codes", "")
        await _commit_once(transaction, self._server)
        if with_stock and codes.stock:
            await self.store.pool.add(codes.key_check, codes.stock)

    async def tokens(self, fields: dict[bytes, bytes]) -> None:
        transaction = self._marked()
        transaction.add_all("HSET", keys.TOKENS, flat(fields.items()))
        await _commit_once(transaction, self._server)

    async def webhooks(self, dumped: bytes) -> None:
        await Webhooks(self._server).load(dumped)

    async def messages(self, number: int, messages: list[bytes]) -> None:
        await self.store.outbox.relay(_RESTORED, number, b"\n".join([*messages, b""]))

    def _marked(self) -> Transaction:
        transaction = Transaction()
        transaction.require_field(keys.META, "restoring", self._mark)
        return transaction

    async def _journals(self, partition: Partition, share: list[Journal], archived: bool) -> None:
        reference, state = await self.store.reference.current(), await partition.state()
        missing = set(await partition.not_listed([journal.contract for journal in share]))
        commit, transaction, after = Commit(), Transaction(), replace(state, clock=state.clock + 1)
        for journal in (each for each in share if each.contract in missing):
            contract, head = journal.contract, journal.head
            snapshot = head.usable_snapshot() if head else None
            if journal.records and not head:
                snapshot = rebuilt_account(History.of(journal.entries), reference).snapshot
                head = Head.of(journal.length, journal.records[-1][:HASH_BYTES], snapshot)
            commit.new.append(contract)
            if head:
                commit.heads[contract] = head
            if snapshot:
                commit.list_owed(contract, snapshot)
            last_month = snapshot.last_month if snapshot else _AFTER_EVERY_MONTH
            after.last_month = max(after.last_month, last_month)
            after.clock = max([after.clock, *(entry.at + 1 for entry in journal.entries)])
            if archived and not journal.damage:
                ids = (short_id_hash(fact.id) for fact in journal.queued_facts())
                mark = mark_of(journal.length, journal.records[-1][:HASH_BYTES])
                transaction.add("HSET", partition.keys.archived, contract, mark + b"".join(ids))
                commit.records[contract] = []
            else:
                commit.records[contract] = journal.records
                commit.first_at[contract] = journal.entries[0].at if journal.entries else 0
                commit.ids += journal.queued_facts()
        await commit.write(partition, transaction, state, after)


async def _refuse_unless_empty(
    server: Server, database_for: DatabaseFor, meta: dict[bytes, bytes]
) -> None:
    """Raise if the server holds data or has workers. Events in the inbox do not count."""
    if b"format" in meta:
        store = Store.described_by(meta, server, database_for)
        await store.reference.refresh()
        if await heartbeat(server, store.id, "restore", leaving=True):
            raise RefusedError(f"workers are running on {server.address}; stop them first")
    else:
        # A Cluster may have lost only the meta's shard.
        store = Store(server, database_for(""), BUCKETS)
    places = [keys.ACTIONS, keys.CODES, keys.TOKENS, keys.DEAD_LETTERS, keys.RELAYED]
    places += [key for p in store.partitions for key in (p.keys.heads, p.keys.queue)]
    found = await server.many([("EXISTS", key) for key in places])
    used = [key for key, exists in zip(places, found, strict=True) if exists]
    if any(entry.actor != SETUP for entry in store.reference.entries):
        used.append(keys.REFERENCE)
    if used:
        raise RefusedError(f"{server.address} is not empty: it holds {used[0]}")


async def _commit_once(transaction: Transaction, server: Server) -> None:
    """Commit a write whose guards fail only when an earlier attempt has made it."""
    with suppress(StaleError):
        if transaction:
            await transaction.commit(server)
