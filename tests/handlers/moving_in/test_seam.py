"""Expected yen are worked by hand. At the tests' fuel prices General is 704 + 173.68u up to 20 m³
and 1,023 + 157.73u above, and AP is 1,143 + 171.00u and 1,431 + 155.94u."""

import re
from datetime import date

import pytest

from handlers.usecases.changes.changing import AwaitingApprovalError, plan_change
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.entries.manual_entries import MoveOutEntry
from handlers.usecases.moving_in.going_live import DeclareLive
from handlers.usecases.moving_in.settling import Settle, SettleAll
from handlers.usecases.queue.bulk import ActOnQueue
from handlers.usecases.queue.corrections import Confirm, Retract
from lifecycle.errors import RefusedError
from lifecycle.reference import Reference, shipped_reference
from lifecycle.reference_items import Edition, GoLive
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from projections.audit.redecide import first_wrong_entry
from projections.history.explaining import explain_contract
from projections.history.known_history import load_past
from projections.queue.items import QueueFilter
from tests.lifecycle.rules.support import PRICES, Driver, alerts
from tests.support.changes import make
from tests.support.events import AP, event, outbox, publish, read, signup, stored

CUT_OVER = {"billed_through": "2026-11-30"}
ESTIMATED = signup("2026-10-11", **CUT_OVER), read("2026-11-10", 1060, estimated=True)
REAL = read("2026-12-10", 1040)
HISTORY = signup(billed_through="2025-06-10"), read("2025-06-10", 1030)


def retraction(of, **fields):
    return event("retraction", "2026-12-15", id=f"x-{of['id']}", retracts=of["id"], **fields)


def holds(view):
    held = [bill for bill in view["bills"] if bill["status"] == "held" and not bill["historical"]]
    return [(bill["held_for"], bill["total_if_issued"], bill["billed_before"]) for bill in held]


def due(view):
    return sum(b["total"] for b in view["bills"] if b["status"] == "issued" and not b["historical"])


async def told_to_crm(store, contract="C-1"):
    """What the CRM has been told to collect, once the journal is seen to verify and explain."""
    past = await load_past(store, contract)
    assert first_wrong_entry(list(past.entries), past.reference) is None
    assert all(explain_contract(past, language) for language in ("en", "ja"))
    return sum(m.get("difference", 0) for m in await outbox(store) if m["contract"] == contract)


async def test_the_old_system_never_billed_on_an_entry_that_was_made_here_and_undone(store):
    await publish(store, *PRICES, *HISTORY, read("2025-07-10", 1060))
    await make(store, MoveOutEntry("slip", "C-1", date(2025, 6, 10), "cooling_off", 1035))
    await make(store, Retract("C-1", "slip"))
    view = await stored(store)
    assert (holds(view), due(view), await told_to_crm(store)) == ([], 5754, 5754)
    assert "history_changed" not in alerts(view)


async def test_an_estimate_that_the_old_system_set_too_high_is_given_back(store):
    await publish(store, *PRICES, *ESTIMATED)
    await publish(store, REAL)
    assert holds(await stored(store)) == [(["billed_before"], 4177, 10486)]
    with pytest.raises(RefusedError):
        await make(store, Confirm("C-1"))
    assert await told_to_crm(store) == 0

    (takeover,) = await make(store, Settle("C-1"))
    assert await make(store, Settle("C-1")) == []
    view = await stored(store)
    assert [bill["total"] for bill in view["bills"]] == [4177, 4177, -10486]
    assert (await told_to_crm(store), view["alerts"]) == (-2132, [])

    await make(store, Retract("C-1", takeover))
    assert holds(await stored(store)) == [(["billed_before"], 4177, 10486)]
    assert await told_to_crm(store) == 0
    await make(store, Settle("C-1", charged=10500))
    assert await told_to_crm(store) == -2146

    # A later correction needs no more settling: 22 m³ is 4,493.
    await publish(store, retraction(REAL), read("2026-12-10", 1044, id="again"))
    assert (await told_to_crm(store), holds(await stored(store))) == (2 * 4493 - 10500, [])


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (0, 2, 1), (1, 2, 0)])
def test_the_estimate_is_held_in_any_order(order):
    events = (*ESTIMATED, REAL)
    view = Driver(*PRICES, *(events[place] for place in order)).view
    assert holds(view) == [(["billed_before"], 4177, 10486)]


@pytest.mark.parametrize("mend_first", [False, True])
async def test_a_read_redated_past_the_cut_over_costs_only_the_difference(store, mend_first):
    files = [HISTORY, (retraction(HISTORY[1]), read("2025-06-11", 1032))]
    for events in reversed(files) if mend_first else files:
        await publish(store, *PRICES, *events)
    assert holds(await stored(store)) == [(["billed_before"], 6070, 5754)]
    await make(store, Settle("C-1"))
    assert await told_to_crm(store) == 6070 - 5754


