import re

import pytest

from handlers.usecases.reference import tariffs, upgrading
from handlers.wiring import open_store
from lifecycle.errors import InvalidTariffError
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.store import store as store_module
from lifecycle.tariffs.loading import shipped_tariffs
from projections.audit.verifying import verify
from tests.support.changes import impact_of, publish_tariff
from tests.support.events import outbox, prices, publish, read, signup, stored
from tests.support.paths import DATA

TARIFFS = DATA / "tariffs"
GENERAL = next(text for text in shipped_tariffs() if 'id = "general"' in text)
TWO_MONTHS = [
    *(prices("2025-06"), prices("2025-07")),
    *(signup(), read("2025-06-10", 1030), read("2025-07-10", 1060)),
]


def dearer_general(since):
    """Table B's basic charge, 100 yen up."""
    return GENERAL.replace("2022-11-01", since).replace('"1023.00"', '"1123.00"')


@pytest.mark.parametrize(
    ("plan", "month", "lng", "lpg", "subsidy", "usage", "published_bill"),
    [
        ("tokyo-gas-general", "2023-03", 141670, 93300, 30, 30, 6264),
        ("osaka-gas-general", "2025-05", 96530, 97080, 0, 30, 6579),
        ("osaka-gas-general", "2021-06", 46060, 61220, 0, 31, 5378),
    ],
)
def test_a_new_tariff_file_gives_its_retailers_published_bill(
    cli, plan, month, lng, lpg, subsidy, usage, published_bill
):
    events = [
        prices(month, lng=lng, lpg=lpg, subsidy_per_m3=subsidy),
        signup(f"{month}-01", plan),
        read(f"{month}-30", 1000 + usage),
    ]
    cli("tariffs", "publish", TARIFFS / f"{plan}.toml")
    cli("publish", cli.file("events.jsonl", events), "--wait")
    assert cli.json("show", "C-1")["bills"][0]["total"] == published_bill


async def test_a_backdated_version_shows_its_effect_and_needs_confirming(cli, store):
    await publish(store, *TWO_MONTHS)
    (cli.folder / "new.toml").write_text(dearer_general("2025-07-01"), "utf-8")

    refused = cli("tariffs", "publish", "new.toml", status=1)
    assert "change 1 bills of 1 contracts, by +34 yen" in refused.stdout
    assert await outbox(store, "bill_corrected") == []

    cli("tariffs", "publish", "new.toml", "--yes")
    # The 100 yen for 10 days of 30: 1,056.33 + 4,731.90
    assert [bill["total"] for bill in (await stored(store))["bills"]] == [5754, 5788]
    (message,) = await outbox(store, "bill_corrected")
    assert message["caused_by"].startswith("tariff:general:2025-07-01:")
    assert cli.json("tariffs", "check", "new.toml")["already_published"]
    assert (await verify(store)).findings == []


async def test_a_signup_for_an_unknown_plan_applies_once_the_plan_is_published(store):
    await publish(store, TWO_MONTHS[0], signup(plan="later"), TWO_MONTHS[3])
    assert (await stored(store))["status"] == "pending"
    await publish_tariff(store, TariffVersion.of(GENERAL.replace('"general"', '"later"')), "test")
    assert (await stored(store))["bills"][0]["total"] == 5754


async def test_upgrading_the_package_reprices_nothing(store, settings, monkeypatch):
    upgraded = shipped_reference().plus([TariffVersion.of(dearer_general("2022-11-01"))])
    monkeypatch.setattr(store_module, "shipped_reference", lambda: upgraded)
    monkeypatch.setattr(upgrading, "shipped_reference", lambda: upgraded)
    async with open_store(settings) as reopened:
        await publish(reopened, *TWO_MONTHS)

    assert [bill["total"] for bill in (await stored(store))["bills"]] == [5754, 5754]
    waiting = await upgrading.pending_upgrade(store)
    assert [change.plan for change in waiting.adopted] == ["general"]


async def test_a_changed_calendar_is_adopted_only_ahead_and_only_on_request(store, monkeypatch):
    assert await tariffs.publish_holidays(store, "test") == []
    known_since = tariffs.Holidays.known_since
    shorter = lambda since: tariffs.Holidays(since, known_since(since).days[1:])  # noqa: E731
    monkeypatch.setattr(tariffs.Holidays, "known_since", shorter)
    before = (await store.reference.current()).holidays

    (day,) = await tariffs.publish_holidays(store, "test")
    assert before - (await store.reference.current()).holidays == {day}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("base_price", "base_prize", "base_prize"),
        ('"704.00"', '"704.005"', "at most 2 decimals"),
        ('"704.00"', '"NaN"', "basic must be"),
        ("up_to = 80,", "up_to = 10,", "must rise"),
        ("up_to = 80, ", "", "needs `up_to`"),
        ('clause = "別表1, 2"', "", "`clause` or `assumed` - at `$.rates`"),
        ("format = 1", "format = 2", "format"),
        ("[tax]", "[tax", "line"),
        ("[tax]", '[prime_code]\nclause = "8"\n[tax]', "need a [term]"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(old, new, cause):
    with pytest.raises(InvalidTariffError, match=re.escape(cause)):
        TariffVersion.of(GENERAL.replace(old, new), "plan.toml")


async def test_a_fallback_must_name_a_plan_of_the_same_area(store):
    text = GENERAL + '[fallback]\nclause = "1"\nplan = "earth-gas-osaka"\nclawback = false\n'
    with pytest.raises(InvalidTariffError, match="same area"):
        await impact_of(store, TariffVersion.of(text))
