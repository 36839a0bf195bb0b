"""Outbox messages that follow from no journal entry, each sent once however many workers try."""

from collections.abc import Mapping

from lifecycle.batching import batched
from lifecycle.store.redis import keys
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.server import Server

_AT_ONCE = 500


class Announcements:
    """Sends one topic's messages, and remembers their keys so that none is sent twice.

    The keys are not backed up: after a restore, what still holds is sent again.
    """

    def __init__(self, server: Server, topic: str) -> None:
        self._server = server
        self._marks = f"{keys.BESIDE_OUTBOX}announced:{topic}"

    async def announce(self, messages: Mapping[str, bytes]) -> None:
        """Send each message whose key has not been announced."""
        await self._mark("set", messages)

    async def withdraw(self, messages: Mapping[str, bytes | None]) -> None:
        """Forget each announced key, sending its message if it has one."""
        await self._mark("clear", messages)

    async def keys(self) -> set[str]:
        pages = self._server.scan_hash(self._marks, 2000)
        return {key.decode() async for page in pages for key in page}

    async def _mark(self, action: str, messages: Mapping[str, bytes | None]) -> None:
        for some in batched(messages.items(), _AT_ONCE):
            args: list[Argument] = [action]
            for key, message in some:
                args += (key, message or b"")
            await self._server.script("announce", (keys.OUTBOX, self._marks), args, durable=True)
