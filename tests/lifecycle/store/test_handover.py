"""The follower takes its own process's commits from memory, and all others from Redis."""

import pytest

from handlers import clock
from lifecycle.store import handover
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from projections.follower.following import Follower, caught_up, partitions_behind
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.lifecycle.store.portfolio import findings, monthly
from tests.support.events import publish, signup
from tests.support.postgres import on_both_databases

pytestmark = pytest.mark.usefixtures("billed")


@pytest.fixture
async def other(store):
    """The same store as another process has it."""
    await caught_up(store)
    return await Store.open(store.server, lambda _: store.database, None, clock.now())


async def billed_from_october(store):
    totals = await monthly_totals(store, Filter())
    return [(row.bills, row.total) for row in totals if row.bill_month >= "2025-10"]


@on_both_databases
async def test_own_commits_are_copied_without_reading_the_feed(store, monkeypatch):
    await caught_up(store)
    await publish(store, monthly(9), signup("2025-09-11", contract="C-9", reading=1240))
    await publish(store, monthly(10), monthly(9, "C-9"))

    with monkeypatch.context() as patch:
        patch.delattr(Partition, "changed_after")
        assert await billed_from_october(store) == [(2, 2 * 5754), (1, 5754)]
    assert await findings(store) == []


async def test_another_processes_commit_between_our_own_is_not_missed(store, other):
    await publish(store, monthly(9))
    await publish(other, monthly(10))
    await publish(store, monthly(11))

    assert await billed_from_october(store) == [(1, 5754)] * 3
    assert await findings(store) == []


async def test_what_another_follower_has_copied_is_not_copied_twice(store, other):
    await publish(store, monthly(9))
    await Follower(other).copy_again(other.partition_of("C-1"), ["C-1"])
    await publish(store, monthly(10))

    assert await billed_from_october(store) == [(1, 5754)] * 2
    assert await findings(store) == []


async def test_commits_that_did_not_fit_in_memory_come_from_redis(store, other, monkeypatch):
    monkeypatch.setattr(handover, "_MOST_ENTRIES", 1)
    for month in (9, 10, 11):
        await publish(store, monthly(month))

    assert store.handover.entries == 1
    assert await billed_from_october(store) == [(1, 5754)] * 3
    assert await findings(store) == []


async def test_a_busy_follower_leaves_others_commits_until_its_own_are_copied(store, other):
    theirs = store.partition_of("C-2")
    assert theirs is not store.partition_of("C-1")
    await publish(other, monthly(9, "C-2"))
    await publish(store, monthly(9))

    await Follower(store).copy_some(own_first=True)
    assert list(await partitions_behind(store)) == [theirs]
    await Follower(store).copy_some(own_first=True)
    assert not await partitions_behind(store)
