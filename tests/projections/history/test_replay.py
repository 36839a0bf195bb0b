from datetime import date

import pytest

from lifecycle import parse_event
from lifecycle.errors import NotFoundError
from projections.history.known_history import load_past
from projections.history.replay import replay, revisions
from tests.support.events import as_bytes, event, prices, publish, read, signup


@pytest.fixture
async def before_the_correction(store):
    """June is billed on 40 m³ and July on 20; then June's read is mended to make both 30."""
    events = [prices("2025-06"), prices("2025-07"), signup(), read("2025-06-10", 1040)]
    await publish(store, *events, read("2025-07-10", 1060))
    instant = (await load_past(store, "C-1")).entries[-1].at
    undo = event("retraction", "2025-07-15", retracts="meter_read-2025-06-10")
    await publish(store, read("2025-06-10", 1030, id="mended"))
    await publish(store, undo)
    return instant


def totals(view):
    return [bill.total for bill in view.bills]


async def test_the_timeline_says_what_each_event_changed(store, before_the_correction):
    past = await load_past(store, "C-1")
    steps = replay(past).steps

    assert [sum(c.difference for c in step.changes) for step in steps] == [
        *(0, 7332, 4177, 0),
        2 * 5754 - 7332 - 4177,
    ]
    assert steps[3].changes[0].text == "event mended cannot apply: conflict"
    assert [(r.revision, r.bill.total) for r in revisions(past, "C-1-20250511")] == [
        (1, 7332),
        (2, 5754),
    ]


async def test_known_at_and_through_work_alone_and_together(store, before_the_correction):
    now, then = await load_past(store, "C-1"), await load_past(store, "C-1", before_the_correction)
    june = date(2025, 6, 30)

    assert totals(replay(now).view) == [5754, 5754]
    assert totals(replay(then).view) == [7332, 4177]
    assert totals(replay(now, through=june).view) == [5754]
    assert totals(replay(then, through=june).view) == [7332]
    assert replay(await load_past(store, "C-1", 0)).view.status == "pending"


async def test_known_at_uses_the_prices_known_then(store, before_the_correction):
    await publish(store, prices("2025-06", id="cheaper", lng=80000, lpg=85000))
    then = await load_past(store, "C-1", before_the_correction)
    assert totals(replay(then, through=date(2025, 6, 30)).view) == [7332]
    assert replay(await load_past(store, "C-1"), without=["cheaper"]).trial.difference == 267


async def test_a_trial_shows_the_difference_and_stores_nothing(
    client, store, before_the_correction
):
    past = await load_past(store, "C-1")
    writes = client.info("persistence")["rdb_changes_since_last_save"]
    cheaper = [*map(parse_event, as_bytes([prices("2025-06", id="p", lng=80000, lpg=85000)]))]

    assert replay(past, without=["meter_read-2025-07-10"]).trial.difference == -5754
    assert totals(replay(past, adding=cheaper).trial.view) == [5487, 5754]
    assert client.info("persistence")["rdb_changes_since_last_save"] == writes
    with pytest.raises(NotFoundError, match="no event typo"):
        replay(past, without=["typo"])
