"""Routes what CRMs add to the inbox into the partitions."""

from collections.abc import Sequence

import msgspec

from handlers import clock
from handlers.streams.admission import Malformed, submit
from handlers.streams.consumer import Consumer
from lifecycle.store.redis.inbox import Inbox
from lifecycle.store.redis.outbox import DEAD_LETTER_BYTES
from lifecycle.store.redis.queue import StreamEntry
from lifecycle.store.store import Store
from lifecycle.wording import Sentence

# Anyone can XADD entries of any size, so reads start small and grow while the entries are small.
_FIRST_FETCH = 64
_LARGEST_FETCH = 4000
_GROWTH = 16
_FETCH_BYTES = 4 * 1024 * 1024
_FASTSTREAM_FIELD = b"__data__"  # where `broker.publish` puts its message


class InboxConsumer(Consumer):
    """Admits the inbox's entries and removes them. A crash in between doubles nothing."""

    def __init__(self, store: Store) -> None:
        super().__init__(store, Inbox.stream, Inbox.lease_key, _FIRST_FETCH)
        self._inbox = Inbox(store.server)

    def read_failed(self) -> None:
        self.fetch = 1

    async def _consume(self, entries: Sequence[StreamEntry]) -> int:
        size = sum(len(value) for _, fields in entries for value in fields.values())
        fitting = _FETCH_BYTES * len(entries) // (size + 1)
        self.fetch = max(1, min(fitting, _GROWTH * self.fetch, _LARGEST_FETCH))
        await route(self.store, entries)
        ids = [entry_id for entry_id, _ in entries]
        await self._inbox.remove_routed(self.fenced(), ids, clock.now())
        return len(entries)

    async def _recover(self) -> None:
        return None

    async def _chores(self) -> bool:
        return False


async def route(store: Store, entries: Sequence[StreamEntry]) -> None:
    items = [_event_in(fields) for _, fields in entries]
    await submit(store, items, "inbox", [entry_id.decode() for entry_id, _ in entries])


def _event_in(fields: dict[bytes, bytes]) -> bytes | Malformed:
    if event := fields.get(b"event"):
        return event
    if message := fields.get(_FASTSTREAM_FIELD):
        from faststream.redis import BinaryMessageFormatV1  # slow to load, for a command

        # The body stays bytes, so that its numbers never pass through a float.
        too_long = len(message) > _FETCH_BYTES
        return message if too_long else BinaryMessageFormatV1.parse(message)[0]
    return _without_event(fields)


def _without_event(fields: dict[bytes, bytes]) -> Malformed:
    def text(value: bytes) -> str:
        return value[:DEAD_LETTER_BYTES].decode(errors="backslashreplace")

    data = msgspec.json.encode({text(name): text(value) for name, value in fields.items()})
    return Malformed(data, Sentence("stored.event.no_body"))
