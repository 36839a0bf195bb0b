import pytest

from projections.months.movements import movements
from projections.months.report import month_report, report_rows
from tests.support.events import AP, event, prices, publish, read, signup

FEE = 2400  # AP's 期中解約金


def leaving(contract, reason, **fields):
    return event("move_out", "2025-06-20", contract, reason=reason, reading=1040, **fields)


@pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)
async def test_the_report_counts_who_came_and_left_and_the_fees_by_cause(store):
    on_s_plan = {"plan": "earth-gas-s-tokyo", "electricity_contract_id": "E-1"}
    await publish(
        store,
        *map(prices, ("2025-06", "2025-07")),
        *(signup(plan=AP, contract=name) for name in "ABCD"),
        *(signup(contract=name) for name in "EF"),
        signup(contract="S", **on_s_plan),
        signup("2025-06-30", contract="new"),
        signup(plan=AP, contract="old", billed_through="2025-06-30"),
        *(leaving("A", "switch"), leaving("B", "switch"), leaving("old", "switch")),
        *(leaving("C", "relocation"), leaving("D", "cancellation", waive_fee="お詫び")),
        leaving("E", "cancellation"),
        event("plan_change", "2025-06-01", "F", plan="tokyo-gas-area", reading=1015),
        event("s_plan_condition_lost", "2025-05-20", "S"),
        read("2025-06-10", 1030, contract="S"),
        event("credit", "2025-06-15", "S", amount=500, reason="お詫び"),
        event("credit", "2025-06-16", "S", amount=90_000, reason="held, so not counted"),
    )
    rows = report_rows(await month_report(store, "2025-06"))
    counted = {
        (row["figure"], row["because"]): (row["count"], row["yen"])
        for row in rows
        if row["part"] == "lifecycle" and row["count"]
    }
    assert counted == {
        ("signups", None): (1, None),
        ("leavers", "switch"): (2, None),
        ("leavers", "relocation"): (1, None),
        ("leavers", "cancellation"): (2, None),
        ("plan_changes", None): (1, None),
        ("credits", None): (1, -500),
        ("fallbacks", None): (1, None),
        ("fees_charged", "switch"): (2, 2 * FEE),
        ("fees_forgone", "relocation"): (1, FEE),
        ("fees_forgone", "waived"): (1, FEE),
    }
    trend = await movements(store, "2025-04", "2025-07")
    assert [month["signups"].count for month in trend.values()] == [0, 7, 1, 0]
    may = trend["2025-05"]
    assert (may["prime_codes_owed"].count, may["prime_codes_issued"].count) == (4, 0)
