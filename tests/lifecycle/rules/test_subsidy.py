"""A subsidy is never lost by rejecting another row, or left out without a warning."""

from decimal import Decimal

import pytest

from lifecycle.reference import shipped_reference
from lifecycle.reference_items import PricesVerdict, WaitingPrices
from lifecycle.rules.prices import forgotten_subsidy, omitted_subsidy
from tests.lifecycle.rules.support import Driver
from tests.lifecycle.rules.test_editions import on_edition_2, upgrade
from tests.lifecycle.rules.test_fuel_prices import fuel
from tests.support.events import prices, read, signup

TEN = {"subsidy_per_m3": Decimal(10)}
MENDED = (
    prices("2025-06", id="wrong", lng=92000, subsidy_per_m3=10),
    *(signup(), read("2025-06-10", 1030)),
    prices("2025-06", id="right"),
)


def total_after_taking_back(driver, *names):
    for name in names:
        driver.reference = driver.reference.plus([PricesVerdict(name, "2025-06", "taken_back")])
        driver.apply()
    return driver.view["bills"][0]["total"]


def test_rejecting_a_replaced_row_leaves_the_standing_subsidy():
    assert total_after_taking_back(Driver(*MENDED), "wrong") == 5454  # 1,023 + 147.73 × 30


@pytest.mark.parametrize("order", [("wrong", "later"), ("later", "wrong")])
def test_the_row_that_stands_again_has_the_subsidy_that_it_had(order):
    driver = Driver(*MENDED, prices("2025-06", id="later", subsidy_per_m3=15))
    assert total_after_taking_back(driver, *order) == 5454


def test_rejecting_the_row_that_added_a_subsidy_removes_it():
    driver = Driver(prices("2025-06"), signup(), read("2025-06-10", 1030))
    driver.send(prices("2025-06", id="mend", subsidy_per_m3=10))
    assert total_after_taking_back(driver, "mend") == 5754


def test_what_edition_2_made_of_a_rejection_stands_after_an_upgrade():
    driver = on_edition_2(*MENDED)
    assert total_after_taking_back(driver, "wrong") == 5754
    assert upgrade(driver) == []
    assert "wrong has 10.00 yen" in str(forgotten_subsidy("2025-06", driver.reference))


@pytest.mark.parametrize(
    ("others", "row", "warning"),
    [
        ([fuel("2025-05", name="may", **TEN)], {}, "subsidy.month_before"),
        ([WaitingPrices(fuel(lng=9000, name="typo", **TEN), ())], {}, "subsidy.other_row"),
        ([fuel(name="first", **TEN)], {}, "subsidy.kept"),
        ([fuel("2025-05", name="may", **TEN)], {"subsidy_per_m3": Decimal(0)}, None),
        ([fuel("2025-05", name="may", subsidy_per_m3=Decimal(0))], {}, None),
        ([fuel("2025-04", name="april", **TEN), fuel("2025-05", name="may")], {}, None),
    ],
)
def test_a_row_that_omits_the_subsidy_says_so(others, row, warning):
    june = fuel(**row)
    reference = shipped_reference().plus([*others, june])
    found = omitted_subsidy(june, reference)
    assert (found and found.key) == warning
    at_the_close = None if warning == "subsidy.kept" else found
    assert forgotten_subsidy("2025-06", reference) == at_the_close
