"""What usage to expect of a period, from the contract's last twelve months."""

from lifecycle.money import half_up
from lifecycle.pricing.period import Expected, Period
from lifecycle.rules.state import Supply
from lifecycle.tariffs.model import Holds

TELLING_DAYS = 7  # a shorter period says little about the usual

_MONTH_DAYS = 30
_LOOK_BACK = (2, 1)  # the weights of the last month known, and of the one before it
_HIGHER_PERCENT = 85  # so that habits that changed since last year are not doubted for a year


def expected_usage(supply: Supply, period: Period, holds: Holds) -> Expected:
    """The m³ to expect of a period: by its history, the signup's figure or a household's."""
    month, season, known = period.end.month - 1, holds.season_percent, supply.monthly_usage
    last_year = known[month] if known else 0
    recent = _recent(known, month) if known else []
    if recent:
        seasonal = weights = 0
        for weight, (then, usage) in zip(_LOOK_BACK, recent, strict=False):
            seasonal += weight * usage * season[month] // season[then]
            weights += weight
        seasonal //= weights
        # A shop follows the season less than a household does.
        lately = (seasonal + recent[0][1]) // 2
        least = min(seasonal, last_year or seasonal, *(usage for _, usage in recent))
        if last_year:
            higher = max(last_year, lately) * _HIGHER_PERCENT // 100
            usual = max((last_year + lately) // 2, higher)
            return Expected(_over(period, usual), _over(period, least), "last_year")
        return Expected(_over(period, max(seasonal, lately)), _over(period, least), "last_bill")
    if last_year:  # only this month is known
        return Expected(_over(period, last_year), 0, "last_bill")
    if supply.expected_usage is not None:
        return Expected(_over(period, supply.expected_usage), 0, "signup")
    return Expected(_over(period, holds.household_usage * season[month] // 100), 0, "household")


def note_usage(supply: Supply, period: Period, usage: int, holds: Holds) -> None:
    """Learn a period's usage as usual for its month, capped so that a slip hides no other."""
    if not usage or period.days < TELLING_DAYS or period.estimated:
        return
    if "high_usage" in period.doubts or "removed_meter" in period.doubts:
        return
    expected = period.expected
    if expected and expected.is_own and not period.passes("high_usage"):
        usage = min(usage, _highest_usual(expected, holds))
    known = supply.monthly_usage = supply.monthly_usage or [0] * 12
    known[period.end.month - 1] = max(half_up(usage * _MONTH_DAYS, period.days), 1)


def is_beyond_doubt(supply: Supply, period: Period, usage: int, holds: Holds) -> bool:
    """Whether the usage would pass every check, whatever is expected. False means unknown."""
    if usage > holds.unusual_over_usage or usage > holds.never_held_usage:
        return False
    known = supply.monthly_usage
    if known is None:
        return True
    before = known[period.end.month - 2]  # the least expected is never above last month's
    return before > 0 and _over(period, before) - usage <= holds.low_by_usage


def is_far_above(usage: int, expected: Expected, holds: Holds) -> bool:
    return usage > _highest_usual(expected, holds)


def is_far_below(usage: int, expected: Expected, holds: Holds) -> bool:
    short = expected.least - usage
    return short > holds.low_by_usage and usage * holds.unusual_percent < expected.least * 100


def is_absurd(usage: int, period: Period, expected: Expected, holds: Holds) -> bool:
    """Whether the usage is so far above the expected that the bill is held."""
    if usage <= holds.never_held_usage:
        return False
    if period.rolled_over and usage > holds.rollover_times * expected.usage + holds.unusual_margin:
        return True  # a reading that lost a digit, or another meter's, also looks like a rollover
    if expected.basis == "household":
        return usage > holds.first_bill_usage
    return usage > holds.jump_over_usage and usage > holds.absurd_times * expected.usage


def _highest_usual(expected: Expected, holds: Holds) -> int:
    margin = holds.unusual_margin * (1 if expected.is_own else 2)
    return max(expected.usage * holds.unusual_percent // 100 + margin, holds.unusual_over_usage)


def _recent(known: list[int], month: int) -> list[tuple[int, int]]:
    """The latest two months known before `month`, with their usage."""
    found = []
    for then in range(month - 1, month - 12, -1):
        if known[then]:
            found.append((then, known[then]))
            if len(found) == len(_LOOK_BACK):
                break
    return found


def _over(period: Period, monthly: int) -> int:
    return half_up(monthly * period.days, _MONTH_DAYS)
