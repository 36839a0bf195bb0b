"""Reads as a network operator sends them: by supply point, with the last reading and the usage."""

import json

import pytest

from handlers.files import read_events
from handlers.usecases.publishing.supply_points import matched
from lifecycle.reference import shipped_reference
from projections.follower.following import caught_up
from tests.handlers.files.support import HEADER, SAMPLES, read_path, saved
from tests.support.events import event, publish, read, signup
from tests.support.postgres import on_both_databases

POINT = "00100000000000001"
BY_POINT = "供給地点特定番号,検針日,今回指示数,前回指示数,使用量\n"
FIRST = signup(supply_point=POINT)
LEAVES = event("move_out", "2025-06-20", reading=1040, reason="relocation")
SECOND = signup("2025-06-20", contract="C-2", supply_point=POINT, reading=1040)


@pytest.fixture(params=["in the store", "in a later file"])
def given(request, store, tmp_path):
    """Match a table against events that are stored, or that come after it in the same publish."""

    async def match(text, *events, language="en"):
        is_stored = request.param == "in the store"
        if is_stored:
            await publish(store, *events)
        warnings, rows = [], []
        options = {"name": "f", "plans": {}, "warn": lambda _: None, "language": language}
        table = list(read_events(saved(tmp_path, text), **options))
        if not is_stored:
            table += read_events(saved(tmp_path, json.dumps(events)), **options | {"name": "g"})
        known = store if is_stored else None
        async for chunk in matched(
            table, shipped_reference(), known, warn=warnings.append, language=language
        ):
            rows += [row for row in chunk if row.place.startswith("f")]
        return rows, warnings

    return match


async def test_a_read_by_point_is_the_same_event_as_by_contract(given, tmp_path):
    (path,) = (SAMPLES / "office").glob("10-*")
    assert "names a supply point and no contract" in read_path(path).errors[0]
    (row,), warnings = await given(path.read_bytes(), FIRST)
    (by_contract,) = read_path(saved(tmp_path, HEADER + "C-1,2025/6/10,1031")).rows
    assert (row.event, warnings) == (by_contract.event, [])


@on_both_databases
async def test_each_read_goes_to_the_contract_of_its_day(given):
    days = ("5/10", "6/10", "6/20", "7/10")
    text = "供給地点特定番号,検針日,指示数\n" + "".join(f"{POINT},2025/{day},1\n" for day in days)
    (early, first, handover, second), _ = await given(text, FIRST, LEAVES, SECOND)
    assert (first.event.contract, second.event.contract) == ("C-1", "C-2")
    assert early.error.startswith(f"no contract held supply point {POINT} on 2025-05-10")
    assert handover.error.startswith('contracts "C-1" and "C-2" each held')
    assert json.loads(handover.raw) == [POINT, "2025/6/20", "1"]


@pytest.mark.parametrize("plan", ["general", "tokutoku-gas-ap"])
async def test_a_move_out_sent_again_never_ends_the_next_tenant(given, plan):
    text = f"供給地点特定番号,解約日,解約理由,指示数\n{POINT},2025/6/20,移転,1040"
    (row,), _ = await given(text, FIRST | {"plan": plan}, LEAVES, SECOND)
    assert "each held" in row.error


async def test_a_retracted_signup_holds_no_point(given):
    wrong = signup(contract="C-9", supply_point=POINT)
    taken_back = event("retraction", "2025-05-12", contract="C-9", retracts=wrong["id"])
    (row,), _ = await given(BY_POINT + f"{POINT},2025/6/10,1031,,", FIRST, wrong, taken_back)
    assert row.event.contract == "C-1"


async def test_a_previous_reading_or_usage_that_is_not_ours_warns(given):
    (row,), warnings = await given(BY_POINT + f"{POINT},2025/6/10,1031,1001,30", FIRST)
    assert row.event.reading == 1031
    assert warnings == [
        'f, line 2: the previous reading (前回指示数) of "C-1" is 1,001 here, but ours is 1,000',
        'f, line 2: the usage (使用量) of "C-1" is 30 m³ here, but ours comes to 31 m³',
    ]


@on_both_databases
async def test_several_months_a_resend_and_an_exchange_are_each_checked_in_turn(given):
    exchange = event("meter_exchange", "2025-07-20", old_reading=1070, new_reading=0)
    text = """契約番号,検針日,指示数,前回指示数,使用量
C-1,2025/9/10,50,20,31
C-1,2025/8/10,20,1060,30
C-1,2025/7/10,1060,1031,29
C-1,2025/6/10,1031,1000,31
"""
    _, warnings = await given(text, FIRST, read("2025-06-10", 1031), exchange, language="ja")
    assert warnings == [
        "f 2行目：契約「C-1」の使用量は31m³とありますが、記録から計算すると30m³です"
    ]


async def test_usage_that_leaves_out_the_removed_meter_warns(given):
    exchange = event("meter_exchange", "2025-06-20", old_reading=1040, new_reading=0)
    text = BY_POINT + f"{POINT},2025/7/10,20,0,20"
    _, (warning,) = await given(text, FIRST, read("2025-06-10", 1031), exchange)
    assert warning.endswith("is 20 m³ here, but ours comes to 29 m³")


async def test_a_customer_number_beside_a_supply_point_is_the_contract_only_if_it_is_one(given):
    lines = "".join(f"{name},{POINT},2025/6/10,1031\n" for name in ("1234-567", "C-1", "C-9"))
    text = "お客さま番号,ガス供給地点特定番号,検針日,今回指示数\n" + lines
    (unknown, known, other), _ = await given(text, FIRST, signup(contract="C-9"))
    assert (unknown.event.contract, unknown.event) == ("C-1", known.event)
    assert 'was held by "C-1" on 2025-06-10, but the row names contract "C-9"' in other.error


@on_both_databases
async def test_a_full_width_contract_is_not_taken_for_another_in_silence(store, tmp_path):
    await publish(store, *(signup(contract=name) for name in ("Ａ１", "A1", "A2")))
    await caught_up(store)
    rows = read_path(saved(tmp_path, HEADER + "Ａ１,2025/6/10,5\nA2,2025/6/10,5")).rows
    warnings = []
    async for _ in matched(rows, shipped_reference(), store, warn=warnings.append):
        pass
    (warning,) = warnings
    assert 'line 2: this is read as contract "A1", and not as the full-width "Ａ１"' in warning


@on_both_databases
async def test_a_contract_that_lost_its_zeros_is_warned_of(store, tmp_path):
    await publish(store, *(signup(contract=name) for name in ("00104", "00105", "105")))
    rows = read_path(saved(tmp_path, HEADER + "104,2025/6/10,5\n105,2025/6/10,5")).rows
    warnings = []
    async for _ in matched(rows, shipped_reference(), store, warn=warnings.append):
        pass
    (warning,) = warnings
    assert warning.startswith('f, line 2: there is no contract "104", but there is "00104"')
