"""Acting on many at once. 480 m³ on `general` is 1,859 + 152.23 × 480 = 74,929 yen."""

import asyncio
from datetime import date

import pytest

from handlers import clock
from handlers.usecases.changes.changing import plan_change
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue.bulk import ActOnQueue, stored_as_sent
from handlers.usecases.queue.corrections import Confirm, Retract
from lifecycle import parse_event
from lifecycle.errors import RefusedError
from projections.audit.verifying import verify
from projections.history.known_history import load_past
from projections.queue.items import QueueFilter, Target
from projections.queue.listing import queue_page
from projections.queue.summary import Attention, count_waiting
from tests.support.changes import make
from tests.support.events import as_bytes, outbox, prices, publish, read, signup, stored

CLERK = Signature("clerk", "checked on site")
MONTHS = [prices("2025-06"), prices("2025-07"), prices("2025-08")]
ALL = QueueFilter()


@pytest.fixture(autouse=True)
def _august(monkeypatch):
    monkeypatch.setattr(clock, "today", lambda: date(2025, 8, 12))


def history(name, day="2025-07-10", reading=1510):
    events = signup(), read("2025-06-10", 1030), read(day, reading)
    return [{**fields, "contract": name} for fields in events]


async def previewed(store, action, selection):
    change = ActOnQueue(action, selection)
    return change.previewed(await plan_change(store, change))


async def tickets(store):
    return [Target.of_ticket(i.ticket) for i in (await queue_page(store, ALL, clock.today())).items]


async def test_held_bills_are_previewed_then_confirmed_once_each_with_one_reason(store):
    await publish(store, *MONTHS, *(e for n in range(20) for e in history(f"C-{n}")))
    shown = await previewed(store, "confirm", QueueFilter(cause="high_usage"))
    assert (shown.count, shown.effect.issued, shown.effect.difference) == (20, 20, 20 * 74929)
    assert {(bill.usage, bill.total_if_issued) for bill in shown.largest} == {(480, 74929)}
    assert (await count_waiting(store)).held_bills == 20

    clicks = (make(store, ActOnQueue("confirm", ALL), CLERK, shown.fingerprint) for _ in range(2))
    answers = await asyncio.gather(*clicks, return_exceptions=True)
    assert sum(each.count for each in answers if not isinstance(each, RefusedError)) == 20
    assert (await make(store, ActOnQueue("confirm", ALL), CLERK, shown.fingerprint)).count == 0

    assert len(await outbox(store, "bill_issued")) == 40
    for n in range(20):
        *_, before, last = (await load_past(store, f"C-{n}")).entries
        assert (before.actor, last.actor, last.fact.note) == ("test", "clerk", "checked on site")
    assert (await verify(store)).findings == []


async def test_what_joined_the_queue_after_the_preview_is_not_confirmed_unseen(store):
    await publish(store, *MONTHS, *history("A"))
    shown = await previewed(store, "confirm", ALL)
    await publish(store, *history("B"))
    with pytest.raises(RefusedError, match="changed"):
        await make(store, ActOnQueue("confirm", ALL), CLERK, shown.fingerprint)
    assert (await count_waiting(store)).held_bills == 2


async def test_nor_is_a_bill_whose_amount_has_changed_since(store):
    await publish(store, *MONTHS, *history("A"))
    shown = await previewed(store, "confirm", ALL)
    await publish(store, prices("2025-07", id="dearer", lng=99000))
    with pytest.raises(RefusedError, match="changed"):
        await make(store, ActOnQueue("confirm", ALL), CLERK, shown.fingerprint)


async def test_a_ticket_is_void_once_its_bill_has_another_usage(store):
    await publish(store, *MONTHS, *history("A"))
    shown = await tickets(store)
    await make(store, Retract("A", "meter_read-2025-07-10"), CLERK)
    await publish(store, read("2025-07-10", 9510, contract="A", id="again"))
    for action in ("confirm", "retract"):
        done = await make(store, ActOnQueue(action, shown), CLERK)
        assert (done.count, [skipped.why for skipped in done.skipped]) == (0, ["changed"])


async def test_confirming_one_cause_passes_no_other(store):
    await publish(store, *MONTHS, *history("A", "2025-08-10", 1090))
    await publish(store, *history("B", "2025-08-10", 10900))
    done = await make(store, ActOnQueue("confirm", QueueFilter(cause="long_period")), CLERK)
    assert (done.count, done.effect.issued) == (2, 1)
    assert (await stored(store, "B"))["bills"][1]["held_for"] == ["high_usage"]


