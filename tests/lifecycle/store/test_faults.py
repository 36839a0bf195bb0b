"""A database that is down, behind, emptied or another's; and a Redis that goes back."""

import json
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from handlers.maintenance.compacting import compact
from handlers.maintenance.doctor import examine
from handlers.maintenance.restoring import restore_from_database
from handlers.streams.applying import apply_all
from handlers.usecases.codes import import_codes
from handlers.wiring import open_both, open_store
from lifecycle.errors import DatabaseUnavailableError, RefusedError, UnavailableError
from lifecycle.store.handover import Handover
from projections.audit.rebuilding import rebuild
from projections.follower.following import Follower, caught_up
from projections.follower.uncopied import Changes
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.lifecycle.store.portfolio import CODES, answers, findings, monthly
from tests.support.database import change, move_all_to_disk, query
from tests.support.events import AP, event, outbox, prices, publish, signup, stored
from tests.support.postgres import on_both_databases
from tests.support.servers import private_server

pytestmark = [on_both_databases, pytest.mark.usefixtures("billed")]

LATE = event("meter_exchange", "2025-01-20", old_reading=1010, new_reading=1011)  # 1 m³ less


@asynccontextmanager
async def elsewhere(settings, fault):
    """A process that cannot use the store's own database."""
    (settings.home / "a-file").touch()
    url = {
        "down": f"postgresql://lifecycle@/postgres?host={settings.home}/nobody-listens",
        "unreadable": f"sqlite:///{settings.home}/a-file/history.sqlite3",
        "swapped": f"sqlite:///{settings.home}/another.sqlite3",
        "not named": None,
    }[fault]
    async with open_store(replace(settings, database_url=url)) as store:
        yield store


async def money(store, since):
    messages = (await outbox(store, "bill_issued", "bill_corrected"))[since:]
    return [(m["contract"], m["bill"]["bill_month"], m["total"]) for m in messages]


@pytest.mark.parametrize("fault", ["down", "unreadable", "swapped", "not named"])
async def test_in_order_billing_goes_on_and_the_rest_waits_for_the_database(store, settings, fault):
    await move_all_to_disk(store)
    async with elsewhere(settings, fault) as without:
        await publish(without, LATE, monthly(9, "a{b}c", usage=40))
        await publish(without, monthly(9), monthly(2), signup(contract="new"))
        assert await apply_all(without) == 1
        assert await money(without, 24) == [("a{b}c", "2025-10", 7332)]
        for read in (stored(without), monthly_totals(without, Filter())):
            with pytest.raises(DatabaseUnavailableError):
                await read
        with pytest.raises(DatabaseUnavailableError):
            await import_codes(without, settings, CODES[:1], "clerk")
        with pytest.raises((DatabaseUnavailableError, RefusedError)):
            await compact(without, 0)

    assert await apply_all(store) == 0
    assert await money(store, 25) == [("C-1", "2025-02", 5597), ("C-1", "2025-10", 5754)]
    assert await findings(store) == []


async def test_new_prices_and_a_reused_id_wait_too(store, settings):
    await move_all_to_disk(store)
    async with elsewhere(settings, "down") as without:
        await publish(without, prices("2025-02", id="with-subsidy", subsidy_per_m3=10))
        await publish(without, monthly(9, id=monthly(2)["id"]))
        assert (await apply_all(without), await money(without, 24)) == (3, [])

    await apply_all(store)
    assert ("C-1", "2025-02", 5454) in await money(store, 24)
    assert len(await money(store, 24)) == 3
    (letter,) = await store.dead_letters.page(None, 9)
    assert "already used with other content" in letter.cause
    assert await findings(store) == []


async def tables_now(store):
    names = await (await caught_up(store)).tables()
    return {name: await query(store, f"SELECT * FROM {name}") for name in names}


async def put_back(store, tables):
    def write(connection):
        for name, rows in tables.items():
            connection.execute(f"DELETE FROM {name}")
            connection.insert(name, rows)

    await store.database.write(write)