async def test_a_read_that_the_old_system_never_billed_is_issued_in_full(store):
    await publish(store, *PRICES, *HISTORY)
    await publish(store, retraction(HISTORY[1]), read("2025-06-11", 1030))
    (confirmation,) = await make(store, Settle("C-1", in_full=True))
    assert await told_to_crm(store) == 5754
    await make(store, Retract("C-1", confirmation))
    assert holds(await stored(store)) == [(["billed_before"], 5754, 5754)]


async def test_a_plan_corrected_from_the_start_is_held_and_settled(store):
    wrong = signup("2026-11-01", AP, **CUT_OVER)
    await publish(store, *PRICES, wrong, read("2026-12-01", 1030))
    await make(store, DeclareLive())
    await publish(store, retraction(wrong))
    await publish(store, {**wrong, "id": "right", "plan": "general"})
    assert holds(await stored(store)) == [(["billed_before"], 5754, 6109)]
    await make(store, Settle("C-1"))
    assert await told_to_crm(store) == 5754 - 6109


async def test_giving_back_for_changed_history_waits_for_a_second_person(store):
    leaves = event("move_out", "2026-11-01", reason="switch", reading=1030)
    await publish(store, *PRICES, signup("2026-10-01", AP, **CUT_OVER), leaves)
    await make(store, DeclareLive())
    await publish(store, retraction(leaves), {**leaves, "id": "moved", "reason": "relocation"})
    (alert,) = (await stored(store))["alerts"]
    assert (alert["code"], alert["expected"], alert["found"]) == ("history_changed", 8509, 6109)

    await make(store, SetPolicy(on=True))
    assert (await plan_change(store, Settle("C-1"))).needs_approval == ["credit"]
    with pytest.raises(AwaitingApprovalError):
        await make(store, Settle("C-1"))


async def test_the_old_systems_fee_is_given_back_without_tax(store):
    leaves = event("move_out", "2026-11-01", reason="switch", reading=1030)
    await publish(store, *PRICES, signup("2026-10-01", AP, **CUT_OVER), leaves)
    await publish(store, retraction(leaves), {**leaves, "id": "moved", "reason": "relocation"})
    await make(store, Settle("C-1"))
    view = await stored(store)
    assert [(b["total"], b["tax_included"]) for b in view["bills"]] == [(6109, 555), (-8509, -555)]
    assert (await told_to_crm(store), view["alerts"], view["prime_codes"]) == (-2400, [], [])


async def test_an_old_bill_that_was_never_priced_needs_its_amount(store):
    await publish(store, *HISTORY)
    await make(store, DeclareLive())
    await publish(store, retraction(HISTORY[1]))
    assert "not known" in (await stored(store))["alerts"][0]["message"]
    await publish(store, *PRICES, read("2025-06-11", 1030))
    with pytest.raises(RefusedError, match="--charged"):
        await make(store, Settle("C-1"))
    await make(store, Settle("C-1", charged=5700))
    assert await told_to_crm(store) == 54


async def test_after_going_live_a_period_that_nobody_billed_is_listed_and_billed(store, cli):
    starts = {"A": ("10-01", AP), "M": ("10-01", AP), "G": ("10-02", "general")}
    history = [
        signup("2026-09-29", contract="K", **CUT_OVER),
        read("2026-10-28", 1030, contract="K"),
    ]
    for name, (day, plan) in starts.items():
        history.append(signup(f"2026-{day}", plan, contract=name, **CUT_OVER))
        history.append(read("2026-11-01", 1030, contract=name))
    await publish(store, *PRICES, *history)
    assert "not live" in cli("queue").stdout
    assert "go-live" in cli("doctor").stdout
    cli("go-live", "--reason", "all is loaded")
    assert "go-live" not in cli("doctor").stdout

    late = {"A": "2026-12-01", "G": "2026-12-01", "K": "2026-11-28"}
    leaves = event("move_out", "2026-11-25", "M", reason="switch", reading=1045)
    await publish(store, leaves, *(read(day, 1060, contract=name) for name, day in late.items()))
    queue = cli.json("queue")
    assert queue["counts"]["tasks"] == 0
    assert {a["contract"]: (a["code"], a["found"]) for a in queue["alerts"]} == {
        "A": ("not_billed_by_either", 6109),
        "K": ("not_billed_by_either", 5754),
        "M": ("not_billed_by_either", 914 + 2565 + 2400),
    }
    undo = cli("settle", "K", "--reason", "late", "--yes").stdout.splitlines()[-1]
    cli(*undo.partition("lifecycle ")[2].split(), "--reason", "not yet")
    assert alerts(await stored(store, "K")) == ["not_billed_by_either"]
    await make(store, SettleAll())
    owed = {name: await told_to_crm(store, name) for name in "AGKM"}
    assert owed == {"A": 6109, "G": 5754, "K": 5754, "M": 5879}
    assert [m["fee"] for m in await outbox(store, "termination_fee_charged")] == [2400]
    cli("verify")


