"""Notices that are in no table: those for everyone on a plan, then the renewals that are near."""

from datetime import date

from lifecycle.dates import DAY, add_months, month_of
from lifecycle.interface.limits import FIRST_DAY
from lifecycle.interface.views import NoticeView
from lifecycle.journal.decisions import Term
from lifecycle.reference import Reference
from lifecycle.store.store import Store
from projections.lists.ending_terms import EndingTerms
from projections.lists.listings import Filter
from projections.reference.notices import RENEWAL_NOTICE, plan_notices, renewal_notice


async def count_coming_notices(store: Store, wanted: Filter, today: date) -> int:
    reference = await store.reference.current()
    renewals = await _ending_terms(reference, wanted, today).count(store.database)
    return len(_for_plans(reference, wanted)) + renewals


async def coming_notices(
    store: Store, wanted: Filter, today: date, offset: int, limit: int
) -> list[NoticeView]:
    """A page of the notices that are in no table."""
    everyone = _for_plans(await store.reference.current(), wanted)
    found = everyone[offset : offset + limit]
    beyond = max(offset - len(everyone), 0)
    return found + await coming_renewals(store, wanted, today, beyond, limit - len(found))


async def coming_renewals(
    store: Store, wanted: Filter, today: date, offset: int, limit: int
) -> list[NoticeView]:
    """A page of renewal notices, each listed from its day to the end of its term.

    The caller has caught the database up.
    """
    terms = _ending_terms(await store.reference.current(), wanted, today)
    notices = []
    for contract, point, plan, *days in await terms.page(store.database, offset, limit):
        start, end, free = (day and date.fromisoformat(day) for day in days)
        notices.append(renewal_notice(contract, Term(plan, start, end, free, False), point))
    return notices


def _ending_terms(reference: Reference, wanted: Filter, today: date) -> EndingTerms:
    first, last = wanted.date_from or FIRST_DAY, min(wanted.date_to or today, today)
    if wanted.month:
        month = date.fromisoformat(f"{wanted.month}-01")
        first, last = max(first, month), min(last, add_months(month, 1) - DAY)
    fees = (tariff.termination_fee for plan in reference.tariffs.values() for tariff in plan)
    longest_window = max((fee.free_months for fee in fees if fee), default=0)
    return EndingTerms(
        end=(today, add_months(today + RENEWAL_NOTICE, longest_window + 1)),
        free=(first + RENEWAL_NOTICE, last + RENEWAL_NOTICE),
        plan_endings=_plan_endings(reference),
        plan=wanted.plan,
        contract=wanted.contract,
        customer=wanted.customer,
        supply_point=wanted.supply_point,
    )


def _plan_endings(reference: Reference) -> dict[str, date]:
    """The day from which each plan that is to end begins no term, by its newest version."""
    endings = {}
    for plan, (newest, *_) in reference.tariffs.items():
        day = newest.ending.ended_from if newest.ending else None
        if day and reference.terms_have_ended(plan, day):
            endings[plan] = day
    return endings


def _for_plans(reference: Reference, wanted: Filter) -> list[NoticeView]:
    if wanted.customer or wanted.supply_point or wanted.contract:
        return []
    low, high = (month_of(day) if day else None for day in (wanted.date_from, wanted.date_to))
    return [
        notice
        for notice in plan_notices(reference)
        if wanted.plan in (None, notice.plan)
        and wanted.month in (None, notice.month)
        and (low or "0") <= notice.month <= (high or "9")
    ]
