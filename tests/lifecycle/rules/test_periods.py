"""Periods cover the supply exactly, and their usage is what the meter counted."""

from datetime import date
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.events import AP, event, prices, read, signup, simulated, timeless
from tests.support.histories import DAY, TOKYO, histories
from tests.support.plans import market_histories, market_reference, view_under


def assert_periods_cover(bills, first_day):
    spans = [
        (date.fromisoformat(bill["start"]), date.fromisoformat(bill["end"]), bill["days"])
        for bill in bills
        if bill["days"]
    ]
    assert [start for start, _, _ in spans[:1]] in ([], [first_day])
    assert all((end - start).days + 1 == days > 0 for start, end, days in spans)
    assert all(before[1] + DAY == after[0] for before, after in pairwise(spans))


@pytest.mark.parametrize(
    ("plan", "other", "days_supplied"), [(AP, "general", 76), ("tokyo-gas-area", AP, 75)]
)
def test_periods_have_no_gap_or_overlap_for_any_start_in_four_years(plan, other, days_supplied):
    for offset in range(4 * 365 + 1):
        start = date(2023, 1, 1) + offset * DAY
        first_read = offset % 31
        events = [
            signup(str(start), plan),
            read(str(start + first_read * DAY), 1010),
            event("plan_change", str(start + 40 * DAY), plan=other, reading=1020),
            read(str(start + 60 * DAY), 1030),
            event("move_out", str(start + 75 * DAY), reason="switch", reading=1040),
        ]
        bills = simulated(events)["C-1"]["bills"]
        assert_periods_cover(bills, start)
        assert sum(bill["days"] for bill in bills) == days_supplied


@settings(max_examples=300)
@given(histories(contradictions=True))
def test_periods_have_no_gap_or_overlap_in_any_history(events):
    view = simulated(events)["C-1"]
    if view["status"] == "pending":
        assert view["bills"] == []
    else:
        assert_periods_cover(view["bills"], date.fromisoformat(view["plans"][0]["start"]))


_steps = st.tuples(
    st.sampled_from(("meter_read", "plan_change", "meter_exchange")),
    st.sampled_from((1, 2, 15, 30)),
    st.integers(0, 4999),
)


@settings(max_examples=200)
@given(st.sampled_from(TOKYO), st.lists(_steps, max_size=12), st.integers(0, 50))
def test_usage_adds_up_to_the_meter_over_changes_exchanges_and_rollovers(plan, steps, last_used):
    day, dial = date(2025, 5, 11), 9990
    events = [signup(str(day), plan, reading=dial, meter_digits=4, electricity_contract_id="E-1")]
    for kind, days, used in steps:
        day, dial = day + days * DAY, (dial + used) % 10_000
        if kind == "meter_exchange":
            events.append(event(kind, str(day), old_reading=dial, new_reading=7))
            dial = 7
        elif kind == "plan_change":
            plan = "general" if plan == AP else AP
            events.append(event(kind, str(day), plan=plan, reading=dial))
        else:
            events.append(read(str(day), dial))
    last = (dial + last_used) % 10_000
    events.append(event("move_out", str(day + DAY), reason="switch", reading=last))

    view = simulated(events)["C-1"]
    assert view["problems"] == []
    assert sum(bill["usage"] for bill in view["bills"]) == sum(s[2] for s in steps) + last_used


@settings(max_examples=300)
@given(histories(), st.randoms(use_true_random=True))
def test_any_order_and_any_duplicates_give_the_same_view(events, rng):
    arrived = events + rng.choices(events, k=5)
    rng.shuffle(arrived)
    assert timeless(simulated(arrived)["C-1"]) == timeless(simulated(events)["C-1"])


@settings(max_examples=100)
@given(market_histories(), st.randoms(use_true_random=True))
def test_any_order_gives_the_same_view_with_options(events, rng):
    versions = market_reference().sources.values()
    in_order = timeless(view_under(versions, *events))
    assert timeless(view_under(versions, *rng.sample(events, len(events)))) == in_order


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("meter_read", {}),
        ("plan_change", {"plan": "general"}),
        ("move_out", {"reason": "switch", "confirmed": True}),
    ],
)
def test_an_event_sent_again_with_another_next_reading_day_counts_alike_in_either_order(
    kind, fields
):
    one = event(kind, "2025-05-20", reading=1008, next_read_on="2025-06-12", **fields)
    other = {**one, "id": "again", "next_read_on": "2025-06-14"}
    rest = [prices("2025-06"), signup("2025-05-10", AP)]
    if kind == "meter_read":
        rest.append(event("move_out", "2025-05-30", reason="switch", reading=1015))

    def bills(*events):
        return simulated([*rest, *events])["C-1"]["bills"]

    assert bills(one, other) == bills(other, one) == bills(other) != bills(one)
