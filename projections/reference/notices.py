"""What the tariffs oblige the retailer to announce: terms, prices, revisions and endings."""

from collections.abc import Iterator
from datetime import date, timedelta
from hashlib import sha256
from itertools import pairwise

import msgspec
from msgspec.structs import replace

from lifecycle.dates import DAY, add_months, first_day_of, month_of
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.messages import NoticeDue
from lifecycle.interface.views import NoticeView
from lifecycle.journal.decisions import Term
from lifecycle.money import from_sen
from lifecycle.pricing.gas import unit_prices
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence

RENEWAL_NOTICE = timedelta(days=30)
_REVISION_NOTICE_DAYS = 30
_ENDING_NOTICE_MONTHS = 6


def term_notice(contract: str, row: Term, supply_point: str | None = None) -> NoticeView:
    about = row.plan, month_of(row.start), contract, row.start, row.end
    return NoticeView(
        "term_renewed", *about, supply_point=supply_point, fee_free_from=row.fee_free_from
    )


def renewal_notice_day(term: Term) -> date:
    """The day from which to tell the customer that `term` will renew, before leaving is free."""
    return (term.fee_free_from or term.end) - RENEWAL_NOTICE


def renewal_notice(contract: str, term: Term, supply_point: str | None) -> NoticeView:
    """The notice that `term` will renew. Its `start` is the first day of the next term."""
    about = term.plan, month_of(renewal_notice_day(term)), contract, term.end + DAY
    return NoticeView(
        "renewal_coming", *about, supply_point=supply_point, fee_free_from=term.fee_free_from
    )


def notice_message(notice: NoticeView) -> NoticeDue:
    """A notice as a message. Its id comes from what it says, so only a change is sent again."""
    digest = sha256(msgspec.json.encode(notice)).hexdigest()[:12]
    name = f"{notice.contract or notice.plan}/{notice.kind}/{notice.month}/{digest}"
    return NoticeDue(name, notice.contract, None, notice)


def plan_notices(reference: Reference) -> Iterator[NoticeView]:
    """The notices for everyone on a plan. They follow from reference data, so none is stored."""
    yield from _adjustment_notices(reference)
    for plan, versions in sorted(reference.tariffs.items()):
        for older, tariff in pairwise(reversed(versions)):
            if _is_revision(older, tariff):
                day, rule = tariff.in_force_from, tariff.revision
                clause = rule.clause if rule else None
                yield NoticeView("tariff_revision", plan, month_of(day), start=day, clause=clause)
        if (ending := versions[0].ending) and (ends := ending.ended_from):
            yield NoticeView("plan_ending", plan, month_of(ends), start=ends, clause=ending.clause)


def short_notices(tariff: Tariff, reference: Reference, today: date) -> list[Sentence]:
    """Why publishing this version today would leave customers too little notice."""
    reasons = []
    versions = reference.tariffs.get(tariff.id, [])
    older = reference.in_force(tariff.id, tariff.in_force_from)
    days = (tariff.in_force_from - today).days
    if older and _is_revision(older, tariff) and days < _REVISION_NOTICE_DAYS:
        day = tariff.in_force_from
        reasons.append(Sentence("tariff.short_revision", day=day, days=_REVISION_NOTICE_DAYS))
    ends = tariff.ending and tariff.ending.ended_from
    told = any(version.ending and version.ending.ended_from == ends for version in versions)
    if ends and versions and not told and ends < add_months(today, _ENDING_NOTICE_MONTHS):
        reasons.append(Sentence("tariff.short_ending", day=ends, months=_ENDING_NOTICE_MONTHS))
    return reasons


def _is_revision(older: Tariff, tariff: Tariff) -> bool:
    """Whether a version changes the terms, which only closing or ending the plan does not."""
    same = {"in_force_from": older.in_force_from, "ending": older.ending}
    return replace(tariff, **same) != older


def _adjustment_notices(reference: Reference) -> Iterator[NoticeView]:
    """Each month's unit prices for each plan.

    Where an earlier version still charges other prices in that month, they come first, in a notice
    whose `end` is that version's last day.
    """
    for month, prices in sorted(reference.prices.items()):
        for _, versions in sorted(reference.tariffs.items()):
            notices: list[NoticeView] = []
            for tariff, last_day in _versions_charged(versions, month):
                notice = _adjustment_notice(tariff, prices)
                if all(notice.unit_prices != later.unit_prices for later in notices):
                    notices.append(replace(notice, end=last_day))
            yield from reversed(notices)


def _versions_charged(versions: list[Tariff], month: str) -> Iterator[tuple[Tariff, date | None]]:
    """The versions that price bills of a month, newest first, each with its last day."""
    first_day = first_day_of(month)
    begun = [tariff for tariff in versions if tariff.in_force_from < add_months(first_day, 1)]
    if begun:
        yield begun[0], None
    for newer, older in pairwise(begun):
        if not _leaves_days_to_older(newer, first_day):
            return
        yield older, newer.in_force_from - DAY


def _leaves_days_to_older(tariff: Tariff, first_day: date) -> bool:
    """Whether the version before this one prices any day of a bill of `first_day`'s month."""
    since, rule = tariff.in_force_from, tariff.revision
    if since > first_day:
        return True
    if since == first_day and tariff.periods.reading_day == "starts_period":
        return True  # a read on the 1st closes a period that ended the day before
    if rule is None or (rule.until and rule.until < first_day):
        return False
    return since > add_months(first_day, -1)  # a bill's period begins in the month before


def _adjustment_notice(tariff: Tariff, prices: FuelPrices) -> NoticeView:
    charged = unit_prices(tariff, prices)
    return NoticeView(
        kind="fuel_adjustment",
        plan=tariff.id,
        month=prices.bill_month,
        lng=prices.lng,
        lpg=prices.lpg,
        adjustment_per_m3=from_sen(charged.adjustment.sen),
        subsidy_per_m3=from_sen(charged.subsidy_sen),
        clause=tariff.adjustment.notice_clause,
        unit_prices={table: from_sen(sen) for table, sen in charged.by_table.items()},
        season=charged.season.name if charged.season else None,
        before_tax=tariff.tax.is_added,
    )
