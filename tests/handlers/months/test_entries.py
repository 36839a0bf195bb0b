import asyncio
from datetime import date

import pytest

from handlers.usecases.changes.signature import Signature
from handlers.usecases.entries.manual_entries import (
    ConditionLostEntry,
    CorrectedReading,
    MoveOutEntry,
    PlanChangeEntry,
    PricesEntry,
    ReadingEntry,
)
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from projections.history.known_history import load_past
from tests.support.changes import effect_of, make
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored

CLERK = Signature("clerk", "by telephone")
JUNE, JULY = date(2025, 6, 10), date(2025, 7, 10)
WRONG = "meter_read-2025-06-10"
# On `general`, table B: 1,023 + 157.73 × m³, cut to the yen.
YEN = {25: 4966, 30: 5754, 35: 6543, 40: 7332}


@pytest.fixture
async def june(store):
    await publish(store, prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1040))


async def totals(store):
    return [bill.get("total") for bill in (await stored(store))["bills"]]


async def test_a_corrected_reading_is_one_correction_however_often_it_is_sent(store, june):
    entry = CorrectedReading("e-1", "C-1", WRONG, 1030)
    effect = await effect_of(store, entry)
    assert (effect.corrected, effect.difference) == (1, YEN[30] - YEN[40])
    assert await totals(store) == [YEN[40]]

    clicks = await asyncio.gather(make(store, entry, CLERK), make(store, entry, CLERK))
    reload = await make(store, entry, Signature("clerk", "worded otherwise"))

    assert sorted(made.status for made in (*clicks, reload)) == ["accepted", *["duplicate"] * 2]
    messages = await outbox(store, "bill_corrected", "bill_withdrawn")
    assert [(m["type"], m["total"]) for m in messages] == [("bill_corrected", YEN[30])]
    made = (await load_past(store, "C-1")).entries[2:]
    assert [(e.actor, e.fact.type, e.fact.source, e.fact.note) for e in made] == [
        ("clerk", "retraction", "operator", "by telephone"),
        ("clerk", "meter_read", "operator", "by telephone"),
    ]
    assert (await effect_of(store, entry)).bills == 0


async def test_a_reading_that_was_sent_under_two_ids_is_corrected_in_both(store, june):
    await publish(store, read("2025-06-10", 1040, id="again"), read("2025-07-10", 1065))
    await make(store, CorrectedReading("e-1", "C-1", WRONG, 1030), CLERK)
    assert await totals(store) == [YEN[30], YEN[35]]
    assert (await stored(store))["problems"] == []


async def test_a_correction_can_be_corrected_but_not_made_twice(store, june):
    await make(store, CorrectedReading("e-1", "C-1", WRONG, 1030), CLERK)
    with pytest.raises(RefusedError, match="already corrected"):
        await make(store, CorrectedReading("e-2", "C-1", WRONG, 1035), CLERK)
    await make(store, CorrectedReading("e-3", "C-1", "e-1", 1040), CLERK)
    assert await totals(store) == [YEN[40]]


async def test_a_move_out_is_given_the_reading_that_it_lacked(store, june):
    await make(store, MoveOutEntry("e-1", "C-1", JULY, "relocation"), CLERK)
    assert await totals(store) == [YEN[40], None]
    await make(store, CorrectedReading("e-2", "C-1", "e-1", 1065), CLERK)
    assert await totals(store) == [YEN[40], YEN[25]]


@pytest.mark.parametrize(
    ("entry", "error", "words"),
    [
        (ReadingEntry("e", "C-1", JULY, 1039), RefusedError, "below the last one, 1040"),
        (CorrectedReading("e", "C-1", WRONG, 999), RefusedError, "below the last one, 1000"),
        (CorrectedReading("e", "C-1", WRONG, 1040), InvalidEventError, "1040 already"),
        (CorrectedReading("e", "C-1", "other", 1030), NotFoundError, "no event other"),
        (ReadingEntry("e", "C-2", JULY, 1070), NotFoundError, "no contract C-2"),
        (ReadingEntry(WRONG, "C-1", JULY, 1070), InvalidEventError, "id"),
        (ConditionLostEntry("e", "C-1", JULY), RefusedError, "cannot apply"),
        (PlanChangeEntry("e", "C-1", JULY, "earth-gas-osaka"), RefusedError, "cannot apply"),
        (MoveOutEntry("e", "C-1", JULY, "switch", 1070, "なし"), InvalidEventError, "waive_fee"),
    ],
)
async def test_an_entry_that_cannot_apply_leaves_nothing_behind(store, june, entry, error, words):
    with pytest.raises(error, match=words):
        await make(store, entry, CLERK)
    assert len((await load_past(store, "C-1")).entries) == 2


async def test_a_correction_does_not_inherit_a_confirmation(store):
    await publish(store, prices("2025-06"), signup(), read("2025-06-10", 7000, confirmed=True))
    await make(store, CorrectedReading("e-1", "C-1", WRONG, 70000), CLERK)
    assert (await stored(store))["bills"][0]["held_because"] == "high_usage"


async def test_prices_release_the_bills_that_waited_for_them(store):
    await publish(store, signup(), read("2025-06-10", 1030))
    entry = PricesEntry("e-1", "2025-06", 90000, 95000)
    effect = await effect_of(store, entry)
    assert (effect.issued, effect.difference) == (1, YEN[30])
    statuses = [(await make(store, entry, CLERK)).status for _ in range(2)]
    assert (statuses, await totals(store)) == (["accepted", "duplicate"], [YEN[30]])
    with pytest.raises(InvalidEventError, match="id"):
        await make(store, PricesEntry("e-1", "2025-06", 91000, 95000), CLERK)


async def test_a_plan_change_and_a_lost_condition_apply_from_the_next_read(store):
    s_plan = signup(plan="earth-gas-s-tokyo", electricity_contract_id="E-1")
    await publish(store, s_plan, event("meter_read", "2025-06-10", reading=1030))
    await make(store, ConditionLostEntry("e-1", "C-1", date(2025, 6, 1)), CLERK)
    await make(store, PlanChangeEntry("e-2", "C-1", date(2025, 7, 1), AP), CLERK)
    await make(store, ReadingEntry("e-3", "C-1", JULY, 1060), CLERK)
    assert [(stay["plan"], stay["start"]) for stay in (await stored(store))["plans"]] == [
        ("earth-gas-s-tokyo", "2025-05-11"),
        ("earth-gas-tokyo", "2025-06-11"),
        (AP, "2025-07-11"),
    ]
