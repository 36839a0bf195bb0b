"""Tampering with each thing that is stored, and what verify, seal and rebuild make of it."""

import asyncio

import msgspec
import pytest
from msgspec.structs import replace

from handlers import clock
from handlers.usecases.codes import import_codes
from lifecycle.dates import in_japan
from lifecycle.journal.records import HASH_BYTES, chained, encode, first_link, read_entry
from lifecycle.store.heads import Head, read_head
from lifecycle.store.redis import keys as key_names
from projections.audit.rebuilding import PROJECTIONS, rebuild
from projections.audit.sealing import Seal, check_seal, make_seal
from projections.audit.verifying import Report, verify
from projections.follower.tables import ALL_TABLES
from projections.lists.exports import EXPORTS, export_rows
from projections.lists.listings import Filter
from tests.support.database import change
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored

READS = [read("2025-06-10", 1030), read("2025-07-10", 1060)]


@pytest.fixture
async def keys(store, settings):
    """C-1 has three entries; C-2 has a code, a renewal and a fee; C-3 a fallback and a problem."""
    await import_codes(store, settings, ["GIFT-0001", "GIFT-0002", "GIFT-0003"], "test")
    await publish(store, prices("2025-06"), prices("2025-07"), signup(customer="K-1"), *READS)
    await publish(
        store,
        signup("2025-05-10", AP, contract="C-2", term_started_on="2024-06-01"),
        event("move_out", "2025-06-05", "C-2", reading=1020, reason="switch"),
        signup(plan="earth-gas-s-osaka", contract="C-3", electricity_contract_id="E"),
        event("s_plan_condition_lost", "2025-05-01", "C-3"),
        event("renewal", "2025-06-01", "C-3"),
    )
    assert (await verify(store)).findings == []
    return store.partition_of("C-1").keys


async def named(store, contract=None):
    return [
        (finding.contract, finding.entry) for finding in (await verify(store, contract)).findings
    ]


async def everything(store):
    return {name: [row async for row in export_rows(store, name, Filter())] for name in EXPORTS}


def set_journal(client, keys, records):
    client.delete(keys.journal("C-1"))
    if records:
        client.rpush(keys.journal("C-1"), *records)


def forge(client, keys, alter):
    """Rewrite C-1 as someone with full access would: chain and all, then drop the snapshot."""
    link, records = first_link("C-1"), []
    for entry in alter([read_entry(r) for r in client.lrange(keys.journal("C-1"), 0, -1)]):
        records.append(chained(link, encode(entry)))
        link = records[-1][:HASH_BYTES]
    set_journal(client, keys, records)
    client.hdel(keys.heads, "C-1")


@pytest.mark.parametrize(
    ("tamper", "entry"),
    [
        (lambda a, b, c: [a, b.replace(encode(5754), encode(5000)), c], 2),
        (lambda a, b, c: [a, c], 2),
        (lambda a, b, c: [a, c, b], 2),
        (lambda a, b, c: [b, c], 1),
        (lambda a, b, c: [a, b], 3),
        (lambda a, b, c: [a, b, c, b"junk"], 4),
        (lambda a, b, c: [], 1),
    ],
    ids=["edited", "removed", "reordered", "first removed", "cut off", "appended", "deleted"],
)
async def test_a_touched_journal_is_named_and_never_built_on(client, store, keys, tamper, entry):
    set_journal(client, keys, tamper(*client.lrange(keys.journal("C-1"), 0, -1)))
    bills = (await stored(store))["bills"]

    assert await named(store) == await named(store, "C-1") == [("C-1", entry)]
    assert await named(store, "C-2") == []
    assert [finding.contract for finding in (await rebuild(store)).skipped] == ["C-1"]
    await publish(store, read("2025-05-25", 1010))
    view = await stored(store)
    assert view["bills"] == bills
    assert "damaged" in view["parked"]


async def test_a_forged_amount_with_a_mended_chain_is_caught_by_deciding_again(client, store, keys):
    def cheaper(entries):
        (decision,) = entries[1].decisions
        bill = replace(decision.bill, charges=replace(decision.bill.charges, total=5000))
        entries[1].decisions[0] = replace(decision, bill=bill, difference=5000)
        return entries

    forge(client, keys, cheaper)
    await rebuild(store)
    assert await named(store) == [("C-1", 2)]


def tamper_with_snapshot(client, keys):
    head = read_head(client.hget(keys.heads, "C-1"))
    snapshot = head.usable_snapshot()
    snapshot.supply.reading = 1000
    client.hset(keys.heads, "C-1", encode(Head.of(head.length, head.link, snapshot)))


