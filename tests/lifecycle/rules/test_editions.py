"""Each released edition is decided as it always was, and adopting disturbs nothing that it issued.

`edition-N.journals.xz` holds 120 seeded histories as edition N's release journalled them, with its
reference data. They must never be made again by later code.
"""

import lzma
from functools import cache

import msgspec
import pytest

from lifecycle.errors import LifecycleError
from lifecycle.journal.account import Account
from lifecycle.journal.decisions import Alert, BillDecision, PrimeCode
from lifecycle.journal.records import FORMAT_VERSION, Entry
from lifecycle.journal.snapshot import History
from lifecycle.reference import EDITION, Reference, shipped_reference
from lifecycle.reference_items import Edition, ReferenceItem
from lifecycle.rules.difference import difference
from lifecycle.rules.editions import with_missing_details
from lifecycle.rules.fold import fold
from projections.audit.redecide import first_wrong_entry
from projections.contracts.messages import messages
from projections.contracts.view import contract_view
from tests.lifecycle.rules.support import Driver, alerts
from tests.support.events import AP, as_json, event, prices, read, signup
from tests.support.paths import DATA

Stored = tuple[list[ReferenceItem], list[tuple[list[ReferenceItem], list[Entry]]]]


@cache
def stored(edition=1):
    packed = (DATA / "stored" / f"edition-{edition}.journals.xz").read_bytes()
    return msgspec.msgpack.decode(lzma.decompress(packed), type=Stored)


def released_journals(edition=1):
    shipped, contracts = stored(edition)
    return [(Reference([*shipped, *own]), entries) for own, entries in contracts]


def adoption():
    return [*shipped_reference().sources.values(), Edition(EDITION)]


def on_edition_1(*events):
    return Driver(*events, reference=Reference(stored()[0]))


def on_edition_2(*events):
    return Driver(*events, reference=Reference(stored(2)[0]))


def upgrade(driver):
    """The types of the messages that it sends."""
    driver.messages.clear()
    driver.reference = driver.reference.plus(adoption())
    driver.apply()
    return [message["type"] for message in driver.messages]


@pytest.mark.parametrize("edition", [1, 2])
def test_every_released_entry_is_decided_the_same_again(edition):
    for reference, entries in released_journals(edition):
        assert reference.edition == edition
        assert first_wrong_entry(entries, reference.plus(adoption())) is None
        history = History.of(entries)
        assert difference(history.ledger, fold([*history.events.values()], reference), "") == []


def test_adopting_corrects_only_a_bill_month_that_missed_a_read():
    alerted = 0
    for reference, entries in released_journals():
        history, after = History.of(entries), reference.plus(adoption())
        outcome = fold([*history.events.values()], after)
        account = Account.restored(history)
        fact = account.repricing(after)
        changes = account.decide(fact, after)
        assert difference(history.ledger, outcome, "") == []
        if any(period.missed_reads for period in outcome.periods):
            continue
        for before, row in changes:
            if isinstance(row, BillDecision):
                assert (before.action, row.action) == ("held", "held")
            else:
                assert isinstance(row, Alert) or (isinstance(row, PrimeCode) and row.waits_for)
        entry = Entry(FORMAT_VERSION, 1, "test", after.version, fact, [row for _, row in changes])
        sent = {type(m).__name__ for m in messages("C-1", 1, entry, changes, after)}
        assert sent <= {"AlertRaised"}
        alerted += bool(sent)
    assert alerted > 10


def test_a_bill_that_a_new_check_would_hold_stays_issued_and_is_alerted():
    driver = on_edition_1(prices("2025-06"), signup(), read("2025-06-10", 5030))
    assert upgrade(driver) == ["alert_raised"]
    (bill,), (alert,) = driver.view["bills"], driver.view["alerts"]
    assert (bill["status"], bill["revision"], bill["total"]) == ("issued", 1, 561_352)
    assert (alert["code"], alert["bill"]) == ("issued_in_doubt", bill["id"])

    driver.send(prices("2025-06", id="again", lng=91000), prices("2025-07"))
    driver.send(event("supply_suspension", "2025-05-20", resumed_on="2025-05-21"))
    assert [(b["status"], b["revision"]) for b in driver.view["bills"]] == [("issued", 2)]
    driver.send(event("confirmation", "2025-07-01", confirms="meter_read-2025-06-10"))
    assert (driver.view["bills"][0]["revision"], alerts(driver.view)) == (2, ["suspension_ignored"])


def test_it_is_held_once_its_usage_changes():
    driver = on_edition_1(prices("2025-06"), signup(), read("2025-06-10", 5030))
    upgrade(driver)
    driver.send(event("meter_exchange", "2025-06-01", old_reading=1010, new_reading=0))
    assert driver.view["bills"][0]["held_for"] == ["high_usage"]


def test_a_clawback_still_counts_a_bill_that_was_spared():
    driver = on_edition_1(
        *(prices("2025-06"), prices("2025-07")),
        signup(plan="earth-gas-s-osaka", electricity_contract_id="E-1"),
        read("2025-06-10", 4000),
        event("s_plan_condition_lost", "2025-06-20", electricity_never_supplied=True),
        read("2025-07-10", 6500),
    )
    before = driver.view["bills"]
    assert before[1]["clawback"] > 0
    assert upgrade(driver) == ["alert_raised"] * 2
    assert driver.view["bills"] == before


def test_the_final_bill_after_a_missed_read_is_corrected_only_by_adopting():
    driver = on_edition_1(
        *(prices("2025-06"), prices("2025-07", lng=80000), prices("2025-08")),
        *(signup(plan=AP), read("2025-06-10", 1030)),
        event("move_out", "2025-07-25", reason="relocation", reading=1075),
    )
    assert driver.view["bills"][1]["bill_month"] == "2025-07"
    assert upgrade(driver) == ["bill_corrected"]
    assert driver.view["bills"][1]["bill_month"] == "2025-08"


def test_old_bills_are_described_for_readers_with_nothing_journalled():
    reads = read("2025-06-10", 1030), read("2025-08-10", 9000)
    driver = on_edition_1(prices("2025-06"), prices("2025-08"), signup(plan=AP), *reads)
    past = driver.past
    ledger = with_missing_details(past.ledger, past.events, past.reference)
    issued, held = as_json(contract_view("C-1", ledger.values()))["bills"]
    # 126.32 + 29.62 yen a m³, cut to the yen
    assert (issued["previous_reading"], issued["reading"]) == (1000, 1030)
    assert issued["volumetric_charge"] == "4678.00"
    assert held["held_for"] == ["long_period", "high_usage"]


def test_a_store_on_a_later_edition_is_refused():
    with pytest.raises(LifecycleError, match="upgrade the package"):
        shipped_reference().plus([Edition(EDITION + 1)])


def test_confirming_a_change_whose_reading_is_ignored_still_releases_nothing():
    change = event("plan_change", "2025-08-10", plan=AP, reading=1090)
    confirmation = event("confirmation", "2025-08-11", confirms=change["id"])
    driver = on_edition_1(
        prices("2025-08"), signup(), read("2025-08-10", 1090), change, confirmation
    )
    assert driver.view["bills"][0]["held_because"] == "long_period"
