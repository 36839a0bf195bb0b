"""Prime codes are money."""

import asyncio
from dataclasses import replace

import pytest

from handlers.streams.applying import apply_all
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes, reveal_code
from handlers.usecases.queue import corrections
from lifecycle.errors import LifecycleError, NotFoundError
from lifecycle.store.redis.pool import Claim
from projections.audit.verifying import verify
from projections.history.known_history import load_past
from projections.queue.summary import CodeStatus, code_status
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored

JOINS = signup("2025-05-10", AP)
UNDO = event("retraction", "2025-05-20", retracts=JOINS["id"])
DELIVERY = Signature("crm", "delivery")


async def fill(store, settings, *codes):
    imported = await import_codes(store, settings, codes, "test")
    await apply_all(store)
    return imported


async def codes_of(store):
    return [(code["term_start"], code["status"]) for code in (await stored(store))["prime_codes"]]


async def test_with_an_empty_pool_the_code_waits_and_billing_goes_on(store, settings):
    await publish(store, prices("2025-06"), JOINS, read("2025-06-10", 1021))
    assert await codes_of(store) == [("2025-05-10", "owed")]
    assert (await stored(store))["bills"][0]["total"] == 4705

    await fill(store, settings, "GIFT-0001", "GIFT-0002")
    assert await codes_of(store) == [("2025-05-10", "issued")]
    assert await code_status(store) == CodeStatus(stock=1, owed=0, issued=1, flagged=0)
    assert [m["caused_by"] for m in await outbox(store, "prime_code_issued")] == [JOINS["id"]]


async def test_a_code_seen_before_is_ignored_even_after_it_went_out(store, settings):
    await publish(store, JOINS)
    await fill(store, settings, "GIFT-0001")
    again = await fill(store, settings, "GIFT-0001", "gift0001", "GIFT-0002", "GIFT-0002")
    assert (again.added, await store.pool.stock()) == (1, 1)


async def test_the_code_is_nowhere_in_redis_and_its_reveal_is_journalled(client, store, settings):
    await fill(store, settings, "GIFT-0001")
    await publish(store, JOINS)
    (message,) = await outbox(store, "prime_code_issued")

    assert (await reveal_code(store, settings, message["ref"], DELIVERY)).code == "GIFT-0001"
    last = (await load_past(store, "C-1")).entries[-1]
    assert (last.actor, last.fact.action, last.fact.note) == ("crm", "reveal_code", "delivery")
    client.config_set("rdbcompression", "no")
    dumps = b"".join(client.dump(key) for key in client.scan_iter())
    assert message["ref"].encode() in dumps
    assert b"GIFT-0001" not in dumps


async def test_a_wrong_or_missing_key_is_a_clear_error(store, settings):
    await fill(store, settings, "GIFT-0001")
    with pytest.raises(LifecycleError, match="wrong code key"):
        await fill(store, replace(settings, code_key="00" * 32), "GIFT-0002")
    with pytest.raises(LifecycleError, match="key is missing"):
        await fill(store, replace(settings, code_key=None), "GIFT-0002")
    with pytest.raises(LifecycleError, match="64 hex digits"):
        await fill(store, replace(settings, code_key="hunter2"), "GIFT-0002")
    assert await store.pool.stock() == 1


async def test_a_short_pool_gives_each_code_to_one_contract(store, settings, worker):
    await publish(store, *({**JOINS, "contract": f"C-{n}"} for n in range(40)))
    await import_codes(store, settings, [f"GIFT-{n:04}" for n in range(25)], "test")
    await asyncio.gather(apply_all(store), apply_all(store))

    issued = await outbox(store, "prime_code_issued")
    assert (
        len(issued) == len({m["ref"] for m in issued}) == len({m["contract"] for m in issued}) == 25
    )
    assert await code_status(store) == CodeStatus(stock=0, owed=15, issued=25, flagged=0)
    assert (await verify(store)).findings == []


async def test_a_code_claimed_just_before_a_crash_is_the_one_issued(store, settings):
    await publish(store, JOINS)
    await import_codes(store, settings, ["GIFT-0001"], "test")
    _, refs = await store.pool.claim([Claim("C-1", 1)])
    await apply_all(store)
    assert [m["ref"] for m in await outbox(store, "prime_code_issued")] == list(refs.values())


async def test_a_claim_that_is_no_longer_owed_goes_back_to_the_stock(store, settings):
    await publish(store, JOINS, UNDO)
    await import_codes(store, settings, ["GIFT-0001"], "test")
    await store.pool.claim([Claim("C-1", 1)])
    await apply_all(store)
    assert await codes_of(store) == []
    assert await code_status(store) == CodeStatus(stock=1, owed=0, issued=0, flagged=0)


async def test_an_issued_code_whose_term_goes_is_flagged_and_never_reused(store, settings):
    await fill(store, settings, "GIFT-0001")
    await publish(store, JOINS)
    await publish(store, UNDO, {**JOINS, "contract": "C-2"})

    assert await code_status(store) == CodeStatus(stock=0, owed=1, issued=1, flagged=1)
    ref = (await stored(store))["prime_codes"][0]["ref"]
    with pytest.raises(NotFoundError):
        await reveal_code(store, settings, ref, DELIVERY)
    await corrections.write_off_code(store, "C-1", ref, Signature("op", "already redeemed"))
    assert await code_status(store) == CodeStatus(stock=0, owed=1, issued=1, flagged=0)


async def test_a_term_that_only_moves_keeps_its_code(store, settings):
    await fill(store, settings, "GIFT-0001", "GIFT-0002")
    for fields in (JOINS, UNDO, signup("2025-05-17", AP)):
        await publish(store, fields)

    assert await codes_of(store) == [("2025-05-17", "issued")]
    assert len(await outbox(store, "prime_code_issued")) == await store.pool.stock() == 1
