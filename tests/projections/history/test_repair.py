"""A commit never rests on a stale read; and a journal that once forked on one can be mended."""

from collections import Counter

import pytest

from handlers.maintenance.repairing import repair
from handlers.streams.applying import apply_all
from handlers.usecases.changes.signature import Signature
from handlers.usecases.codes import import_codes
from lifecycle.errors import RefusedError
from lifecycle.store.redis.server import Server
from projections.audit.verifying import verify
from projections.history.explaining import explain_contract
from projections.history.known_history import load_past
from projections.lists.listings import Filter
from projections.lists.queries import monthly_totals
from tests.support.database import move_all_to_disk, query
from tests.support.events import (
    AP,
    event,
    outbox,
    prices,
    publish,
    read,
    signup,
    simulated,
    stored,
    timeless,
)

CLERK = Signature("clerk", "after the failover")
START = [
    *(prices(f"2025-{month:02}") for month in range(6, 11)),
    signup(),
    read("2025-06-10", 1030),
]
JULY, AUGUST, SEPTEMBER = (read(f"2025-{m:02}-10", 1000 + 30 * (m - 5)) for m in (7, 8, 9))


async def test_a_batch_that_was_given_a_stale_head_is_decided_again(store, monkeypatch):
    await publish(store, *START)
    script, replies, stale = Server.script, [], []

    async def like_a_demoted_node(server, name, keys, args, **options):
        reply = await script(server, name, keys, args, **options)
        if name == "read" and store.partition_of("C-1").keys.heads in keys:
            replies.append(reply)
            return stale.pop() if stale else reply
        return reply

    monkeypatch.setattr(Server, "script", like_a_demoted_node)
    await publish(store, JULY)
    stale.append(replies[0])
    await publish(store, AUGUST)

    assert (stale, (await verify(store)).findings) == ([], [])
    assert [m["total"] for m in await outbox(store, "bill_issued")] == [5754] * 3


async def forked(client, store, lost, *after):
    """As a commit on a stale head left it: `after` was decided as if `lost` had never come."""
    heads = store.partition_of("C-1").keys.heads
    stale = client.hget(heads, "C-1")
    await publish(store, lost)
    await query(store, "SELECT 1")
    client.hset(heads, "C-1", stale)
    for fields in after:
        await publish(store, fields)
    assert not (await verify(store)).ok


@pytest.mark.parametrize("archived", [False, True])
@pytest.mark.parametrize(
    "after",
    [
        [AUGUST],  # held as a long period, over the bill that had gone out
        [read("2025-07-20", 1070)],  # issued under the id of the bill that had gone out
        [AUGUST, event("service_fee", "2025-06-20") | {"kind": "x"}, SEPTEMBER],  # then parked
    ],
    ids=["held", "issued twice", "parked"],
)
async def test_a_forked_journal_is_mended_and_no_bill_is_sent_twice(client, store, after, archived):
    await publish(store, *START)
    if archived:
        await move_all_to_disk(store)
    await forked(client, store, JULY, *after)
    sent = len(await outbox(store))

    assert await repair(store, "C-1", CLERK)
    assert not await repair(store, "C-1", CLERK)
    await publish(store, last := read("2025-10-10", 1150, confirmed=True))

    right = simulated([*START, JULY, *after, last])["C-1"]
    assert timeless(await stored(store)) == timeless(right)
    assert (await verify(store)).findings == []
    messages = await outbox(store)
    assert not {m["id"] for m in messages[:sent]} & {m["id"] for m in messages[sent:]}
    owed = Counter()
    for message in {m["id"]: m for m in reversed(messages) if "difference" in m}.values():
        owed[message["bill"]["id"]] += message["difference"]
    assert owed == Counter({bill["id"]: bill.get("total", 0) for bill in right["bills"]})
    assert sum(row.total for row in await monthly_totals(store, Filter())) == owed.total()
    assert await query(store, "SELECT SUM(difference) FROM bill_revisions") == [(owed.total(),)]
    assert ("clerk", CLERK.why) in await query(store, "SELECT actor, reason FROM actions")
    assert len(explain_contract(await load_past(store, "C-1"))) == len(right["bills"])


async def test_a_code_that_the_fork_forgot_is_not_given_again(client, store, settings):
    await import_codes(store, settings, ["GIFT-1", "GIFT-2", "GIFT-3"], "test")
    await publish(store, prices("2025-06"), signup("2025-05-10", AP, term_started_on="2024-06-01"))
    await forked(client, store, event("renewal", "2025-06-01"), read("2025-06-10", 1030))
    await repair(store, "C-1", CLERK)
    await apply_all(store)

    assert [code["status"] for code in (await stored(store))["prime_codes"]] == ["issued"]
    assert (await store.pool.stock(), (await verify(store)).findings) == (2, [])


@pytest.mark.parametrize("edit", [lambda r: r.replace(b"\x16\x7a", b"\x13\x88"), lambda r: b""])
async def test_a_journal_that_was_edited_is_not_repaired(client, store, edit):
    await publish(store, *START, JULY)
    journal = store.partition_of("C-1").keys.journal("C-1")
    client.lset(journal, 1, edit(client.lindex(journal, 1)))
    with pytest.raises(RefusedError, match="edited or lost"):
        await repair(store, "C-1", CLERK)
