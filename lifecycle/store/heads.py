"""What is stored of one contract: its journal, where that ends, and the facts still to decide."""

from contextlib import suppress
from functools import cached_property

import lz4.block
import msgspec
from msgspec import Struct

from lifecycle.interface.events import ContractEvent
from lifecycle.journal.account import RETRY, Account
from lifecycle.journal.decisions import PARKED_KEY
from lifecycle.journal.records import (
    HASH_BYTES,
    Action,
    CodeAssigned,
    Entry,
    Fact,
    Repriced,
    chained,
    encode,
    read_entry,
)
from lifecycle.journal.snapshot import SNAPSHOT_LAYOUT, History, Snapshot
from lifecycle.reference import Reference
from lifecycle.wording import Sentence

Damage = tuple[int, Sentence]  # the number of the first entry that is not as committed, and why


class Work(Struct, frozen=True, array_like=True, gc=False):
    """A fact that waits to be decided, and who sent it."""

    actor: str
    fact: Fact
    unchecked: bool = False  # its id may be one that has left Redis
    origin: str | None = None  # the id of the import that brought it


class Head(Struct, array_like=True, gc=False):
    """Where a contract's journal ended at the last commit, and the snapshot taken there."""

    length: int
    link: bytes
    layout: int
    snapshot: msgspec.Raw  # compressed, which halves it: its checkpoints repeat its supply

    @classmethod
    def of(cls, length: int, link: bytes, snapshot: Snapshot) -> "Head":
        packed = lz4.block.compress(encode(snapshot))
        return cls(length, link, SNAPSHOT_LAYOUT, msgspec.Raw(encode(packed)))

    def usable_snapshot(self) -> Snapshot | None:
        """Decode the snapshot. None when it is damaged, or of another release's layout."""
        if self.layout != SNAPSHOT_LAYOUT:
            return None
        try:
            return _decode_snapshot(lz4.block.decompress(_decode_bytes(self.snapshot)))
        except (msgspec.DecodeError, lz4.block.LZ4BlockError, ValueError):
            return None


_decode_head = msgspec.msgpack.Decoder(Head).decode
_decode_bytes = msgspec.msgpack.Decoder(bytes).decode
_decode_snapshot = msgspec.msgpack.Decoder(Snapshot).decode


def read_head(raw: bytes | None) -> Head | None:
    try:
        return _decode_head(raw) if raw else None
    except msgspec.DecodeError:
        return None


def rebuilt_account(history: History, reference: Reference) -> Account:
    """Make an account from its history, in place of a lost snapshot.

    It has a supply only if folding again finds nothing to decide.
    """
    if PARKED_KEY not in history.ledger:
        account = Account.restored(History(history.events, dict(history.ledger)))
        with suppress(Exception):  # whatever fails here fails again at the next fact, and parks
            if not account.decide(Action("", RETRY), reference.at(history.reference)):
                return Account(account.snapshot, history)
    return Account.restored(history)


class Journal(Struct, dict=True):
    """A contract's records from entry `after` + 1 on, as they stood at one instant."""

    contract: str
    head: Head | None
    records: list[bytes]
    after: int = 0
    follows: bytes | None = None  # the hash before the first record, where it is known
    archived: int = 0  # how many entries of the whole journal have left Redis
    lacking: bool = False  # the database does not hold those as they were committed
    sound_parts: "tuple[Journal, ...]" = ()  # if it is lacking: before the gap, and in Redis

    @classmethod
    def as_committed(
        cls,
        contract: str,
        head: Head,
        snapshot: Snapshot | None,
        *,
        records: list[bytes],
        entries: list[Entry],
        follows: bytes | None,
    ) -> "Journal":
        """The end of a journal that this process wrote, so nothing needs decoding or checking."""
        journal = cls(contract, head, records, head.length - len(records), follows)
        journal.entries, journal.snapshot, journal.damage = entries, snapshot, None
        return journal

    @property
    def length(self) -> int:
        return self.after + len(self.records)

    @cached_property
    def entries(self) -> list[Entry]:
        """The entries that can be read: all of them, unless there is `damage`."""
        try:
            return list(map(read_entry, self.records))
        except msgspec.DecodeError:
            return [read_entry(record) for record in self.records if not _why_unreadable(record)]

    @cached_property
    def snapshot(self) -> Snapshot | None:
        return self.head.usable_snapshot() if self.head else None

    def queued_facts(self, count: int | None = None) -> list[ContractEvent | Action]:
        """The facts that came through admission, of the first `count` entries or of all."""
        facts = (entry.fact for entry in self.entries[:count])
        return [fact for fact in facts if not isinstance(fact, (Repriced, CodeAssigned))]

    @cached_property
    def damage(self) -> Damage | None:
        """The first entry that is not as it was committed, and why; None if all are sound."""
        previous, head = self.follows, self.head
        for number, record in enumerate(self.records, self.after + 1):
            if previous and chained(previous, record[HASH_BYTES:]) != record:
                return number, _UNLINKED
            previous = record[:HASH_BYTES]
        if head and self.length < head.length:
            return self.length + 1, Sentence("finding.missing", count=head.length)
        if head and self.length > head.length:
            return head.length + 1, Sentence("finding.uncommitted")
        if head and previous not in (None, head.link):
            return head.length, Sentence("finding.other_entry")
        if len(self.entries) == len(self.records):
            return None
        whys = enumerate(map(_why_unreadable, self.records), self.after + 1)
        return next(
            (number, Sentence("finding.unreadable", detail=error))
            for number, error in whys
            if error
        )


def count_in_common(some: list[bytes], others: list[bytes]) -> int:
    """Count the records with which both lists begin."""
    for count, (one, other) in enumerate(zip(some, others, strict=False)):
        if one != other:
            return count
    return min(len(some), len(others))


def _why_unreadable(record: bytes) -> str | None:
    try:
        read_entry(record)
    except msgspec.DecodeError as error:
        return str(error)
    return None


_UNLINKED = Sentence("finding.unlinked")
