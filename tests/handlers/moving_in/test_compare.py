"""The old system is our own rules on an edited tariff file, or figures worked out by hand."""

import io
import json
import re

import pytest

from handlers.files import open_writer
from handlers.files.readers.bills import read_bills
from handlers.usecases.comparing.alternatives import alternatives
from handlers.usecases.comparing.run import compare_bills
from lifecycle.errors import LifecycleError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from tests.handlers.files.support import saved, workbook
from tests.handlers.moving_in.support import bills_under, tariff_text, with_setting
from tests.support.events import AP, as_json, event, prices, publish, read, signup

AREA, OSAKA, TOKYO_S = "tokyo-gas-area", "earth-gas-osaka", "earth-gas-s-tokyo"
PRICES = [
    prices(f"2025-{month:02}", lng=lng, lpg=lpg, confirmed=True)
    for month, lng, lpg in [
        (5, 88764, 93215),
        (6, 90134, 95004),
        (7, 91456, 96985),
        (8, 92915, 97444),
    ]
]


def contract(name, plan, start, *later, **fields):
    return [e | {"contract": name} for e in (signup(start, plan, **fields), *later)]


def leave(date, reading, reason="relocation"):
    return event("move_out", date, reading=reading, reason=reason)


def slip(date):
    return event("service_fee", date) | {"kind": "payment_slip"}


JUNE, JULY = read("2025-06-10", 1031), read("2025-07-10", 1075)
MOVING_IN = {"opening": "move_in"}
PORTFOLIO = [
    *PRICES,
    *contract("area-1", AREA, "2025-05-11", slip("2025-05-20"), slip("2025-05-21"), JUNE, JULY),
    *contract("area-2", AREA, "2025-05-15", JUNE, read("2025-07-05", 1050), **MOVING_IN),
    *contract("area-3", AREA, "2025-05-11", JUNE, JULY, leave("2025-07-22", 1090)),
    *contract("area-4", AREA, "2025-05-11", read("2025-06-10", 1390), read("2025-07-10", 1777)),
    prices("2025-11"),
    *contract("area-5", AREA, "2025-10-30", read("2025-11-29", 1031)),
    *contract("ap-1", AP, "2025-05-11", JUNE, read("2025-07-15", 1075)),
    *contract("ap-2", AP, "2025-05-11", JUNE, leave("2025-06-20", 1040, "terminated_by_retailer")),
    *contract("ap-3", AP, "2025-05-11", event("plan_change", "2025-06-01", plan="general"), JUNE),
    *contract("ap-4", AP, "2025-05-25", JUNE, previous_read_on="2025-05-03", **MOVING_IN),
    *contract(
        "osaka",
        OSAKA,
        "2025-05-11",
        event("supply_suspension", "2025-05-20", resumed_on="2025-05-25"),
        JUNE,
    ),
    *contract(
        "s",
        TOKYO_S,
        "2025-05-11",
        event("s_plan_condition_lost", "2025-06-01", electricity_never_supplied=True),
        JUNE,
        electricity_contract_id="E-1",
    ),
]
# For each assumed setting, a plan and another value, as TOML and JSON both spell it.
OTHER_TERMS = {
    "charge.cut_to_yen": (AP, "sum"),
    "periods.reading_day": (AREA, "starts_period"),
    "periods.month_without_read": (AREA, "next_read"),
    "adjustment.cut_difference_to": (AREA, 100),
    "adjustment.round_inputs_to": (AREA, 10),
    "adjustment.round_average_to": (AREA, 100),
    "adjustment.cap": (AREA, 91600),
    "proration.table_by": (AREA, "monthly_usage"),
    "proration.month_days": (AREA, 31),
    "proration.whole_regular_days": (AREA, [26, 35]),
    "proration.whole_partial_days": (AREA, [25, 35]),
    "proration.regular_tolerance_days": (AP, 4),
    "proration.plausible_cycle_days": (AP, [25, 35]),
    "suspension.month_days": (OSAKA, 31),
    "termination_fee.on_plan_change": (AP, True),
    "termination_fee.free_reasons": (AP, ["relocation", "terminated_by_retailer"]),
    "service_fees.once_a_bill": (AREA, False),
    "fallback.clawback": (TOKYO_S, True),
    "due.days": (AP, 50),
    "due.more_holidays": (AREA, ["12-29", "12-30"]),
    "tax.prices": (AREA, "before_tax"),
}


def as_csv(bills, columns=("contract", "bill_month", "total", "due_on")):
    out = io.BytesIO()
    with open_writer("csv", out, columns) as writer:
        for bill in bills:
            writer.write(bill)
    return out.getvalue()


async def compared(store, path):
    return await compare_bills(store, read_bills(path, name="f", warn=lambda _: None))


def suggested(found):
    return [
        (s["plan"], s["settings"], s["mends"], s["breaks"]) for s in as_json(found)["suggestions"]
    ]


def unmatched(found):
    return found.different.bills + found.only_ours.bills + found.only_theirs.bills


def test_every_setting_that_is_tried_has_a_case():
    tariffs = (t for versions in shipped_reference().tariffs.values() for t in versions)
    tried = {setting for tariff in tariffs for setting, _ in alternatives(tariff)}
    assert tried - {"revision"} == OTHER_TERMS.keys()


async def test_each_assumed_setting_is_found_from_the_totals_alone(store, tmp_path):
    await publish(store, *PORTFOLIO)
    same = await compared(store, saved(tmp_path, as_csv(bills_under(events=PORTFOLIO))))
    months = {(bill["contract"], bill["bill_month"]) for bill in bills_under(events=PORTFOLIO)}
    assert (same.agrees, same.matched.bills, same.suggestions) == (True, len(months), [])
    for setting, (plan, value) in OTHER_TERMS.items():
        theirs = bills_under(with_setting(tariff_text(plan), setting, value), events=PORTFOLIO)
        found = await compared(store, saved(tmp_path, as_csv(theirs)))
        assert unmatched(found), setting
        assert (plan, {setting: value}, unmatched(found), 0) in suggested(found), setting
        credited = (m for group in found.groups for m in group.mended_by)
        assert sum(m.mends for m in credited if m.settings.keys() == {setting}) == unmatched(found)


async def test_a_revision_that_is_not_split_by_days_is_found(store, tmp_path):
    raised = tariff_text("general").replace("2022-11-01", "2025-06-01").replace("128.15", "138.15")
    await store.reference.append(lambda: [TariffVersion.of(raised)], "test", 0)
    events = [*PRICES, *contract("C-1", "general", "2025-05-11", JUNE)]
    await publish(store, *events)
    whole = re.sub(r"\[revision\]\n(.+\n)+", "", raised)
    found = await compared(store, saved(tmp_path, as_csv(bills_under(whole, events=events))))
    assert suggested(found) == [("general", {"revision": None}, 1, 0)]


async def test_settings_that_mend_bills_only_together_are_named_together(store, tmp_path):
    await publish(store, *PORTFOLIO)
    settings = {"adjustment.cut_difference_to": 100, "proration.month_days": 31}
    text = tariff_text(AREA)
    for setting, value in settings.items():
        text = with_setting(text, setting, value)
    found = await compared(store, saved(tmp_path, as_csv(bills_under(text, events=PORTFOLIO))))
    assert suggested(found)[0] == (AREA, settings, unmatched(found), 0)


@pytest.fixture
async def thirty(store):
    """Nine contracts with a June bill of 1,023 + 157.73 × 30 = 5,754 yen."""
    histories = (
        contract(f"C-{n}", "general", "2025-05-11", read("2025-06-10", 1030)) for n in range(9)
    )
    await publish(store, prices("2025-06"), *(e for events in histories for e in events))
    return store


def causes(found):
    return {d.contract: (g.kind, g.cause, d.difference) for g in found.groups for d in g.examples}


