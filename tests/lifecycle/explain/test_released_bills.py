"""Bills that the first release decided, on its tariff texts, before an upgrade and after."""

import pytest

from lifecycle.explain.lines import Words
from lifecycle.interface.events import ServiceFee
from projections.history.explaining import explain
from projections.history.known_history import KnownHistory
from projections.history.workings import Workings
from projections.statements.issuers import Retailer
from projections.statements.statement import full_view, statement
from tests.lifecycle.explain.support import lines_of
from tests.lifecycle.rules.test_editions import adoption, on_edition_1, released_journals, upgrade
from tests.support.events import AP, prices, read, signup


def has_fee(journal):
    return any(isinstance(entry.fact, ServiceFee) for entry in journal[1])


@pytest.mark.parametrize("adopted", [False, True])
def test_every_decision_is_explained_and_every_issue_printed(adopted):
    printed = with_fees = 0
    for reference, entries in [
        j for n, j in enumerate(released_journals()) if n < 40 or has_fee(j)
    ]:
        past = KnownHistory("C-1", entries, reference.plus(adoption() if adopted else []))
        workings = Workings(past, Words("ja"))
        for recorded in (r for history in workings.histories.values() for r in history):
            assert explain(workings, recorded).lines
            sheet = statement(workings, recorded, Retailer(None, None, None))
            bill = full_view(workings, recorded)
            if sheet and bill.days:
                printed += 1
                swapped = sum(swap.old_reading - swap.new_reading for swap in sheet.exchanges)
                assert (bill.reading - bill.previous_reading + swapped - bill.usage) % 10_000 == 0
                gas = int(bill.basic_charge + bill.volumetric_charge) - bill.discount
                fees = sum(fee.amount for fee in sheet.fees)
                with_fees += fees > 0
                assert gas + fees + bill.clawback == sheet.taxable
    assert printed > 50
    assert with_fees > 0


def test_an_upgrade_brings_the_closer_clauses_to_old_bills():
    moves_in = signup("2025-05-26", AP, opening="move_in")
    driver = on_edition_1(prices("2025-06"), moves_in, read("2025-06-10", 1022))
    assert lines_of(driver.past, "2025-06")["basic_charge"].clause == "5"
    assert upgrade(driver) == []
    assert lines_of(driver.past, "2025-06")["basic_charge"].clause == "5(3)"


def test_a_bill_held_by_the_first_edition_shows_every_reason():
    driver = on_edition_1(prices("2025-08"), signup(), read("2025-08-10", 7000))
    workings = Workings(driver.past, Words("en"))
    bill = full_view(workings, workings.find("2025-08"))
    assert bill.held_for == ("long_period", "high_usage")
    assert bill.total_if_issued == 854_921  # 12,144 × 92 / 30 + 136.28 × 6,000
