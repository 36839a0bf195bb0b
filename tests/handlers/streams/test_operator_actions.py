"""The operator's queue."""

from datetime import date, timedelta

import pytest

from handlers import clock
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue import corrections
from handlers.usecases.queue.corrections import Confirm, Retract, RetryDeadLetter
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.rules import billing
from projections.audit.verifying import verify
from projections.history.known_history import load_past
from projections.queue.summary import Attention, count_waiting
from tests.support.changes import make
from tests.support.events import outbox, prices, publish, read, signup, stored

OPERATOR = Signature("operator-1", "checked on site")
JUNE = [prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1030)]


@pytest.fixture(autouse=True)
def _july(monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 7, 12))


async def test_confirm_releases_a_doubtful_bill_and_says_who_and_why(store):
    await publish(store, *JUNE, read("2025-07-10", 1510))
    assert await count_waiting(store) == Attention(1, 0, 0, 0, 0)
    await make(store, Confirm("C-1", None), OPERATOR)

    assert (await stored(store))["bills"][1]["total"] == 74929  # 1,859 + 152.23 × 480
    last = (await load_past(store, "C-1")).entries[-1]
    assert (last.actor, last.fact.note) == ("operator-1", "checked on site")
    with pytest.raises(RefusedError):
        await make(store, Confirm("C-1", None), OPERATOR)


async def test_a_confirmation_does_not_outlive_its_reading(store):
    await publish(store, *JUNE, read("2025-07-10", 1510))
    await make(store, Confirm("C-1", "2025-07"), OPERATOR)
    await make(store, Retract("C-1", "meter_read-2025-07-10"), OPERATOR)
    await publish(store, read("2025-07-10", 1060, id="again"))

    assert [bill["total"] for bill in (await stored(store))["bills"]] == [5754, 5754]
    assert await count_waiting(store) == Attention(0, 0, 0, 0, 0)


async def test_an_action_needs_a_reason_and_something_to_act_on(store):
    await publish(store, *JUNE)
    with pytest.raises(InvalidEventError, match="reason"):
        Signature("operator-1", " ")
    with pytest.raises(NotFoundError, match="no event typo"):
        await make(store, Retract("C-1", "typo"), OPERATOR)
    with pytest.raises(NotFoundError, match="no contract"):
        await corrections.retry_contract(store, "C-2", OPERATOR)


async def test_a_dead_letter_is_retried_once_its_cause_is_gone_or_dismissed(store, monkeypatch):
    day = clock.today() + timedelta(days=2)
    await publish(store, signup(), read(str(day), 1030), {"id": "junk"})
    early, junk = sorted(await store.dead_letters.page(None, 9), key=lambda d: d.event == "junk")
    with pytest.raises(RefusedError, match="still rejected"):
        await make(store, RetryDeadLetter(early.id), OPERATOR)

    monkeypatch.setattr(clock, "today", lambda: day)
    await make(store, RetryDeadLetter(early.id), OPERATOR)
    await corrections.dismiss_dead_letter(store, junk.id, OPERATOR)

    assert (await stored(store))["bills"][0]["usage"] == 30
    assert await store.dead_letters.count() == 0
    await store.actions.refresh()
    assert [(e.actor, e.item.action) for e in store.actions.entries[1:]] == [
        ("operator-1", "retry_dead_letter"),
        ("operator-1", "dismiss_dead_letter"),
    ]


async def test_an_unexpected_exception_parks_one_contract_and_loses_nothing(store, monkeypatch):
    price_gas = billing.price_gas

    def faulty(tariff, fuel, period, usage):
        if usage == 31:
            raise ZeroDivisionError("a planted bug")
        return price_gas(tariff, fuel, period, usage)

    monkeypatch.setattr(billing, "price_gas", faulty)
    other = [{**fields, "contract": "C-2"} for fields in JUNE[2:]]
    await publish(store, *JUNE[:3], read("2025-06-10", 1031), read("2025-07-10", 1061), *other)

    assert "a planted bug" in (await stored(store))["parked"]
    assert await count_waiting(store) == Attention(0, 0, 0, 0, parked=1)
    assert [m["contract"] for m in await outbox(store, "bill_issued")] == ["C-2"]

    monkeypatch.undo()
    await corrections.retry_contract(store, "C-1", OPERATOR)
    view = await stored(store)
    assert (view["parked"], [bill["total"] for bill in view["bills"]]) == (None, [5912, 5754])
    assert (await verify(store)).findings == []
