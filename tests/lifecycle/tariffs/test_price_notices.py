"""A month's price notices give every unit price that is charged in that month."""

from datetime import date, timedelta

import pytest

from lifecycle import parse_event
from lifecycle.money import from_sen
from lifecycle.reference import shipped_reference
from lifecycle.rules.fold import fold
from projections.reference.notices import plan_notices
from tests.lifecycle.tariffs.test_revisions import BY_DAYS, version
from tests.support.events import AP, as_bytes, prices, read, signup

MONTHS = "2026-09", "2026-10", "2026-11", "2026-12"
PRICES = list(map(parse_event, as_bytes(map(prices, MONTHS))))
TABLE_B = {"general": '"128.15"', AP: '"126.32"'}


def revised(since, split, plan="general", unit='"130.48"', tax=10):
    changes = (TABLE_B[plan], unit), ("\npercent = 10", f"\npercent = {tax}"), (BY_DAYS, split)
    return shipped_reference().plus([version(plan, since, *changes), *PRICES])


def announced(reference, month, plan="general"):
    return [
        (str(notice.unit_prices["B"]), notice.end and str(notice.end))
        for notice in plan_notices(reference)
        if (notice.kind, notice.plan, notice.month) == ("fuel_adjustment", plan, month)
    ]


def test_a_tax_transition_announces_what_continuing_customers_pay():
    reference = revised("2026-10-01", 'split = "previous"\nuntil = 2026-10-31', tax=12)
    new = "160.59", None  # 130.48 + 332 × 0.081 × 1.12
    assert announced(reference, "2026-09") == [("157.73", None)]
    assert announced(reference, "2026-10") == [("157.73", "2026-09-30"), new]
    assert announced(reference, "2026-11") == [new]


def test_a_revision_that_changes_no_unit_price_adds_no_notice():
    reference = revised("2026-10-01", 'split = "by_days"', unit=TABLE_B["general"])
    assert announced(reference, "2026-10") == [("157.73", None)]


@pytest.mark.parametrize("plan", ["general", AP])
@pytest.mark.parametrize("since", ["2026-10-01", "2026-10-15", "2026-10-31"])
@pytest.mark.parametrize("split", ['split = "by_days"', 'split = "previous"\nuntil = 2026-10-31'])
def test_the_prices_announced_are_those_on_the_bills_of_every_reading_day(plan, since, split):
    reference = revised(since, split, plan)
    charged = {"2026-10": set(), "2026-11": set()}
    for days in range(61):
        read_on = date(2026, 10, 1) + timedelta(days)
        for length in (30, 25, 1):
            events = (
                signup(str(read_on - timedelta(length)), plan),
                read(str(read_on), 1000 + length),
            )
            (priced,) = fold(list(map(parse_event, as_bytes(events))), reference).priced
            for part in priced.gas.parts or [priced.gas]:
                if priced.gas.table.name == "B":
                    charged[priced.bill.bill_month].add(str(from_sen(part.unit_price_sen)))
    for month, unit_prices in charged.items():
        assert unit_prices
        assert unit_prices <= {price for price, _ in announced(reference, month, plan)}
    assert len(announced(reference, "2026-12", plan)) == 1
