"""The journal's records: one fact with the decisions it led to, chained by SHA-256.

A record is 32 bytes of hash and then a MessagePack body. The hash covers the previous record's
hash and this body; the first record follows the hash of the chain's name.
"""

from hashlib import sha256
from typing import Any

import msgspec
from msgspec import Struct

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.decisions import BillDecision, Decision

FORMAT_VERSION = 3
HASH_BYTES = 32

encode = msgspec.msgpack.Encoder().encode


class Repriced(Struct, frozen=True, tag_field="type", tag="repriced"):
    """The fact that reference data changed. `id` is the last item that bears on the contract."""

    id: str
    prices: dict[str, str]  # bill month -> the fuel_prices event that changed it


class CodeAssigned(Struct, frozen=True, tag_field="type", tag="code_assigned"):
    """The fact that the pool gave a code. `id` is the event that made it owed."""

    id: str
    number: int
    ref: str


class Action(Struct, frozen=True, omit_defaults=True, tag_field="type", tag="action"):
    """Something a person did that is not a contract event. `note` says why."""

    id: str
    action: str
    contract: str | None = None
    subject: str | None = None
    note: str | None = None
    details: dict[str, Any] | None = None  # plain values that the action fixed


Fact = ContractEvent | Repriced | CodeAssigned | Action


class Entry(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """One fact of a contract's journal, with the decisions that it led to."""

    format: int
    at: int  # microseconds since 1970 UTC; rises within a contract
    actor: str
    reference: int  # how many reference items the decisions were taken on
    fact: Fact
    decisions: list[Decision]
    continued: bool = False  # decided together with the entry after it
    origin: str | None = None  # the id of the import that brought the fact

    def cause_of(self, decision: Decision) -> str:
        """The id of the event or reference item to name as a decision's cause."""
        if isinstance(self.fact, Repriced) and isinstance(decision, BillDecision):
            return self.fact.prices.get(decision.bill.bill_month, self.fact.id)
        return self.fact.id


_decode = msgspec.msgpack.Decoder(Entry).decode


def first_link(name: str) -> bytes:
    """The hash that a journal's first record follows."""
    return sha256(name.encode()).digest()


def chained(previous: bytes, body: bytes) -> bytes:
    """Make a record: the hash of `previous` and `body`, and then the body."""
    return sha256(previous + body).digest() + body


def read_entry(record: bytes) -> Entry:
    return _decode(record[HASH_BYTES:])


def first_broken_link(name: str, records: list[bytes], after: bytes | None = None) -> int | None:
    """The number, from 1, of the first record that does not follow the one before it."""
    previous = after or first_link(name)
    for number, record in enumerate(records, 1):
        if chained(previous, record[HASH_BYTES:]) != record:
            return number
        previous = record[:HASH_BYTES]
    return None
