"""After a plan has ended, leaving is free and no term renews or earns a code (AP 7(2))."""

from datetime import date

import pytest

from handlers.jobs.notices import announce_notices
from handlers.jobs.renewals import renew
from lifecycle.reference import shipped_reference
from projections.history.explaining import explain_contract
from tests.lifecycle.rules.support import PRICES, Driver
from tests.lifecycle.rules.test_editions import on_edition_2, upgrade
from tests.lifecycle.tariffs.test_revisions import ending
from tests.support.changes import publish_tariff
from tests.support.events import AP, event, outbox, publish, read, signup

ENDING = ending("2026-03-01", closed_from="2026-04-01", ended_from="2026-10-01")


def on_ending_plan(*events):
    return Driver(*PRICES, *events, reference=shipped_reference().plus([ENDING]))


@pytest.mark.parametrize(
    ("day", "fee", "waived"),
    [("2026-09-30", 2400, None), ("2026-10-01", 0, "plan_ended"), ("2026-10-20", 0, "plan_ended")],
)
def test_leaving_is_free_from_the_day_that_the_plan_ends(day, fee, waived):
    driver = on_ending_plan(
        signup("2026-03-10", AP), event("move_out", day, reason="switch", reading=1220)
    )
    termination = driver.view["termination"]
    assert (termination["fee"], termination["waived_because"]) == (fee, waived)
    line = explain_contract(driver.past, "ja")[-1].lines[-1]
    assert (line.clause == "7(2)") is bool(waived)


@pytest.mark.parametrize(("start", "terms"), [("2025-09-30", 2), ("2025-10-01", 1)])
def test_no_term_begins_after_the_end_and_gas_is_still_billed(start, terms):
    driver = on_ending_plan(signup(start, AP), read("2026-09-10", 1300, confirmed=True))
    driver.send(read("2026-10-10", 1330), read("2026-11-10", 1360))
    view = driver.view
    assert (len(view["terms"]), len(view["prime_codes"])) == (terms, terms)
    assert [m["type"] for m in driver.messages].count("term_renewed") == terms - 1
    assert [bill["total"] for bill in view["bills"][1:]] == [1431 + 4678] * 2


def test_an_older_store_keeps_the_fee_until_it_upgrades():
    driver = on_edition_2(*PRICES, signup("2026-03-10", AP), read("2026-09-10", 1200))
    driver.reference = driver.reference.plus([ENDING])
    driver.send(event("move_out", "2026-10-05", reason="switch", reading=1220))
    assert driver.view["bills"][-1]["termination_fee"] == 2400
    upgrade(driver)
    assert [m["difference"] for m in driver.messages if "difference" in m] == [-2400]


async def test_a_renewal_after_the_end_is_neither_announced_nor_published(store):
    starts = {"renews": "2025-09-30", "too late": "2025-10-01"}
    await publish(store, *(signup(day, AP, contract=name) for name, day in starts.items()))
    await publish_tariff(store, ENDING, "clerk")
    await announce_notices(store, date(2026, 9, 1))
    notices = [m["notice"] for m in await outbox(store, "notice_due")]
    assert [n["contract"] for n in notices if n["kind"] == "renewal_coming"] == ["renews"]
    renewals = renew(store, date(2026, 12, 1), "test")
    assert [renewal.contract async for renewal in renewals] == ["renews"]
