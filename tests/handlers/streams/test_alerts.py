"""Alerts that need the clock or another contract, and the queue that lists them."""

import asyncio
from datetime import date

import pytest

from handlers import clock
from handlers.jobs import housekeeping
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue.alerts import announce_alerts
from handlers.usecases.queue.bulk import ActOnQueue
from lifecycle.errors import InvalidEventError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from projections.audit.verifying import verify
from projections.queue.items import QueueFilter, Target
from projections.queue.listing import queue_counts, queue_page
from projections.queue.summary import count_waiting
from tests.support.changes import impact_of, make, publish_tariff
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored
from tests.support.postgres import on_both_databases

CLERK = Signature("clerk", "seen")
POINT = {"supply_point": "00112345678901234"}
JUNE = [prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1030)]


@pytest.fixture(autouse=True)
def on(monkeypatch):
    def set_today(day):
        monkeypatch.setattr(clock, "today", lambda: date.fromisoformat(day))

    set_today("2025-06-20")
    return set_today


async def codes(store, contract="C-1"):
    return [alert["code"] for alert in (await stored(store, contract))["alerts"]]


async def told(store):
    await asyncio.gather(announce_alerts(store), announce_alerts(store))
    messages = await outbox(store, "alert_raised", "alert_closed")
    assert len({message["id"] for message in messages}) == len(messages)
    return [(m["type"].removeprefix("alert_"), m.get("acknowledged")) for m in messages]


def leaves(day, contract="C-1", **fields):
    return event("move_out", day, contract, reason="relocation", **fields)


@pytest.mark.parametrize(
    ("announced", "last_quiet_day", "first_overdue_day"),
    [
        (None, "2025-07-19", "2025-07-20"),
        ("2025-07-08", "2025-07-12", "2025-07-13"),
        ("2026-07-08", "2025-07-19", "2025-07-20"),
    ],
)
async def test_a_read_is_overdue_5_days_after_its_day_or_40_after_the_last(
    store, on, announced, last_quiet_day, first_overdue_day
):
    await publish(store, *JUNE[:3], read("2025-06-10", 1030, next_read_on=announced))
    on(last_quiet_day)
    assert await codes(store) == []
    on(first_overdue_day)
    assert await codes(store) == ["read_overdue"]
    on("2025-12-01")
    assert (await count_waiting(store)).alerts == 1


async def test_an_alert_is_announced_once_closes_by_itself_and_can_come_back(store, on):
    await publish(store, *JUNE)
    assert await told(store) == []
    on("2025-07-25")
    assert await told(store) == await told(store) == [("raised", None)]
    await publish(store, read("2025-07-10", 1060))
    assert (await told(store))[1:] == [("closed", False)]
    await publish(store, event("retraction", "2025-07-25", retracts="meter_read-2025-07-10"))
    assert (await told(store))[2:] == [("raised", None)]


async def test_an_acknowledgement_covers_only_the_read_that_was_missing(store, on):
    await publish(store, *JUNE)
    on("2025-07-25")
    await told(store)
    await make(store, ActOnQueue("acknowledge", [Target("C-1", "read_overdue")]), CLERK)
    assert (await codes(store), (await told(store))[1:]) == ([], [("closed", True)])

    await publish(store, read("2025-07-10", 1060))
    on("2025-08-25")
    assert await codes(store) == ["read_overdue"]
    assert (await verify(store)).findings == []


async def test_a_worker_announces_them(store, settings, on, monkeypatch):
    monkeypatch.setattr(housekeeping, "_FIRST_ALERTS_SECONDS", 0)
    await publish(store, *JUNE)
    on("2025-07-25")
    stop = asyncio.Event()
    job = asyncio.create_task(housekeeping.announce_alerts_now_and_then(store, settings, stop))
    async with asyncio.timeout(20):
        while not await outbox(store, "alert_raised"):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    stop.set()
    await job


@pytest.mark.parametrize("plan", ["general", AP])
@pytest.mark.parametrize(
    ("moves_in", "reading", "old", "new"),
    [
        ("2025-06-09", 1030, ["supply_point_shared"], ["supply_point_shared"]),
        ("2025-06-10", 1030, [], []),
        ("2025-06-15", 1032, [], []),
        ("2025-06-10", 1029, [], ["handover_mismatch"]),
    ],
)
async def test_one_tenant_after_another(store, plan, moves_in, reading, old, new):
    await publish(store, signup(moves_in, contract="new", reading=reading, **POINT))
    await publish(store, signup(plan=plan, **POINT), leaves("2025-06-10", reading=1030))
    assert (await codes(store), await codes(store, "new")) == (old, new)


@pytest.mark.parametrize(
    ("moves_in", "through", "alerts"),
    [
        ("2025-06-01", "2025-06-10", []),
        ("2025-06-01", "2025-06-05", ["supply_point_shared"]),
        ("2025-06-10", "2025-06-10", []),
    ],
)
async def test_what_another_system_billed_raises_no_alert(store, moves_in, through, alerts):
    moved = {"billed_through": through, **POINT}
    await publish(store, signup(moves_in, contract="new", reading=1029, **moved))
    await publish(store, signup(**moved), leaves("2025-06-10", reading=1030))
    assert (await codes(store), await codes(store, "new")) == (alerts, alerts)


