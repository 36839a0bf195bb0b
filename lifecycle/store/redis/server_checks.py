"""Whether the servers are fit to keep a journal. INFO says most; CONFIG may be forbidden."""

import asyncio
from collections.abc import Awaitable, Iterator
from contextlib import suppress
from typing import Any, Literal

from msgspec import Struct
from redis import RedisError, ResponseError
from redis.asyncio import Redis

from lifecycle.errors import LifecycleError
from lifecycle.store.redis.server import Server, without_wait

Status = Literal["ok", "warning", "failure"]
Facts = dict[str, Any]

_OLDEST_MAJOR = 7
_NEARLY_FULL = 0.8
_ANSWER_SECONDS = 3  # one silent primary must not keep a command from the others
# The first line declares that it may write, so the server refuses it whenever it would a commit.
_WRITES_NOTHING = "#!lua flags=allow-oom\nreturn 1"


class Check(Struct, frozen=True):
    name: str
    status: Status
    detail: str


async def refuse_unfit(server: Server) -> None:
    """Raise if a primary could lose journals. It costs one INFO each, before every command."""
    for name, facts in (await _facts(server, with_config=False)).items():
        for check in (_version(name, facts), _eviction(name, facts), *_waiting(name, facts)):
            if check.status == "failure":
                raise LifecycleError(check.detail)


async def server_checks(server: Server) -> list[Check]:
    """Run all of `doctor`'s checks on each primary."""
    found = await _facts(server, with_config=True)
    return [check for name in found for check in _checks(name, found[name], server.replicas)]


async def _facts(server: Server, *, with_config: bool) -> dict[str, Facts]:
    async def of(node: Redis) -> Facts:
        facts = await _if_answered(node.info())
        if with_config or "maxmemory_policy" not in facts:
            config = await _if_answered(node.config_get("maxmemory-policy", "append*"))
            facts = {name.replace("-", "_"): value for name, value in config.items()} | facts
        if with_config:
            facts["write_refusal"] = await _refusal(node, "EVAL", _WRITES_NOTHING, 0)
        if server.replicas:
            facts["wait_refusal"] = await _refusal(node, "WAIT", 0, 1)
        return facts

    nodes = await server.primaries()
    return dict(zip(nodes, await asyncio.gather(*map(of, nodes.values())), strict=True))


async def _if_answered(question: Awaitable[Any]) -> Facts:
    with suppress(RedisError, OSError):
        async with asyncio.timeout(_ANSWER_SECONDS):
            return dict(await question)
    return {}


async def _refusal(node: Redis, *command: str | int) -> str:
    """Send a command, and return the server's error; empty if there is none."""
    with suppress(RedisError, OSError):
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await node.execute_command(*command)  # type: ignore[no-untyped-call]
        except ResponseError as error:
            return str(error)
    return ""


def _checks(name: str, facts: Facts, replicas: int) -> Iterator[Check]:
    yield from (_version(name, facts), _eviction(name, facts), _persistence(name, facts))
    if "used_memory" in facts:
        yield _memory(name, facts["used_memory"], facts.get("maxmemory", 0))
    if "role" in facts:
        yield _replication(name, facts, replicas)
    yield from _waiting(name, facts)


def _waiting(name: str, facts: Facts) -> Iterator[Check]:
    refusal = facts.get("wait_refusal")
    if refusal and not refusal.startswith(("BUSY", "WAIT cannot be used with replica")):
        yield Check("waiting", "failure", without_wait(name, refusal))


def _version(name: str, facts: Facts) -> Check:
    version = str(facts.get("valkey_version") or facts.get("redis_version") or "")
    major = version.partition(".")[0]
    if not major.isdecimal():
        return Check("version", "warning", f"{name} does not answer INFO with its version")
    if int(major) < _OLDEST_MAJOR:
        return Check("version", "failure", f"{name} is Redis {version}; use 7.0 or later")
    product = "Valkey" if "valkey_version" in facts else "Redis"
    return Check("version", "ok", f"{name} is {product} {version}")


def _eviction(name: str, facts: Facts) -> Check:
    policy = facts.get("maxmemory_policy")
    if policy is None:
        unknown = f"{name} hides its maxmemory-policy; make sure that it is noeviction"
        return Check("eviction", "warning", unknown)
    if policy == "noeviction":
        return Check("eviction", "ok", f"{name} evicts nothing")
    setting = f"{name} has maxmemory-policy {policy}"
    if policy.startswith("volatile"):  # of our keys, only leases expire
        return Check("eviction", "warning", f"{setting}, which may evict leases; use noeviction")
    return Check("eviction", "failure", f"{setting}, which may evict journals; use noeviction")


def _persistence(name: str, facts: Facts) -> Check:
    if "err" in (facts.get("aof_last_write_status"), facts.get("aof_last_bgrewrite_status")):
        return Check("persistence", "failure", f"{name} cannot write its append-only file")
    if facts["write_refusal"].startswith("MISCONF"):
        cause = "it could not save to its disk (MISCONF); see its log, make room, then run BGSAVE"
        return Check("persistence", "failure", f"{name} refuses all writes: {cause}")
    if facts.get("rdb_last_bgsave_status") == "err":
        return Check("persistence", "warning", f"{name} could not save its last snapshot")
    if not (facts.get("aof_enabled") or facts.get("appendonly") == "yes"):
        risk = "a restart loses all since its last snapshot, if any; set appendonly yes"
        return Check("persistence", "warning", f"{name} shows no append-only file: {risk}")
    fsync = facts.get("appendfsync", "unknown")
    status: Status = "warning" if fsync == "no" else "ok"
    return Check("persistence", status, f"{name} has an append-only file, appendfsync {fsync}")


def _memory(name: str, used: int, limit: int) -> Check:
    usage = f"{name} uses {used / 2**20:,.0f} MiB"
    if not limit:
        return Check("memory", "ok", f"{usage}, with no limit")
    usage += f" of {limit / 2**20:,.0f}"
    if used < _NEARLY_FULL * limit:
        return Check("memory", "ok", usage)
    return Check("memory", "failure" if used >= limit else "warning", f"{usage}; raise maxmemory")


def _replication(name: str, facts: Facts, wanted: int) -> Check:
    if facts["role"] != "master":
        return Check("replication", "failure", f"{name} is a replica; name the primary")
    count = facts.get("connected_slaves", 0)
    detail = f"{name} has {count} replicas, and LIFECYCLE_WAIT_REPLICAS is {wanted}"
    if facts["write_refusal"].startswith("NOREPLICAS"):
        return Check("replication", "failure", f"{detail}; min-replicas-to-write refuses writes")
    if count < wanted:
        return Check("replication", "failure", f"{detail}: nothing can be accepted")
    if count > wanted:
        return Check("replication", "warning", f"{detail}: a failover can lose the last writes")
    return Check("replication", "ok", detail)
