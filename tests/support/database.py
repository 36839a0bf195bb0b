"""Reaching into the store's database, as an auditor or a vandal would."""

from handlers.maintenance.compacting import compact
from projections.follower.following import caught_up


async def query(store, sql, *params):
    return await (await caught_up(store)).rows(sql, *params)


async def change(store, sql, *params):
    await (await caught_up(store)).write(lambda connection: connection.execute(sql, *params))


async def move_all_to_disk(store):
    moved = await compact(store, hot_days=0)
    assert await store.server.call("KEYS", "*}:journal:*") == []
    return moved
