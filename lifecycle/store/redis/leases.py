"""Who may write to a partition. Each commit checks the lease, so a stale owner writes nothing."""

from secrets import token_hex

from lifecycle.journal.records import FORMAT_VERSION
from lifecycle.store.redis import keys
from lifecycle.store.redis.server import Server

LEASE_SECONDS = 8.0


class Lease:
    def __init__(self, server: Server, key: str) -> None:
        self.key = key
        self.token = token_hex(8)
        self._server = server

    @property
    def renew_every(self) -> float:
        return LEASE_SECONDS / 4

    async def hold(self) -> bool:
        """Take the lease if it is free, or extend it if it is ours."""
        return await self._run("take")

    async def renew(self) -> bool:
        """Extend the lease if it is still ours."""
        return await self._run("renew")

    async def release(self) -> None:
        await self._run("release")

    async def _run(self, action: str) -> bool:
        args = (self.token, action, int(LEASE_SECONDS * 1000))
        return bool(await self._server.script("lease", (self.key,), args))


async def heartbeat(
    server: Server, store_id: str, worker: str, *, leaving: bool = False
) -> list[str] | None:
    """Report in, and learn the names of all live workers, sorted. None when the store is gone."""
    args = (worker, 0 if leaving else int(LEASE_SECONDS * 1000), store_id, FORMAT_VERSION)
    names = await server.script("heartbeat", (keys.WORKERS, keys.META), args, probe=True)
    return None if names is None else sorted(name.decode() for name in names)