async def test_an_acknowledged_gap_is_the_old_systems_and_can_still_be_billed(store):
    await make(store, DeclareLive())
    await publish(store, *PRICES, *HISTORY, *({**each, "contract": "B"} for each in HISTORY))
    await make(store, ActOnQueue("acknowledge", QueueFilter(cause="not_billed_by_either")))
    assert await make(store, Settle("C-1")) == []
    await make(store, Settle("C-1", acknowledged=True))
    assert await told_to_crm(store) == 5754

    await publish(
        store, retraction(HISTORY[1], contract="B"), read("2025-06-11", 1030, contract="B")
    )
    assert holds(await stored(store, "B")) == [(["billed_before"], 5754, 5754)]


async def test_an_empty_billed_through_is_named_by_compare_and_by_go_live(store, cli):
    events = [signup("2026-08-11", contract="A", **CUT_OVER), signup("2026-08-11", contract="B")]
    old_bills = "契約番号,検針月,請求額\n"
    for name in "AB":
        for number, month in enumerate(("2026-09", "2026-10", "2026-11"), 1):
            events.append(read(f"{month}-10", 1000 + 30 * number, contract=name))
            old_bills += f"{name},{month},5754\n"
    await publish(store, *PRICES, *events, signup("2026-11-20", contract="NEW"))
    (cli.folder / "old.csv").write_text(old_bills, "utf-8")
    compared = cli("compare", "old.csv").stdout
    assert "3 of the file's bills were issued here too, for 17,262 yen" in compared
    assert re.findall(r"(?m)^(\w) +2026-\d\d +5,754", compared) == ["B"] * 3

    refused = cli("go-live", "--reason", "loaded", status=1).stdout
    assert re.findall(r"(?m)^(\w+) +2026-\d\d-\d\d +(\d) +([\d,]+)", refused) == [
        ("B", "3", "17,262")
    ]
    await publish(store, retraction(events[1], contract="B"), {**events[1], "id": "s", **CUT_OVER})
    assert await told_to_crm(store, "B") == 0
    assert (await plan_change(store, DeclareLive())).details.unmarked == []


def test_once_live_a_signup_that_loses_billed_through_holds_its_bills():
    driver = Driver(*PRICES, *HISTORY)
    driver.reference = driver.reference.plus([GoLive()])
    driver.send(retraction(HISTORY[0]), signup(id="again"))
    assert holds(driver.view) == [(["billed_before"], 5754, 5754)]


def test_a_conflicting_row_or_an_early_mend_was_never_the_old_systems():
    wrong_plan, stray = (
        signup(plan=AP, id="wrong", billed_through="2025-06-10"),
        read("2025-06-10", 1300, id="stray"),
    )
    driver = Driver(*PRICES, wrong_plan, retraction(wrong_plan), *HISTORY, stray, retraction(stray))
    driver.send(read("2025-07-10", 1060))
    assert (due(driver.view), alerts(driver.view)) == (5754, [])


def test_a_dial_that_rolled_over_at_the_seam():
    first = signup("2026-10-11", reading=9950, meter_digits=4, **CUT_OVER)
    driver = Driver(
        *PRICES, first, read("2026-11-10", 10, estimated=True), read("2026-12-10", 9990)
    )
    assert holds(driver.view) == [(["billed_before"], 4177, 10486)]


def test_upgrading_holds_no_bill_that_was_issued_and_keeps_its_alert():
    items = [item for item in shipped_reference().items if not isinstance(item, Edition)]
    driver = Driver(*PRICES, *ESTIMATED, REAL, reference=Reference([*items, Edition(2)]))
    before = driver.view
    assert (due(before), alerts(before)) == (4177, ["history_changed"])
    driver.messages.clear()
    driver.reference = driver.reference.plus([Edition(3)])
    driver.apply()
    assert (driver.view, driver.messages) == (before, [])
    driver.send({**REAL, "id": "sent again"})
    assert due(driver.view) == 4177


def test_upgrading_alerts_on_days_that_were_billed_twice_in_silence():
    items = [item for item in shipped_reference().items if not isinstance(item, Edition)]
    events = *HISTORY, retraction(HISTORY[1]), read("2025-06-11", 1030)
    driver = Driver(*PRICES, *events[::-1], reference=Reference([*items, Edition(2)]))
    assert (due(driver.view), alerts(driver.view)) == (5754, [])
    driver.reference = driver.reference.plus([Edition(3)])
    driver.apply()
    assert due(driver.view) == 5754
    assert [(alert["expected"], alert["found"]) for alert in driver.view["alerts"]] == [(5754, 0)]


def test_two_takeovers_of_one_day_give_back_once():
    days = {"period_start": "2025-05-11", "period_end": "2025-06-10", "amount": 5754}
    twice = [event("takeover", "2026-12-01", id=name, **days) for name in "ab"]
    view = Driver(*PRICES, *HISTORY, *twice).view
    assert (due(view), [problem["code"] for problem in view["problems"]]) == (0, ["conflict"])


def test_going_live_decides_nothing():
    """The exported period has no prices, and cooling-off prices it at nothing."""
    leaves = event("move_out", "2026-12-15", reason="cooling_off", reading=1070)
    driver = Driver(*ESTIMATED, leaves)
    live = driver.reference.plus([GoLive()])
    assert difference(driver.past.ledger, fold(driver.past.events, live), "") == []
