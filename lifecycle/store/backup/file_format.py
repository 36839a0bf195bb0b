"""The backup file: a line that names its format, then parts, each compressed and checksummed.

A frame is a length, zlib-compressed MessagePack, and a SHA-256 that covers the frame and the hash
before it. The last part is `End`, so a file that was cut anywhere is noticed.
"""

import os
import re
import zlib
from collections.abc import Iterator
from hashlib import sha256
from typing import BinaryIO

import msgspec
from msgspec import Struct

from lifecycle.errors import LifecycleError
from lifecycle.journal.records import FORMAT_VERSION, HASH_BYTES, encode
from lifecycle.store.heads import Work
from lifecycle.store.redis.queue import StreamEntry

ARCHIVE_VERSION = 1

_FIRST_LINE = re.compile(rb"lifecycle backup (\d{1,6})\n")
_LENGTH_BYTES = 8


class Start(Struct, tag="start"):
    format: int  # of the records inside
    taken_at: int
    partitions: int


class Inbox(Struct, tag="inbox"):
    entries: list[StreamEntry]


class Queue(Struct, tag="queue"):
    entries: list[StreamEntry]


class Waiting(Struct, tag="waiting"):
    work: list[Work]  # put off for want of the database, and so older than any queue


class Journal(Struct, array_like=True):
    contract: str
    records: list[bytes]
    head: bytes | None = None  # only of a damaged journal, so that it stays known as damaged


class Journals(Struct, tag="journals"):
    journals: list[Journal]


class Logs(Struct, tag="logs"):
    reference: list[bytes]
    actions: list[bytes]


class Letters(Struct, tag="dead_letters"):
    letters: list[tuple[bytes, bytes, bool]]  # id, record, whether it is open


class Codes(Struct, tag="codes"):
    key_check: str
    stock: dict[str, bytes]  # sealed codes by reference, next to go first
    claimed: list[tuple[str, bytes, str]]  # reference, sealed code, claim


class Tokens(Struct, tag="tokens"):
    fields: dict[bytes, bytes]


class Webhooks(Struct, tag="webhooks"):
    dumped: bytes


class Unread(Struct, tag="unread"):
    messages: list[bytes]


class Contents(Struct):
    contracts: int = 0
    entries: int = 0
    waiting: int = 0  # events in the inbox and the queues, some perhaps in a journal too
    dead_letters: int = 0
    codes_in_stock: int = 0
    codes_given_out: int = 0
    tokens: int = 0
    unread_messages: int = 0
    damaged: list[str] = []


class End(Struct, tag="end"):
    clock: int  # above every entry, and every partition's clock
    swept: int  # reference items that had reached all contracts
    contents: Contents


Part = (
    Start
    | Inbox
    | Queue
    | Waiting
    | Journals
    | Logs
    | Letters
    | Codes
    | Tokens
    | Webhooks
    | Unread
    | End
)

_decode = msgspec.msgpack.Decoder(Part).decode


class ArchiveWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        line = b"lifecycle backup %d\n" % ARCHIVE_VERSION
        self._link = sha256(line).digest()
        file.write(line)

    def write(self, part: Part) -> None:
        body = zlib.compress(encode(part), 1)
        self._link = sha256(self._link + body).digest()
        self._file.writelines((len(body).to_bytes(_LENGTH_BYTES), body, self._link))


class Archive:
    """A backup file that has been read through once and found whole."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        self.checksum = ""
        parts = self.parts()
        start = end = next(parts)
        if not isinstance(start, Start):
            raise LifecycleError(f"{name} is not a backup: it has no opening part")
        self._refuse_newer(start.format, FORMAT_VERSION)
        for end in parts:  # noqa: B007 - only the last is wanted
            pass
        assert isinstance(end, End)
        self.start, self.end = start, end

    def parts(self) -> Iterator[Part]:
        size = self._file.seek(0, os.SEEK_END)
        link = self._first_link()
        while True:
            at = self._file.tell()
            length = int.from_bytes(self._file.read(_LENGTH_BYTES))
            if at + _LENGTH_BYTES + length + HASH_BYTES > size:
                raise LifecycleError(f"{self._name} is cut short or damaged after byte {at:,}")
            body = self._file.read(length)
            link = sha256(link + body).digest()
            if self._file.read(HASH_BYTES) != link:
                raise LifecycleError(f"{self._name} is damaged: wrong checksum after byte {at:,}")
            yield (part := self._decoded(body, at))
            if isinstance(part, End):
                break
        if self._file.tell() != size:
            raise LifecycleError(f"{self._name} is damaged: something follows its end")
        self.checksum = link.hex()

    def _first_link(self) -> bytes:
        self._file.seek(0)
        line = self._file.readline(32)
        if not (found := _FIRST_LINE.fullmatch(line)):
            raise LifecycleError(f"{self._name} is not a file that `lifecycle backup` wrote")
        self._refuse_newer(int(found[1]), ARCHIVE_VERSION)
        return sha256(line).digest()

    def _decoded(self, body: bytes, at: int) -> Part:
        try:
            part: Part = _decode(zlib.decompress(body))
        except (zlib.error, msgspec.DecodeError) as error:
            raise LifecycleError(f"{self._name} is unreadable after byte {at:,}: {error}") from None
        return part

    def _refuse_newer(self, found: int, known: int) -> None:
        if found > known:
            raise LifecycleError(
                f"{self._name} is in format {found}, and this release reads up to {known}; "
                "upgrade the package"
            )
