"""Why fuel prices are doubtful, and whether they seem to leave the government subsidy out.

Nothing here is decided again, so the limits are free to change.
"""

from collections.abc import Iterator

from msgspec import Struct

from lifecycle.dates import shift_month
from lifecycle.interface.events import FuelPrices
from lifecycle.reference import Reference
from lifecycle.reference_items import PriceDoubt
from lifecycle.wording import Sentence

_FUELS = ("lng", "lpg")
_SWAP_MOVES_PERCENT, _SWAP_FITS_PERCENT = 10, 4


class PriceLimits(Struct, frozen=True, forbid_unknown_fields=True):
    """The limits beyond which fuel prices wait for approval."""

    lowest: int = 20_000
    highest: int = 300_000
    step_percent: int = 30
    highest_subsidy: int = 40
    correction_percent: int = 5
    corrected_bills: int = 100
    tariff_percent: int = 20  # a tariff version is doubtful if it moves a bill by over both
    tariff_yen: int = 500


USUAL_LIMITS = PriceLimits()


def price_doubts(
    prices: FuelPrices,
    reference: Reference,
    limits: PriceLimits = USUAL_LIMITS,
    *,
    issued_bills: int = 0,
    closed: bool = False,
) -> list[PriceDoubt]:
    """The reasons why prices should wait. `issued_bills` and `closed` are of their bill month."""
    doubts = [] if prices.confirmed else list(_of_figures(prices, reference, limits))
    month, standing = prices.bill_month, reference.prices.get(prices.bill_month)
    if issued_bills > limits.corrected_bills and is_large_correction(prices, reference, limits):
        message = f"they would correct {issued_bills:,} issued bills of {month}"
        doubts.append(
            PriceDoubt(
                "many_corrections", message, None, issued_bills, limits.corrected_bills, month
            )
        )
    if closed and not (standing and _same_figures(prices, standing)):
        doubts.append(PriceDoubt("closed_month", f"{month} is closed", month=month))
    return doubts


def is_large_correction(
    prices: FuelPrices, reference: Reference, limits: PriceLimits = USUAL_LIMITS
) -> bool:
    """Whether prices move their month's so far that the number of its issued bills matters."""
    standing = reference.prices.get(prices.bill_month)
    if standing is None or prices.confirmed:
        return False
    return any(_moves(prices, standing, limits.correction_percent))


def _of_figures(
    prices: FuelPrices, reference: Reference, limits: PriceLimits
) -> Iterator[PriceDoubt]:
    """The doubts that the figures alone raise, against fixed limits and the months nearby."""
    months = (shift_month(prices.bill_month, by) for by in (0, -1, 1))
    near = [reference.prices[month] for month in months if month in reference.prices]
    for fuel in _FUELS:
        found = getattr(prices, fuel)
        about = f"{fuel.upper()} {found:,} is"
        far = (o for o in near if _differs(found, getattr(o, fuel), limits.step_percent))
        if not limits.lowest <= found <= limits.highest:
            message = f"{about} outside {limits.lowest:,} to {limits.highest:,} yen a tonne"
            limit = limits.lowest if found < limits.lowest else limits.highest
            yield PriceDoubt("out_of_range", message, fuel, found, limit)
        elif other := next(far, None):
            was, month = getattr(other, fuel), other.bill_month
            message = f"{about} more than {limits.step_percent}% from {month}'s {was:,}"
            yield PriceDoubt("large_step", message, fuel, found, was, month)
    if near and _looks_swapped(prices, near[0]):
        message = f"LNG and LPG look swapped, beside those of {near[0].bill_month}"
        yield PriceDoubt("swapped", message, month=near[0].bill_month)
    if (subsidy := prices.subsidy_per_m3) and subsidy > limits.highest_subsidy:
        message = f"a subsidy of {subsidy} yen a m³ is over {limits.highest_subsidy}"
        yield PriceDoubt(
            "high_subsidy", message, "subsidy_per_m3", int(subsidy), limits.highest_subsidy
        )


def _differs(found: int, standing: int, percent: int) -> bool:
    return abs(found - standing) * 100 > standing * percent


def _moves(prices: FuelPrices, other: FuelPrices, percent: int) -> tuple[bool, bool]:
    return _differs(prices.lng, other.lng, percent), _differs(prices.lpg, other.lpg, percent)


def _looks_swapped(prices: FuelPrices, other: FuelPrices) -> bool:
    crossed = ((prices.lng, other.lpg), (prices.lpg, other.lng))
    fits = not any(_differs(found, standing, _SWAP_FITS_PERCENT) for found, standing in crossed)
    return fits and all(_moves(prices, other, _SWAP_MOVES_PERCENT))


def _same_figures(prices: FuelPrices, standing: FuelPrices) -> bool:
    subsidy = prices.subsidy_per_m3
    same_subsidy = subsidy is None or subsidy == (standing.subsidy_per_m3 or 0)
    return same_subsidy and (prices.lng, prices.lpg) == (standing.lng, standing.lpg)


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
