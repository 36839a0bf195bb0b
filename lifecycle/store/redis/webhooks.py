"""Webhook endpoints, and how far each has been sent the outbox. They share the outbox's slot."""

from collections.abc import Mapping
from secrets import token_hex

import msgspec
from msgspec import Struct, field

from lifecycle.store.cipher import CodeCipher
from lifecycle.store.redis.keys import BESIDE_OUTBOX
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.outbox import START, WEBHOOK_PROGRESS, order_of
from lifecycle.store.redis.primary import Argument
from lifecycle.store.redis.server import Server

_ENDPOINTS = BESIDE_OUTBOX + "webhooks"
_LEASE = BESIDE_OUTBOX + "webhook-lease:"

SECRET_PREFIX = "whsec_"


class Credentials(Struct, frozen=True):
    """All that is secret about an endpoint. A URL may hold a password or a token."""

    url: str
    secret: str
    retiring: list[tuple[str, int]] = []  # earlier secrets, each with the time it stops signing

    def __repr__(self) -> str:
        return "Credentials(...)"

    def secrets_at(self, now: int) -> list[str]:
        return [self.secret, *(secret for secret, until in self.retiring if now < until)]

    def sealed(self, name: str, cipher: CodeCipher) -> bytes:
        return cipher.seal_webhook(name, msgspec.json.encode(self))


class _Record(Struct, frozen=True, omit_defaults=True):
    """A stored record. Writes compare its bytes, so a later field must leave old ones alone."""


class Endpoint(_Record, frozen=True):
    name: str
    address: str  # the URL without its login and query
    types: list[str]  # empty for all
    sealed: bytes
    created_at: int
    created_by: str

    def wants(self, message_type: str) -> bool:
        return not self.types or message_type in self.types

    def credentials(self, cipher: CodeCipher) -> Credentials:
        return msgspec.json.decode(cipher.unseal_webhook(self.name, self.sealed), type=Credentials)


class Failure(_Record, frozen=True):
    cause: str
    message: str  # its id
    since: int
    retry_at: int | None  # None once the endpoint has said that it is gone


class Progress(_Record, frozen=True):
    """The endpoint has taken every message up to `cursor`, but for those `waiting`."""

    cursor: str
    waiting: list[str]  # their cursors, oldest first
    failure: Failure | None = None
    run: str = field(default_factory=lambda: token_hex(4))  # new when an administrator steps in
    asked_until: int = 0  # the end of the last pause that `Retry-After` asked for


class Webhooks:
    def __init__(self, server: Server) -> None:
        self._server = server

    async def all(self) -> list[Endpoint]:
        records = await self._server.call("HVALS", _ENDPOINTS)
        found = [msgspec.json.decode(record, type=Endpoint) for record in records]
        return sorted(found, key=lambda endpoint: endpoint.name)

    async def find(self, name: str) -> tuple[Endpoint, Progress] | None:
        endpoint, progress = await self._server.many(
            [("HGET", key, name) for key in (_ENDPOINTS, WEBHOOK_PROGRESS)]
        )
        if endpoint is None or progress is None:
            return None
        decode = msgspec.json.decode
        return decode(endpoint, type=Endpoint), decode(progress, type=Progress)

    async def add(self, endpoint: Endpoint, cursor: str) -> bool:
        """Store an endpoint, to be sent what follows `cursor`. False when the name is taken."""
        changes = {_ENDPOINTS: (None, endpoint), WEBHOOK_PROGRESS: (None, Progress(cursor, []))}
        return await self._swap(endpoint.name, changes)

    async def remove(self, name: str) -> None:
        while found := await self.find(name):
            endpoint, progress = found
            changes = {_ENDPOINTS: (endpoint, None), WEBHOOK_PROGRESS: (progress, None)}
            await self._swap(name, changes)

    async def change(self, old: Endpoint, new: Endpoint) -> bool:
        """Replace an endpoint. False when someone else has changed it first."""
        return await self._swap(old.name, {_ENDPOINTS: (old, new)})

    async def move(self, name: str, old: Progress, new: Progress) -> bool:
        # A delivery that a failover forgets is only made again, so it waits for no replica.
        return await self._swap(name, {WEBHOOK_PROGRESS: (old, new)}, durable=old.run != new.run)

    def lease(self, name: str) -> Lease:
        return Lease(self._server, _LEASE + name)

    async def is_served(self, name: str) -> bool:
        return bool(await self._server.call("EXISTS", _LEASE + name))

    async def first_undelivered(self) -> bytes | None:
        """A stream id from which the outbox holds all that any endpoint still needs."""
        records = await self._server.call("HVALS", WEBHOOK_PROGRESS)
        found = [msgspec.json.decode(record, type=Progress) for record in records]
        firsts = [p.waiting[0] if p.waiting else _next_after(p.cursor) for p in found]
        return min(firsts, key=order_of).encode() if firsts else None

    async def dump(self) -> bytes:
        """The endpoints, still sealed, for a backup."""
        return msgspec.json.encode(await self.all())

    async def load(self, dumped: bytes) -> None:
        """Add the endpoints of a backup, each to be sent the whole outbox. Safe to repeat."""
        for endpoint in msgspec.json.decode(dumped, type=list[Endpoint]):
            await self.add(endpoint, START)

    async def _swap(
        self,
        name: str,
        changes: Mapping[str, tuple[_Record | None, _Record | None]],
        *,
        durable: bool = True,
    ) -> bool:
        """Replace `name`'s record in each hash, provided all are still the old ones."""
        args: list[Argument] = [name]
        for pair in changes.values():
            args += (b"" if record is None else msgspec.json.encode(record) for record in pair)
        return bool(await self._server.script("swap_fields", list(changes), args, durable=durable))


def _next_after(cursor: str) -> str:
    time, sequence = order_of(cursor)
    return f"{time}-{sequence + 1}"
