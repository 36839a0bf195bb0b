"""Expected yen are worked by hand. At the tests' fuel prices General's adjustment is 29.58, so
table A is 704 + 173.68u, B is 1,023 + 157.73u and C is 1,199 + 155.53u."""

import json
import re
from datetime import date

import pytest

from handlers.usecases.changes.changing import AwaitingApprovalError, plan_change
from handlers.usecases.changes.policy import SetPolicy
from handlers.usecases.reference.prices import SetPriceLimits
from handlers.usecases.reference.tariffs import PublishTariff
from handlers.usecases.reference.withdrawing import WithdrawTariff
from lifecycle import parse_event
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.rules.prices import PriceLimits
from lifecycle.rules.tariff_doubts import sample_bills, tariff_doubts, version_before
from lifecycle.tariffs.loading import parse_tariff
from projections.history.explaining import explain_bill
from projections.history.known_history import load_past
from projections.reference.forecast import forecast_revenue
from projections.reference.plans import tariff_file
from tests.support.changes import make
from tests.support.events import AP, event, outbox, prices, publish, read, signup, stored

FUEL = parse_event(json.dumps(prices("2026-11")))
ENDING = '\n[ending]\nassumed = "x"\nclosed_from = {}\nended_from = 2027-09-01\n'
WINTER = """
[[rates.seasons]]
name = "冬期"
months = [12, 1, 2]
tables = [{{ name = "W", basic = "1023.00", unit = "{}" }}]
"""
OPTION = '\n[[discounts]]\nname = "eco"\nassumed = "x"\noption = "eco"\npercent = "{}"\n'
NOVEMBER = [
    *(prices("2026-11"), prices("2026-12")),
    *(signup("2026-10-11"), read("2026-11-10", 1030)),
]


def version(day, old="", new="", plan="general", more=""):
    text = tariff_file(shipped_reference(), plan).text
    assert old in text
    dated = re.sub(r"(?m)^in_force_from = .*", f"in_force_from = {day}", text)
    return dated.replace(old, new) + more


def doubts(text, *published):
    reference, tariff = (
        shipped_reference().plus(map(TariffVersion.of, published)),
        parse_tariff(text),
    )
    bills = sample_bills(version_before(reference, tariff), tariff, FUEL, PriceLimits())
    found = tariff_doubts(reference, tariff, bills, PriceLimits())
    return [(doubt.code, doubt.usage, doubt.before, doubt.after) for doubt, _ in found]


async def totals(store, contract="C-1"):
    return [bill.get("total") for bill in (await stored(store, contract))["bills"]]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"128.15"', '"1281.50"', [(21, 4335, 28555)]),
        ('"128.15"', '"12.81"', [(21, 4335, 1913)]),
        ('"128.15"', '"138.15"', []),
        ('"128.15"', '"162.00"', []),  # at 80 m³, 2,708 yen is 19.9% of 13,641
        ('"128.15"', '"163.00"', [(80, 13641, 16429)]),
        ('"704.00"', '"1204.00"', []),  # 71%, but not over 500 yen
        ('"704.00"', '"1205.00"', [(0, 704, 1205)]),
    ],
)
def test_a_version_is_doubtful_if_a_tables_end_moves_by_both_limits(old, new, expected):
    assert doubts(version("2027-02-01", old, new)) == [("large_step", *each) for each in expected]


@pytest.mark.parametrize("plan", sorted(shipped_reference().tariffs))
def test_a_slipped_digit_is_caught_in_every_table_of_every_plan(plan):
    assert doubts(version("2027-02-01", plan=plan)) == []
    for table in shipped_reference().tariffs[plan][0].rates.tables:
        slipped = version("2027-02-01", f'"{table.unit}"', f'"{table.unit * 10}"', plan)
        assert doubts(slipped), table


def test_every_season_and_option_is_compared():
    winter = version("2026-04-01", more=WINTER.format("128.15"))
    slipped = version("2027-06-01", more=WINTER.format("1281.50"))
    assert doubts(slipped, winter) == [("large_step", 30, 5754, 40355)]
    three = version("2026-04-01", more=OPTION.format(3))
    assert doubts(version("2027-06-01", more=OPTION.format(4)), three) == []
    # 20 m³ is 4,177, less 125 or 1,253.
    thirty = version("2027-06-01", more=OPTION.format(30))
    assert doubts(thirty, three)[0] == ("large_step", 20, 4052, 2924)


def test_mending_a_slip_on_its_own_day_is_not_doubtful():
    slipped = version("2027-02-01", '"128.15"', '"1281.50"')
    assert doubts(version("2027-02-01", '"128.15"', '"130.15"'), slipped) == []


