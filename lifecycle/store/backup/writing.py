"""Copying a running store to a file.

It is read in the order that work flows. Whatever moves on while we read has moved to a place that
is still to be read, so the copy may hold an event twice but never lacks one.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, BinaryIO

from lifecycle.batching import batched
from lifecycle.errors import LifecycleError
from lifecycle.journal.records import FORMAT_VERSION, encode
from lifecycle.store.backup import file_format
from lifecycle.store.redis import keys
from lifecycle.store.redis.caches import unlisted_contracts
from lifecycle.store.redis.commit import unrelayed
from lifecycle.store.redis.partition import Partition
from lifecycle.store.redis.queue import StreamEntry, decode_work, queued_facts
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import stream_position
from lifecycle.store.redis.webhooks import Webhooks
from lifecycle.store.sql import history
from lifecycle.store.store import DatabaseFor, Store

_PAGE = 500
_QUEUE_PAGE = 20  # each entry holds up to 500 events


async def existing_store(server: Server, database_for: DatabaseFor, now: int) -> Store:
    """Open the store, but never create one.

    A nightly backup of an emptied server must not replace a good file.
    """
    meta = await server.call("HGETALL", keys.META)
    if b"format" not in meta:
        raise LifecycleError(f"there is nothing to back up at {server.address}")
    return await Store.open(server, database_for, None, now)


async def back_up(
    store: Store, file: BinaryIO, now: int, progress: Callable[[int], None] = lambda _: None
) -> file_format.Contents:
    return await _Backup(store, file_format.ArchiveWriter(file), progress).run(now)


class _Backup:
    def __init__(
        self, store: Store, writer: file_format.ArchiveWriter, progress: Callable[[int], None]
    ) -> None:
        self._store, self._server = store, store.server
        self._write, self._progress = writer.write, progress
        self._contents = file_format.Contents()

    async def run(self, now: int) -> file_format.Contents:
        store = self._store
        self._write(file_format.Start(FORMAT_VERSION, now, len(store.partitions)))
        await self._waiting()
        swept = min([await self._partition(partition) for partition in store.partitions])
        latest = max([(await partition.state()).clock for partition in store.partitions])
        await self._logs()
        await self._dead_letters()
        await self._codes()
        tokens = await self._server.call("HGETALL", keys.TOKENS)
        self._write(file_format.Tokens(tokens))
        self._contents.tokens = len(tokens)
        self._write(file_format.Webhooks(await Webhooks(self._server).dump()))
        await self._unread_messages()
        await store.overview()  # raises if it was replaced meanwhile
        self._write(file_format.End(latest + 1, swept, self._contents))
        return self._contents

    async def _waiting(self) -> None:
        """Write the events that are not applied yet."""
        async for entries in self._entries(keys.INBOX, _PAGE):
            self._write(file_format.Inbox(entries))
            self._contents.waiting += len(entries)
        for partition in self._store.partitions:
            async for entries in self._entries(partition.keys.queue, _QUEUE_PAGE):
                self._write(file_format.Queue(entries))
                self._contents.waiting += sum(len(queued_facts(f)[1]) for _, f in entries)
            async for page in self._fields(partition.keys.waiting, only_grows=False):
                work = [item for raw in page.values() for item in decode_work(raw)]
                self._write(file_format.Waiting(work))
                self._contents.waiting += len(work)

    async def _partition(self, partition: Partition) -> int:
        """Write a partition's journals. Return how far its sweep had come before the first."""
        # A contract that waits may not have had its new prices.
        swept = 0 if await partition.count_waiting() else (await partition.state()).swept
        async for contracts in partition.contract_pages():
            await self._journals(partition, contracts)
        if unlisted := await unlisted_contracts(partition):
            await self._journals(partition, unlisted)
        return swept

    async def _journals(self, partition: Partition, contracts: Sequence[str]) -> None:
        journals = []
        for journal in await partition.journals(contracts, with_gaps=True):
            damaged = bool(journal.lacking or journal.damage or not journal.records)
            head = encode(journal.head) if damaged and journal.head else None
            journals.append(file_format.Journal(journal.contract, journal.records, head))
            if damaged:
                self._contents.damaged.append(journal.contract)
            self._contents.entries += len(journal.records)
        self._write(file_format.Journals(journals))
        self._contents.contracts += len(journals)
        self._progress(len(journals))

    async def _logs(self) -> None:
        reference, actions = [await log.read_records() for log in self._store.logs]
        self._write(file_format.Logs(reference, actions))

    async def _dead_letters(self) -> None:
        async for letters in self._fields(keys.DEAD_LETTERS):
            scores = await self._server.call("ZMSCORE", keys.OPEN_DEAD_LETTERS, *letters)
            marked = zip(letters.items(), scores, strict=True)
            self._write(file_format.Letters([(*pair, score is not None) for pair, score in marked]))
            self._contents.dead_letters += len(letters)

    async def _codes(self) -> None:
        """Write the codes. One that nobody holds counts as stock, wherever it was when read."""
        store = self._store
        check = await store.pool.key_check() or ""
        given_out = await store.pool.given_out() - len(await store.pool.unsettled())
        stock = await store.pool.in_stock()
        for some in batched(stock, _PAGE):
            await self._some_codes(check, some)
        written = set(stock)
        async for page in self._fields(keys.CODES, only_grows=False):
            if refs := [ref for raw in page if (ref := raw.decode()) not in written]:
                written.update(refs)
                await self._some_codes(check, refs)
        if (await store.overview()).database:
            async for codes in history.all_issued_codes(store.database, _PAGE):
                await self._some_codes(check, [ref for ref, _, _ in codes if ref not in written])
        # A code that the database lost went with an entry, whose contract is named as damaged.
        if self._contents.codes_given_out < given_out and not self._contents.damaged:
            raise LifecycleError("the server changed while it was being read; back up again")

    async def _some_codes(self, check: str, refs: Sequence[str]) -> None:
        if not refs:
            return
        sealed = await self._server.call("HMGET", keys.CODES, *refs)
        issued = {
            ref: (ref, code, claim.decode())
            for ref, claim, code in await self._store.pool.issued(refs)
        }
        stock = {
            ref: code for ref, code in zip(refs, sealed, strict=True) if code and ref not in issued
        }
        # An abandoned key's codes stay out of the stock.
        part = file_format.Codes(check, stock if check else {}, list(issued.values()))
        self._write(part)
        self._contents.codes_in_stock += len(part.stock)
        self._contents.codes_given_out += len(part.claimed)

    async def _unread_messages(self) -> None:
        """Write the messages that a reader has not taken; with no registered reader, all."""
        store = self._store
        committed = [await unrelayed(partition) for partition in store.partitions]
        marks = [await store.outbox.relayed(partition.number) for partition in store.partitions]
        readers = await store.outbox.first_unread() or [b"0-0"]
        readers.append(await Webhooks(self._server).first_undelivered() or b"")
        if first := min(filter(None, readers), key=stream_position, default=None):
            async for entries in self._entries(keys.OUTBOX, _PAGE, first):
                self._messages([fields[b"event"] for _, fields in entries if b"event" in fields])
        for commits, mark in zip(committed, marks, strict=True):
            for clock, lines in commits:
                if clock > mark:
                    self._messages(lines.splitlines())

    def _messages(self, messages: list[bytes]) -> None:
        self._write(file_format.Unread(messages))
        self._contents.unread_messages += len(messages)

    async def _entries(
        self, stream: str, count: int, start: bytes = b"-"
    ) -> AsyncIterator[list[StreamEntry]]:
        """Yield a stream's entries up to its end as of now, however much is added meanwhile."""
        end = await self._store.last_id(stream)
        while end and (
            entries := await self._server.call("XRANGE", stream, start, end, "COUNT", count)
        ):
            yield entries
            start = b"(" + entries[-1][0]

    async def _fields(
        self, key: str, *, only_grows: bool = True
    ) -> AsyncIterator[dict[bytes, Any]]:
        """Yield a hash's fields. Raises if one that `only_grows` gave fewer than it had."""
        size = await self._server.call("HLEN", key)
        seen = 0
        async for page in self._server.scan_hash(key, _PAGE):
            seen += len(page)
            yield page
        if only_grows and seen < size:  # a cursor means nothing to another server
            raise LifecycleError("the server changed while it was being read; back up again")
