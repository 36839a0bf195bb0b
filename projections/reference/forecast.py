"""What a tariff version would have brought in: its plan's last twelve bill months, priced again."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from copy import copy
from fractions import Fraction
from heapq import nlargest
from itertools import count
from random import Random

from msgspec import Struct, field
from msgspec.structs import replace

from lifecycle.batching import batched
from lifecycle.dates import shift_month
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import PARKED_KEY, standing_bills
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.store.sql.database import Database
from lifecycle.store.store import Store
from lifecycle.tariffs.model import Tariff
from projections.follower.following import caught_up
from projections.history.known_history import KnownHistory, load_pasts

SAMPLE_SIZE = 1000  # contracts
SEED = 1

_AT_ONCE = 100
_HARDEST = 10
_MOST_BANDS = 10


class CustomerChange(Struct, frozen=True):
    """One contract's bills of the twelve months, added up."""

    contract: str
    bills: int
    before: int
    after: int
    difference: int


class Band(Struct, frozen=True):
    """How many contracts' totals would change by `from_percent` or more, and under `to_percent`."""

    from_percent: int
    to_percent: int
    contracts: int


class ForecastSample(Struct, frozen=True):
    """`size` contracts were drawn at random from all `of` that have been on the plan."""

    size: int
    of: int
    seed: int


class RevenueForecast(Struct, frozen=True):
    """What a plan's bills came to, and would have on a new version, at their own fuel prices.

    With a `sample`, `after` is scaled up from it.
    """

    bills: int = 0
    before: int = 0
    after: int = 0
    difference: int = 0
    first_month: str | None = None
    last_month: str | None = None
    sample: ForecastSample | None = None
    spread: list[Band] = field(default_factory=list)
    hardest_hit: list[CustomerChange] = field(default_factory=list)


class _Priced(Struct, frozen=True):
    change: CustomerChange
    own: list[Bill]  # the bills that were issued here, not by an earlier system


async def forecast_revenue(
    store: Store, tariff: Tariff, *, sample_size: int = SAMPLE_SIZE
) -> RevenueForecast:
    """Price the plan's last twelve months of bills as if `tariff` had been in force throughout."""
    database, plan = await caught_up(store), tariff.id
    on_plan = await database.rows("SELECT DISTINCT contract FROM stays WHERE plan = ?", plan)
    contracts = sorted(contract for (contract,) in on_plan)
    last_month = await _last_month(database, plan) if contracts else None
    if last_month is None:
        return RevenueForecast()
    months = [shift_month(last_month, -back) for back in range(12)]
    reference = _always_in_force(await store.reference.current(), tariff)
    sample, largest = None, []
    if len(contracts) > sample_size:
        sample = ForecastSample(size=sample_size, of=len(contracts), seed=SEED)
        contracts = Random(SEED).sample(contracts, sample_size)
        # Those who are hit hardest are among the largest, whom a sample would miss.
        others = await _largest_customers(database, plan, last_month) - set(contracts)
        largest = await _price_again(store, sorted(others), plan, months, reference)
    priced = await _price_again(store, contracts, plan, months, reference)
    changes = [each.change for each in priced]
    bills_scale = yen_scale = Fraction(1)
    if sample:
        bills_scale, yen_scale = await _scales(database, plan, months, priced, sample)
    before = round(sum(change.before for change in changes) * yen_scale)
    after = round(sum(change.after for change in changes) * yen_scale)
    risen = [each.change for each in (*priced, *largest) if each.change.difference > 0]
    return RevenueForecast(
        bills=round(sum(change.bills for change in changes) * bills_scale),
        before=before,
        after=after,
        difference=after - before,
        first_month=months[-1],
        last_month=last_month,
        sample=sample,
        spread=_spread(changes),
        hardest_hit=nlargest(_HARDEST, risen, key=lambda change: change.difference),
    )


