"""From a URL to a client for one server, a Sentinel group or a Cluster."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal
from urllib.parse import urlsplit

import hiredis
from redis.asyncio import (
    BlockingConnectionPool,
    Redis,
    RedisCluster,
    Sentinel,
    SentinelConnectionPool,
)
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError

from lifecycle.errors import LifecycleError

Topology = Literal["single", "cluster", "sentinel"]
Client = Redis | RedisCluster
OnConnect = Callable[[AbstractConnection], Awaitable[None]]

_TOPOLOGIES: dict[str, Topology] = {"": "single", "cluster": "cluster", "sentinel": "sentinel"}
_PORTS = {"single": 6379, "cluster": 6379, "sentinel": 26379}
LOOK_SECONDS = 3  # a frozen node must not hold up the search for its successor
_MAX_CONNECTIONS = 512  # each partition's subscriber blocks on one


@dataclass(frozen=True)
class Address:
    """A parsed Redis URL, from which clients are made."""

    topology: Topology
    hosts: tuple[tuple[str, int], ...]
    service: str
    options: dict[str, Any]
    sentinel_options: dict[str, Any]
    shown: str  # without the password

    def __repr__(self) -> str:
        return self.shown

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            return _parse(url)
        except (ValueError, KeyError):
            raise LifecycleError(
                "LIFECYCLE_REDIS_URL must look like redis://host:6379, rediss://..., "
                "unix:///path, redis+cluster://host:port,... or redis+sentinel://host:port,.../name"
                "; percent-encode a password"
            ) from None

    def node_client(self, host: tuple[str, int] | None = None, **more: Any) -> Redis:
        return Redis.from_pool(BlockingConnectionPool(**self.node_options(host), **more))

    def node_options(self, host: tuple[str, int] | None = None) -> dict[str, Any]:
        options = dict(self.options)
        if host := host or next(iter(self.hosts), None):
            options.update(host=host[0], port=host[1])
        if options.pop("ssl", False):
            options["connection_class"] = SSLConnection
        options["connection_class"] = _packing_directly(options.get("connection_class", Connection))
        return options

    def cluster_options(self) -> dict[str, Any]:
        options = {name: value for name, value in self.options.items() if name != "db"}
        # The client would otherwise forget the configured names, though all the nodes may move.
        return {**options, "require_full_coverage": False, "dynamic_startup_nodes": False}

    def client(self, on_connect: OnConnect | None = None) -> Client:
        if self.topology == "cluster":
            nodes = [ClusterNode(*host) for host in self.hosts]
            return RedisCluster(startup_nodes=nodes, **self.cluster_options())
        if self.topology == "sentinel":
            sentinel = Sentinel(self.hosts, sentinel_kwargs=self.sentinel_options)
            options = {**self.options, "redis_connect_func": on_connect}
            primary: Redis = sentinel.master_for(self.service, **options)
            return primary
        return self.node_client(redis_connect_func=on_connect)


async def look_again(client: Client) -> None:
    """Ask where the primaries are now. A deposed one may go on answering for a while."""
    with suppress(RedisError, RedisClusterException, OSError):
        async with asyncio.timeout(LOOK_SECONDS):
            if isinstance(client, RedisCluster):
                await client.nodes_manager.initialize()
                # Asked before each of a subscriber's reads where XREAD keeps its keys.
                client.commands_parser.node = client.get_default_node()
            elif isinstance(pool := client.connection_pool, SentinelConnectionPool):
                # It drops the pool's idle connections if the address has changed.
                await pool.get_master_address()  # type: ignore[no-untyped-call]


async def redial(client: Client) -> None:
    """Replace every connection, including one that is blocked in a read just now."""
    if isinstance(client, RedisCluster):
        await look_again(client)
        return
    with suppress(RedisError, OSError):
        await client.connection_pool.update_active_connections_for_reconnect()  # type: ignore[no-untyped-call]
        await client.connection_pool.disconnect(inuse_connections=False)


async def close_client(client: Client) -> None:
    pool = getattr(client, "connection_pool", None)
    for each in (client, *getattr(getattr(pool, "sentinel_manager", None), "sentinels", [])):
        with suppress(RedisError, OSError):
            await each.aclose()


@cache
def _packing_directly(base: type[AbstractConnection]) -> type[AbstractConnection]:
    """Return a connection class that packs large commands in C.

    The client's own packing inspects each argument in Python, and a commit has ten thousand.
    """

    def pack_command(self: AbstractConnection, *args: Any) -> list[bytes]:
        if args[0] in ("EVALSHA", "HMGET", "ZMSCORE"):
            return [hiredis.pack_command(args)]
        return base.pack_command(self, *args)

    return type(base.__name__, (base,), {"pack_command": pack_command})


def _parse(url: str) -> Address:
    parts = urlsplit(url)
    scheme, _, suffix = parts.scheme.partition("+")
    topology = _TOPOLOGIES[suffix]
    login, _, netloc = parts.netloc.rpartition("@")
    places = [urlsplit(f"//{host}") for host in netloc.split(",") if host]
    hosts = tuple((p.hostname or "localhost", p.port or _PORTS[topology]) for p in places)
    service, path = "", parts.path
    if topology == "sentinel":
        service, _, database = path.lstrip("/").partition("/")
        path = f"/{database}"
    if (topology == "sentinel" and not service) or (scheme != "unix" and not hosts):
        raise ValueError(url)
    if scheme != "unix" and not login and "@" in url.partition("=")[0]:
        raise ValueError(url)  # a password with a bare / ? or #, which `shown` would give away
    options: dict[str, Any] = {
        "socket_connect_timeout": 3,
        "socket_timeout": 10,
        "max_connections": _MAX_CONNECTIONS,
        **parse_url(f"{scheme}://{login}{'@' if login else ''}{path}?{parts.query}"),
        # FastStream reads RESP2 bytes. Retries are ours, since the client's hide lost replies.
        "protocol": 2,
        "decode_responses": False,
        "retry": Retry(NoBackoff(), 0),
    }
    if scheme == "rediss":
        del options["connection_class"]
        options["ssl"] = True
    to_sentinels = {name: value for name, value in options.items() if name.startswith("ssl")}
    to_sentinels.update(socket_timeout=1, socket_connect_timeout=1, retry=options["retry"])
    for name in ("username", "password"):
        to_sentinels[name] = options.pop(f"sentinel_{name}", None)
    shown = f"{parts.scheme}://{netloc}{parts.path}"
    return Address(topology, hosts, service, options, to_sentinels, shown)
