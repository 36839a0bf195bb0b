"""Talking to the server. Every command sent through here is safe to repeat, and is retried."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import sha1
from importlib.resources import files
from time import monotonic
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import Redis, RedisCluster

from lifecycle.errors import UnavailableError
from lifecycle.journal.address import Address, Client

Argument = bytes | str | int
Command = Sequence[Argument]
T = TypeVar("T")

_PATIENCE_SECONDS = 10.0
_WAIT_MILLISECONDS = 2000
_PASSING = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    exceptions.AskError,
    exceptions.TryAgainError,
    exceptions.ReadOnlyError,
    OSError,
)


class _NotReplicatedError(exceptions.ConnectionError):
    pass


@cache
def _script(name: str) -> tuple[str, str]:
    text = (files("lifecycle.journal") / "scripts" / f"{name}.lua").read_text("utf-8")
    return sha1(text.encode(), usedforsecurity=False).hexdigest(), text


class Server:
    def __init__(self, address: Address, replicas: int = 0) -> None:
        self.address = address
        self.replicas = replicas
        self.client: Client = address.client()
        self._nodes: dict[tuple[str, int], Redis] = {}

    @classmethod
    async def connect(cls, url: str, replicas: int = 0) -> "Server":
        """Fails at once when nothing answers. A plain URL of a Cluster node opens the Cluster."""
        address = Address.parse(url)
        server = None
        try:
            server = cls(address, replicas)
            if address.topology != "single":
                await server._send("EXISTS", "lifecycle:inbox")
            elif b"cluster" in await server._send("HELLO", 2):
                await server.close()
                server = cls(replace(address, topology="cluster"), replicas)
        except (exceptions.RedisError, TypeError, *_PASSING) as error:
            if server:
                await server.close()
            raise UnavailableError(f"cannot reach Redis at {address}: {error}") from None
        return server

    async def close(self) -> None:
        pool = getattr(self.client, "connection_pool", None)
        sentinels = getattr(getattr(pool, "sentinel_manager", None), "sentinels", [])
        for client in (self.client, *self._nodes.values(), *sentinels):
            with suppress(exceptions.RedisError, OSError):
                await client.aclose()

    async def call(self, *command: Argument) -> Any:
        return await self._retrying(lambda: self._send(*command))

    async def many(self, commands: Sequence[Command]) -> list[Any]:
        """One round trip for several commands. Not atomic."""
        if not commands:
            return []
        return await self._retrying(lambda: _pipeline(self.client, commands))

    async def script(
        self, name: str, keys: Sequence[str], args: Sequence[Argument], *, durable: bool = False
    ) -> Any:
        """`durable` also waits for the configured number of replicas."""
        digest, text = _script(name)

        async def run(verb: str, source: str) -> Any:
            command = (verb, source, len(keys), *keys, *args)
            if durable and self.replicas:
                return await self._replicated(command, keys[0])
            return await self._send(*command)

        async def attempt() -> Any:
            try:
                return await run("EVALSHA", digest)
            except exceptions.NoScriptError:
                return await run("EVAL", text)

        return await self._retrying(attempt)

    async def primaries(self) -> list[Redis]:
        """A direct client for each primary, for commands about the server itself."""
        if not isinstance(self.client, RedisCluster):
            return [self.client]
        await self._retrying(self.client.initialize)
        return [self._node(node.host, node.port) for node in self.client.get_primaries()]

    async def _send(self, *command: Argument) -> Any:
        return await self.client.execute_command(*command)

    def _node(self, host: str, port: int | str) -> Redis:
        place = host, int(port)
        if place not in self._nodes:
            self._nodes[place] = self.address.node_client(place)
        return self._nodes[place]

    async def _replicated(self, command: Command, key: str) -> Any:
        # WAIT covers only its own connection's writes. The barrier write makes it cover an
        # earlier attempt too, when this one finds its work already done and writes nothing.
        tag = key[key.index("{") : key.index("}") + 1] if "{" in key else f"{{{key}}}"
        barrier = ("INCR", f"lifecycle:{tag}:barrier")
        commands = [command, barrier, ("WAIT", self.replicas, _WAIT_MILLISECONDS)]
        client = self.client
        if isinstance(client, RedisCluster):
            await client.initialize()
            node = client.nodes_manager.get_node_from_slot(client.keyslot(key))
            client = self._node(node.host, node.port)
        reply, _, replicas = await _pipeline(client, commands)
        if replicas < self.replicas:
            raise _NotReplicatedError(f"{replicas} of {self.replicas} replicas took the write")
        return reply

    async def _retrying(self, attempt: Callable[[], Awaitable[T]]) -> T:
        deadline, pause = monotonic() + _PATIENCE_SECONDS, 0.02
        while True:
            try:
                return await attempt()
            except exceptions.AuthenticationError as error:
                raise UnavailableError(f"Redis at {self.address} refused: {error}") from None
            except _PASSING as error:
                if monotonic() > deadline:
                    raise UnavailableError(f"lost Redis at {self.address}: {error}") from None
            except exceptions.RedisError as error:
                raise UnavailableError(f"Redis at {self.address} refused: {error}") from None
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.5)
            if isinstance(self.client, RedisCluster):
                with suppress(exceptions.RedisError, *_PASSING):
                    await self.client.nodes_manager.initialize()


async def _pipeline(client: Client, commands: Sequence[Command]) -> list[Any]:
    pipeline = client.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    # Raised by hand: the client would put the command's arguments into the message.
    replies: list[Any] = await pipeline.execute(raise_on_error=False)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies
