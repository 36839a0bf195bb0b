"""Versions that start inside a period, plans that end, and the notices that they call for."""

from datetime import date
from decimal import Decimal

import pytest

from lifecycle import parse_event
from lifecycle.errors import InvalidTariffError
from lifecycle.journal.decisions import Term
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.tariffs.loading import parse_tariff
from projections.reference import notices
from tests.lifecycle.rules.support import Driver, mistake
from tests.support.events import AP, as_bytes, event, prices, read, signup, simulated

BY_DAYS = 'split = "by_days"'
TODAY = date(2026, 1, 15)


def version(plan, since, *changes, more=""):
    shipped = next(v for v in shipped_reference().sources.values() if v.plan == plan)
    text = shipped.text.replace(
        f"in_force_from = {shipped.in_force_from}", f"in_force_from = {since}"
    )
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return TariffVersion.of(text + more)


def ending(since, **days):
    lines = "".join(f"{key} = {day}\n" for key, day in days.items())
    return version(AP, since, more=f'\n[ending]\nclause = "7(2)"\n{lines}')


def view_under(versions, *events):
    return Driver(*events, reference=shipped_reference().plus(versions)).view


def october(versions, plan="general", usage=30, read_on="2025-10-01"):
    events = prices("2025-10"), signup("2025-09-02", plan), read(read_on, 1000 + usage)
    return view_under(versions, *events)["bills"][0]


def dearer(since="2025-10-01", *changes):
    return version("general", since, ('"128.15"', '"148.15"'), *changes)


def test_a_rise_on_the_last_day_prices_one_days_gas():
    bill = view_under([dearer()], *mistake("mid-period-revision"))["bills"][0]
    assert (bill["total"], bill["volumetric_charge"]) == (5774, "4751.90")  # 29 × 157.73 + 177.73


def test_with_no_section_the_last_days_version_prices_it_all():
    before, _, after = dearer().text.partition("[revision]")
    assert october([TariffVersion.of(before + after[after.index("\n[") :])])["total"] == 6354


def test_two_versions_in_one_period():
    second = version("general", "2025-09-22", ('"128.15"', '"168.15"'), ('"1023.00"', '"1123.00"'))
    # 10 days each, and 10, 10 and 11 m³: 1,056.33 + 1,577.30 + 1,777.30 + 2,175.03
    assert october([dearer("2025-09-12"), second], usage=31)["total"] == 6585


def test_the_plans_own_rounding_and_discount_apply_once():
    ap = version(AP, "2025-09-17", ('"1431.32"', '"1531.99"'), ('"126.32"', '"136.32"'))
    # 1,481.65 cut to 1,481; 15 × 155.94 + 16 × 165.94 = 4,994.14 cut to 4,994
    assert october([ap], AP, 31, "2025-10-02")["total"] == 6475
    area = version("tokyo-gas-area", "2025-09-17", ('"130.46"', '"140.46"'))
    # 1,056 + 15 × 160.08 + 15 × 170.08 = 6,008.40, less 60
    assert october([area], "tokyo-gas-area")["total"] == 5948


@pytest.mark.parametrize(
    ("until", "figures"),
    [("2025-10-01", (5754, 10, 523)), ("2025-09-30", (6370, 12, 682))],
)
def test_continuing_supply_keeps_the_old_tax_until_a_day(until, figures):
    keep = BY_DAYS, f'split = "previous"\nuntil = {until}'
    bill = october([dearer("2025-09-15", keep, ("percent = 10", "percent = 12"))])
    # At 12%: 33,200 × 0.081 / 100 × 1.12 = 30.11, and 1,023 + 178.26 × 30
    assert (bill["total"], bill["tax_percent"], bill["tax_included"]) == figures


@pytest.mark.parametrize("split", ['split = "previous"', BY_DAYS + "\nuntil = 2025-10-31"])
def test_until_goes_with_previous(split):
    with pytest.raises(InvalidTariffError, match="until"):
        dearer("2025-10-01", (BY_DAYS, split))


def test_a_final_bill_after_a_missed_read_takes_the_month_after():
    views = simulated(mistake("ap-final-bill-month")).values()
    assert [view["bills"][1]["bill_month"] for view in views] == ["2025-08"] * 2


@pytest.mark.parametrize(
    ("leaving", "month"),
    [("2025-07-21", "2025-07"), ("2025-07-22", "2025-08"), ("2025-08-21", "2025-09")],
)
def test_each_missed_read_is_one_month(leaving, month):
    out = event("move_out", leaving, reason="relocation", reading=1075)
    view = view_under([], signup(plan=AP), read("2025-06-10", 1030), out)
    assert view["bills"][1]["bill_month"] == month


def test_a_closed_plan_takes_no_signup_or_change_and_goes_on_billing():
    closed = [ending("2025-06-01", closed_from="2025-06-01")]
    change = event("plan_change", "2025-06-01", plan=AP)
    for events in ([signup("2025-06-01", AP)], [signup(), change]):
        assert [p["code"] for p in view_under(closed, *events)["problems"]] == ["plan_closed"]
    events = prices("2025-06"), signup(plan=AP), read("2025-06-10", 1030)
    assert view_under(closed, *events)["bills"][0]["total"] == 1431 + 4678


@pytest.mark.parametrize(
    ("new", "short"),
    [
        (dearer("2026-02-14"), 0),
        (dearer("2026-02-13"), 1),
        (ending("2026-01-20", ended_from="2026-07-15"), 0),
        (ending("2026-01-20", ended_from="2026-07-14"), 1),
    ],
)
def test_short_notice(new, short):
    assert len(notices.short_notices(parse_tariff(new.text), shipped_reference(), TODAY)) == short


def test_notices_for_everyone_on_a_plan():
    june = parse_event(as_bytes([prices("2025-06", subsidy_per_m3=10)])[0])
    items = june, dearer("2026-04-01"), ending("2026-02-01", ended_from="2026-10-01")
    found = {(n.kind, n.plan): n for n in notices.plan_notices(shipped_reference().plus(items))}
    assert found["fuel_adjustment", "general"].unit_prices["B"] == Decimal("147.73")
    assert {key: str(n.start) for key, n in found.items() if n.start} == {
        ("tariff_revision", "general"): "2026-04-01",
        ("plan_ending", AP): "2026-10-01",
    }
    assert len({notices.notice_message(notice).id for notice in found.values()}) == len(found)


def test_a_renewal_is_announced_before_leaving_is_free_and_then_with_the_supply_point():
    term = Term(AP, date(2025, 5, 10), date(2026, 5, 9), date(2026, 3, 9), renewed=False)
    notice = notices.renewal_notice("C-1", term, None)
    assert notices.renewal_notice_day(term) == date(2026, 2, 7)
    assert (notice.start, notice.fee_free_from) == (date(2026, 5, 10), date(2026, 3, 9))
    driver = Driver(signup("2025-05-10", AP, supply_point="1" * 17), event("renewal", "2026-05-10"))
    assert [(m["type"], m["supply_point"]) for m in driver.messages] == [("term_renewed", "1" * 17)]