async def test_a_database_put_back_in_time_catches_up_if_redis_still_has_the_rest(store):
    await move_all_to_disk(store)
    earlier = await tables_now(store)
    await publish(store, monthly(9), LATE)
    before = await answers(store)
    await put_back(store, earlier)
    assert (await answers(store), await findings(store)) == (before, [])


@pytest.mark.parametrize("emptied", [False, True])
async def test_a_database_that_lost_what_had_left_redis_is_noticed(store, settings, emptied):
    earlier = await tables_now(store)
    await publish(store, monthly(9))
    await move_all_to_disk(store)
    latest = await tables_now(store)
    await put_back(store, dict.fromkeys(earlier, ()) if emptied else earlier)

    with pytest.raises(DatabaseUnavailableError, match="emptied"):
        await (monthly_totals(store, Filter()) if emptied else stored(store))
    (check,) = (check for check in await examine(settings) if check.name == "database")
    assert check.status == "failure"
    await publish(store, LATE)
    assert (await apply_all(store), await money(store, 25)) == (1, [])

    await put_back(store, latest)
    assert (await apply_all(store), await money(store, 25)) == (0, [("C-1", "2025-02", 5597)])


async def test_an_edited_old_entry_is_found_and_never_built_on(store):
    await move_all_to_disk(store)
    ((record,),) = await query(
        store, "SELECT record FROM journal WHERE contract = 'C-1' AND entry = 2"
    )
    edited = record.replace((5754).to_bytes(2), (5000).to_bytes(2))
    await change(
        store, "UPDATE journal SET record = ? WHERE contract = 'C-1' AND entry = 2", edited
    )

    assert [contract for contract, _ in await findings(store)] == ["C-1"]
    await publish(store, LATE)
    assert (await apply_all(store), await money(store, 24)) == (1, [])


async def test_nothing_leaves_redis_for_a_copy_that_differs(client, store):
    await change(store, "UPDATE journal SET record = ? WHERE contract = 'C-1' AND entry = 4", b"x")
    await compact(store, 0)
    assert client.llen(store.partition_of("C-1").keys.journal("C-1")) == 6


def dumped(client):
    return {key: client.dump(key) for key in client.scan_iter()}


def roll_back(client, keys):
    client.flushall()
    for key, value in keys.items():
        client.restore(key, 0, value)


@pytest.mark.parametrize("goes_on", [False, True])
async def test_the_copy_follows_a_failover_back_and_keeps_what_was_dropped(
    client, store, settings, goes_on
):
    before, replica = await answers(store), dumped(client)
    await publish(store, monthly(9), signup(contract="lost"), prices("2026-01"))
    await caught_up(store)
    roll_back(client, replica)

    async with open_store(settings) as after:
        if goes_on:
            await publish(after, monthly(9, usage=31, id="another"))
        else:
            assert await answers(after) == before
        assert await findings(after) == []
        dropped = await query(after, "SELECT journal, contract, content FROM dropped_entries")
        assert {row[:2] for row in dropped} == {
            ("contract", "C-1"),
            ("contract", "lost"),
            ("reference", None),
        }
        assert monthly(9)["id"] in json.dumps(dropped)


@pytest.mark.parametrize("loss", ["an older snapshot", "an empty shard"])
async def test_a_redis_that_went_back_past_what_had_left_it_bills_and_drops_nothing(
    client, store, settings, loss
):
    earlier = dumped(client)
    await publish(store, monthly(9))
    await move_all_to_disk(store)
    if loss == "an older snapshot":
        roll_back(client, earlier)
    else:
        client.delete(*client.keys(store.partition_of("C-1").keys.prefix + "*"))
    sent = len(await outbox(store))

    for work in (publish(store, monthly(10)), caught_up(store), compact(store, 0)):
        with pytest.raises(UnavailableError, match="restore --from-database"):
            await work
    assert len(await outbox(store)) == sent
    client.flushall()
    with pytest.raises(UnavailableError, match="no longer holds the store"):
        await caught_up(store)
    async with open_both(settings) as both:
        assert (await restore_from_database(*both, None)).entries == 29


