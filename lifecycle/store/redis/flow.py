"""How much waits in each stream, and when its owner last committed."""

from typing import NamedTuple

from lifecycle.batching import batched
from lifecycle.store.redis import keys
from lifecycle.store.redis.partition import Partition, PartitionState, partition_state
from lifecycle.store.redis.primary import Command
from lifecycle.store.redis.server import Server
from lifecycle.store.redis.transaction import stream_position


class Flow(NamedTuple):
    stream: str
    entries: int
    oldest_second: int | None
    owned: bool
    state: PartitionState


async def flows(server: Server, partitions: list[Partition]) -> list[Flow]:
    """Read the flow of the inbox, and then of each partition's queue."""
    streams = [(keys.INBOX, keys.INBOX_LEASE, keys.INBOX_META)]
    streams += [(p.keys.queue, p.keys.lease, p.keys.meta) for p in partitions]
    commands: list[Command] = []
    for stream, lease, meta in streams:
        commands += [
            ("XLEN", stream),
            ("XRANGE", stream, "-", "+", "COUNT", 1),
            ("EXISTS", lease),
            ("HGETALL", meta),
        ]
    replies = batched(await server.many(commands), 4)
    found = []
    for (stream, _, _), (length, first, owned, fields) in zip(streams, replies, strict=True):
        milliseconds = [stream_position(entry_id)[0] for entry_id, _ in first]
        flow = Flow(
            stream=stream,
            entries=length,
            oldest_second=milliseconds[0] // 1000 if milliseconds else None,
            owned=bool(owned),
            state=partition_state(fields),
        )
        found.append(flow)
    return found
