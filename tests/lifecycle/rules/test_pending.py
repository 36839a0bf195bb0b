"""What waits for the next read is what that read then brings about."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings

from lifecycle import parse_event
from lifecycle.reference import shipped_reference
from projections.contracts.simulation import fresh_view
from projections.contracts.upcoming import upcoming
from tests.lifecycle.rules.support import Driver, using, view_of
from tests.support.events import AP, as_bytes, event, read, signup
from tests.support.plans import edited, market_histories, market_reference, with_plans

S_PLAN = {"plan": "earth-gas-s-tokyo", "electricity_contract_id": "E-1"}
LOST = event("s_plan_condition_lost", "2025-06-20")


def asks(day, plan="tokyo-gas-area", **fields):
    return event("plan_change", day, plan=plan, **fields)


def viewed(events, reference):
    own = [fields for fields in events if "contract" in fields]
    return fresh_view("C-1", list(map(parse_event, as_bytes(own))), reference)


@pytest.mark.parametrize(
    ("events", "expected_on"),
    [
        ([*using(30), asks("2025-06-20")], "2025-07-10"),
        ([*using(30), asks("2025-06-20", next_read_on="2025-07-08")], "2025-07-08"),
        ([signup(next_read_on="2025-06-12"), asks("2025-05-20")], "2025-06-12"),
        ([signup(opening="move_in"), asks("2025-05-20")], "2025-06-11"),
        # The read of 10 July has not come, and would be too early for this request if it did.
        ([*using(30), asks("2025-07-15")], "2025-08-10"),
    ],
)
def test_a_change_is_expected_on_the_announced_day_or_else_monthly(events, expected_on):
    assert view_of(*events)["pending"] == {
        "plan": "tokyo-gas-area",
        "cause": "plan_change",
        "asked_on": events[-1]["date"],
        "expected_on": expected_on,
    }


@pytest.mark.parametrize(
    "later",
    [
        read("2025-07-10", 1060),
        asks("2025-06-25", "general"),
        event("retraction", "2025-06-25", retracts="plan_change-2025-06-20"),
        event("move_out", "2025-06-30", reason="relocation"),
    ],
)
def test_nothing_waits_once_the_change_is_made_or_given_up(later):
    assert view_of(*using(30), asks("2025-06-20"), later)["pending"] is None


@pytest.mark.parametrize("edition", [1, 2, 3])
def test_a_fallback_waits_on_every_edition_and_journals_nothing(edition):
    driver = Driver(*using(30, **S_PLAN), LOST, reference=shipped_reference().on_edition(edition))
    assert driver.entries[-1].decisions == []
    assert driver.view["pending"] == {
        "plan": "earth-gas-tokyo",
        "cause": "fallback",
        "asked_on": "2025-06-20",
        "expected_on": "2025-07-10",
    }


@settings(max_examples=200)
@given(market_histories())
def test_the_next_read_brings_the_plan_and_option_that_were_pending(events):
    requests = [e["date"] for e in events if e["type"].endswith(("_change", "_lost"))]
    for day in requests[-3:]:
        so_far = [e for e in events if e.get("date", "9") <= day]
        before = viewed(so_far, market_reference())
        if before.status == "active":
            after_day = str(date.fromisoformat(day) + timedelta(days=2))
            last = read(after_day, 99_999, id="next")
            after = viewed([*so_far, last], market_reference())
            assert after.plan == (before.pending or before).plan
            assert after.option == (before.pending_option or before).option
            assert (after.pending, after.pending_option) == (None, None)


@pytest.mark.parametrize(
    ("today", "events", "said"),
    [
        (
            "2025-07-01",
            [],
            ["The fee-free window opens on 2026-03-10, and lasts until 2026-05-10."],
        ),
        ("2026-03-10", [], ["The fee-free window is open, from 2026-03-10 until 2026-05-10."]),
        ("2026-05-11", [], []),
        (
            "2025-07-01",
            [event("move_out", "2025-07-31", reason="switch")],
            ["The contract ends on 2025-07-31", "with a termination fee of 2,400 yen."],
        ),
        ("2025-08-01", [event("move_out", "2025-07-31", reason="switch")], []),
    ],
)
def test_a_coming_move_out_and_the_fee_free_window_are_said(today, events, said):
    view = viewed([*using(30, plan=AP), *events], shipped_reference())
    sentences = upcoming(view, shipped_reference(), date.fromisoformat(today))
    assert len(sentences) == bool(said)
    assert all(words in str(sentences[0]) for words in said)


def test_leaving_is_free_from_the_day_that_the_plan_ends():
    reference = with_plans(edited(AP, ending={"clause": "7(2)", "ended_from": date(2026, 1, 1)}))
    (sentence,) = upcoming(viewed(using(30, plan=AP), reference), reference, date(2025, 7, 1))
    assert "opens on 2026-01-01" in str(sentence)
