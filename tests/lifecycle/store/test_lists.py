"""Sorting, counting and searching, and the manual's queries."""

import re
from datetime import date

import pytest

from lifecycle.errors import InvalidEventError
from projections.follower.tables import ALL_TABLES
from projections.lists.listings import LISTINGS, Filter, checked_for
from projections.lists.queries import every, page, search_contracts, tally
from projections.paging import Position
from tests.lifecycle.store.portfolio import findings, monthly
from tests.support.database import query
from tests.support.events import AP, event, prices, publish, read, signup
from tests.support.paths import ROOT
from tests.support.postgres import on_both_databases

pytestmark = [on_both_databases, pytest.mark.usefixtures("billed")]
MANUAL = (ROOT / "docs/sql.md").read_text("utf-8")


@pytest.fixture
async def varied(store, billed):
    """Something in every list, and text that SQL could trip on."""
    odd = 'it\'s "100%"? \\ 東京'
    await publish(
        store,
        monthly(11),
        monthly(11, "C-2"),
        event("renewal", "2026-01-10", "C-2"),
        event("move_out", "2025-10-01", "a{b}c", reading=1340, reason="switch"),
        signup(plan="earth-gas-s-osaka", contract=odd, customer=odd, electricity_contract_id="E"),
        event("s_plan_condition_lost", "2025-05-01", odd),
        event("renewal", "2025-06-01", odd, id="nul\0?%s"),
        event("retraction", "2025-06-01", odd, retracts="nul\0", note="nul\0"),
        read("2025-06-10", 1030, contract="no signup"),
        signup("2025-05-10", AP, contract="C-9"),
        prices("2025-03", id="with-subsidy", subsidy_per_m3=10),
    )
    return odd


async def listed(store, name, **wanted):
    return [view async for view in every(store, name, Filter(**wanted))]


async def test_pages_by_cursor_and_by_offset_cover_every_sort_of_every_list(store, varied):
    assert await findings(store) == []
    for name, listing in LISTINGS.items():
        for sort in (*listing.sorts, *(f"-{column}" for column in listing.sorts[:1]), "-contract"):
            wanted = Filter(sort=sort)
            whole, _ = await page(store, name, wanted, None, 1000)
            size, by_cursor, after = len(whole) // 3 + 1, [], None
            while True:
                views, last = await page(store, name, wanted, after, size)
                assert views == (await page(store, name, wanted, len(by_cursor), size))[0]
                by_cursor += views
                if (after := last) is None:
                    break
            assert by_cursor == whole, (name, sort)
        assert (await tally(store, name, Filter())).count == len(whole)


async def test_bills_are_found_by_date_amount_and_customer(store, varied):
    spring = {"date_from": date(2025, 3, 10), "date_to": date(2025, 5, 10)}
    found = await listed(store, "bills", customer="K-1", amount_from=5754, sort="-total", **spring)
    # 40 m³ is 7,332 yen; March has 10 yen a m³ off, which takes 30 m³ under the bound.
    assert [bill.total for bill in found] == [7332, 7332, 6932, 5754, 5754]
    whole = await tally(store, "bills", Filter(contract="C-1", amount_to=5754))
    assert (whole.count, whole.sums["total"], whole.sums["usage"]) == (8, 8 * 5754 - 300, 240)
    assert (await tally(store, "bills", Filter(contract="C-1"))).sums["usage"] == 240
    by_total = await listed(store, "bills", contract="C-1", sort="total")
    assert [bill.status for bill in by_total] == ["issued"] * 8 + ["held"]


async def test_contracts_are_found_by_odd_text_month_and_beginning(store, varied):
    assert [view.contract for view in await listed(store, "contracts", customer=varied)] == [varied]
    assert [v.contract for v in await listed(store, "contracts", month="2025-12")] == ["C-1", "C-2"]
    assert [view.contract for view in await search_contracts(store, "K-1", 9)] == ["C-1", "a{b}c"]
    assert (
        await search_contracts(store, "%", 9) == await listed(store, "bills", customer="\0") == []
    )


async def test_a_filter_sort_or_cursor_that_does_not_fit_is_refused(store):
    for wanted in (
        Filter(sort="total; DROP TABLE bills"),
        Filter(amount_from=1),
        Filter(status="x"),
    ):
        with pytest.raises(InvalidEventError):
            checked_for("contracts", wanted)
    with pytest.raises(InvalidEventError, match="cursor"):
        await page(store, "bills", Filter(sort="end"), Position("soon", "C-1", ""), 5)


async def test_the_manuals_queries_run_and_it_names_every_table(store, varied):
    examples = re.findall(r"```sql\n-- .*\n(SELECT[^`]*);\n```", MANUAL)
    totals, found, corrections, actions = [await query(store, sql) for sql in examples]

    assert ("general", 2, 70, 5754 + 7332) in totals
    assert [row[-1] for row in found] == [5754, 7332, 5754, 7332]
    assert ("C-1-20250211", 2, -300, "with-subsidy") in corrections
    assert {"import_codes", "retraction", "fuel_prices"} <= {row[2] for row in actions}
    assert {table.name for table in ALL_TABLES} <= set(re.findall(r"`(\w+)`", MANUAL))
