"""Uploaded files and how far each has come, where every process can see them."""

import msgspec

from lifecycle.store.redis import keys
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.server import Server

KEPT_SECONDS = 7 * 24 * 60 * 60

_INDEX = keys.SHARED + "uploads"
_COLUMNS = _INDEX + ":columns"
_BUSY = _INDEX + ":busy"


class Uploads:
    def __init__(self, server: Server) -> None:
        self._server = server

    async def state(self, upload: str) -> bytes | None:
        state: bytes | None = await self._server.call("GET", _key("state", upload))
        return state

    async def replace_state(
        self, upload: str, old: bytes | None, new: bytes, *, began: int, busy: bool
    ) -> bool:
        """Store an upload's new state. False if its state is no longer `old`."""
        names = _key("state", upload), _INDEX, _BUSY
        args = old or b"", new, KEPT_SECONDS, upload, began, int(busy)
        return bool(await self._server.script("replace_upload", names, args, durable=True))

    async def busy(self) -> list[str]:
        """The uploads that a process should be working on, oldest first."""
        return [name.decode() for name in await self._server.call("ZRANGE", _BUSY, 0, -1)]

    async def forget(self, upload: str) -> None:
        await self._server.many([("ZREM", index, upload) for index in (_INDEX, _BUSY)])

    async def latest_states(self, limit: int) -> list[bytes]:
        """Read the states of the latest uploads, newest first."""
        ids = await self._server.call("ZRANGE", _INDEX, 0, limit - 1, "REV")
        states = await self._server.many([("GET", _key("state", name.decode())) for name in ids])
        for name, state in zip(ids, states, strict=True):
            if state is None:
                await self.forget(name.decode())
        return list(filter(None, states))

    async def keep_file(self, upload: str, data: bytes) -> None:
        await self._server.call("SET", _key("file", upload), data, "EX", KEPT_SECONDS)

    async def file(self, upload: str) -> bytes | None:
        data: bytes | None = await self._server.call("GET", _key("file", upload))
        return data

    async def drop_file(self, upload: str) -> None:
        await self._server.call("DEL", _key("file", upload))

    async def columns_for(self, header: str) -> dict[str, str]:
        """What was last chosen for the columns under a header, given as its digest."""
        chosen = await self._server.call("HGET", _COLUMNS, header)
        return msgspec.json.decode(chosen or "{}", type=dict[str, str])

    async def remember_columns(self, header: str, columns: dict[str, str]) -> None:
        await self._server.call("HSET", _COLUMNS, header, msgspec.json.encode(columns))

    def lease(self, upload: str) -> Lease:
        return Lease(self._server, _key("lease", upload))


def _key(part: str, upload: str) -> str:
    return f"{_INDEX}:{part}:{upload}"
