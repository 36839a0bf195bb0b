import asyncio
from datetime import date

import pytest

from handlers import clock
from handlers.jobs.renewals import renew, renew_daily
from lifecycle.dates import add_months
from lifecycle.errors import RefusedError
from projections.lists.listings import Filter
from projections.lists.queries import every
from tests.support.events import AP, event, outbox, prices, publish, signup, stored


async def renewed(store, through, **options):
    found = renew(store, date.fromisoformat(through), "test", **options)
    return sorted([(renewal.contract, str(renewal.date)) async for renewal in found])


async def test_every_due_term_is_renewed_once(store):
    await publish(
        store,
        signup("2023-04-10", AP),
        signup("2024-06-01", "tokyo-gas-area", contract="area"),
        signup("2023-04-10", AP, contract="left"),
        event("move_out", "2024-04-10", "left", reason="switch"),
        signup("2023-04-10", "general", contract="no-term"),
    )
    due = [("C-1", "2024-04-10"), ("C-1", "2025-04-10"), ("area", "2025-04-01")]

    assert await renewed(store, "2024-04-09") == []
    assert await renewed(store, "2025-04-10", dry_run=True) == due
    assert len((await stored(store))["terms"]) == 1
    assert await renewed(store, "2025-04-10") == due
    assert await renewed(store, "2025-04-10") == []
    assert (
        len((await stored(store))["prime_codes"]) == len(await outbox(store, "term_renewed")) == 3
    )


async def test_renewing_years_ahead_is_refused(store):
    with pytest.raises(RefusedError, match="over a year ahead"):
        await renewed(store, str(add_months(clock.today(), 13)))


async def test_the_daily_run_follows_the_date_in_japan(store, monkeypatch):
    await publish(store, signup("2024-04-10", AP))
    monkeypatch.setattr(clock, "now", lambda: clock.parse_instant("2025-04-09T15:00:00Z"))
    stop = asyncio.Event()
    daily = asyncio.create_task(renew_daily(store, stop))
    await asyncio.sleep(0)
    stop.set()
    await daily
    assert [m["start"] for m in await outbox(store, "term_renewed")] == ["2025-04-10"]


async def test_notices_hold_the_new_term_and_the_months_adjustment(store):
    await publish(
        store, prices("2025-04"), signup("2024-04-10", AP), event("renewal", "2025-04-10")
    )
    term, adjustment = [notice async for notice in every(store, "notices", Filter("2025-04", AP))]

    assert (term.contract, str(term.start), str(term.end)) == ("C-1", "2025-04-10", "2026-04-09")
    assert (adjustment.lng, adjustment.lpg, str(adjustment.adjustment_per_m3)) == (
        90000,
        95000,
        "29.62",
    )
