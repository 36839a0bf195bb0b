"""What a clerk reads out."""

import re
from typing import get_args

import pytest
from hypothesis import given, settings
from msgspec.structs import replace

from lifecycle import parse_event
from lifecycle.alerts import HeldReason
from lifecycle.explain.lines import Words
from lifecycle.interface.events import EVENT_TYPES, MoveOutReason
from lifecycle.journal.decisions import CodeWait, Parked
from lifecycle.reference_items import TariffVersion
from lifecycle.rules.fold import fold
from projections.history.explaining import explain, explain_bill, explain_contract
from projections.history.known_history import load_past
from projections.history.replay import replay
from projections.history.workings import Workings
from projections.statements.issuers import Retailer
from projections.statements.statement import statement
from tests.lifecycle.explain.support import all_lines, lines_of, past_of, past_of_case
from tests.lifecycle.rules.support import Driver
from tests.support.events import AP, as_bytes, event, prices, publish, read, signup
from tests.support.histories import histories

JUNE = [prices("2025-06"), signup(), read("2025-06-10", 1030)]


def printed(past, bill):
    workings = Workings(past, Words("ja"))
    return statement(workings, workings.find(bill), Retailer(None, None, None))


def revised(*edits, events):
    """General, with a version from 2025-10-01 that has these edits."""
    driver = Driver()
    text = next(s.text for s in driver.reference.sources.values() if s.plan == "general")
    for old, new in (("2022-11-01", "2025-10-01"), *edits):
        text = text.replace(old, new)
    driver.reference = driver.reference.plus([TariffVersion.of(text)])
    driver.send(*events)
    return driver.past


def test_the_difference_is_given_before_it_is_cut():
    lines = lines_of(past_of(*JUNE), "2025-06")
    change = lines["price_change"]
    assert change.formula == "平均原料価格 90,500円 − 基準 57,250円 = 33,250円"
    assert (change.value, change.rounding) == ("33,200円/t", "100円未満を切り捨て")
    assert lines["adjustment"].formula.startswith("原料価格変動額 33,200円 × 0.081円 ÷ 100円")


@pytest.mark.parametrize("plan", [AP, "earth-gas-tokyo"])
def test_a_negative_adjustment_is_rounded_up_and_taken_off(plan):
    cheap = prices("2025-06", lng=50000, lpg=50000)  # 50,130: 7,120 × 0.000891 = 6.34392
    lines = lines_of(past_of(cheap, signup(plan=plan), read("2025-06-10", 1030)), "2025-06")
    adjustment = lines["adjustment"]
    assert adjustment.formula.startswith("(基準 57,250円 − 平均原料価格 50,130円)")
    assert adjustment.formula.endswith("= 6.34392円を差し引きます。")
    assert adjustment.rounding == "1銭未満を切り上げ"
    assert lines["unit_price"].formula.endswith("− 原料費調整単価 6.35円")


def test_a_reading_cycle_has_as_many_dates_as_days():
    cycle = lines_of(past_of_case("ap-move-in"), "2025-06")["proration"].formula
    assert cycle.startswith("検針期間（2025年5月10日～2025年6月9日）31日")


def test_a_period_says_what_opened_and_closed_it():
    change = event("plan_change", "2025-06-20", plan=AP, reading=1040)
    leaves = event("move_out", "2025-06-28", reason="relocation", reading=1045)
    lines = all_lines(past_of(*JUNE, prices("2025-07"), change, leaves))
    assert [line.formula.replace("2025年", "") for line in lines if line.key == "period"] == [
        "他社からの切替による供給開始日（5月11日）から、今回の検針日（6月10日）までです。",
        "前回の検針日（6月10日）の翌日から、プランの変更日（6月20日）の前日までです。",
        "プランの変更日（6月20日）から、契約の終了日（6月28日）の前日までです。",
    ]
    assert {line.label for line in lines if line.key == "bill_month"} == {"適用月"}


def test_a_fee_has_the_name_that_its_document_gives_it():
    lines = all_lines(past_of_case("area-slip-fees"))
    assert {line.label for line in lines if line.key == "service_fee"} == {"帳票発行手数料"}


