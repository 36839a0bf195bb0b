"""Values grouped by key in a temporary file, for work too large for memory. Nothing is kept."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any, Generic, TypeVar

import msgspec

from lifecycle.batching import batched

T = TypeVar("T")

_KEYS_AT_ONCE = 500


class Scratch(Generic[T]):
    """Stores values under keys. A key's values come back in the order they were added."""

    def __init__(self, db: sqlite3.Connection, shape: Any) -> None:
        self._db = db
        self._decode = msgspec.msgpack.Decoder(shape).decode
        self._encode = msgspec.msgpack.Encoder().encode
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("CREATE TABLE items (key TEXT NOT NULL, value BLOB NOT NULL)")

    def add(self, items: Iterable[tuple[str, T]]) -> None:
        encoded = ((key, self._encode(value)) for key, value in items)
        self._db.executemany("INSERT INTO items VALUES (?, ?)", encoded)

    def under(self, keys: Iterable[str]) -> defaultdict[str, list[T]]:
        self._index()
        found: defaultdict[str, list[T]] = defaultdict(list)
        for some in batched(set(keys), _KEYS_AT_ONCE):
            marks = ", ".join("?" * len(some))
            query = f"SELECT key, value FROM items WHERE key IN ({marks}) ORDER BY key, rowid"
            for key, value in self._db.execute(query, some):
                found[key].append(self._decode(value))
        return found

    def items(self) -> Iterator[tuple[str, T]]:
        """Yield every key and value, in order of key."""
        self._index()
        for key, value in self._db.execute("SELECT key, value FROM items ORDER BY key, rowid"):
            yield key, self._decode(value)

    def groups(self) -> Iterator[tuple[str, Iterator[T]]]:
        for key, items in groupby(self.items(), key=itemgetter(0)):
            yield key, map(itemgetter(1), items)

    def _index(self) -> None:
        # Made on the first read, so that values nobody reads cost little.
        self._db.execute("CREATE INDEX IF NOT EXISTS by_key ON items (key)")


@contextmanager
def open_scratch(shape: Any) -> Iterator[Scratch[Any]]:
    """Open an empty scratch file for values of the type `shape`. It is deleted on closing."""
    with closing(sqlite3.connect("")) as db:
        yield Scratch(db, shape)
