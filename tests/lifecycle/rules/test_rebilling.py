"""Corrections of bills that have gone out: the `back_billed` alert, and bills naming each other."""

import pytest

from lifecycle.journal.account import ACKNOWLEDGE
from lifecycle.journal.decisions import Alert, BillDecision
from lifecycle.journal.records import Action
from tests.handlers.streams.test_shortcuts import Worker
from tests.lifecycle.rules.support import PRICES, Driver, using
from tests.lifecycle.rules.test_editions import on_edition_2
from tests.support.events import AP, event, outbox, publish, read, signup


def year(usage, name, months=12, **fields):
    """On General, 20 m³ is 4,177 yen, 30 m³ is 5,754 and 60 m³ is 10,486."""
    return [each | {"id": f"{name}-{each['id']}"} for each in using(*[usage] * months, **fields)]


def retracting(events):
    return [event("retraction", "2026-06-01", id=f"x-{e['id']}", retracts=e["id"]) for e in events]


def back_billed(worker):
    rows = worker.head.usable_snapshot().rows.values()
    return [row.found for row in rows if isinstance(row, Alert)]


def mended(wrong, right, order):
    worker, undo = Worker(), retracting(wrong)
    worker.send(*PRICES, *wrong)
    batches = {
        "right ones first": [right + undo],
        "retractions first": [undo + right],
        "on two days": [undo, right],
        "retracted one by one": [*([each] for each in undo[1:]), undo[:1], right],
        "retracted last": [right, undo],
    }
    for batch in batches[order]:
        worker.send(*batch)
    return worker


@pytest.mark.parametrize(
    "order",
    [
        *("right ones first", "retractions first", "on two days"),
        *("retracted one by one", "retracted last"),
    ],
)
def test_a_year_on_a_neighbours_meter_alerts_only_the_one_who_owes_more(order):
    small, large = year(20, "small"), year(60, "large")
    assert back_billed(mended(small, large, order)) == [12 * (10486 - 4177)]
    assert back_billed(mended(large, small, order)) == []


@pytest.mark.parametrize(("months", "yen"), [(4, []), (5, [31545])])
def test_the_limit_is_30000_yen(months, yen):
    assert back_billed(mended(year(20, "a", months), year(60, "b", months), "on two days")) == yen


def test_bills_for_new_days_are_no_back_bill():
    wrong, right = year(20, "a", 2), year(60, "b")
    assert back_billed(mended(wrong, right, "retractions first")) == []


def test_an_open_alert_follows_later_corrections_and_goes_with_them():
    wrong, right = year(20, "a"), year(60, "b")
    worker = mended(wrong, right, "on two days")
    worker.send(*retracting(right[-1:]), right[-1] | {"id": "again", "reading": 1690})
    assert back_billed(worker) == [75708 - (10486 - 5754)]
    worker.send(*retracting([*right[:-1], {"id": "again"}]), *year(20, "c"))
    assert back_billed(worker) == []


def test_an_acknowledged_alert_stays_closed_until_the_next_back_bill():
    driver = Driver(*PRICES, *using(30, expected_usage=250))

    def correct(name, old, reading):
        driver.send(*retracting([{"id": old}]), read("2025-06-10", reading, id=name))
        return [a for a in driver.view["alerts"] if a["code"] == "back_billed"]

    (alert,) = correct("second", "meter_read-2025-06-10", 1250)
    assert alert["found"] == driver.view["bills"][0]["total"] - 5754
    driver.apply(Action("seen", ACKNOWLEDGE, "C-1", alert["key"]))
    assert correct("third", "second", 1030) == []
    assert correct("fourth", "third", 1250) == [alert]


async def test_bills_that_replace_each_other_say_so_with_the_net_difference(store):
    wrong = signup("2025-05-10", AP)  # whose periods start a day before General's
    await publish(store, *PRICES, wrong, *using(30, 30, 30)[1:])
    await publish(store, signup("2025-05-10", id="right"), *retracting([wrong]))
    told = {m["id"]: m for m in await outbox(store) if "net_difference" in m}
    old, new = told["C-1-20250610/r1-withdrawn"], told["C-1-20250611/r1"]
    assert (old["replaced_by"], new["replaces"]) == (["C-1-20250611"], ["C-1-20250610"])
    assert (len(told), {m["net_difference"] for m in told.values()}) == (4, {5754 - 6109})


def test_a_bill_names_one_that_was_withdrawn_on_an_earlier_day_and_only_once():
    wrong = signup("2025-05-10", AP)
    driver = Driver(*PRICES, wrong, *using(30, 30)[1:], *retracting([wrong]))
    driver.send(signup("2025-05-10", id="right"))
    driver.send(PRICES[6] | {"id": "dearer", "lng": 91000}, read("2025-08-10", 1090))
    named = [
        (m["id"], m["replaces"], m["net_difference"]) for m in driver.messages if "replaces" in m
    ]
    assert named == [("C-1-20250611/r1", ["C-1-20250610"], -355)]


def test_two_bills_that_become_one():
    driver = Driver(*PRICES, signup(), read("2025-05-26", 1015), read("2025-06-10", 1030))
    before = sum(bill["total"] for bill in driver.view["bills"])
    driver.send(*retracting([{"id": "meter_read-2025-05-26"}]))
    gone, merged = driver.messages[-2:]
    assert (gone["replaced_by"], merged["replaces"]) == (["C-1-20250511"], ["C-1-20250527"])
    assert gone["net_difference"] == merged["net_difference"] == 5754 - before


def test_edition_2_records_none_of_this():
    wrong = year(20, "a")
    driver = on_edition_2(*PRICES, *wrong, *year(60, "b"), *reversed(retracting(wrong)))
    rows = [row for entry in driver.entries for row in entry.decisions]
    assert not any(row.replaced or row.last_issued for row in rows if isinstance(row, BillDecision))
    assert driver.view["alerts"] == []
