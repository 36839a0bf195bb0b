"""The public stream that CRMs add events to."""

from collections.abc import Sequence

from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import Transaction


class Inbox:
    stream = keys.INBOX
    lease_key = keys.INBOX_LEASE

    def __init__(self, server: Server) -> None:
        self._server = server

    async def add(self, event: bytes) -> None:
        """Add an event as a CRM does. A lost reply adds it twice, which admission ignores."""
        await self._server.call("XADD", self.stream, "*", "event", event)

    async def remove_routed(self, fenced: Transaction, ids: Sequence[bytes], now: int) -> None:
        fenced.consume(self.stream, ids)
        fenced.add("HSET", keys.INBOX_META, "clock", now)
        await fenced.commit(self._server)
