import asyncio
from datetime import date

from handlers import clock
from handlers.jobs import notices
from handlers.jobs.notices import announce_notices, announce_notices_now_and_then
from handlers.wiring import open_store
from projections.lists.listings import Filter
from projections.lists.queries import page, tally
from projections.paging import start_of
from tests.support.events import AP, event, outbox, prices, publish, signup
from tests.support.postgres import on_both_databases

POINT = "0" * 17


async def told(store, kind):
    return [m for m in await outbox(store, "notice_due") if m["notice"]["kind"] == kind]


@on_both_databases
async def test_a_renewal_is_announced_once_before_leaving_becomes_free(store, settings):
    await publish(
        store,
        signup(plan=AP, supply_point=POINT),
        signup(plan=AP, contract="moved in", billed_through="2025-08-10"),
        *(
            signup(plan=AP, contract=name)
            for name in ("leaves", "changes", "asks", "asks and stays")
        ),
        signup(contract="has no term"),
        event("move_out", "2026-04-01", "leaves", reason="switch"),
        event("plan_change", "2025-06-01", "changes", plan="general", reading=1010),
        *(
            event("plan_change", "2026-01-15", c, plan="general")
            for c in ("asks", "asks and stays")
        ),
        event("plan_change", "2026-01-20", "asks and stays", plan=AP),
    )
    # The term ends on 2026-05-10, so AP 9(4) frees it from 03-10, thirty days after 02-08.
    await announce_notices(store, date(2026, 2, 7))
    assert await told(store, "renewal_coming") == []

    async with open_store(settings) as other_worker:
        for day in (date(2026, 2, 8), date(2026, 2, 9), date(2026, 5, 11)):
            await asyncio.gather(*(announce_notices(each, day) for each in (store, other_worker)))

    first, *others = await told(store, "renewal_coming")
    assert [m["contract"] for m in (first, *others)] == ["C-1", "asks and stays", "moved in"]
    assert [first["notice"][name] for name in ("start", "fee_free_from", "supply_point")] == [
        *("2026-05-11", "2026-03-10", POINT)
    ]


async def test_unit_prices_are_announced_whenever_they_change(store):
    for number, lng in enumerate((90000, 90000, 91000, 90000)):
        await publish(store, prices("2025-06", id=f"p{number}", lng=lng))
        await announce_notices(store, clock.today())
    sent = [m for m in await told(store, "fuel_adjustment") if m["notice"]["plan"] == "general"]
    assert [m["notice"]["lng"] for m in sent] == [90000, 91000, 90000]
    assert (len({m["id"] for m in sent}), sent[0]["notice"]["unit_prices"]["B"]) == (3, "157.73")


async def test_the_job_announces_what_is_published_while_it_runs(store, settings, monkeypatch):
    monkeypatch.setattr(notices, "_LOOK_SECONDS", 0.01)
    monkeypatch.setattr(notices, "_REST_TIMES", 0)
    stop = asyncio.Event()
    job = asyncio.create_task(announce_notices_now_and_then(store, settings, stop))
    await publish(store, prices("2025-06"))
    for _ in range(1000):
        if sent := await told(store, "fuel_adjustment"):
            break
        await asyncio.sleep(0.01)
    stop.set()
    await job
    assert len(sent) == 7  # one for each plan


async def test_the_list_pages_through_renewed_terms_plans_and_coming_renewals(store):
    await publish(
        store,
        prices("2026-02"),
        signup("2024-05-11", plan=AP),
        event("renewal", "2025-05-11"),
        *(signup(plan=AP, contract=name) for name in ("C-2", "C-3")),
    )
    store.today = lambda: date(2026, 2, 8)
    listed, after = await page(store, "notices", Filter(plan=AP), None, 2)
    while after:
        more, after = await page(store, "notices", Filter(plan=AP), after, 2)
        listed += more
    assert [(notice.kind, notice.contract) for notice in listed] == [
        ("term_renewed", "C-1"),
        ("fuel_adjustment", None),
        *(("renewal_coming", name) for name in ("C-1", "C-2", "C-3")),
    ]
    assert (await page(store, "notices", Filter(plan=AP), 3, 1))[0] == listed[3:4]
    released = start_of("notices", "WyJub3RpY2VzIixbMiwiXG4iLCIiXV0")  # two past the table
    assert (await page(store, "notices", Filter(plan=AP), released, 9)) == (listed[3:], None)
    filters = Filter("2026-02", AP), Filter("2026-03"), Filter(contract="C-2")
    assert [(await tally(store, "notices", wanted)).count for wanted in filters] == [4, 0, 1]
