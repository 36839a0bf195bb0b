"""Geometry for a contract's timeline: plans, terms, bills and the days that matter."""

from collections.abc import Iterator
from datetime import date
from math import ceil
from typing import NamedTuple

from handlers.web.console.charts import percent
from handlers.web.console.phrases import PagePhrases
from handlers.web.console.rendering import link
from lifecycle.dates import DAY, add_months, month_of, months_between
from lifecycle.interface.views import ContractView

_MOST_TICKS = 8
_MOST_TEXTS = 14  # side by side in one lane


class Mark(NamedTuple):
    """A span of days, both ends included; or one day, when it has no `end`."""

    lane: str
    style: str
    start: date
    end: date | None
    text: str
    href: str | None = None


class Placed(NamedTuple):
    mark: Mark
    left: str
    width: str
    late: bool  # in the right half, so its text goes on the left
    roomy: bool  # wide enough for its text


class Timeline(NamedTuple):
    lanes: dict[str, list[Placed]]
    ticks: list[tuple[str, str]]


def timeline(t: PagePhrases, view: ContractView, styles: dict[str, str]) -> Timeline | None:
    """Lay a contract's plans, terms, bills and key days out in lanes. None before its signup."""
    if not view.plans:
        return None
    others = [*_terms(t, view), *_bills(t, view), *_days(t, view)]
    known = max(view.plans[-1].start + 30 * DAY, *(m.end or m.start for m in others), date.min)
    marks = [*_plans(t, view, styles, known), *others]
    first = min(mark.start for mark in marks).replace(day=1)
    last = add_months(max(mark.end or mark.start for mark in marks).replace(day=1), 1)
    days = (last - first).days
    lanes: dict[str, list[Placed]] = {}
    for mark in marks:
        lanes.setdefault(mark.lane, []).append(_placed(mark, first, days))
    ticks = [(month_of(day), percent((day - first).days, days)) for day in _ticks(first, last)]
    return Timeline(lanes, ticks)


def _placed(mark: Mark, first: date, days: int) -> Placed:
    offset = (mark.start - first).days
    length = max(((mark.end or mark.start) - mark.start).days + 1, 1)
    return Placed(
        mark,
        left=percent(offset, days),
        width=percent(length, days),
        late=2 * offset > days,
        roomy=_MOST_TEXTS * length > days,
    )


def _plans(
    t: PagePhrases, view: ContractView, styles: dict[str, str], known: date
) -> Iterator[Mark]:
    ends = [stay.start - DAY for stay in view.plans[1:]]
    ends.append(view.termination.date if view.termination else known)
    for stay, end in zip(view.plans, ends, strict=True):
        yield Mark("plan", styles[stay.plan], stay.start, end, t.plan(stay.plan))


def _terms(t: PagePhrases, view: ContractView) -> Iterator[Mark]:
    for term in view.terms:
        yield Mark("term", "term", term.start, term.end, t("unit.span", a=term.start, b=term.end))
        if day := term.fee_free_from:
            yield Mark("term", "free", day, term.end, t("timeline.free"))


def _bills(t: PagePhrases, view: ContractView) -> Iterator[Mark]:
    for bill in view.bills:
        text = t.yen(bill.total) if isinstance(bill.total, int) else t("status.held")
        href = link("/bill", contract=view.contract, id=bill.id)
        yield Mark(
            "bills", f"bill {bill.status}", bill.start, max(bill.start, bill.end), text, href
        )


def _days(t: PagePhrases, view: ContractView) -> Iterator[Mark]:
    for code in view.prime_codes:
        yield Mark("codes", "code", code.term_start, None, t.label("status", code.status))
    for fallback in view.fallbacks:
        lost, fell = fallback.confirmed_on, fallback.effective_on
        yield Mark("loss", "fallback", lost, None, t("timeline.lost", day=lost))
        yield Mark("fallback", "fallback", fell, None, t("timeline.fell", day=fell))
    if ending := view.termination:
        fee = t("timeline.fee", fee=t.yen(ending.fee)) if ending.fee else t("timeline.no_fee")
        yield Mark("end", "end", ending.date, None, f"{ending.date} {fee}")


def _ticks(first: date, last: date) -> list[date]:
    months = months_between(month_of(first), month_of(last))
    return [add_months(first, n) for n in range(0, months, ceil(months / _MOST_TICKS))]