async def test_a_contract_that_redis_forgot_is_not_dropped_from_the_database(client, store):
    await publish(store, *(signup(contract=f"N-{n}") for n in range(12)))
    await move_all_to_disk(store)
    keys = store.partition_of("C-1").keys
    client.hdel(keys.heads, "C-1")
    client.hdel(keys.archived, "C-1")
    await publish(store, monthly(9))
    with pytest.raises(UnavailableError, match="history of C-1"):
        await caught_up(store)


@pytest.mark.parametrize("followed", [False, True])
async def test_a_code_that_a_failover_put_back_goes_to_nobody_else(
    client, store, settings, followed
):
    replica, first = dumped(client), signup("2025-05-10", AP, contract="first")
    await publish(store, first)
    await caught_up(store)
    (code,) = (await stored(store, "first"))["prime_codes"]
    roll_back(client, replica)

    async with open_store(settings) as after:
        if followed:
            await caught_up(after)
            assert await after.pool.stock() == 1
        await publish(after, signup("2025-05-10", AP, contract="second"))
        await import_codes(after, settings, ["GIFT-0004"], "clerk")
        await publish(after, first)
        issued = {m["contract"]: m["ref"] for m in await outbox(after, "prime_code_issued")}
        assert issued["first"] == code["ref"] != issued["second"]
        assert await findings(after) == []


@pytest.mark.parametrize("entry", [1, 5, 9])
async def test_a_database_with_a_gap_is_not_restored_from(client, store, settings, entry):
    await move_all_to_disk(store)
    await change(store, "DELETE FROM journal WHERE contract = 'C-1' AND entry = ?", entry)
    client.flushall()
    async with open_both(settings) as both:
        with pytest.raises(RefusedError, match="lacks entries of C-1"):
            await restore_from_database(*both, None)
    assert client.dbsize() == 0


async def test_doctor_notices_an_emptied_journal_table(store, settings):
    await move_all_to_disk(store)
    await change(store, "DELETE FROM journal")
    assert [c.status for c in await examine(settings) if c.name == "database"] == ["failure"]


async def test_rebuild_takes_the_database_back_from_a_trial_restore(store, settings):
    await move_all_to_disk(store)
    before = await answers(store)
    with private_server() as spare:
        async with open_both(replace(settings, redis_url=spare)) as both:
            await restore_from_database(*both, None)
    with pytest.raises(DatabaseUnavailableError, match="another store's history"):
        await caught_up(store)
    await rebuild(store)
    assert (await answers(store), await findings(store)) == (before, [])


async def test_entries_are_never_copied_without_the_prices_that_they_cite(store, monkeypatch):
    await caught_up(store)
    await publish(store, monthly(9))
    store.handover = Handover()  # as if another process had committed it
    add = Changes.add

    async def after_new_prices(*args):
        await publish(store, prices("2025-10", id="with-subsidy", subsidy_per_m3=10))
        await add(*args)

    monkeypatch.setattr(Changes, "add", after_new_prices)
    await Follower(store).copy_some()
    for sql in ("actions WHERE id", "bill_revisions WHERE caused_by"):
        assert await store.database.rows(f"SELECT 1 FROM {sql} = 'with-subsidy'")


async def test_a_newer_schema_is_refused(store):
    await change(store, "UPDATE store_state SET value = '99' WHERE name = 'schema'")
    with pytest.raises(DatabaseUnavailableError, match=r"schema 99.*upgrade the package"):
        await caught_up(store)


async def test_projections_of_another_release_are_made_again_from_the_journal(store):
    await move_all_to_disk(store)
    before = await answers(store)
    await change(store, "DELETE FROM bills")
    await change(store, "UPDATE store_state SET value = 'older' WHERE name = 'projections'")
    assert (await answers(store), await findings(store)) == (before, [])
