"""Checkpoints and deciding together are shortcuts: each entry must be what a whole fold decides."""

from datetime import date
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handlers.streams.open_contract import OpenContract
from lifecycle import parse_event
from lifecycle.dates import add_months
from lifecycle.interface.events import FuelPrices
from lifecycle.journal.decisions import BillDecision, post
from lifecycle.journal.records import first_link, read_entry
from lifecycle.journal.snapshot import History
from lifecycle.reference import shipped_reference
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from lifecycle.rules.state import NeedsHistoryError
from lifecycle.store.heads import Head, Journal, Work
from projections.audit.redecide import first_wrong_entry
from tests.support.events import AP, as_bytes, event, prices, read, signup
from tests.support.histories import fuel_prices, histories, troubled_histories
from tests.support.plans import market_histories, reference_for


class Worker:
    """Commits batches of one contract, reading as little of its journal as it is asked for."""

    def __init__(self):
        self.reference, self.head, self.records = shipped_reference(), None, []
        self.tick, self.loaded = count(1).__next__, []

    def send(self, *batch):
        events = list(map(parse_event, as_bytes(batch)))
        if new_prices := [e for e in events if isinstance(e, FuelPrices)]:
            self.reference = self.reference.plus(new_prices)
        contract = OpenContract("C-1", self.head, self.reference, self.tick)
        contract.work += [Work("crm", e) for e in events if not isinstance(e, FuelPrices)]
        if not self.finishes(contract) and (after := contract.recent_after) is not None:
            after = min(after, len(self.records))
            self.loaded.append(len(self.records) - after)
            contract.load_recent(Journal("C-1", self.head, self.records[after:], after))
        if not self.finishes(contract):
            self.loaded.append("all")
            contract.load_whole(Journal("C-1", self.head, self.records, 0, first_link("C-1")))
            assert self.finishes(contract)
        self.records += contract.records
        self.head = Head.of(contract.length, contract.link, contract.snapshot)
        self.changes = [change for recorded in contract.recorded for change in recorded.news]
        return [row for _, row in self.changes if isinstance(row, BillDecision)]

    @staticmethod
    def finishes(contract):
        try:
            while contract.step():
                pass
        except NeedsHistoryError:
            return False
        return True


@settings(max_examples=150)
@given(
    histories(contradictions=True) | troubled_histories() | market_histories(contradictions=True),
    st.randoms(use_true_random=True),
)
def test_every_entry_is_what_a_whole_fold_decides(events, rng):
    months = [e["bill_month"] for e in events if e["type"] == "fuel_prices"]
    events.sort(key=lambda e: e.get("date") or e["bill_month"])
    for _ in range(rng.choice((0, 2, 6))):
        at = rng.randrange(len(events))
        events.insert(at + rng.choice((1, 2, 4, 30)), events.pop(at))
    for month in rng.sample(months, len(months) // 3):
        at = next(n for n, e in enumerate(events) if e["type"] == "fuel_prices" and month in str(e))
        events.insert(at + rng.randint(2, 6), fuel_prices(month, 1))
    worker = Worker()
    worker.reference = reference_for(events)
    while events:
        size = rng.choice((1, 1, 1, 2, 5))
        batch, events = events[:size], events[size:]
        before = History.of(map(read_entry, worker.records)).ledger
        worker.send(*rng.sample(batch, len(batch)))
        for replaced, row in worker.changes:
            assert replaced == post(before, row)

    entries = list(map(read_entry, worker.records))
    history = History.of(entries)
    assert first_wrong_entry(entries, worker.reference) is None
    outcome = fold(list(history.events.values()), worker.reference)
    assert difference(history.ledger, outcome, "again") == []
    assert worker.head.usable_snapshot().supply in (outcome.supply, None)


def monthly(number, **fields):
    return read(str(add_months(date(2023, 1, 10), number)), 1000 + 30 * number, **fields)


def three_years(plan, leaving_out=()):
    worker = Worker()
    worker.send(*(prices(monthly(n)["date"][:7]) for n in range(1, 40)), signup("2023-01-11", plan))
    for number in range(1, 35):
        if number not in leaving_out:
            worker.send(monthly(number))
    worker.loaded.clear()
    return worker


@pytest.mark.parametrize("plan", ["general", AP])
def test_new_prices_for_last_month_read_only_the_last_few_entries(plan):
    worker = three_years(plan)
    (bill,) = worker.send(prices("2025-11", id="again", lng=91000))
    assert (bill.action, bill.bill.bill_month) == ("corrected", "2025-11")
    assert worker.loaded in ([3], [4], [5])


def test_a_retraction_with_its_new_read_is_one_correction():
    worker, wrong = three_years("general"), monthly(34)
    retraction = event("retraction", "2025-11-20", retracts=wrong["id"])
    (bill,) = worker.send(retraction, {**wrong, "id": "again", "reading": wrong["reading"] + 1})
    assert (bill.action, bill.difference) == ("corrected", 158)  # 157.73 yen a m³
    assert "all" not in worker.loaded


def test_reads_that_arrive_newest_first_are_billed_with_no_hold_and_no_history():
    worker = three_years("general")
    bills = worker.send(*map(monthly, (38, 37, 36, 35)))
    assert [(bill.action, bill.bill.total) for bill in bills] == [("issued", 5754)] * 4
    assert worker.loaded == []


def test_old_reads_that_arrive_together_release_a_hold_with_no_other_in_between():
    worker = three_years("general", leaving_out=(5, 6, 7))
    bills = worker.send(*map(monthly, (5, 6, 7)))
    assert [(bill.action, bill.bill.total) for bill in bills] == [("issued", 5754)] * 4
