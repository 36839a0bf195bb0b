"""The archive mark, which Redis keeps of the entries that have left it.

It holds their number, the last one's hash, and then a few bytes of the hash of each of their ids.
"""

from lifecycle.journal.records import HASH_BYTES
from lifecycle.store.redis.queue import id_hash

_COUNT_BYTES = 4
_IDS_START = _COUNT_BYTES + HASH_BYTES
_SHORT_ID_BYTES = 3


def mark_of(count: int, link: bytes) -> bytes:
    """Build the start of a mark, without the ids. It is empty until an entry has left."""
    return count.to_bytes(_COUNT_BYTES) + link if count else b""


def read_mark(mark: bytes) -> tuple[int, bytes]:
    """Return the number of entries that have left, and the last one's hash."""
    return int.from_bytes(mark[:_COUNT_BYTES]), mark[_COUNT_BYTES:_IDS_START]


def short_id_hash(fact_id: str) -> bytes:
    return id_hash(fact_id)[:_SHORT_ID_BYTES]


def ids_in_mark(mark: bytes) -> set[bytes]:
    starts = range(_IDS_START, len(mark), _SHORT_ID_BYTES)
    return {mark[start : start + _SHORT_ID_BYTES] for start in starts}