async def test_given_figures_show_the_cause_and_nothing_is_stored(thirty, client, tmp_path):
    text = """請求一覧
お客様番号,請求年月,ご請求金額,使用量,日数,料金表,単位料金,消費税
C-0,2025年6月,"5,754円",30,31,料金表B,157.73,523
C-1,2025年6月,5912,31,,,,
C-2,2025年6月,5720,30,29,,,
C-3,2025年6月,5900,30,,A,,
C-4,2025年6月,5454,30,,,147.73,
C-5,2025年6月,5755,30,,,,
C-6,2025年6月,5754,30,,,,524
C-7,2025年6月,5754,30,,,,
C-7,2025年6月,5754,-,,,,
C-9,2025年6月,1000,0,,,,
C-10,6月,1000,0,,,,
合計,,47007,,,,,
"""
    before = {key: client.dump(key) for key in client.scan_iter("*journal*")}
    found = await compared(thirty, saved(tmp_path, text.encode("cp932")))
    assert causes(found) == {
        "C-1": ("different", "usage", 158),
        "C-2": ("different", "days", -34),
        "C-3": ("different", "table", 146),
        "C-4": ("different", "adjustment", -300),
        "C-5": ("different", "rounding", 1),
        "C-6": ("different", "tax", 0),
        "C-7": ("different", "bill_count", 5754),
        "C-8": ("only_ours", "no_bill", -5754),
        "C-9": ("only_theirs", "no_bill", 1000),
    }
    assert (found.matched.bills, found.matched.ours, found.rejected) == (1, 5754, 1)
    assert (found.different.ours, found.different.difference) == (7 * 5754, 5725)
    assert {key: client.dump(key) for key in client.scan_iter("*journal*")} == before


async def test_a_total_alone_suggests_the_cause(thirty, tmp_path):
    tables = {t.name: t for t in shipped_reference().tariffs["general"][0].rates.tables}
    adjustment = 157_73 - tables["B"].unit_sen
    totals = {
        "usage": (1023_00 + 157_73 * 33) // 100,
        "table": (tables["C"].basic_sen + (tables["C"].unit_sen + adjustment) * 30) // 100,
        "adjustment": (1023_00 + tables["B"].unit_sen * 30) // 100,
        "rounding": 5753,
        "unknown": 5800,
    }
    rows = [[f"C-{n}", "2025-06", total] for n, total in enumerate(totals.values())]
    book = workbook(tmp_path, {"a": [["contract", "bill_month", "total"], *rows]})
    found = causes(await compared(thirty, book))
    assert [found[f"C-{n}"][1] for n in range(5)] == list(totals)


async def test_our_own_bills_match_in_full_though_one_is_held(store, tmp_path):
    events = [*PORTFOLIO, *contract("held", "general", "2025-05-11", read("2025-06-10", 9999))]
    await publish(store, *events)
    bills = bills_under(events=events)
    assert [bill["contract"] for bill in bills if bill["status"] == "held"] == ["held"]
    for content in (json.dumps(bills), as_csv(bills, list(bills[0]))):
        assert (await compared(store, saved(tmp_path, content))).agrees


async def test_historical_held_shifted_and_cancelled_bills(store, tmp_path):
    reads = read("2025-06-10", 1030), read("2025-07-10", 1060)
    await publish(
        store,
        prices("2025-06"),
        *contract("old", "general", "2025-05-11", *reads, billed_through="2025-06-30"),
        *contract("late", "general", "2025-05-11", reads[0]),
    )
    rows = [
        ("old", 6, 5754),
        ("old", 6, -5754),
        ("old", 6, 5754),
        ("old", 7, 5754),
        ("late", 7, 5754),
    ]
    lines = (
        json.dumps({"contract": c, "bill_month": f"2025-0{m}", "total": t}) for c, m, t in rows
    )
    found = await compared(store, saved(tmp_path, "\n".join(lines)))
    assert found.matched.bills == 1
    assert {(g.kind, g.cause, g.examples[0].contract) for g in found.groups} == {
        ("different", "held", "old"),
        ("only_ours", "bill_month", "late"),
        ("only_theirs", "bill_month", "late"),
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("契約番号,検針月,使用量\nC-1,2025/6,30", "bill needs a column for total"),
        ("契約番号,検針月,請求額\n", "holds no bills"),
        ("C-1,2025/6,5754", "like contract,bill_month,total"),
    ],
)
def test_a_file_without_bills_is_refused(tmp_path, text, cause):
    with pytest.raises(LifecycleError, match=cause):
        list(read_bills(saved(tmp_path, text), warn=lambda _: None))
