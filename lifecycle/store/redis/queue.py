"""What a partition's queue holds, and how a fact's id is remembered."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b

import msgspec

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.records import Action
from lifecycle.store.heads import Work

Queued = ContractEvent | Action
StreamEntry = tuple[bytes, dict[bytes, bytes]]

ENTRY_FACTS = 500
_BEFORE_ORIGIN = "\0"  # nobody's name has it

_decode_facts = msgspec.msgpack.Decoder(list[Queued]).decode
decode_work = msgspec.msgpack.Decoder(list[Work]).decode


def id_hash(fact_id: str) -> bytes:
    return blake2b(fact_id.encode(), digest_size=12).digest()


def fingerprint(fact: Queued, body: bytes) -> tuple[bytes, bytes]:
    """What the id set keeps of a fact: a hash of its id, and a hash of its content."""
    return id_hash(fact.id), blake2b(body, digest_size=8).digest()


def sender(actor: str, origin: str | None) -> str:
    """What a queue entry keeps in its `actor` field: who sent it, and in which import."""
    return f"{actor}{_BEFORE_ORIGIN}{origin}" if origin else actor


def queued_facts(fields: dict[bytes, bytes]) -> tuple[str, list[Queued]]:
    return fields[b"actor"].decode(), _decode_facts(fields[b"facts"])


def queued_work(fields: dict[bytes, bytes]) -> list[tuple[str, Work]]:
    sent_by, facts = queued_facts(fields)
    actor, _, origin = sent_by.partition(_BEFORE_ORIGIN)
    unchecked = b"unchecked" in fields
    return [(fact.contract or "", Work(actor, fact, unchecked, origin or None)) for fact in facts]


def in_entries(facts: Sequence[Queued]) -> Iterator[Sequence[Queued]]:
    """Split facts into queue entries, keeping a contract's run whole so it is decided together."""
    start = 0
    while start < len(facts):
        end = start + ENTRY_FACTS
        while end < min(len(facts), start + 2 * ENTRY_FACTS):
            if facts[end].contract != facts[end - 1].contract:
                break
            end += 1
        yield facts[start:end]
        start = end