def test_a_correction_gives_the_old_amount_and_the_reason():
    wrong = event("retraction", "2025-06-12", retracts="meter_read-2025-06-10", note="読み違い")
    line = lines_of(past_of(*JUNE, wrong, read("2025-06-10", 1031, id="r")), "2025-06")[
        "correction"
    ]
    assert (line.value, line.events) == ("+158円", ["retraction-2025-06-12", "r"])
    assert line.formula == (
        "第1版の請求額5,754円を、5,912円に訂正しました。"
        "2025年6月10日の検針（指示数 1,030）の届出が取り消されました。理由は「読み違い」です。"
        "2025年6月10日の検針（指示数 1,031）の届出がありました。"
        "変更点：今回指示数 1,030 → 1,031、使用量 30m³ → 31m³。"
    )


async def test_only_what_came_after_the_old_revision_is_a_reason(store):
    fee = event("service_fee", "2025-06-01") | {"kind": "payment_slip"}
    await publish(store, JUNE[0], signup(plan="tokyo-gas-area"), JUNE[2], fee)
    wrong = event("retraction", "2025-06-12", retracts="meter_read-2025-06-10")
    await publish(store, read("2025-06-10", 1031, id="r"), wrong)
    line = lines_of(await load_past(store, "C-1"), "2025-06")["correction"]
    assert line.events == ["r", "retraction-2025-06-12"]


def test_a_bill_withdrawn_and_held_at_once_explains_both():
    driver = Driver(*JUNE, prices("2025-07"), read("2025-07-10", 1060))
    driver.send(event("retraction", "2025-07-11", retracts="meter_read-2025-06-10"))
    workings = Workings(driver.past, Words("en"))
    _, withdrawn, held = workings.histories["C-1-20250511"]

    assert explain(workings, withdrawn).lines[-1].value == "-5,754 yen"
    assert "held" in [line.key for line in explain(workings, held).lines]


async def test_a_repriced_bill_names_the_prices_and_who_sent_them(store):
    await publish(store, *JUNE)
    await publish(store, prices("2025-06", id="mended", lng=91000))
    line = lines_of(await load_past(store, "C-1"), "2025-06", "en")["correction"]
    assert "of mended: LNG 91,000 yen/t, LPG 95,000 yen/t. Sent by test on" in line.formula


def test_a_held_bill_gives_every_reason_the_usual_usage_and_the_amount():
    past = past_of(*JUNE, prices("2025-08"), read("2025-08-10", 7030))
    lines = explain_bill(past, "2025-08").lines
    shown = {line.key: line.value for line in lines}

    assert [line.value for line in lines if line.key == "held"] == ["long period", "high usage"]
    assert shown["total_if_issued"] == "842,372 yen"  # 12,144 × 61 / 30 + 136.28 × 6,000
    assert ("usual_usage" in shown, "total" in shown) == (True, False)


async def test_prices_that_wait_are_not_said_to_be_missing(store):
    await publish(store, prices("2025-06", lng=9000), *JUNE[1:])
    held = lines_of(await load_past(store, "C-1"), "2025-06")["held"]
    assert held.formula.endswith("承認を待っています。")


def test_an_estimate_says_so_and_then_how_it_was_settled():
    events = [
        *map(prices, ("2025-06", "2025-07")),
        signup(),
        read("2025-06-10", 1060, estimated=True),
    ]
    assert "推定" in printed(past_of(*events), "2025-06").notes[0]

    past = past_of(*events, read("2025-07-10", 1041))
    june, july = lines_of(past, "2025-06"), lines_of(past, "2025-07")
    assert "1,000 → 1,020（推定） です" in june["usage"].formula
    assert "1,020（推定） → 1,041 です" in july["usage"].formula
    assert "使用量41m³を、2回の算定期間に" in july["estimated"].formula
    assert "推定を下回りました" in june["correction"].formula
    assert june["correction"].events == ["meter_read-2025-07-10"]