async def test_a_shared_point_is_alerted_from_its_first_common_day_until_it_is_mended(store, on):
    await publish(store, *JUNE[:2], signup(**POINT), JUNE[3])
    await publish(store, signup("2025-06-25", contract="new", reading=None, **POINT))
    assert await codes(store) == []
    on("2025-06-26")
    assert await codes(store) == ["supply_point_shared"]
    await publish(store, leaves("2025-06-24", reading=1040))
    assert (await codes(store), await codes(store, "new")) == ([], [])


async def test_only_the_last_tenant_is_compared(store):
    await publish(
        store,
        *(signup("2025-04-01", **POINT), leaves("2025-04-20", reading=1030)),
        signup("2025-04-21", contract="second", reading=1030, **POINT),
        event("meter_exchange", "2025-05-01", "second", old_reading=1040, new_reading=0),
        leaves("2025-05-20", "second", reading=20),
        signup("2025-05-21", contract="third", reading=20, **POINT),
    )
    assert await codes(store, "third") == []


async def test_a_move_out_ahead_is_not_in_the_queue_until_its_day_has_passed(store, on):
    await publish(store, *JUNE, leaves("2025-07-01"))
    assert (await stored(store))["bills"][1]["held_because"] == "awaiting_reading"
    on("2025-07-01")
    assert await queue_counts(store, clock.today()) == []
    on("2025-07-02")
    assert [c.cause for c in await queue_counts(store, clock.today())] == ["awaiting_reading"]


async def test_a_move_out_a_year_ahead_does_not_hide_an_unread_meter(store, on):
    await publish(store, *JUNE, leaves("2026-07-01"))
    on("2025-07-25")
    assert "read_overdue" in await codes(store)


async def test_an_ending_needs_six_months_notice_and_alerts_those_who_stay(store, on):
    def ending(day):
        text = shipped_reference().sources["general", date(2022, 11, 1)].text
        section = f'[ending]\nassumed = "Our decision."\nended_from = {day}\n'
        return TariffVersion.of(text.replace("2022-11-01", "2025-06-21") + section)

    await publish(store, *JUNE)
    assert not (await impact_of(store, ending("2025-12-20"))).needs_confirming
    assert (await impact_of(store, ending("2025-12-19"))).needs_confirming

    await publish_tariff(store, ending("2025-07-01"), "clerk")
    assert await codes(store) == []
    on("2025-07-01")
    assert await codes(store) == ["plan_ended"]


@on_both_databases
async def test_the_queue_filters_sorts_counts_and_pages_over_all_kinds(store, on):
    on("2025-07-25")
    await publish(
        store,
        *(prices("2025-06"), prices("2025-07"), prices("2025-08", lng=900000), {"id": "junk"}),
        *(signup(contract="unread", **POINT), signup("2025-07-01", contract="twin", **POINT)),
        *(signup("2025-06-11", contract="big"), read("2025-07-10", 7000, contract="big")),
        *(signup("2025-06-02", contract="bigger"), read("2025-07-01", 8000, contract="bigger")),
        read("2025-07-10", 1, contract="nobody"),
    )
    today = clock.today()

    async def listed(sort="age", offset=0, limit=50, **wanted):
        page = await queue_page(store, QueueFilter(**wanted), today, sort, None, offset, limit)
        return [(item.cause, item.contract) for item in page.items]

    everything = await listed()
    assert everything == [
        ("prices", None),
        ("read_overdue", "unread"),
        ("high_usage", "bigger"),
        ("supply_point_shared", "twin"),
        ("supply_point_shared", "unread"),
        ("high_usage", "big"),
        ("awaiting_signup", "nobody"),
        ("dead_letter", None),
    ]
    assert [item for n in range(0, 9, 3) for item in await listed(offset=n, limit=3)] == everything
    assert [contract for _, contract in await listed("yen")][1:3] == ["bigger", "big"]
    assert await listed(contract="twin") == [("supply_point_shared", "twin")]
    assert await listed(month="2025-06") == [("read_overdue", "unread")]
    assert await listed(plan=AP) == [("prices", None)]

    # Table F: 12,144 + (106.70 + 29.58) × 6,000, and × 7,000.
    held = await queue_page(store, QueueFilter(cause="high_usage"), today, limit=1)
    assert (len(held.items), held.count, held.yen) == (1, 2, 829824 + 966104)
    with pytest.raises(InvalidEventError, match="cause"):
        await listed(cause="high_useage")


async def test_no_part_of_the_queue_scans_the_contracts_or_the_bills(store, monkeypatch):
    await publish(store, *JUNE)
    asked, rows = [], store.database.rows

    async def recording(sql, *params, **options):
        asked.extend([(sql, params)] * ("UNION ALL" in sql))
        return await rows(sql, *params, **options)

    if store.database.shown.startswith("postgres"):
        pytest.skip("PostgreSQL rightly scans a table of one row")
    monkeypatch.setattr(store.database, "rows", recording)
    await count_waiting(store)
    await stored(store)
    assert len(asked) == 2
    for sql, params in asked:
        steps = [step[-1] for step in await rows(f"EXPLAIN QUERY PLAN {sql}", *params)]
        assert [s for s in steps if s in ("SCAN c", "SCAN o", "SCAN m", "SCAN b", "SCAN k")] == []
        assert [s for s in steps if s.startswith("SCAN") and "autoindex_contracts" in s] == []
