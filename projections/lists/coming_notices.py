"""Notices that are in no table: those for everyone on a plan, then the renewals that are near."""

from datetime import date

from lifecycle.dates import DAY, add_months, first_day_of, month_of
from lifecycle.interface.limits import FIRST_DAY
from lifecycle.interface.views import NoticeView
from lifecycle.journal.decisions import Term
from lifecycle.reference import Reference
from lifecycle.store.store import Store
from projections.lists.listings import Filter
from projections.reference.notices import RENEWAL_NOTICE, plan_notices, renewal_notice

_WILL_RENEW = (
    'FROM terms t JOIN contracts c ON c.contract = t.contract WHERE t."end" BETWEEN ? AND ? '
    'AND COALESCE(t.fee_free_from, t."end") BETWEEN ? AND ? '
    "AND c.pending_plan IS NULL "
    'AND (c.last_day IS NULL OR c.last_day > t."end") AND NOT EXISTS ('
    "SELECT 1 FROM stays s WHERE s.contract = t.contract AND s.cause <> 'signup' "
    'AND s."start" > t."start" AND s."start" <= t."end")'
)


async def count_coming_notices(store: Store, wanted: Filter, today: date) -> int:
    reference = await store.reference.current()
    terms, params = _ending_terms(reference, wanted, today)
    ((renewals,),) = await store.database.rows(f"SELECT COUNT(*) {terms}", *params)
    return len(_for_plans(reference, wanted)) + int(renewals)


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
    terms, params = _ending_terms(await store.reference.current(), wanted, today)
    sql = f"""
        SELECT t.contract, c.supply_point, t.plan, t."start", t."end", t.fee_free_from {terms}
        ORDER BY t."end", t.contract LIMIT ? OFFSET ?"""
    notices = []
    for contract, point, plan, *days in await store.database.rows(sql, *params, limit, offset):
        start, end, free = (day and date.fromisoformat(day) for day in days)
        notices.append(renewal_notice(contract, Term(plan, start, end, free, renewed=False), point))
    return notices


def _ending_terms(reference: Reference, wanted: Filter, today: date) -> tuple[str, list[str]]:
    """The FROM clause, and its values, that finds the terms whose renewal is to be announced."""
    first, last = wanted.date_from or FIRST_DAY, min(wanted.date_to or today, today)
    if wanted.month:
        month = first_day_of(wanted.month)
        first, last = max(first, month), min(last, add_months(month, 1) - DAY)
    fees = (tariff.termination_fee for plan in reference.tariffs.values() for tariff in plan)
    longest_window = max((fee.free_months for fee in fees if fee), default=0)
    ends_between = today, add_months(today + RENEWAL_NOTICE, longest_window + 1)
    free_between = first + RENEWAL_NOTICE, last + RENEWAL_NOTICE
    asked = {
        "t.plan": wanted.plan,
        "t.contract": wanted.contract,
        "c.customer": wanted.customer,
        "c.supply_point": wanted.supply_point,
    }
    given = {column: value for column, value in asked.items() if value is not None}
    sql = _WILL_RENEW + "".join(f" AND {column} = ?" for column in given)
    params = [*(day.isoformat() for day in (*ends_between, *free_between)), *given.values()]
    for plan, (newest, *_) in reference.tariffs.items():
        ended_from = newest.ending.ended_from if newest.ending else None
        if ended_from and reference.terms_have_ended(plan, ended_from):
            sql += ' AND NOT (t.plan = ? AND t."end" >= ?)'
            params += [plan, (ended_from - DAY).isoformat()]
    return sql, params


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