def test_a_revision_inside_a_period_shows_each_part():
    month = [prices("2025-10"), signup("2025-09-02"), read("2025-10-01", 1030)]
    past = revised(('"128.15"', '"148.15"'), events=month)
    lines = explain_bill(past, "2025-10").lines
    said = {line.key: line.formula for line in lines}

    assert [(line.label, line.value) for line in lines if line.key == "unit_price"] == [
        ("Unit price (2025-09-02 to 2025-09-30)", "157.73 yen/m³"),
        ("Unit price (2025-10-01 to 2025-10-01)", "177.73 yen/m³"),
    ]
    assert said["basic_charge"] == "(1,023 × 29 + 1,023 × 1) / 30"
    assert said["volumetric_charge"] == "157.73 × 29 m³ + 177.73 × 1 m³"
    assert said["total"] == "Gas charge 5,774 yen"
    assert [(part.days, part.usage) for part in printed(past, "2025-10").parts] == [
        (29, 29),
        (1, 1),
    ]


def test_a_period_left_to_the_old_tax_rate_says_why():
    keeps = ('split = "by_days"', 'split = "previous"\nuntil = 2025-10-31')
    month = [prices("2025-10"), signup("2025-09-11"), read("2025-10-10", 1030)]
    past = revised(keeps, ("percent = 10", "percent = 12"), events=month)
    found = explain_bill(past, "2025-10", language="ja")

    assert str(found.tariff_version) == "2022-11-01"
    assert printed(past, "2025-10").notes == [
        "変更の前から続き、2025年10月31日までに締めた算定期間のため、全期間を変更前の料金表で"
        "算定します。消費税率は10%から12%に変わり、この請求には10%を適用します。"
    ]


def test_a_missed_read_explains_the_later_month():
    leaves = event("move_out", "2025-07-25", reason="relocation", reading=1050)
    line = lines_of(past_of(prices("2025-08"), signup("2025-06-10", AP), leaves), "2025-08")
    assert "定例検針が1回行われなかった" in line["bill_month"].formula


def test_a_period_billed_elsewhere_says_so_and_has_no_statement():
    past = past_of(prices("2025-06"), signup(billed_through="2025-06-10"), read("2025-06-10", 1030))
    assert lines_of(past, "2025-06")["historical"].value == "移行前のシステムで請求済み"
    assert printed(past, "2025-06") is None


def test_every_code_has_words():
    codes = {
        "held": HeldReason,
        "reason": MoveOutReason,
        "change.code": CodeWait,
    }
    needed = {f"type.{name}" for name in EVENT_TYPES if name != "fuel_prices"}
    for prefix, literal in codes.items():
        names = (n for arg in get_args(literal) for n in get_args(arg) or [arg])
        needed |= {f"{prefix}.{name}" for name in names}
    assert [key for key in needed if not Words("ja").has(key)] == []


@settings(max_examples=40)
@given(histories())
def test_the_japanese_has_no_iso_date_zero_term_or_engine_word(events):
    past = past_of(*events)
    said = [change.text for step in replay(past, language="ja").steps for change in step.changes]
    for found in explain_contract(past, "ja"):
        said += [f"{x.label} {x.formula} {x.rounding or ''} {x.assumed or ''}" for x in found.lines]
        said += [
            line.value for line in found.lines if line.key in ("period", "bill_month", "due_on")
        ]
        said += [comparison.summary for comparison in found.comparisons]
    text = re.sub(r"prices-[\d-]+", "", "\n".join(said))
    assert not re.findall(r"\d{4}-\d\d|[+−] \S+ 0(?:\.00)?円|None|検針月|切り下げ|イベント", text)


def test_the_bills_of_a_parked_contract_are_still_explained(monkeypatch):
    def failing(events, reference):
        assert "meter_read-2025-07-10" not in [e.id for e in events], "a fault in the rules"
        return fold(events, reference)

    driver = Driver(*JUNE)
    fact = parse_event(as_bytes([read("2025-07-10", 1060)])[0])
    driver.entries.append(replace(driver.entries[-1], fact=fact, decisions=[Parked("fault")]))
    monkeypatch.setattr("lifecycle.explain.explainer.fold", failing)
    assert [line.value for line in all_lines(driver.past) if line.key == "total"] == ["5,754円"]
