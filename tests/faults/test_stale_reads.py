"""A deposed primary goes on answering reads. None of its answers may be used."""

import asyncio
import json

import pytest

from handlers.streams.admission import submit
from handlers.streams.batch import BatchLimits
from handlers.streams.partition_consumer import PartitionConsumer
from handlers.usecases import tokens
from handlers.usecases.changes.signature import Signature
from lifecycle.errors import UnavailableError
from lifecycle.store.redis import keys
from tests.faults.load import assert_applied_once, until
from tests.faults.managed import ManagedPair
from tests.support.events import as_bytes, outbox, prices, publish, read, signup

WHY = Signature("test", "left the company")
JUNE, JULY = read("2025-06-10", 1030), read("2025-07-10", 1060)


@pytest.fixture
def pair(rig):
    return ManagedPair(rig)


async def test_a_connection_that_was_blocked_in_a_failover_gives_no_stale_head(rig, pair):
    store = await rig.store(pair.url, partitions=1)
    (partition,) = store.partitions
    events = [prices("2025-06"), prices("2025-07"), signup(), JUNE, JULY]
    await publish(store, *events[:3])
    owner = PartitionConsumer(store, partition, BatchLimits())
    async with owner.leased():
        await owner.tend()
        old, connection = pair.primary, await store.server.client.connection_pool.get_connection()
        pair.fail_over_leaving_the_old_behind()  # while that one is in use, as by a blocked read
        await submit(store, as_bytes([JUNE]), "t")
        await owner.tend()
        await submit(store, as_bytes([JULY]), "t")
        entries = await store.first_entries(owner.stream, 8)
        await store.server.client.connection_pool.release(connection)  # the next one to be used
        await owner.deliver(entries)

    assert not old.is_primary()
    assert [bill["total"] for bill in await outbox(store, "bill_issued")] == [5754, 5754]
    await assert_applied_once(store, events)


async def test_no_kind_of_read_is_taken_from_a_demoted_primary(rig, pair):
    first = await rig.store(pair.url)
    token = await tokens.create_token(first, "leaver", "operator", "t")
    session = await tokens.open_session(first, token)

    async def month_known(store):
        return "2025-06" in (await store.reference.current()).prices

    async def sent_anything(store):
        return bool(await store.server.read_stream(keys.OUTBOX, "0-0", 1, 10))

    async def journal_length(store):
        return (await store.server.many([("LLEN", store.partition_of("C-1").keys.journal("C-1"))]))[
            0
        ]

    expected = {
        lambda store: tokens.holder_of_token(store, token): None,
        lambda store: tokens.holder_of_session(store, session): None,
        lambda store: store.pool.stock(): 3,
        month_known: True,
        sent_anything: True,
        journal_length: 2,
    }
    readers = [await rig.store(pair.url) for _ in expected]  # none of them ever writes
    pair.fail_over_leaving_the_old_behind()
    await tokens.revoke_token(first, "leaver", WHY)
    await rig.add_codes(first, pair.url, range(3))
    await publish(first, prices("2025-06"), signup(), JUNE)

    assert [await ask(store) for ask, store in zip(expected, readers, strict=True)] == [
        *expected.values()
    ]


async def test_a_read_fails_while_the_address_leads_to_a_replica(rig, pair):
    store = await rig.store(pair.url)
    store.server.retry_seconds = 0
    pair.promote().run("REPLICAOF", "127.0.0.1", pair.primary.port)
    with pytest.raises(UnavailableError, match="it is a replica"):
        await store.pool.stock()


async def test_a_primary_that_never_learns_it_was_deposed_is_left_too(rig, pair, monkeypatch):
    """Its blocked subscribers included."""
    monkeypatch.setattr("lifecycle.store.redis.primary._REDIAL_SECONDS", 0.1)
    store = await rig.store(pair.url)
    token = await tokens.create_token(store, "leaver", "operator", "t")
    await rig.run_worker(store, pair.url)
    old = pair.primary
    await until(lambda: asyncio.to_thread(lambda: old.blocked() == 5), "the subscribers")
    pair.fail_over_leaving_the_old_behind(demoted=False)
    await tokens.revoke_token(await rig.store(pair.url), "leaver", WHY)
    for fields in (prices("2025-06"), signup(), JUNE):
        pair.primary.admin.xadd(keys.INBOX, {"event": json.dumps(fields)})

    await until(lambda: outbox(store, "bill_issued"), "the bill")
    assert await tokens.holder_of_token(store, token) is None
    await until(lambda: asyncio.to_thread(lambda: old.blocked() == 0), "the subscribers to leave")
    assert old.is_primary()


async def test_nothing_is_appended_to_a_journal_whose_last_record_is_another(rig, node, url):
    """As after a failover that took one record back, and then got a different one."""
    store, other = await rig.store(url), await rig.store(url)
    await submit(other, as_bytes([prices("2025-07")]), "t")
    kept = node.admin.rpop(keys.REFERENCE)
    await submit(store, as_bytes([prices("2025-06")]), "t")
    swaps = [kept]

    def choose():
        if swaps:
            node.admin.lset(keys.REFERENCE, -1, swaps.pop())
        return [store.reference.entries[-1].item]

    await store.reference.append(choose, "t", 0)
    assert [*(await other.reference.current()).prices] == ["2025-07"]
