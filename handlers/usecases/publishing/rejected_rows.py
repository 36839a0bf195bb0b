"""Takes a rejected row off the queue when its mended row arrives."""

from collections import defaultdict
from collections.abc import AsyncIterator

from lifecycle.interface.events import Event
from lifecycle.store.redis.outbox import DeadLetter
from lifecycle.store.store import Store

_AT_ONCE = 1000
_NOT_COMPARED = ("id", "note", "source")


async def open_letters(store: Store) -> AsyncIterator[DeadLetter]:
    after = None
    while letters := await store.dead_letters.page(after, _AT_ONCE):
        for letter in letters:
            yield letter
        after = letters[-1].id


class RejectedRows:
    """The open dead letters that were rows of files, by the values that their mended rows have."""

    def __init__(self) -> None:
        self._letters: dict[tuple[str, ...], dict[tuple[str, ...], list[str]]] = {}

    @classmethod
    async def load(cls, store: Store) -> "RejectedRows":
        rejected = cls()
        async for letter in open_letters(store):
            if fields := _identifying(letter.legible):
                by_values = rejected._letters.setdefault(fields, defaultdict(list))
                by_values[tuple(letter.legible[field] for field in fields)].append(letter.id)
        return rejected

    def mended_by(self, event: Event) -> list[str]:
        """The letters that this event mends. Each is given only once."""
        letters: list[str] = []
        for fields, by_values in self._letters.items():
            letters += by_values.pop(tuple(str(getattr(event, f, None)) for f in fields), ())
        return letters


def _identifying(legible: dict[str, str]) -> tuple[str, ...]:
    """The fields by which a row is known: whose it is and its day, or else all that was legible."""
    key = ["bill_month"] if legible.get("type") == "fuel_prices" else ["contract", "date"]
    if all(field in legible for field in key):
        return tuple(field for field in (*key, "type", "kind") if field in legible)
    fields = tuple(sorted(field for field in legible if field not in _NOT_COMPARED))
    return fields if len(set(fields) - {"type"}) > 1 else ()
