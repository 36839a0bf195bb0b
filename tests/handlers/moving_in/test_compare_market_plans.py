"""`compare` names the setting of a season, a discount or the tax that the old system differs in."""

from tests.handlers.files.support import saved
from tests.handlers.moving_in.support import bills_under
from tests.handlers.moving_in.test_compare import as_csv, compared, suggested, unmatched
from tests.support.events import publish, read, signup
from tests.support.plans import WINTER, discount, level_prices, plan, table

EVENTS = [
    *(level_prices(month, lng=61000) for month in ("2025-11", "2025-12", "2026-01")),
    signup("2025-10-11", "heating", option="eco"),
    read("2025-11-10", 1041),
    read("2025-12-10", 1104),
    read("2026-01-10", 1104),
]


def heating(months=WINTER, tax="with_tax", **terms):
    return plan(
        [table("1056.00", "130.46")],
        seasons=[{"name": "冬期", "months": months, "tables": [table("1265.00", "120.00")]}],
        discounts=[discount("エコ割", **{"option": "eco", "percent": "3", **terms})],
        tax={"prices": tax},
    )


async def test_the_setting_and_the_cause_are_found_from_the_totals_alone(store, tmp_path):
    await store.reference.append(lambda: [heating()], "test", 0)
    await publish(store, *EVENTS)

    async def against(version):
        theirs = bills_under(version.text, events=EVENTS)
        return await compared(store, saved(tmp_path, as_csv(theirs)))

    assert (await against(heating())).agrees
    for theirs, setting in [
        (heating(rounding="up"), {"discounts.エコ割.rounding": "up"}),
        (heating(base="volumetric"), {"discounts.エコ割.base": "volumetric"}),
        (heating(at_zero_usage=False), {"discounts.エコ割.at_zero_usage": False}),
        (heating(months=[1, 2, 3, 4]), {"seasons.冬期.months": [1, 2, 3, 4]}),
        (heating(tax="before_tax"), {"tax.prices": "before_tax"}),
    ]:
        found = await against(theirs)
        assert ("heating", setting, unmatched(found), 0) in suggested(found)

    for theirs, cause in [(heating(months=[1]), "table"), (heating(percent="0"), "discount")]:
        assert [group.cause for group in (await against(theirs)).groups] == [cause]
