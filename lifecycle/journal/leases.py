"""Who may write to a partition. Each commit checks the lease, so a stale owner writes nothing."""

from secrets import token_hex

from lifecycle.journal import keys
from lifecycle.journal.server import Server

LEASE_SECONDS = 8


class Lease:
    def __init__(self, server: Server, key: str) -> None:
        self.key = key
        self.token = token_hex(8)
        self._server = server

    async def hold(self) -> bool:
        """Take the lease if it is free, or extend it if it is ours."""
        args = (self.token, LEASE_SECONDS * 1000)
        return bool(await self._server.script("lease", (self.key,), args))

    async def release(self) -> None:
        await self._server.script("lease", (self.key,), (self.token, 0))


async def heartbeat(server: Server, worker: str, *, leaving: bool = False) -> list[str]:
    """Report in, and learn the names of all live workers, sorted."""
    args = (worker, 0 if leaving else LEASE_SECONDS * 1000)
    return sorted(name.decode() for name in await server.script("heartbeat", (keys.WORKERS,), args))
