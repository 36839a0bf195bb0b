"""Cluster and Sentinel, under load."""

import asyncio
import random
import time

from handlers.service.settling import settle
from lifecycle.journal import keys
from tests.faults.load import seeded
from tests.faults.topologies import eventually


def reshard(cluster, store):
    """Moves the slots of the inbox, the outbox, the shared keys and a partition."""
    for key in (keys.INBOX, keys.OUTBOX, keys.META, store.partitions[0].keys.queue):
        cluster.move(key, between_steps=lambda: time.sleep(0.2))


def redirections(cluster):
    return {e for e in ("ASK", "TRYAGAIN") if any(n.errors(e) for n in cluster.nodes)}


def fail_over(cluster, key):
    """The old primary comes back as a replica, without which WAIT would never succeed."""
    primary = cluster.owner(key)
    primary.kill()
    eventually(lambda: cluster.owner(key) is not primary, "a replica's promotion")
    primary.start()
    eventually(lambda: not primary.is_primary(), "the old primary to step down")


@seeded
async def test_a_cluster_is_resharded_under_load(rig, seed):
    cluster = rig.servers.cluster(replicas=False)
    load = await rig.load(cluster.url, seed)
    await rig.team(load.store, cluster.url, 2)
    async with load.running():
        await asyncio.to_thread(reshard, cluster, load.store)
    assert {"ASK", "TRYAGAIN"} <= redirections(cluster)
    await rig.finish(load)


@seeded
async def test_a_cluster_that_waits_for_replicas_loses_nothing_in_a_failover_and_a_resharding(
    rig, seed
):
    cluster = rig.servers.cluster(replicas=True)
    load = await rig.load(cluster.url, seed, wait_replicas=1)
    await rig.team(load.store, cluster.url, 2, wait_replicas=1)
    victims = [keys.META, keys.OUTBOX, keys.INBOX, load.store.partitions[0].keys.queue]
    async with load.running():
        await asyncio.to_thread(reshard, cluster, load.store)
        assert {"ASK", "TRYAGAIN"} <= redirections(cluster)
        await load.progress()
        await asyncio.sleep(random.Random(seed).random() / 2)
        await asyncio.to_thread(fail_over, cluster, victims[seed % len(victims)])
    await rig.finish(load)


@seeded
async def test_a_sentinel_group_that_waits_for_a_replica_loses_nothing_in_a_failover(rig, seed):
    primary, *replicas = rig.servers.replicated(2)
    url = rig.servers.sentinels(primary, 2)
    load = await rig.load(url, seed, wait_replicas=1)
    await rig.team(load.store, url, 2, wait_replicas=1)
    async with load.running():
        await asyncio.sleep(random.Random(seed).random() / 2)
        (primary.kill if seed % 2 else primary.freeze)()
        await asyncio.to_thread(
            eventually, lambda: any(r.is_primary() for r in replicas), "a replica's promotion"
        )
    await rig.finish(load)


async def test_a_plain_url_follows_a_name_that_is_pointed_at_a_new_primary(rig):
    """As a managed server fails over: old connections stay open, to what is now a replica."""
    old, new = rig.servers.replicated(1)
    proxy = rig.proxy(old)
    load = await rig.load(rig.servers.url(proxy.port), seed=1, wait_replicas=1)
    await load.send(40)
    new.run("REPLICAOF", "NO", "ONE")
    old.run("REPLICAOF", "127.0.0.1", new.port)
    proxy.target = "127.0.0.1", new.port
    await load.send(40)

    assert old.errors("READONLY") > 0
    await settle(load.store)
    await rig.finish(load)
