"""Upgrading a store that the release of format 1 wrote, and that is never written again.

It holds five files of tests/data/mistakes as that release billed them, and two versions of the
retailer's own: `general` with table B 20 yen dearer from 2025-10-01, and `tokyo-gas-area` due
in 25 days.
"""

from datetime import date

import pytest

from handlers.usecases.changes.signature import Signature
from handlers.usecases.reference import upgrading
from handlers.usecases.reference.upgrading import (
    AdoptUpgrade,
    pending_upgrade,
)
from handlers.wiring import open_store
from lifecycle.reference import EDITION, shipped_reference
from lifecycle.reference_items import TariffVersion
from projections.audit.verifying import verify
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_page
from tests.support.changes import effect_of, make, publish_tariff
from tests.support.events import outbox, stored
from tests.support.paths import DATA

BACKUP = DATA / "stored" / "format-1-edited.backup"
CLERK = Signature("clerk", "new release")
GENERAL = shipped_reference().sources["general", date(2022, 11, 1)]


@pytest.fixture
async def released(cli, settings):
    cli("restore", BACKUP)
    async with open_store(settings) as store:
        yield store


async def last_bill(store, contract, field):
    return (await stored(store, contract))["bills"][-1][field]


async def test_nothing_changes_until_it_is_adopted_and_then_what_was_shown(released, cli):
    store = released
    sent = len(await outbox(store))
    effect = await effect_of(store, AdoptUpgrade())
    assert sorted(change.contract for change in effect.first_bills) == ["M-1", "M-2"]
    assert "--yes" in cli("upgrade", status=1).stderr
    assert await last_bill(store, "M-1", "bill_month") == "2025-07"
    assert len(await outbox(store)) == sent

    cli("upgrade", "--yes")
    money = [m for m in (await outbox(store))[sent:] if "difference" in m]
    assert sorted((m["contract"], m["bill"]["bill_month"]) for m in money) == [
        ("M-1", "2025-08"),
        ("M-2", "2025-08"),
    ]
    assert await last_bill(store, "F-2", "total") == 561352  # a new check only alerts
    assert "issued_in_doubt" in [a["code"] for a in (await stored(store, "F-2"))["alerts"]]
    assert await pending_upgrade(store) is None
    assert (await verify(store)).findings == []


async def test_the_retailers_own_versions_are_kept_and_named(released):
    upgrade = await pending_upgrade(released)
    assert [(c.plan, str(c.in_force_from), c.settings) for c in upgrade.kept] == [
        ("general", "2025-10-01", ['revision.split = "by_days"']),
        ("tokyo-gas-area", "2019-10-01", ['revision.split = "by_days"']),
    ]
    (held,) = (await queue_page(released, QueueFilter("held"), date(2025, 10, 2))).items
    assert (held.held_for, held.yen) == (("long_period", "high_usage"), 1369371)

    for _ in range(2):
        await make(released, AdoptUpgrade(), CLERK)
    reference = await released.reference.current()
    assert [item.id for item in reference.items].count(f"edition:{EDITION}") == 1
    assert reference.rules("tokyo-gas-area", date(2025, 1, 1)).due.days == 25
    assert await last_bill(released, "T-1", "total") == 6354  # 1,023 + 177.73 × 30


async def test_a_later_release_replaces_what_was_shipped_but_never_ends_an_own_version(
    store, monkeypatch
):
    def ship(text):
        later = shipped_reference().plus([TariffVersion.of(text)])
        monkeypatch.setattr(upgrading, "shipped_reference", lambda: later)

    assert await pending_upgrade(store) is None
    for days in (31, 32):
        ship(GENERAL.text.replace("\ndays = 30", f"\ndays = {days}"))
        assert [c.settings for c in (await pending_upgrade(store)).adopted] == [
            [f"due.days = {days}"]
        ]
        await make(store, AdoptUpgrade(), CLERK)

    own = TariffVersion.of(GENERAL.text.replace('"128.15"', '"120.00"'))
    await publish_tariff(store, own, "clerk")
    ship(GENERAL.text.replace("2022-11-01", "2030-04-01"))
    assert await pending_upgrade(store) is None