@pytest.mark.parametrize(
    ("day", "ending", "dropped"),
    [
        ("2027-03-01", "", True),
        ("2026-05-01", "", True),
        ("2027-03-01", ENDING.format("2027-03-01"), False),
        ("2027-03-01", ENDING.format("2027-06-01"), True),
        ("2027-03-01", '\n[ending]\nassumed = "x"\nclosed_from = 2027-03-01\n', True),
        ("2026-01-01", "", False),
    ],
)
def test_a_version_that_reopens_a_plan_is_doubtful(day, ending, dropped):
    closing = version("2026-05-01", more=ENDING.format("2026-06-01"))
    found = [code for code, *_ in doubts(version(day, more=ending), closing)]
    assert found == (["ending_dropped"] if dropped else [])


async def test_a_slipped_digit_needs_checked_whatever_yes_says(store, cli):
    await publish(store, *NOVEMBER)
    (cli.folder / "t.toml").write_text(version("2026-11-11", '"128.15"', '"1281.50"'), "utf-8")
    checked = cli.json("tariffs", "check", "t.toml")
    assert [doubt["code"] for doubt in checked["doubts"]] == ["large_step"]
    assert [checked["forecast"][name] for name in ("bills", "before", "after")] == [1, 5754, 40355]

    refused = cli("tariffs", "publish", "t.toml", "--yes", status=1)
    assert re.search(r"30 +B +5,754 +40,355", refused.stdout)
    assert "--checked" in refused.stderr
    await publish(store, read("2026-12-10", 1060))
    assert await totals(store) == [5754, 5754]

    cli("tariffs", "publish", "t.toml", "--yes", "--checked")
    assert await totals(store) == [5754, 40355]
    cli("tariffs", "withdraw", "general", "2026-11-11", status=1)
    cli("tariffs", "withdraw", "general", "2026-11-11", "--yes")
    assert await totals(store) == [5754, 5754]
    assert "1281.50" in cli("tariffs", "show", "general", "2026-11-11").stdout
    cli("verify")


async def test_a_version_in_the_wrong_year_is_named_and_can_be_withdrawn(store):
    for day in ("2026-11-11", "2025-11-11"):
        await make(store, PublishTariff(version(day, '"128.15"', '"138.15"')))
    cut = PublishTariff(version("2026-10-11", '"128.15"', '"118.15"'))
    plan = await plan_change(store, cut)
    assert plan.details.later_version == date(2026, 11, 11)
    assert any("withdraw general 2026-11-11" in str(note) for note in plan.notes)
    await make(store, cut)
    await publish(store, *NOVEMBER, read("2026-12-10", 1060))
    assert await totals(store) == [5454, 6054]

    stray = WithdrawTariff("general", date(2026, 11, 11))
    assert (await plan_change(store, stray)).effect.difference == -600
    for _ in range(2):
        await make(store, stray)
    assert await totals(store) == [5454, 5454]
    assert [m["difference"] for m in await outbox(store, "bill_corrected")] == [-600]
    past = await load_past(store, "C-1")
    assert "was withdrawn" in explain_bill(past, "2026-12").lines[-1].formula
    assert explain_bill(past, "2026-12", revision=1).lines

    await make(
        store, PublishTariff(tariff_file(past.reference, "general", stray.in_force_from).text)
    )
    assert await totals(store) == [5454, 6054]
    with pytest.raises(NotFoundError, match="2025-11-11"):
        await make(store, WithdrawTariff("general", date(2025, 11, 1)))


async def test_a_forgotten_ending_leaves_the_plan_closed(store):
    await make(store, PublishTariff(version("2026-05-01", more=ENDING.format("2026-06-01"))))
    with pytest.raises(RefusedError, match="--checked"):
        await make(store, PublishTariff(version("2027-03-01", '"128.15"', '"130.15"')))
    await publish(store, signup("2027-03-11", reading=None))
    assert [problem["code"] for problem in (await stored(store))["problems"]] == ["plan_closed"]


async def test_a_forecast_bills_those_whose_option_is_dropped_in_full(store):
    await make(store, PublishTariff(version("2026-01-01", more=OPTION.format(3))))
    await publish(store, prices("2026-11"), signup("2026-10-11", option="eco"), NOVEMBER[-1])
    forecast = await forecast_revenue(store, parse_tariff(version("2027-04-01")))
    assert (forecast.before, forecast.after) == (5754 - 172, 5754)


async def test_a_plan_that_another_falls_back_to_is_kept_before_anything_is_tried(store):
    on_s = signup(plan="earth-gas-s-osaka", electricity_contract_id="E-1")
    await publish(store, on_s, event("s_plan_condition_lost", "2025-05-20"))
    day = tariff_file(shipped_reference(), "earth-gas-osaka").in_force_from
    plan = await plan_change(store, WithdrawTariff("earth-gas-osaka", day))
    assert ("only version" in str(plan.refusal), plan.effect.contracts) == (True, 0)


async def test_a_plans_only_version_goes_only_if_nothing_uses_it(store):
    day = date(2026, 1, 1)
    for name in ("unused", "billed", "awaited"):
        await make(store, PublishTariff(version(day, 'id = "general"', f'id = "{name}"')))
    await publish(store, *NOVEMBER, event("plan_change", "2026-11-20", plan="awaited"))
    await publish(
        store, signup("2026-10-11", "billed", contract="B"), read("2026-11-10", 1030, contract="B")
    )
    await make(store, WithdrawTariff("unused", day))
    assert "unused" not in (await store.reference.current()).tariffs
    plain = "earth-gas-osaka"  # an S plan falls back to it
    first_days = {
        "billed": day,
        "awaited": day,
        plain: tariff_file(shipped_reference(), plain).in_force_from,
    }
    for name, first_day in first_days.items():
        with pytest.raises(RefusedError, match="only version"):
            await make(store, WithdrawTariff(name, first_day))

    await make(store, PublishTariff(version("2026-12-01", 'id = "general"', 'id = "billed"')))
    await make(store, WithdrawTariff("billed", day))
    assert [bill["held_because"] for bill in (await stored(store, "B"))["bills"]] == ["no_tariff"]


async def test_the_limits_are_settings_and_a_second_person_guards_both_changes(store):
    rise = PublishTariff(version("2027-04-01", '"128.15"', '"138.15"'))
    await make(store, SetPriceLimits(tariff_percent=3))
    assert (await plan_change(store, rise)).refusal
    await make(store, PublishTariff(rise.text, checked=True))
    await make(store, SetPolicy(on=True))
    for change in (
        WithdrawTariff("general", date(2027, 4, 1)),
        PublishTariff(version("2027-05-01"), True),
    ):
        with pytest.raises(AwaitingApprovalError):
            await make(store, change)


def monthly(contract, usage, months, plan="general"):
    """A contract from 11 January 2025, read on the 10th of each month after."""
    days = [f"{2025 + month // 12}-{month % 12 + 1:02}-10" for month in range(1, months + 1)]
    reads = [read(day, 1000 + usage * n, contract=contract) for n, day in enumerate(days, 1)]
    return [signup("2025-01-11", plan, contract=contract), *reads]


PRICES = [prices(f"{year}-{month:02}") for year in (2025, 2026) for month in range(1, 13)]
DEARER = parse_tariff(version("2027-04-01", '"128.15"', '"138.15"'))


async def test_the_forecast_prices_the_last_twelve_months_again_and_stores_nothing(store):
    await publish(store, *PRICES, *monthly("B30", 30, 14), *monthly("B60", 60, 14))
    await publish(store, *monthly("A10", 10, 14), *monthly("OTHER", 30, 14, AP))
    told = await outbox(store)
    found = await forecast_revenue(store, DEARER)
    assert (found.first_month, found.last_month, found.sample) == ("2025-04", "2026-03", None)
    before = 12 * (5754 + 10486 + 2440)
    assert (found.bills, found.before, found.after) == (36, before, before + 12 * 900)
    assert [(c.contract, c.difference) for c in found.hardest_hit] == [("B60", 7200), ("B30", 3600)]
    assert {band.from_percent: band.contracts for band in found.spread if band.contracts} == {
        0: 1,
        5: 2,
    }
    assert await outbox(store) == told

    discounted = parse_tariff(version("2027-04-01", more=WINTER.format("118.15")))
    # Three winter months at 1,023 + 147.73u: 5,454, 9,886 and 2,500.
    assert (await forecast_revenue(store, discounted)).difference == 3 * (-300 - 600 + 60)


async def test_a_large_plan_is_sampled_the_same_way_each_time(store):
    homes = [each for number in range(12) for each in monthly(f"H{number}", 30, 2)]
    await publish(store, *PRICES, *homes, *monthly("SHOP", 75, 2))
    found = await forecast_revenue(store, DEARER, sample_size=4)
    assert found == await forecast_revenue(store, DEARER, sample_size=4)
    assert (found.sample.size, found.sample.of) == (4, 13)
    assert (found.bills, found.before) == (26, 24 * 5754 + 2 * 12852)
    assert abs(found.difference - (24 * 300 + 2 * 750)) < 400
    assert (found.hardest_hit[0].contract, found.hardest_hit[0].difference) == ("SHOP", 1500)