def _always_in_force(reference: Reference, tariff: Tariff) -> Reference:
    """The reference data with `tariff` as its plan's only version.

    An option that it drops is still accepted, for no discount, or its signups would be refused.
    """
    versions = reference.tariffs[tariff.id]
    dropped = [
        replace(rule, percent=None, amount=0)
        for version in versions
        for rule in version.discounts
        if rule.option and rule.option not in tariff.options
    ]
    always = replace(
        tariff,
        in_force_from=versions[-1].in_force_from,
        discounts=(*tariff.discounts, *dropped),
        revision=None,
        ending=None,
    )
    other = copy(reference)
    other.tariffs = reference.tariffs | {tariff.id: [always]}
    return other


async def _last_month(database: Database, plan: str) -> str | None:
    sql = (
        "SELECT bill_month FROM bills WHERE plan = ? AND status = 'issued' AND days > 0 "
        "ORDER BY bill_month DESC LIMIT 1"
    )
    return next((month for (month,) in await database.rows(sql, plan)), None)


async def _largest_customers(database: Database, plan: str, month: str) -> set[str]:
    sql = (
        "SELECT contract FROM bills WHERE bill_month = ? AND plan = ? AND total IS NOT NULL "
        "ORDER BY total DESC LIMIT ?"
    )
    return {contract for (contract,) in await database.rows(sql, month, plan, 5 * _HARDEST)}


async def _scales(
    database: Database,
    plan: str,
    months: list[str],
    priced: Sequence[_Priced],
    sample: ForecastSample,
) -> tuple[Fraction, Fraction]:
    """How many times the sample's bills, and its yen, the whole plan's are."""
    own = [bill for each in priced for bill in each.own]
    own_yen = sum(bill.total for bill in own)
    if not own_yen:  # the monthly totals leave history out
        return Fraction(sample.of, sample.size), Fraction(sample.of, sample.size)
    sql = "SELECT SUM(bills), SUM(total) FROM monthly_totals WHERE plan = ? AND bill_month IN ?"
    ((bills, yen),) = await database.rows(sql, plan, months)
    return Fraction(int(bills), len(own)), Fraction(int(yen), own_yen)


async def _price_again(
    store: Store, contracts: Sequence[str], plan: str, months: Sequence[str], reference: Reference
) -> list[_Priced]:
    found = []
    for some in batched(contracts, _AT_ONCE):
        for past in (await load_pasts(store, some, skip_gaps=True)).values():
            if priced := _price_contract(past, plan, months, reference):
                found.append(priced)
            await asyncio.sleep(0)  # lets a server answer others
    return found


def _price_contract(
    past: KnownHistory, plan: str, months: Sequence[str], reference: Reference
) -> _Priced | None:
    def counts(bill: Bill) -> bool:
        return bill.plan == plan and bill.bill_month in months and bill.days > 0

    bills = standing_bills(past.ledger)
    billed = [bill for bill in bills if counts(bill) and bill.charges]
    if not billed or PARKED_KEY in past.ledger:
        return None
    held = {bill.name for bill in bills if bill.charges is None}
    again = ((priced.if_issued or priced).bill for priced in fold(past.events, reference).priced)
    before = sum(bill.total for bill in billed)
    after = sum(bill.total for bill in again if counts(bill) and bill.name not in held)
    change = CustomerChange(past.contract, len(billed), before, after, after - before)
    return _Priced(change, own=[bill for bill in billed if not bill.historical])


def _spread(changes: Sequence[CustomerChange]) -> list[Band]:
    """Count the contracts in equal bands, as narrow as will fit a small chart."""
    percents = [100 * change.difference // change.before for change in changes if change.before > 0]
    if not percents:
        return []
    widths = (digit * 10**power for power in count() for digit in (1, 2, 5))
    width = next(w for w in widths if max(percents) // w - min(percents) // w < _MOST_BANDS)
    counted = Counter(percent // width for percent in percents)
    return [
        Band(from_percent=band * width, to_percent=(band + 1) * width, contracts=counted[band])
        for band in range(min(counted), max(counted) + 1)
    ]
