"""Old history leaves Redis, and everything answers as before."""

import io

import pytest

from handlers import clock
from handlers.maintenance.compacting import compact
from handlers.maintenance.restoring import Choices, restore, restore_from_database
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes, reveal_code
from handlers.wiring import open_both, open_store
from lifecycle.errors import DatabaseUnavailableError, RefusedError, UnavailableError
from lifecycle.store.backup.file_format import Archive
from lifecycle.store.backup.writing import back_up
from lifecycle.store.redis import keys, partition
from lifecycle.store.redis.queue import id_hash
from projections.audit.rebuilding import rebuild
from tests.lifecycle.store.portfolio import CODES, PORTFOLIO, answers, findings, monthly, sealed
from tests.support.database import move_all_to_disk, query
from tests.support.events import AP, event, outbox, prices, publish, signup, stored
from tests.support.postgres import on_both_databases

pytestmark = [on_both_databases, pytest.mark.usefixtures("billed")]
CLERK = Signature("clerk", "a test")


async def test_every_answer_is_the_same_once_the_history_has_left(client, store):
    before, seal = await answers(store), await sealed(store)
    assert await compact(store, hot_days=1) == 0
    assert await move_all_to_disk(store) == 3 * 9 + 1  # C-2 also has its code's entry

    assert client.keys("*}:ids:*") == client.keys("*}:oldest") == []
    assert client.hlen(keys.CODE_HOLDERS) == 0
    assert await answers(store) == before
    assert await findings(store, seal) == []
    assert (await rebuild(store)).mended == 0


async def test_a_resend_is_a_duplicate_and_a_reused_id_is_refused_for_ever(store):
    await move_all_to_disk(store)
    sent = await outbox(store)
    assert {receipt.status for receipt in await publish(store, *PORTFOLIO)} == {"duplicate"}
    assert await outbox(store) == sent

    (receipt,) = await publish(store, monthly(9, id=monthly(2)["id"]))
    assert (receipt.status, receipt.field) == ("rejected", "id")


async def test_a_new_id_that_looks_like_an_old_one_is_applied_once(client, store):
    await move_all_to_disk(store)
    marks, new = store.partition_of("C-1").keys.archived, monthly(9)
    client.hset(marks, "C-1", client.hget(marks, "C-1") + id_hash(new["id"])[:3])

    assert [receipt.status for receipt in await publish(store, new, new)] == ["accepted"] * 2
    assert [receipt.status for receipt in await publish(store, new)] == ["duplicate"]
    assert [bill["revision"] for bill in (await stored(store))["bills"]] == [1] * 9


async def test_the_limit_of_events_counts_those_that_have_left(store, monkeypatch):
    await move_all_to_disk(store)
    monkeypatch.setattr(partition, "MAX_EVENTS_PER_CONTRACT", 10)
    receipts = await publish(store, monthly(9), monthly(10))
    assert [receipt.status for receipt in receipts] == ["accepted", "rejected"]


async def test_a_late_event_and_new_prices_correct_bills_that_have_left(store):
    await move_all_to_disk(store)
    retraction = event("retraction", "2025-09-20", retracts=monthly(1)["id"])
    await publish(store, retraction, {**monthly(1), "id": "again", "reading": 1031})
    await move_all_to_disk(store)
    await publish(store, prices("2025-09", id="with-subsidy", subsidy_per_m3=10))

    told = [m for m in await outbox(store, "bill_corrected") if m["contract"] == "C-1"]
    # 1,023 + 157.73 × 31, then × 29; and 147.73 × 30
    assert [m["total"] for m in told] == [5912, 5597, 5454]
    assert await findings(store) == []


async def test_an_issued_code_stays_sealed_revealable_and_out_of_stock(store, settings):
    await move_all_to_disk(store)
    ref = (await stored(store, "C-2"))["prime_codes"][0]["ref"]

    assert (await reveal_code(store, settings, ref, CLERK)).code == CODES[0]
    assert (await import_codes(store, settings, [*CODES, "GIFT-0004"], "clerk")).added == 1
    assert (await store.pool.stock(), await store.pool.given_out()) == (3, 1)
    for table in await store.database.tables():
        assert "GIFT" not in repr(await query(store, f"SELECT * FROM {table}"))


async def saved(store):
    await back_up(store, file := io.BytesIO(), clock.now())
    return Archive(file, "backup")


async def test_a_backup_holds_what_has_left_and_restores_over_its_own_database(
    client, store, settings
):
    await move_all_to_disk(store)
    await publish(store, monthly(9))
    before, seal, backup = await answers(store), await sealed(store), await saved(store)
    client.flushall()
    async with open_both(settings) as (server, database_for):
        await restore(server, database_for, backup, Choices(4))

    async with open_store(settings) as restored:
        assert await answers(restored) == before
        assert await findings(restored, seal) == []
        assert (await restored.pool.stock(), await restored.pool.given_out()) == (2, 1)


async def test_an_older_backup_does_not_overwrite_a_database_that_knows_more(
    client, store, settings
):
    backup = await saved(store)
    await publish(store, monthly(9))
    await move_all_to_disk(store)
    client.flushall()
    async with open_both(settings) as (server, database_for):
        with pytest.raises(RefusedError, match="later history than this backup"):
            await restore(server, database_for, backup, Choices(4))
    assert client.dbsize() == 0


@pytest.mark.parametrize("trimmed", [True, False])
async def test_a_lost_redis_is_refilled_from_the_database(client, store, settings, trimmed):
    if trimmed:
        await move_all_to_disk(store)
    before, seal = await answers(store), await sealed(store)
    client.flushall()
    with pytest.raises(DatabaseUnavailableError, match="restore --from-database"):
        async with open_store(settings):
            pass
    async with open_both(settings) as (server, database_for):
        found = await restore_from_database(server, database_for, None)
    assert (found.contracts, found.entries, found.codes_given_out) == (3, 28, 1)

    async with open_store(settings) as refilled:
        assert await answers(refilled) == before
        assert {r.status for r in await publish(refilled, *PORTFOLIO)} == {"duplicate"}
        assert await findings(refilled, seal) == []
        assert (await import_codes(refilled, settings, CODES, "clerk")).added == 2
        await publish(refilled, monthly(9), signup("2025-05-10", AP, contract="C-3"))
        assert [m["total"] for m in await outbox(refilled, "bill_issued")] == [5754]
        assert await findings(refilled, seal) == []

        client.delete(*client.keys(refilled.partition_of("C-1").keys.prefix + "*"))
        with pytest.raises(UnavailableError, match="only the database holds"):
            await findings(refilled)
