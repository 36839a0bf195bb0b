import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lifecycle import InvalidEventError, parse_event
from tests.support.events import event, prices, read, signup


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        (read("2025-06-10", 1030, raeding=1), "raeding"),
        (read("2025-06-10", 1030.5), "reading"),
        (read("2025-06-10", "1030"), "reading"),
        (read("2025-06-10", True), "reading"),
        (read("2025-06-10", -1), "reading"),
        (read("2025-06-10", 10**8), "reading"),
        (read("2025-02-30", 1), "date"),
        (read("2100-01-01", 1), "date"),
        (read("2025-06-10", 1, bill_month="2025-13"), "bill_month"),
        (read("2025-06-10", 1, bill_month="2025-06\n"), "bill_month"),
        (read("2025-06-10", 1, bill_month="0001-01"), "bill_month"),
        (read("2025-06-10", 1, next_read_on="9999-12-31"), "next_read_on"),
        (read("2025-06-10", 1, id=""), "id"),
        (read("2025-06-10", 1, id="x" * 129), "id"),
        (read("2025-06-10", 1, contract="a\0b"), "contract"),
        (read("2025-06-10", 1, note="x" * 2001), "note"),
        (event("move_out", "2025-06-10"), "reason"),
        (event("signup", "2025-06-10", plan="general"), "opening"),
        (event("teleport", "2025-06-10"), "type"),
        (event("supply_suspension", "2025-06-10", resumed_on="2025-06-09"), "resumed_on"),
        (signup(supply_point="１" * 17), "supply_point"),
        (signup(supply_point=10012345678901234), "supply_point"),
        (signup(term_started_on="2025-05-12"), "term_started_on"),
        (prices("2025-06", subsidy_per_m3="NaN"), "subsidy_per_m3"),
        (prices("2025-06", subsidy_per_m3="17.555"), "subsidy_per_m3"),
        (prices("2025-06", subsidy_per_m3=-1), "subsidy_per_m3"),
        (prices("2025-06", contract="C-1"), "contract"),
    ],
)
def test_a_bad_field_is_refused_by_name(fields, field):
    with pytest.raises(InvalidEventError, match=field) as refusal:
        parse_event(json.dumps(fields))
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"{", "not JSON"),
        (b"[]", "Expected `object`"),
        (b'{"id":"\xff","type":"renewal","contract":"C","date":"2025-01-01"}', "UTF-8"),
        (b'{"note":' + b"[" * 30_000, "nested|not JSON"),
        (b" " * 40_000, "the limit is 32,768"),
    ],
    ids=["cut off", "an array", "not UTF-8", "deep", "large"],
)
def test_bytes_that_are_no_event_are_refused_with_the_cause(data, cause):
    with pytest.raises(InvalidEventError, match=cause):
        parse_event(data)


@pytest.mark.parametrize("written", ["8.1", '"8.1"', '"8.10"', "0.81e1"])
def test_a_subsidy_is_read_exactly_in_any_spelling(written):
    text = json.dumps(prices("2025-06"))[:-1] + f', "subsidy_per_m3": {written}}}'
    assert parse_event(text).subsidy_per_m3.as_tuple() == Decimal("8.10").as_tuple()


def test_null_false_and_absent_are_the_same_event():
    spellings = [{}, {"confirmed": False}, {"confirmed": None, "note": None}]
    assert len({parse_event(json.dumps(read("2025-06-10", 1, **s))) for s in spellings}) == 1


@given(st.integers(0, 200), st.binary(min_size=1, max_size=6))
def test_damaged_bytes_give_an_event_or_a_refusal_and_nothing_else(position, noise):
    data = json.dumps(signup(supply_point="0" * 17, next_read_on="2025-06-10")).encode()
    try:
        outcome = parse_event(data[:position] + noise + data[position + 1 :]).type
    except InvalidEventError:
        outcome = "refused"
    assert outcome in ("signup", "refused")
