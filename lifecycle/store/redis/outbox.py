"""The public outbox stream, and the dead letters that are announced on it."""

import asyncio
import re
from collections.abc import Sequence

import msgspec
from msgspec import Struct

from lifecycle.batching import batched
from lifecycle.journal.records import encode
from lifecycle.store.redis import keys
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import Transaction, stream_position

DEAD_LETTER_BYTES = 64 * 1024
START = "0-0"  # the cursor before every message

WEBHOOK_PROGRESS = keys.BESIDE_OUTBOX + "webhook-progress"

_CURSOR = re.compile("[0-9]{1,19}-[0-9]{1,19}")
_WATCH_MILLISECONDS = 500
_RESENT = -2  # stands for the partition of messages that are sent again


class Heading(Struct, frozen=True, gc=False):
    """What every message has, also one of a type that only a newer release knows."""

    id: str
    type: str
    contract: str | None = None


_decode_heading = msgspec.json.Decoder(Heading).decode


def heading_of(message: bytes) -> Heading | None:
    """Read a message's heading. None for what someone else has added to the stream."""
    try:
        return _decode_heading(message)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def is_cursor(text: str) -> bool:
    return bool(_CURSOR.fullmatch(text))


def order_of(cursor: str) -> tuple[int, int]:
    return stream_position(cursor.encode())


def time_of(cursor: str) -> int:
    """When its message reached the outbox, in microseconds since 1970 UTC."""
    return order_of(cursor)[0] * 1000


def cursor_before(instant: int) -> str:
    milliseconds = instant // 1000
    return f"{milliseconds - 1}-{10**19 - 1}" if milliseconds > 0 else START


class DeadLetter(Struct, frozen=True):
    id: str
    at: int
    actor: str
    cause: str
    data: bytes  # the first DEAD_LETTER_BYTES of `size`
    size: int
    contract: str | None = None
    event: str | None = None
    # Of a file's row: its file and line, the fields that could be read, and its import.
    place: str | None = None
    legible: dict[str, str] = {}
    origin: str | None = None


class Outbox:
    stream = keys.OUTBOX

    def __init__(self, server: Server) -> None:
        self.has_grown = False  # by this process's hand
        self._server = server
        self._watching = asyncio.Lock()
        self._watches = 0

    async def relay(self, partition: int, clock: int, lines: bytes) -> None:
        """Add one commit's messages, unless that commit's have been added before."""
        args = (partition, clock, lines)
        await self._server.script("relay", (keys.OUTBOX, keys.RELAYED), args, durable=True)
        self.has_grown = True

    async def resend(self, messages: Sequence[bytes]) -> None:
        """Add messages that were sent before, and that no commit holds now."""
        for some in batched(messages, 500):
            await self.relay(_RESENT, await self.relayed(_RESENT) + 1, b"\n".join([*some, b""]))

    async def relayed(self, partition: int) -> int:
        """The clock of the partition's last commit that reached the outbox."""
        return int(await self._server.call("HGET", keys.RELAYED, partition) or 0)

    async def read(self, after: str | None, limit: int) -> list[tuple[str, bytes]]:
        """Messages as (stream id, JSON), oldest first."""
        start = f"({after}" if after else "-"
        entries = await self._server.call("XRANGE", keys.OUTBOX, start, "+", "COUNT", limit)
        return [(entry_id.decode(), fields.get(b"event", b"")) for entry_id, fields in entries]

    async def read_each(self, cursors: Sequence[str]) -> list[tuple[str, bytes]]:
        found = await self._server.many([("XRANGE", keys.OUTBOX, at, at) for at in cursors])
        return [(at.decode(), fields[b"event"]) for entries in found for at, fields in entries]

    async def read_or_wait(self, after: str | None, limit: int) -> list[tuple[str, bytes]]:
        """Like `read`, but with nothing new it waits up to half a second for a message."""
        watches = self._watches
        if entries := await self.read(after, limit):
            return entries
        # One waiter blocks for all, so that no number of them takes billing's connections.
        async with self._watching:
            if watches == self._watches:
                end = await self.end()
                if order_of(end) <= order_of(after or START):
                    await self._server.read_stream(keys.OUTBOX, end, 1, _WATCH_MILLISECONDS)
                self._watches += 1
        return await self.read(after, limit)

    async def end(self) -> str:
        """The cursor after every message so far."""
        entries = await self._server.call("XREVRANGE", keys.OUTBOX, "+", "-", "COUNT", 1)
        return entries[0][0].decode() if entries else START

    async def first_unread(self) -> list[bytes]:
        """Each registered reader's oldest unacknowledged stream id; empty if it has none."""
        ids: list[bytes] = await self._server.script("first_unread", (keys.OUTBOX,), ())
        return ids

    async def trim(self, keep_seconds: int) -> int:
        """Remove the messages that are old and that every reader has taken, and count them."""
        script_keys = (keys.OUTBOX, WEBHOOK_PROGRESS)
        return int(await self._server.script("trim_outbox", script_keys, (keep_seconds * 1000,)))


class DeadLetters:
    """Rejected input. It is kept for ever: closing a letter only takes it off the queue."""

    def __init__(self, server: Server) -> None:
        self._server = server

    async def file(self, letters: Sequence[tuple[DeadLetter, bytes]]) -> None:
        """Store letters, and send the outbox message that comes with each."""
        args: list[Argument] = []
        for letter, message in letters:
            args += (letter.id, encode(letter), message)
        script_keys = (keys.OUTBOX, keys.DEAD_LETTERS, keys.OPEN_DEAD_LETTERS)
        await self._server.script("dead_letter", script_keys, args, durable=True)

    async def count(self) -> int:
        return int(await self._server.call("ZCARD", keys.OPEN_DEAD_LETTERS))

    async def page(self, after: str | None, limit: int) -> list[DeadLetter]:
        low = f"({after}" if after else "-"
        ids = await self._server.call(
            "ZRANGEBYLEX", keys.OPEN_DEAD_LETTERS, low, "+", "LIMIT", 0, limit
        )
        return await self.read(ids)

    async def read(self, ids: Sequence[str]) -> list[DeadLetter]:
        """These letters, whether open or closed."""
        records = await self._server.call("HMGET", keys.DEAD_LETTERS, *ids) if ids else []
        return [msgspec.msgpack.decode(record, type=DeadLetter) for record in records if record]

    async def find_open(self, letter_id: str) -> DeadLetter | None:
        if await self._server.call("ZSCORE", keys.OPEN_DEAD_LETTERS, letter_id) is None:
            return None
        record = await self._server.call("HGET", keys.DEAD_LETTERS, letter_id)
        return msgspec.msgpack.decode(record, type=DeadLetter)

    async def close(self, *letter_ids: str) -> None:
        transaction = Transaction()
        for letter_id in letter_ids:
            transaction.add("ZREM", keys.OPEN_DEAD_LETTERS, letter_id)
        await transaction.commit(self._server)
