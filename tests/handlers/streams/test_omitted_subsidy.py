"""Every way in says when prices omit the subsidy, and mended prices leave no typo to approve."""

import pytest

from handlers.usecases.changes.changing import plan_change
from handlers.usecases.entries.manual_entries import PricesEntry
from handlers.usecases.reference.prices import ApprovePrices, RejectPrices
from lifecycle.errors import RefusedError
from projections.reference.prices import get_prices
from tests.handlers.streams.test_prices import JUNE, total
from tests.support.changes import make
from tests.support.events import prices, publish

MAY = prices("2025-05", subsidy_per_m3=8)


async def test_tidying_away_a_replaced_row_leaves_the_bill(store):
    await publish(store, prices("2025-06", id="wrong", lng=92000, subsidy_per_m3=10), *JUNE[1:])
    await publish(store, JUNE[0])
    await make(store, RejectPrices("wrong"))
    assert await total(store) == 5454


async def test_a_typo_that_waits_is_rejected_by_the_right_prices_which_are_warned_of(store):
    await publish(store, prices("2025-06", id="typo", lng=9000, subsidy_per_m3=10), *JUNE[1:])
    await publish(store, JUNE[0])
    with pytest.raises(RefusedError):
        await make(store, ApprovePrices("typo"))
    assert await total(store) == 5754
    assert "its row typo has 10.00 yen" in (await get_prices(store, "prices-2025-06")).warning


async def test_a_file_and_an_entry_are_warned_of_before_anything_is_stored(store, cli):
    tried = cli("publish", cli.file("prices.jsonl", [JUNE[0], MAY]), "--dry-run")
    assert "the month before has 8.00 yen" in " ".join(tried.stderr.split())
    await publish(store, MAY)
    plan = await plan_change(store, PricesEntry("e-1", "2025-06", 90000, 95000))
    assert [note.key for note in plan.notes] == ["subsidy.month_before"]
