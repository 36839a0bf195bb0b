"""With LIFECYCLE_WAIT_REPLICAS, nothing leaves the service that a failover could take back."""

import pytest

from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.streams.batch import BatchLimits
from handlers.streams.partition_consumer import PartitionConsumer
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import reveal_code
from lifecycle.errors import UnavailableError
from lifecycle.store.redis import server
from tests.faults.topologies import eventually
from tests.support.events import AP, as_bytes, outbox, prices, publish, read, signup, stored

JOINS = signup("2025-05-10", AP)


def not_replicated():
    return pytest.raises(UnavailableError, match="0 of 1 replicas")


@pytest.fixture
async def store(rig, url, monkeypatch):
    """Waits for a replica that the server does not have, and gives up soon."""
    monkeypatch.setattr(server, "_WAIT_MILLISECONDS", 20)
    store = await rig.store(url, partitions=1)
    store.server.replicas, store.server.retry_seconds = 1, 0.1
    return store


@pytest.fixture
async def careless(rig, url, store):
    """Another process, whose writes are on the primary alone."""
    return await rig.store(url, partitions=1)


@pytest.mark.parametrize("fields", [JOINS, prices("2025-06")], ids=["event", "prices"])
async def test_nothing_is_called_accepted_or_duplicate_before_a_replica_has_it(
    rig, node, store, fields
):
    for _ in range(2):
        with not_replicated():
            await submit(store, as_bytes([fields]), "t")

    rig.servers.node(f"replicaof 127.0.0.1 {node.port}")
    store.server.retry_seconds = 60
    assert [r.status for r in await submit(store, as_bytes([fields]), "t")] == ["duplicate"]


@pytest.fixture
async def tend_after_losing_the_replica(rig, node, store, careless):
    """The partition's owner is up to date when the replica dies, and then `events` arrive."""

    async def tend(*events):
        replica = rig.servers.node(f"replicaof 127.0.0.1 {node.port}")
        owner = PartitionConsumer(store, store.partitions[0], BatchLimits())
        eventually(lambda: node.has_replicas(1), "the replica")
        async with owner.leased():
            store.server.retry_seconds = 60
            await owner.tend()
            replica.kill()
            store.server.retry_seconds = 0.1
            await submit(careless, as_bytes(events), "t")
            with not_replicated():
                await owner.tend()

    return tend


async def test_a_commit_that_no_replica_has_is_not_relayed_even_by_the_next_owner(
    store, careless, tend_after_losing_the_replica
):
    await publish(careless, prices("2025-06"), signup())
    await tend_after_losing_the_replica(read("2025-06-10", 1030))
    assert len((await stored(store))["bills"]) == 1

    with not_replicated():
        await apply_all(store)
    assert await outbox(store) == []


async def test_no_bill_is_decided_on_prices_that_no_replica_has(
    store, careless, tend_after_losing_the_replica
):
    await publish(careless, signup(), read("2025-06-10", 1030))
    await tend_after_losing_the_replica(prices("2025-06"))
    assert [bill["status"] for bill in (await stored(store))["bills"]] == ["held"]


async def test_a_code_is_not_shown_until_a_replica_has_the_record_of_it(rig, url, store, careless):
    await rig.add_codes(careless, url, [1])
    await publish(careless, JOINS)
    (issued,) = await outbox(store, "prime_code_issued")
    with not_replicated():
        await reveal_code(store, rig.settings(url), issued["ref"], Signature("crm", "delivery"))
