"""The two journals that belong to no contract: reference data, and what operators did."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import msgspec
from msgspec import Struct

from lifecycle.errors import LifecycleError
from lifecycle.journal.records import (
    FORMAT_VERSION,
    HASH_BYTES,
    Action,
    chained,
    encode,
    first_broken_link,
    first_link,
)
from lifecycle.reference import Reference
from lifecycle.reference_items import ReferenceItem
from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server

T = TypeVar("T")


class Logged(Struct, Generic[T], frozen=True, array_like=True):
    format: int
    at: int
    actor: str
    item: T


class Log(Generic[T]):
    """A hash chain that any process may append to. It is small, so it is kept in memory."""

    even_if_full = False

    def __init__(self, server: Server, key: str, decode: Callable[[bytes], Logged[T]]) -> None:
        self.key = key
        self.name = key.rpartition(":")[2]
        self.records: list[bytes] = []
        self.entries: list[Logged[T]] = []
        self._server = server
        self._decode = decode
        self._refreshing = asyncio.Lock()  # or a slow reply could undo a newer one

    async def read_records(self) -> list[bytes]:
        records: list[bytes] = await self._server.call("LRANGE", self.key, 0, -1)
        return records

    async def refresh(self) -> None:
        async with self._refreshing:
            await self._read_new_records()

    async def _read_new_records(self) -> None:
        known = self.records
        tail = await self._server.call("LRANGE", self.key, max(len(known) - 1, 0), -1)
        if tail == known[-1:]:
            return
        # A tail that does not continue ours means a failover took records back.
        continues = bool(known) and tail[:1] == known[-1:]
        records = known + tail[1:] if continues else await self.read_records()
        if broken := first_broken_link(self.name, records):
            raise LifecycleError(
                f"the {self.name} journal is damaged at entry {broken}; restore it from a backup"
            )
        self.entries = [self._decode(record[HASH_BYTES:]) for record in records]
        self.records = records

    async def append(self, choose: Callable[[], Sequence[T]], actor: str, at: int) -> None:
        """Append the items that `choose` returns.

        `choose` sees the refreshed log, and is asked again if another writer got in first.
        """
        while True:
            await self.refresh()
            head = self.records[-1][:HASH_BYTES] if self.records else first_link(self.name)
            at = max(at, self.entries[-1].at + 1) if self.entries else at
            records = self.records[-1:] or [b""]  # the last one guards the append
            for offset, item in enumerate(choose()):
                body = encode(Logged(FORMAT_VERSION, at + offset, actor, item))
                records.append(chained(head, body))
                head = records[-1][:HASH_BYTES]
            # Sent even when empty, so that a duplicate also waits for the replicas.
            if await self._server.script(
                "append", (self.key,), records, durable=True, even_if_full=self.even_if_full
            ):
                return


class ReferenceLog(Log[ReferenceItem]):
    def __init__(self, server: Server) -> None:
        super().__init__(
            server, keys.REFERENCE, msgspec.msgpack.Decoder(Logged[ReferenceItem]).decode
        )
        self._built_from = self.entries
        self._reference = Reference()
        self._confirmed: Reference | None = None

    @property
    def cached(self) -> Reference:
        if self._built_from is not self.entries:
            self._reference = Reference(entry.item for entry in self.entries)
            self._built_from = self.entries
        return self._reference

    async def current(self) -> Reference:
        await self.refresh()
        return self.cached

    async def confirmed(self) -> Reference:
        """The current data, once the replicas have it: no failover can undo a decision's basis."""
        reference = await self.current()
        while self._server.replicas and reference is not self._confirmed:
            await self._server.confirm(self.key)
            waited_for, reference = reference, await self.current()
            if reference is waited_for:
                self._confirmed = reference
        return reference


class ActionLog(Log[Action]):
    even_if_full = True  # or nobody could revoke a token there

    def __init__(self, server: Server) -> None:
        super().__init__(server, keys.ACTIONS, msgspec.msgpack.Decoder(Logged[Action]).decode)

    async def record(self, action: Action, actor: str, at: int) -> None:
        def unless_recorded() -> list[Action]:
            return [] if any(entry.item.id == action.id for entry in self.entries) else [action]

        await self.append(unless_recorded, actor, at)
