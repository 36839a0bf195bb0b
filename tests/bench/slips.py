"""How many slips in a reading are noticed, and how many right bills are troubled.

    python -m tests.bench.slips

The households are generated, so the figures say how the checks behave, not how people do.
"""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import date
from random import Random

from msgspec.structs import replace

from lifecycle.dates import DAY, add_months, shift_month
from lifecycle.interface.events import FuelPrices, MeterRead, Signup
from lifecycle.reference import EDITION, shipped_reference
from lifecycle.rules.fold import fold

HOUSEHOLDS = 3000
SLIPS_EACH = 8
COSTLY_YEN = 10_000
LONGEST_MONTHS = 30


@dataclass(frozen=True)
class Population:
    shops: float = 0.03
    noise: float = 0.12
    coldest_month: float = 1.5
    seed: int = 1


POPULATIONS = {
    "households, 3% shops": Population(),
    "noisier, 5% shops, earlier winter": Population(0.05, 0.2, 1, seed=2),
}


def measure(population, households=HOUSEHOLDS, edition=EDITION):
    """Percentages: costly slips held or alerted; noticed in any way; right bills alerted; held.

    A slip that takes the reading below the one before makes no bill: it is listed as a problem.
    It counts only as noticed.
    """
    rng, count = Random(population.seed), Counter()
    months = (shift_month("2023-01", n) for n in range(LONGEST_MONTHS + 14))
    prices = [FuelPrices(id=month, bill_month=month, lng=90_000, lpg=95_000) for month in months]
    reference = shipped_reference().plus(prices).on_edition(edition)
    for _ in range(households):
        events = household(rng, population)
        right = fold(events, reference)
        count["bills"] += len(right.priced)
        count["alerted"] += len({alert.bill for alert in right.alerts})
        count["held"] += sum(priced.bill.charges is None for priced in right.priced)
        for _ in range(SLIPS_EACH):
            at = rng.randrange(1, len(events))
            slipped = replace(events[at], reading=slip(rng, events[at].reading))
            count[fate(fold([*events[:at], slipped], reference), right.priced[at - 1])] += 1
    billed = count["caught"] + count["missed"]
    return (
        100 * count["caught"] / billed,
        100 - 100 * count["missed"] / (billed + count["problem"]),
        100 * count["alerted"] / count["bills"],
        100 * count["held"] / count["bills"],
    )


def fate(outcome, right):
    """Judged when the slip arrives, with no later reading to give it away."""
    if outcome.problems:
        return "problem"
    wrong = outcome.priced[-1]
    totals = [(priced.if_issued or priced).bill.total for priced in (wrong, right)]
    if abs(totals[0] - totals[1]) < COSTLY_YEN:
        return "cheap"
    alerted = any(alert.bill == wrong.bill.name for alert in outcome.alerts)
    return "caught" if alerted or wrong.bill.charges is None else "missed"


def household(rng, population):
    """About 14 m³ in summer and two to five times that in winter; a shop is larger and flatter."""
    shop = rng.random() < population.shops
    summer = rng.uniform(60, 400) if shop else 14 * rng.lognormvariate(0, 0.3)
    winter = rng.uniform(1, 2) if shop else rng.uniform(2, 5)
    first, dial = date(2023, rng.randint(1, 12), rng.randint(3, 25)), rng.randrange(9000)
    about = {"contract": "C", "plan": "general", "opening": "switch"}
    events, last = [Signup(id="0", date=first + DAY, reading=dial, **about)], first
    for month in range(1, rng.randint(1, LONGEST_MONTHS) + 1):
        day = add_months(first, month) + rng.randint(-2, 2) * DAY
        cold = (1 + math.cos((day.month - population.coldest_month) * math.pi / 6)) / 2
        monthly = summer * (1 + (winter - 1) * cold) * rng.lognormvariate(0, population.noise)
        dial, last = dial + round(monthly * (day - last).days / 30), day
        events.append(MeterRead(id=str(month), contract="C", date=day, reading=dial))
    return events


def slip(rng, reading):
    """Two digits swapped, or one wrong, dropped or doubled."""
    text = str(reading)
    at = rng.randrange(len(text))
    head, digit, tail = text[:at], text[at], text[at + 1 :]
    swapped = head + tail[:1] + digit + tail[1:]
    wrong = head + rng.choice("0123456789".replace(digit, "")) + tail
    return int(rng.choice((swapped, wrong, head + tail or "0", head + digit * 2 + tail)))


def slips(report, households=HOUSEHOLDS):
    """`report(label, figure)` prints one line."""
    for name, population in POPULATIONS.items():
        for label, edition in ((name, EDITION), ("  the same, by edition 1", 1)):
            caught, noticed, alerted, held = measure(population, households, edition)
            report(
                label,
                f"{caught:.1f}% of costly slips held or alerted ({noticed:.1f}% with problems); "
                f"right bills: {alerted:.2f}% alerted, {held:.3f}% held",
            )


if __name__ == "__main__":
    slips(lambda label, figure: print(f"{label:<36}{figure}"))
