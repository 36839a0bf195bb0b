"""Retractions and confirmations take work in proportion to their number."""

import cProfile
import pstats
from datetime import date, timedelta

import pytest

from lifecycle import parse_event
from lifecycle.reference import Reference
from lifecycle.rules.amendments import standing_events
from lifecycle.rules.state import Outcome
from tests.support.events import as_bytes, event, read


def calls_to_amend(count, days_apart):
    days = (str(date(2020, 1, 1) + timedelta(n * days_apart)) for n in range(count))
    reads = [read(day, 1000, id=f"r{n}") for n, day in enumerate(days)]
    confirmations = [
        event("confirmation", "2026-01-01", id=f"c{n}", confirms=f"r{n}") for n in range(count)
    ]
    events, outcome = list(map(parse_event, as_bytes(reads + confirmations))), Outcome(Reference())
    with cProfile.Profile() as profile:
        standing = standing_events(events, outcome)
    assert [each.confirmed for each in standing] == [True] * count
    assert len(outcome.confirmed_for) == count
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("days_apart", [0, 1])
def test_ten_times_the_confirmations_take_ten_times_the_work(days_apart):
    assert calls_to_amend(2500, days_apart) < 11 * calls_to_amend(250, days_apart)
