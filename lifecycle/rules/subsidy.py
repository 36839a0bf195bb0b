"""Warnings that the government subsidy seems to have been left out of a month's prices."""

from lifecycle.dates import shift_month
from lifecycle.interface.events import FuelPrices
from lifecycle.reference import Reference
from lifecycle.wording import Sentence


def omitted_subsidy(prices: FuelPrices, reference: Reference) -> Sentence | None:
    """Warn of a row with no subsidy, if the month before or another row of its month has one.

    `prices` is the row as it was sent. A subsidy of 0 says that there is none, and is no omission.
    """
    if prices.subsidy_per_m3 is not None:
        return None
    month = prices.bill_month
    standing = reference.prices.get(month)
    if standing is None or standing.subsidy_per_m3 is None:
        return _subsidy_nearby(month, reference)
    if standing.subsidy_per_m3:
        return Sentence("subsidy.kept", id=prices.id, month=month, yen=standing.subsidy_per_m3)
    return None


def forgotten_subsidy(month: str, reference: Reference) -> Sentence | None:
    """Warn that a month is billed with no subsidy, only because its prices omit it."""
    standing = reference.prices.get(month)
    if standing is None or standing.subsidy_per_m3 is not None:
        return None
    return _subsidy_nearby(month, reference)


def _subsidy_nearby(month: str, reference: Reference) -> Sentence | None:
    """Name the row that suggests that the month should have a subsidy."""
    for other in reversed(reference.sent_prices.values()):
        if other.bill_month == month and other.subsidy_per_m3:
            return Sentence("subsidy.other_row", month=month, id=other.id, yen=other.subsidy_per_m3)
    before = reference.prices.get(shift_month(month, -1))
    if before and before.subsidy_per_m3:
        return Sentence("subsidy.month_before", month=month, yen=before.subsidy_per_m3)
    return None
