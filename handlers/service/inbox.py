"""Routes what CRMs XADD to the inbox into the partitions."""

from collections.abc import Sequence

import msgspec

from handlers import clock
from handlers.service.consumer import Consumer
from handlers.service.intake import Malformed, submit
from lifecycle.journal import keys
from lifecycle.journal.outbox import DEAD_LETTER_BYTES
from lifecycle.journal.partition import StreamEntry
from lifecycle.journal.store import Store

_FETCH = 4000
_SECONDS_PER_DAY = 86_400


class InboxConsumer(Consumer):
    """Admission ignores repeats, so a crash between routing and trimming doubles nothing."""

    def __init__(self, store: Store, outbox_days: int | None) -> None:
        super().__init__(store, keys.INBOX, keys.INBOX_LEASE, _FETCH)
        self._outbox_days = outbox_days

    async def _consume(self, entries: Sequence[StreamEntry]) -> int:
        ids = [entry_id for entry_id, _ in entries]
        items = [fields.get(b"event") or _without_event(fields) for _, fields in entries]
        await submit(self.store, items, "inbox", [entry_id.decode() for entry_id in ids])
        transaction = self.fenced()
        transaction.consume(self.stream, ids)
        transaction.add("HSET", keys.INBOX_META, "clock", clock.now())
        await transaction.commit(self.store.server)
        return len(entries)

    async def _recover(self) -> None:
        return None

    async def _chores(self) -> bool:
        if self._outbox_days is not None:
            await self.store.outbox.trim(self._outbox_days * _SECONDS_PER_DAY)
        return False


def _without_event(fields: dict[bytes, bytes]) -> Malformed:
    def text(value: bytes) -> str:
        return value[:DEAD_LETTER_BYTES].decode(errors="backslashreplace")

    data = msgspec.json.encode({text(name): text(value) for name, value in fields.items()})
    return Malformed(data, "the stream entry needs a field `event` that holds the JSON")
