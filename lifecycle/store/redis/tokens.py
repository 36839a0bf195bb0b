"""Access tokens and console sessions. Only their SHA-256 digests are stored."""

from typing import Literal

import msgspec
from msgspec import Struct

from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server

Role = Literal["publisher", "operator", "auditor"]

_SESSION = keys.SHARED + "session:"


class StoredToken(Struct, frozen=True):
    name: str
    role: Role
    digest: str
    created_at: int
    created_by: str


_decode = msgspec.json.Decoder(StoredToken).decode


class Tokens:
    def __init__(self, server: Server) -> None:
        self._server = server

    async def all(self) -> list[StoredToken]:
        return [_decode(record) for record in await self._server.call("HVALS", keys.TOKENS)]

    async def add(self, token: StoredToken) -> bool:
        """Store a token. False when the name is taken."""
        record = msgspec.json.encode(token)
        await self._server.call_even_if_full("HSETNX", keys.TOKENS, token.name, record)
        # Not HSETNX's own answer: that is no also after a first attempt whose reply was lost.
        return bool(await self._server.call("HGET", keys.TOKENS, token.name) == record)

    async def remove(self, name: str) -> bool:
        """Delete a token. False when there is none of that name."""
        if not await self._server.call("HEXISTS", keys.TOKENS, name):
            return False
        await self._server.call_even_if_full("HDEL", keys.TOKENS, name)
        return True

    async def open_session(self, session: str, token_digest: str, seconds: int) -> None:
        # Losing it only signs someone out, so it does not wait for replicas that may be down.
        args = ("SET", token_digest, "EX", seconds)
        await self._server.script("urgent", (_SESSION + session,), args)

    async def digest_behind(self, session: str) -> str | None:
        digest: bytes | None = await self._server.call("GET", _SESSION + session)
        return digest.decode() if digest else None

    async def close_session(self, session: str) -> None:
        await self._server.call("DEL", _SESSION + session)
