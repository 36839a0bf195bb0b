"""Fuel prices that wait, and taking wrong ones back.

30 m³ on `general` is 5,754 yen at LNG 90,000 and LPG 95,000. At 120,000 and 110,000 the average is
119,750, the adjustment +55.68, and the bill 1,023 + 183.83 × 30 = 6,537 yen.
"""

import json

import pytest

from handlers import clock
from handlers.streams import price_admission
from handlers.streams.applying import apply_all
from handlers.usecases.changes.signature import Signature
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices, SetPriceLimits
from lifecycle.errors import DatabaseUnavailableError, NotFoundError, RefusedError
from lifecycle.journal.records import Action
from projections.audit.verifying import verify
from projections.reference.prices import get_prices, list_prices, why_unused
from tests.support.changes import effect_of, make
from tests.support.events import outbox, prices, publish, read, signup, stored

CLERK = Signature("clerk", "checked against the source")
JUNE = [prices("2025-06"), signup(), read("2025-06-10", 1030)]
DEAR = prices("2025-06", id="dear", lng=120000, lpg=110000)
SIX_PERCENT = prices("2025-06", id="six", lng=95400)


async def total(store):
    (bill,) = (await stored(store))["bills"]
    return bill["held_because"] or bill["total"]


async def waits_for(store, name):
    return (await get_prices(store, name)).waits_for


async def test_approving_shows_its_consequence_and_happens_once(store):
    await publish(store, *JUNE)
    await publish(store, DEAR)
    assert (await waits_for(store, "dear"), await total(store)) == (["large_step"], 5754)
    effect = await effect_of(store, ApprovePrices("dear"))
    assert (effect.corrected, effect.difference, await total(store)) == (1, 783, 5754)

    for _ in range(2):
        view = await make(store, ApprovePrices("dear"), CLERK)
    assert (view.status, view.decided_by, view.reason) == ("standing", "clerk", CLERK.why)
    (message,) = await outbox(store, "bill_corrected")
    assert (message["total"], message["caused_by"]) == (6537, "dear")
    assert (await verify(store)).findings == []


async def test_rejected_prices_change_nothing_and_cannot_then_be_approved(store):
    await publish(store, *JUNE, DEAR)
    await make(store, RejectPrices("dear"), CLERK)
    with pytest.raises(RefusedError, match="rejected"):
        await make(store, ApprovePrices("dear"), CLERK)
    with pytest.raises(NotFoundError):
        await make(store, ApprovePrices("typo"), CLERK)
    assert [receipt.status for receipt in await publish(store, DEAR)] == ["duplicate"]
    assert await total(store) == 5754
    assert "clerk rejected them" in why_unused(await get_prices(store, "dear"))


async def test_wrong_prices_are_taken_back_and_a_resend_says_why_it_did_nothing(store):
    await publish(store, *JUNE)
    await publish(store, {**DEAR, "confirmed": True})
    await publish(store, JUNE[0])
    assert await total(store) == 6537
    assert "dear has replaced them" in why_unused(await get_prices(store, "prices-2025-06"))

    assert (await effect_of(store, RejectPrices("dear"))).difference == -783
    await make(store, RejectPrices("dear"), CLERK)
    assert await total(store) == 5754
    await make(store, RejectPrices("prices-2025-06"), CLERK)
    assert await total(store) == "awaiting_prices"
    assert (await verify(store)).findings == []


async def test_prices_are_judged_beside_those_before_them_in_one_batch(store):
    await publish(store, prices("2025-05"), prices("2025-06", lng=190000), prices("2025-07"))
    assert [p.status for p in await list_prices(store)] == ["standing", "waiting", "standing"]


async def test_prices_from_the_inbox_wait_too(store, client):
    client.xadd("lifecycle:inbox", {"event": json.dumps(prices("2025-06", lng=900000))})
    await apply_all(store)
    assert await waits_for(store, "prices-2025-06") == ["out_of_range"]


async def test_the_same_figures_sent_confirmed_settle_those_that_wait(store):
    await publish(store, *JUNE, DEAR)
    await publish(store, {**DEAR, "id": "checked", "confirmed": True})
    assert [p.status for p in await list_prices(store)] == ["replaced", "rejected", "standing"]


@pytest.mark.parametrize(("bills", "doubts"), [(100, []), (101, ["many_corrections"])])
async def test_a_correction_of_over_5_percent_waits_beyond_100_bills(store, bills, doubts):
    events = [{**fields, "contract": f"C-{n}"} for n in range(bills) for fields in JUNE[1:]]
    await publish(store, JUNE[0], *events)
    await publish(store, SIX_PERCENT)
    assert await waits_for(store, "six") == doubts


async def test_with_the_database_down_only_a_large_correction_waits(store, monkeypatch):
    async def down(*_):
        raise DatabaseUnavailableError("down")

    await publish(store, *JUNE)
    monkeypatch.setattr(price_admission, "monthly_totals", down)
    await publish(store, SIX_PERCENT, prices("2025-06", id="small", lng=90100), prices("2025-07"))
    assert [p.id for p in await list_prices(store) if p.status == "waiting"] == ["six"]


async def test_not_even_confirmed_prices_change_a_closed_month(store):
    await publish(store, *JUNE)
    await store.actions.record(Action("close", "close_month", None, "2025-06"), "x", clock.now())
    await publish(store, prices("2025-06", id="same"))
    await publish(store, prices("2025-06", id="late", lng=90100, confirmed=True))
    assert (await waits_for(store, "same"), await waits_for(store, "late")) == (
        [],
        ["closed_month"],
    )


async def test_the_limits_can_be_changed(store):
    await make(store, SetPriceLimits(step_percent=40), CLERK)
    await publish(store, *JUNE, DEAR)
    assert await total(store) == 6537
