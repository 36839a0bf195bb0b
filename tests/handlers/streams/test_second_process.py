"""While a large file is published, a second process applies half of the partitions."""

import os
from contextlib import closing

from handlers.streams.admission import submit
from handlers.streams.applying import apply_all
from handlers.streams.second_process import SecondProcess
from projections.audit.verifying import verify
from projections.lists.queries import Filter, monthly_totals
from tests.faults.load import until
from tests.support.events import as_bytes, prices, publish, read, signup


async def test_it_applies_its_half_and_leaves_the_rest_with_no_lease_held(
    store, settings, monkeypatch
):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setenv("LIFECYCLE_HOME", str(settings.home))
    monkeypatch.setenv("LIFECYCLE_REDIS_URL", settings.redis_url or "")
    monkeypatch.setenv("LIFECYCLE_DATABASE_URL", settings.database_url or "")
    names = [f"C-{number}" for number in range(20)]
    its_own = sum(store.partition_of(name).number % 2 for name in names)
    assert 0 < its_own < 20
    await publish(store, prices("2025-06"), *(signup(contract=name) for name in names))
    await submit(store, as_bytes(read("2025-06-10", 1030, contract=c) for c in names), "test")

    async def billed():
        return sum(row.total for row in await monthly_totals(store, Filter()))

    async def has_done_its_half():
        return await billed() == its_own * 5754

    with closing(SecondProcess()) as second:
        second.count(30_000)
        await until(has_done_its_half, "the second process")

    assert not any(await store.server.many([("EXISTS", p.keys.lease) for p in store.partitions]))
    await apply_all(store)
    assert (await billed(), (await verify(store)).ok) == (20 * 5754, True)
