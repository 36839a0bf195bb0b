"""Publishing a file: its order, its preview, and what came of it."""

import json
import math
import random

from handlers.files import Row
from handlers.usecases.changes.preview import preview
from handlers.usecases.publishing import spool as spooling
from handlers.usecases.publishing.sending import check_rows, send_rows, try_rows, wait_for_rows
from handlers.usecases.publishing.spool import Spool
from lifecycle import parse_event
from projections.audit.verifying import verify
from tests.support.events import event, outbox, prices, publish, read, signup, stored

MONTHS = [prices("2025-06"), prices("2025-07"), prices("2025-08")]


def parsed(*events):
    return [parse_event(json.dumps(fields)) for fields in events]


def rows_of(events):
    return [Row(f"line {n}", each) for n, each in enumerate(parsed(*events), 1)]


async def previewed_and_published(store, events, on_bad=lambda row: None):
    with Spool() as spool:
        await check_rows(store, rows_of(events), spool)
        messages = await outbox(store)
        foreseen = (await try_rows(store, spool, on_bad)).effect
        assert await outbox(store) == messages
        return foreseen, await wait_for_rows(store, spool, await send_rows(store, spool, "test"))


def figures(effect):
    names = "issued", "corrected", "withdrawn", "held", "problems", "difference"
    return {name: getattr(effect, name) for name in names if getattr(effect, name)}


def test_the_spool_keeps_each_contract_whole_and_in_file_order(monkeypatch):
    monkeypatch.setattr(spooling, "_RUN_ROWS", 70)
    monkeypatch.setattr(spooling, "_PAGE_ROWS", 8)
    monkeypatch.setattr(spooling, "_BATCH_ROWS", 25)
    pick = random.Random(1)
    events = [read("2025-06-10", n, contract=f"C-{pick.randrange(40)}") for n in range(500)]
    with Spool() as spool:
        spool.add(rows_of([*events, prices("2025-06")]))
        batches = [[(r.event.contract, r.event.reading) for r in b] for b in spool.batches()]
        assert [row.place for row in spool.prices] == ["line 501"]

    assert [row for batch in batches for row in batch] == sorted(
        (e["contract"], e["reading"]) for e in events
    )
    assert sum(len({contract for contract, _ in batch}) for batch in batches) == 40
    assert len(batches) > 10


async def test_a_file_newest_first_holds_nothing_and_issues_each_bill_once(store, monkeypatch):
    monkeypatch.setattr(spooling, "_BATCH_ROWS", 7)
    names = [f"C-{n}" for n in range(10)]
    await publish(store, *(signup(contract=name) for name in names))
    days = [("2025-08-10", 1090), ("2025-07-10", 1060), ("2025-06-10", 1030)]
    reads = [read(day, reading, contract=name) for day, reading in days for name in names]

    foreseen, real = await previewed_and_published(store, [*reads, *MONTHS])

    assert figures(foreseen) == figures(real) == {"issued": 30, "difference": 30 * 5754}
    assert await outbox(store, "bill_held", "bill_corrected", "bill_withdrawn") == []
    assert (await verify(store)).findings == []


async def test_the_preview_and_the_result_count_what_did_nothing(store):
    await publish(store, *MONTHS, *(signup(contract=name) for name in "ABC"))
    await publish(store, read("2025-06-10", 1030, contract="C"))
    foreseen, real = await previewed_and_published(
        store,
        [
            read("2025-06-10", 1030, contract="A"),
            read("2025-06-10", 9000, contract="B"),
            event("retraction", "2025-06-12", "C", retracts="meter_read-2025-06-10"),
            read("2025-06-10", 1031, contract="C", id="again"),
            read("2025-06-10", 1030, contract="nobody"),
        ],
    )

    # 31 m³ is 1,023 + 157.73 × 31 = 5,912 yen, which is 158 more.
    expected = {"issued": 1, "corrected": 1, "held": 1, "problems": 1, "difference": 5754 + 158}
    assert figures(foreseen) == figures(real) == expected
    assert [problem.contract for problem in real.first_problems] == ["nobody"]
    for effect in (foreseen, real):
        assert {c.contract: (c.action, c.before, c.after) for c in effect.first_bills} == {
            "A": ("issued", None, 5754),
            "B": ("held", None, None),
            "C": ("corrected", 5754, 5912),
        }


async def test_prices_reach_contracts_that_the_file_does_not_name_and_none_twice(store):
    for name in "AB":
        await publish(store, signup(contract=name), read("2025-06-10", 1030, contract=name))
    foreseen, real = await previewed_and_published(
        store, [*MONTHS, read("2025-07-10", 1060, contract="A")]
    )
    assert figures(foreseen) == figures(real) == {"issued": 3, "difference": 3 * 5754}


async def test_last_months_readings_sent_again_stand_out(store):
    await publish(store, *MONTHS, signup(), read("2025-06-10", 1030))
    effects = await previewed_and_published(store, [read("2025-07-10", 1030)])
    assert [(effect.issued, effect.without_usage) for effect in effects] == [(1, 1)] * 2


async def test_with_the_database_down_a_file_is_billed_and_the_contract_shown(store, monkeypatch):
    await publish(store, *MONTHS, signup())
    store.database._rest.begin(math.inf, "it is down")
    foreseen, real = await previewed_and_published(store, [read("2025-06-10", 1030)])
    assert (foreseen.issued, real) == (1, None)
    assert (await stored(store))["bills"][0]["total"] == 5754


async def test_a_preview_stores_nothing(store):
    await publish(store, *MONTHS, signup(), read("2025-06-10", 1030))
    retraction = event("retraction", "2025-06-12", retracts="meter_read-2025-06-10")
    assert figures(await preview(store, parsed(retraction))) == {
        "withdrawn": 1,
        "difference": -5754,
    }
    assert (await stored(store))["bills"][0]["total"] == 5754


async def test_a_preview_names_the_ids_that_would_be_refused(store):
    await publish(store, *MONTHS, signup(), read("2025-06-10", 1030, id="read"))
    refused = []
    reused = [read("2025-07-10", 1060, id="read"), prices("2025-06", lng=91000)]
    foreseen, real = await previewed_and_published(store, reused, refused.append)

    assert sorted(row.place for row in refused) == ["line 1", "line 2"]
    assert figures(foreseen) == figures(real) == {}