async def test_what_cannot_be_acted_on_is_named_and_the_rest_is_done(store):
    await publish(store, *MONTHS[:2], *history("A"), *history("B", "2025-08-10"))
    await publish(store, *history("C", reading=1060))
    done = await make(store, ActOnQueue("confirm", [Target(name) for name in "AABCD"]), CLERK)
    assert (done.count, {s.contract: s.why for s in done.skipped}) == (
        1,
        {"B": "not_confirmable", "C": "already_done", "D": "not_found"},
    )


async def test_a_bare_filter_retracts_only_events_that_cannot_apply(store):
    strays = [read("2025-07-10", 1, contract=f"stray-{n}") for n in range(3)]
    await publish(store, *MONTHS, *history("A"), *strays)
    assert (await make(store, ActOnQueue("retract", ALL), CLERK)).count == 3
    assert await count_waiting(store) == Attention(1, 0, 0, 0, 0)

    assert (
        await make(store, ActOnQueue("retract", QueueFilter(cause="high_usage")), CLERK)
    ).count == 1
    assert [bill["total"] for bill in (await stored(store, "A"))["bills"]] == [5754]


async def test_a_file_is_retracted_only_where_it_is_what_was_stored(store):
    await publish(store, *MONTHS, *history("A", reading=1060), *history("B", reading=1060))
    file = [history("A", reading=1060)[-1], history("B", reading=1061)[-1]]
    targets = await stored_as_sent(store, list(map(parse_event, as_bytes(file))))
    done = await make(store, ActOnQueue("retract", targets), CLERK)
    assert (done.count, done.effect.withdrawn, done.effect.difference) == (1, 1, -5754)
    assert (await make(store, ActOnQueue("retract", targets), CLERK)).count == 0


async def test_a_confirmation_that_was_retracted_can_be_given_again(store):
    await publish(store, *MONTHS, *history("A"))
    first = await make(store, Confirm("A", None), CLERK)
    await make(store, Retract("A", first.id), CLERK)
    assert (await make(store, ActOnQueue("confirm", ALL), CLERK)).effect.difference == 74929


async def test_alerts_of_both_sources_are_acknowledged_and_letters_dismissed(store):
    await publish(store, *MONTHS, *history("A", reading=1130), signup(), {"id": "a"}, {"id": "b"})
    alerts = await queue_page(store, QueueFilter("alert"), clock.today())
    assert [item.cause for item in alerts.items] == ["read_overdue", "unusual_usage"]
    for action in ("acknowledge", "dismiss"):
        assert [(await make(store, ActOnQueue(action, ALL), CLERK)).count for _ in range(2)] == [
            2,
            0,
        ]
    assert await count_waiting(store) == Attention(0, 0, 0, 0, 0)
    assert (await stored(store, "A"))["alerts"] == []


async def test_a_cause_finds_a_second_reason_and_passes_only_that(store):
    await publish(store, *MONTHS, *history("A", "2025-08-10", 1090))
    await publish(store, *history("B", "2025-08-10", 10900))
    done = await make(store, ActOnQueue("confirm", QueueFilter(cause="high_usage")), CLERK)
    assert (done.count, done.effect.issued) == (1, 0)
    assert (await stored(store, "B"))["bills"][1]["held_for"] == ["long_period"]


async def test_no_good_read_is_retracted_for_something_that_is_only_missing(store):
    await publish(store, MONTHS[0], *history("A", reading=1060), signup("2025-03-11"))
    for cause in ("awaiting_prices", "read_overdue"):
        with pytest.raises(RefusedError, match="no fault of an event"):
            await previewed(store, "retract", QueueFilter(cause=cause))
    assert (await previewed(store, "retract", QueueFilter(kind="held"))).count == 0


async def test_retracting_the_later_side_of_a_conflict_says_that_it_may_be_right(store):
    await publish(store, *MONTHS, *history("A"), read("2025-07-10", 1060, contract="A", id="true"))
    plan = await plan_change(store, ActOnQueue("retract", QueueFilter(cause="conflict")))
    assert "1 of these are refused only because another event came first" in str(plan.notes[1])
