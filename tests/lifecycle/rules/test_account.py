"""Deciding one event at a time from a snapshot ends where a fold of the whole history does."""

from collections import Counter
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lifecycle.dates import add_months
from lifecycle.journal.decisions import BillDecision, PrimeCode
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from projections.contracts.simulation import fresh_view
from projections.history.explaining import explain_bill, explain_contract
from tests.lifecycle.rules.support import Driver
from tests.support.events import AP, as_json, event, prices, read, signup, timeless
from tests.support.histories import fuel_prices, histories, troubled_histories
from tests.support.plans import market_histories, reference_for

MARKET = market_histories(contradictions=True)


@st.composite
def arrivals(draw):
    """Mostly in date order, with late events, resends, and prices that come late or change."""
    events = draw(histories(contradictions=True) | troubled_histories() | MARKET)
    rng = draw(st.randoms(use_true_random=True))
    months = [e["bill_month"] for e in events if e["type"] == "fuel_prices"]
    events.sort(key=lambda e: e.get("date") or e["bill_month"])
    for _ in range(rng.choice((0, 0, 2, len(events)))):
        late = events.pop(rng.randrange(len(events)))
        events.insert(rng.randint(0, len(events)), late)
    corrections = [fuel_prices(month, 1) for month in months if rng.random() < 0.2]
    for extra in (*corrections, *rng.choices([e for e in events if "date" in e], k=2)):
        events.insert(rng.randint(0, len(events)), extra)
    return events


def driven(events):
    driver = Driver(reference=reference_for(events))
    for number, fields in enumerate(events):
        driver.send(fields)
        if number % 3 == 0:
            driver.issue_codes()
    driver.apply()
    return driver


def decisions_of(driver, kind):
    return [row for entry in driver.entries for row in entry.decisions if isinstance(row, kind)]


@settings(max_examples=250)
@given(arrivals())
def test_the_snapshot_path_ends_with_the_ledger_of_a_whole_fold(events):
    driver = driven(events)
    past = driver.past
    whole = as_json(fresh_view("C-1", past.events, past.reference))
    assert timeless(driver.view) == timeless(whole)
    assert difference(past.ledger, fold(past.events, past.reference), "again") == []


@settings(max_examples=100)
@given(arrivals())
def test_each_bills_differences_sum_to_what_is_owed_on_it(events):
    owed, issues = Counter(), Counter()
    for row in decisions_of(driven(events), BillDecision):
        owed[row.key] += row.difference
        issues[row.key] += row.action in ("issued", "corrected")
        assert owed[row.key] == (row.charged.total if row.charged else 0)
        assert row.revision == issues[row.key]


@settings(max_examples=100)
@given(arrivals())
def test_an_issued_code_is_never_lost_or_swapped(events):
    driver = driven(events)
    sent = {(code.number, code.ref) for code in decisions_of(driver, PrimeCode) if code.ref}
    kept = [row for row in driver.past.ledger.values() if isinstance(row, PrimeCode)]
    assert {(code.number, code.ref) for code in kept if code.status != "owed"} == sent


@settings(max_examples=60)
@given(arrivals(), st.sampled_from((("en", " yen"), ("ja", "円"))))
def test_every_bill_and_revision_can_be_explained(events, wording):
    language, yen = wording
    driver = driven(events)
    past = driver.past

    def totals(*explanations):
        return [line.value for e in explanations for line in e.lines if line.key == "total"]

    issued = [bill for bill in driver.view["bills"] if bill["status"] == "issued"]
    assert totals(*explain_contract(past, language)) == [f"{b['total']:,}{yen}" for b in issued]
    for row in decisions_of(driver, BillDecision):
        if row.action in ("issued", "corrected"):
            found = explain_bill(past, f"C-1-{row.bill.name}", row.revision, language)
            assert totals(found) == [f"{row.bill.total:,}{yen}"]


@pytest.mark.parametrize(("plan", "terms"), [(AP, 4), ("tokyo-gas-area", 4), ("general", 0)])
def test_reads_and_renewals_in_order_never_need_the_history(plan, terms):
    driver = Driver(signup("2023-04-01", plan))
    for month in range(1, 37):
        day = add_months(date(2023, 4, 1), month)
        driver.send(prices(str(day)[:7]))
        if terms and month % 12 == 0:
            driver.send(event("renewal", str(day)))
        driver.send(read(str(day), 1000 + 30 * month))
        driver.issue_codes()

    assert driver.histories_loaded == 1  # for the signup
    assert [bill["status"] for bill in driver.view["bills"]] == ["issued"] * 36
    assert len(driver.view["terms"]) == terms


def test_a_refold_between_the_renewal_and_that_days_read_costs_no_second_one():
    driver = Driver(signup("2024-06-10", AP), read("2025-05-10", 1300))
    driver.send(event("renewal", "2025-06-10"), prices("2025-05"))
    driver.apply()
    loaded = driver.histories_loaded
    driver.send(read("2025-06-10", 1330))
    assert (driver.histories_loaded, len(driver.view["bills"])) == (loaded, 2)
