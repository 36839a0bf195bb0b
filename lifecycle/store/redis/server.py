"""Talking to the server. Every command sent through here is safe to repeat, and is retried."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import sha1
from importlib.resources import files
from time import monotonic
from typing import Any, TypeVar

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.cluster import ClusterNode

from lifecycle.errors import UnavailableError
from lifecycle.store.redis.address import LOOK_SECONDS, Address, Client, close_client, look_again
from lifecycle.store.redis.keys import INBOX, META, barrier_beside
from lifecycle.store.redis.primary import Argument, Command, Primary

T = TypeVar("T")

STRANDED = "Redis answers new connections but not this process; restart it"

_RETRY_SECONDS = 10.0
_WAIT_MILLISECONDS = 2000
_STRANDED_SECONDS = 60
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
_PASSING_REPLIES = (
    "BUSY ",
    "NOREPLICAS ",
    "UNBLOCKED ",
    "WAIT cannot be used with replica",
    "Script attempted to access a non local key",  # its slot is on the move
)
_FAILURES = (exceptions.RedisError, *_PASSING)

# It logs each failed look at the cluster. Callers get the failure, and report it once.
logging.getLogger("redis.asyncio.cluster").setLevel(logging.CRITICAL)


class _NotReplicatedError(exceptions.ConnectionError):
    pass


@cache
def _script(name: str, even_if_full: bool = False) -> tuple[str, str]:
    text = (files("lifecycle.store.redis") / "scripts" / f"{name}.lua").read_text("utf-8")
    if even_if_full:
        text = text.replace("#!lua\n", "#!lua flags=allow-oom\n", 1)
    return sha1(text.encode(), usedforsecurity=False).hexdigest(), text


class Server:
    """The connection to Redis, whatever its topology. A failure is an UnavailableError."""

    def __init__(self, address: Address, replicas: int = 0) -> None:
        self.address = address
        self.replicas = replicas
        self.retry_seconds = _RETRY_SECONDS  # for how long a failing command is tried again
        self.refusal: str | None = None  # while set, nothing is sent, and this is the error
        self._primary = Primary()
        self._answered_at = monotonic()
        self.client: Client = address.client(self._primary.on_connect)
        self._nodes: dict[tuple[str, int], Redis] = {}

    @classmethod
    async def connect(cls, url: str, replicas: int = 0) -> "Server":
        """Connect, or fail at once. The plain URL of a Cluster's node opens the Cluster."""
        address = Address.parse(url)
        server = None
        try:
            server = cls(address, replicas)
            if address.topology != "single":
                await server._send("EXISTS", INBOX)
            elif b"cluster" in await server.client.execute_command("HELLO", 2):
                await server.close()
                server = cls(replace(address, topology="cluster"), replicas)
        except (TypeError, *_FAILURES) as error:
            if server:
                await server.close()
            raise UnavailableError(f"cannot reach Redis at {address}: {error}") from None
        return server

    @property
    def moves(self) -> int:
        """How often the primary has moved. Whoever has connections should then redial."""
        return self._primary.moves

    async def close(self) -> None:
        await self._primary.close()
        for client in (self.client, *self._nodes.values()):
            await close_client(client)

    async def reach(self) -> None:
        """Return once the primary has answered. Unlike PING, it works when writes are refused."""
        await self.call("EXISTS", META)

    async def is_stranded(self) -> bool:
        """Whether we have long had no answer from a server that a new process would reach."""
        if monotonic() - self._answered_at < _STRANDED_SECONDS:
            return False
        fresh = Server(self.address)
        try:
            with suppress(*_FAILURES):
                async with asyncio.timeout(LOOK_SECONDS):
                    await fresh._send("EXISTS", META)
                return monotonic() - self._answered_at >= _STRANDED_SECONDS
            return False
        finally:
            await fresh.close()

    async def call(self, *command: Argument) -> Any:
        return await self._retrying(lambda: self._send(*command))

    async def many(self, commands: Sequence[Command]) -> list[Any]:
        """Send several commands in one round trip. They are not atomic."""
        if not commands:
            return []
        return await self._retrying(lambda: self._send_all(commands))

    async def read_stream(self, stream: str, after: str, count: int, block: int) -> Any:
        command = ("XREAD", "COUNT", count, "BLOCK", block, "STREAMS", stream, after)

        async def attempt() -> Any:
            if not isinstance(self.client, RedisCluster):
                return await self._send(*command)
            # Named here, or the client would first ask a node where XREAD keeps its keys.
            owner = await _owner(self.client, stream)
            return await self.client.execute_command(*command, target_nodes=owner)

        return await self._retrying(attempt)

    async def stream_length(self, stream: str) -> int:
        return int(await self.call("XLEN", stream))

    async def scan_hash(self, key: str, page_size: int) -> AsyncIterator[dict[bytes, bytes]]:
        """Yield a hash's fields a page at a time. A field may come twice."""
        cursor = 0
        while True:
            cursor, page = await self.call("HSCAN", key, cursor, "COUNT", page_size)
            if page:
                yield page
            if not cursor:
                return

    async def script(
        self,
        name: str,
        keys: Sequence[str],
        args: Sequence[Argument],
        *,
        durable: bool = False,
        probe: bool = False,
        even_if_full: bool = False,
    ) -> Any:
        """Run one of our Lua scripts.

        `durable` also waits for the replicas. A `probe` is tried once despite a `refusal`.
        """
        digest, text = _script(name, even_if_full)

        async def run(verb: str, source: str) -> Any:
            command = (verb, source, len(keys), *keys, *args)
            if durable and self.replicas:
                return (await self._replicated([command], keys[0]))[0]
            return await self._send(*command)

        async def attempt() -> Any:
            try:
                return await run("EVALSHA", digest)
            except exceptions.NoScriptError:
                return await run("EVAL", text)

        return await self._retrying(attempt, probe=probe)

    async def call_even_if_full(self, command: str, key: str, *args: Argument) -> Any:
        """Make a small write even on a full server, for people who are dealing with it."""
        return await self.script("urgent", (key,), (command, *args), durable=True)

    async def confirm(self, key: str) -> None:
        """Wait until the replicas have all that anyone has written so far where `key` lives."""
        if self.replicas:
            await self._retrying(lambda: self._replicated([], key))

    async def primaries(self) -> dict[str, Redis]:
        """A direct client for each primary, by name, for commands about the server itself."""
        if not isinstance(self.client, RedisCluster):
            return {str(self.address): self.client}
        await self._retrying(self.client.initialize)
        return {node.name: self._direct(node) for node in self.client.get_primaries()}

    async def _send(self, *command: Argument) -> Any:
        if isinstance(self.client, RedisCluster):
            return await self.client.execute_command(*command)
        return (await self._send_all([command]))[0]

    async def _send_all(self, commands: Sequence[Command]) -> list[Any]:
        return _unless_refused(await self._replies(self.client, commands))

    async def _replies(self, client: Client, commands: Sequence[Command]) -> list[Any]:
        """Send commands, and return each one's reply or error.

        Errors are not raised, because the client would put the arguments into their text.
        """
        if isinstance(self.client, Redis):
            return await self._primary.ask(self.client, commands)
        pipeline = client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        replies: list[Any] = await pipeline.execute(raise_on_error=False)
        return replies

    def _direct(self, node: ClusterNode) -> Redis:
        place = node.host, int(node.port)
        if place not in self._nodes:
            self._nodes[place] = self.address.node_client(place)
        return self._nodes[place]

    async def _replicated(self, commands: Sequence[Command], key: str) -> list[Any]:
        """Send commands to the primary of `key`, and wait until the replicas have them."""
        # WAIT covers only its own connection's writes. The barrier write makes it cover an
        # earlier attempt too, when this one finds its work already done and writes nothing.
        barrier = ("EVAL", _script("barrier")[1], 1, barrier_beside(key))
        wait = ("WAIT", self.replicas, _WAIT_MILLISECONDS)
        client = self.client
        if isinstance(client, RedisCluster):
            client = self._direct(await _owner(client, key))
        replies = await self._replies(client, [*commands, barrier, wait])
        if isinstance(replies[-1], Exception) and not _is_passing(replies[-1]):
            raise UnavailableError(without_wait(str(self.address), replies[-1]))
        *replies, _, replicas = _unless_refused(replies)
        if replicas < self.replicas:
            raise _NotReplicatedError(
                f"{replicas} of {self.replicas} replicas took the write (LIFECYCLE_WAIT_REPLICAS)"
            )
        return replies

    async def _retrying(self, attempt: Callable[[], Awaitable[T]], *, probe: bool = False) -> T:
        started, pause = monotonic(), 0.02
        while probe or not self.refusal:
            try:
                reply = await _cancellable(attempt())
            except _FAILURES as error:
                if not _is_passing(error):
                    raise UnavailableError(f"Redis at {self.address} refused: {error}") from None
                if monotonic() - started > self.retry_seconds:
                    raise UnavailableError(f"lost Redis at {self.address}: {error}") from None
            else:
                self._answered_at = monotonic()
                return reply
            await asyncio.sleep(pause)
            pause, probe = min(2 * pause, 0.5), False
            await _cancellable(look_again(self.client))
        raise UnavailableError(self.refusal)


async def _cancellable(work: Awaitable[T]) -> T:
    """Await the work, and raise if the task was cancelled meanwhile.

    The client sends through `wait_for`, which on Python 3.11 can swallow a cancellation.
    """
    task = asyncio.current_task()
    before = task.cancelling() if task else 0
    try:
        return await work
    finally:
        if task and task.cancelling() > before:
            raise asyncio.CancelledError


def _is_passing(error: Exception) -> bool:
    """Say whether an error may go away by itself, as in a failover."""
    if isinstance(error, exceptions.AuthenticationError):
        return False
    return isinstance(error, _PASSING) or str(error).startswith(_PASSING_REPLIES)


async def _owner(cluster: RedisCluster, key: str) -> ClusterNode:
    await cluster.initialize()
    return cluster.nodes_manager.get_node_from_slot(cluster.keyslot(key))


def _unless_refused(replies: list[Any]) -> list[Any]:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


def without_wait(name: str, error: object) -> str:
    return (
        f"{name} refuses WAIT ({error}), which LIFECYCLE_WAIT_REPLICAS needs; allow the command, "
        "or unset the variable on a managed service that lacks it"
    )