@pytest.mark.parametrize(
    ("tamper", "contract"),
    [
        ("UPDATE bills SET total = 5000 WHERE id = 'C-1-20250511'", "C-1"),
        ("DELETE FROM bills WHERE id = 'C-1-20250511'", "C-1"),
        ("INSERT INTO bills (contract, row_key) VALUES ('C-1', 'junk')", "C-1"),
        ("INSERT INTO problems (contract, row_key) VALUES ('nobody', 'junk')", "nobody"),
        ("UPDATE bill_revisions SET difference = 0 WHERE contract = 'C-1'", "C-1"),
        ("UPDATE contracts SET customer = 'K-2' WHERE contract = 'C-1'", "C-1"),
        ("UPDATE contracts SET entries = 1 WHERE contract = 'C-1'", "C-1"),
        ("DELETE FROM contracts WHERE contract = 'C-1'", "C-1"),
        ("DELETE FROM journal WHERE contract = 'C-1' AND entry = 2", "C-1"),
        ("UPDATE termination_fees SET fee = 0", "C-2"),
        ("UPDATE monthly_totals SET total = total + 1", None),
        ("DELETE FROM actions WHERE kind = 'import_codes'", None),
        ("DELETE FROM shared_journal WHERE entry = 2", None),
        (tamper_with_snapshot, "C-1"),
        (lambda c, k: c.zrem(k.contracts, "\0C-1\0"), "C-1"),
        (lambda c, k: c.zrem(k.changes, "C-1"), "C-1"),
        (lambda c, k: c.delete(k.ids("C-1")), "C-1"),
    ],
)
async def test_a_tampered_projection_is_found_and_rebuilt(client, store, keys, tamper, contract):
    before = await everything(store)
    if isinstance(tamper, str):
        await change(store, tamper)
    else:
        tamper(client, keys)
    assert contract in [name for name, _ in await named(store)]

    assert (await rebuild(store)).mended > 0
    assert await named(store) == []
    assert await everything(store) == before


async def test_each_emptied_projection_comes_back_and_nothing_is_sent(store, keys):
    await publish(store, event("retraction", "2025-06-02", "C-3", retracts="nothing"))
    before, sent = await everything(store), await outbox(store)
    for projection in PROJECTIONS.keys() - {"alerts"}:
        table = "monthly_totals" if projection == "monthly-totals" else PROJECTIONS[projection][0]
        await change(store, f"DELETE FROM {table}")
        assert (await rebuild(store, projection)).mended > 0
        assert await named(store) == []
    assert (await everything(store), await outbox(store)) == (before, sent)
    assert (await rebuild(store)).mended == 0


async def test_dropped_tables_come_back(store, keys):
    before = await everything(store)
    for table in ALL_TABLES:
        await change(store, f"DROP TABLE {table.name}")
    await rebuild(store)
    assert (await everything(store), await named(store)) == (before, [])


async def test_rebuild_and_verify_are_right_while_events_arrive(client, store, keys, worker):
    names = [f"live-{n}" for n in range(30)]
    await publish(store, *(signup("2023-01-11", contract=name) for name in names))
    await change(store, "DELETE FROM monthly_totals")

    async def traffic():
        for month in range(2, 13):
            day = f"2023-{month:02}"
            await publish(store, *(read(f"{day}-10", 1000 + 30 * month, contract=n) for n in names))
            await publish(store, prices(day))

    arriving, rounds = asyncio.create_task(traffic()), 0
    while not arriving.done():
        await rebuild(store)
        assert await named(store) == []
        rounds += 1
    await arriving
    assert rounds > 1
    assert await named(store) == []


async def test_a_code_that_is_back_in_stock_or_went_out_twice_is_found(client, store, keys):
    ref = (await stored(store, "C-2"))["prime_codes"][0]["ref"]
    client.lpush(key_names.CODE_STOCK, ref)
    assert "still in stock" in (await verify(store)).findings[0].problem

    await change(store, "DELETE FROM sealed_codes")  # or the database would stop it
    await publish(store, signup("2025-05-10", AP, contract="C-4"))
    assert any("went out twice" in finding.problem for finding in (await verify(store)).findings)


async def test_edited_prices_are_found(client, store, keys):
    last = client.lindex(key_names.REFERENCE, -1)
    client.lset(key_names.REFERENCE, -1, last.replace(encode(90000), encode(80000)))
    assert await named(store) == [(None, client.llen(key_names.REFERENCE))]


async def sealed_findings(store, seal):
    report = Report()
    await check_seal(store, Seal.parse(msgspec.json.encode(seal), "seal"), report, None)
    return [finding.contract for finding in report.findings]


@pytest.mark.parametrize(
    "alter",
    [lambda entries: entries[:-1], lambda entries: [replace(e, actor="other") for e in entries]],
    ids=["cut off", "rewritten"],
)
async def test_a_seal_catches_a_history_forged_chain_and_all(client, store, keys, alter):
    seal = await make_seal(store, in_japan(clock.now()))
    forge(client, keys, alter)
    await rebuild(store)

    assert await named(store) == []
    assert await sealed_findings(store, seal) == ["C-1"]


async def test_a_seal_allows_growth_but_not_a_shorter_reference_journal(client, store, keys):
    seal = await make_seal(store, in_japan(clock.now()))
    await publish(store, prices("2025-08"), read("2025-08-10", 1090), signup(contract="C-9"))
    assert await sealed_findings(store, seal) == []

    client.rpop(key_names.REFERENCE, 2)
    assert await sealed_findings(store, seal) == [None]
