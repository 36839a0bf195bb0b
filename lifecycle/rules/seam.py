"""The seam with the old system: no day or m³ is billed by both, or by neither, in silence.

The old system's bills are laid beside today's periods. Where the two no longer agree, a bill of
ours that takes over from them is held, and any other difference is an alert. A `takeover` settles
each of them.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from operator import attrgetter

from msgspec import Struct, field
from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import Signup
from lifecycle.journal.bills import Bill, Doubt
from lifecycle.journal.decisions import (
    OLD_BILLS_KEY,
    Alert,
    BillDecision,
    Ledger,
    OldBill,
    OldBills,
    bill_key,
)
from lifecycle.pricing.period import Period
from lifecycle.rules.old_bills import as_old_bill, old_bills, recorded_old_bills
from lifecycle.rules.state import Outcome, Priced

SEAM_EDITION = 3

_LONGEST_OVERTAKEN = timedelta(days=400)  # after which a lower reading is another meter's


class Mismatch(Struct):
    """A run of days on which the old system's bills are not today's historical periods."""

    old: list[OldBill] = field(default_factory=list)
    historical: list[Bill] = field(default_factory=list)
    taking_over: list[Priced] = field(default_factory=list)  # ours, with its days or its m³

    @property
    def first_day(self) -> date:
        return min(bill.start for bill in self._bills)

    @property
    def last_day(self) -> date:
        return max(bill.end for bill in self._bills)

    @property
    def _bills(self) -> list[OldBill | Bill]:
        return [*self.old, *self.historical]

    @property
    def charged(self) -> int | None:
        """The yen that the old system charged for these days; None if a bill was never priced."""
        totals = [old.total for old in self.old if old.total is not None]
        return sum(totals) if len(totals) == len(self.old) else None

    @property
    def alert(self) -> Alert | None:
        """What to tell a person when no bill is held for it."""
        if not self.old:
            (bill,) = self.historical
            total = bill.total if bill.charges else None
            return Alert("not_billed_by_either", bill.end, bill.name, found=total)
        now = list(map(as_old_bill, self.historical))
        if _summary(now) == _summary(self.old):
            return None
        return Alert(
            "history_changed",
            (now or self.old)[-1].end,
            self.old[0].name,
            found=sum(bill.total for bill in self.historical),
            expected=self.charged,
        )


def check_seam(outcome: Outcome, ledger: Ledger, *, cause: str = "") -> Outcome:
    """Add the seam's holds, alerts and record to a whole fold. `cause` is the fact decided."""
    if outcome.reference.edition < SEAM_EDITION or not _has_moved_in(outcome):
        return outcome
    known = old_bills(outcome, ledger)
    found = _mismatches(outcome, known)
    spared = _spared(found, ledger, on_event=any(event.id == cause for event in outcome.events))
    held: dict[str, list[Mismatch]] = {}
    alerts = list(_lasting_alerts(outcome, ledger))
    for mismatch in found if outcome.supply else ():
        names = {p.bill.name for p in mismatch.taking_over if _is_unconfirmed(p.period)} - spared
        for name in names:
            held.setdefault(name, []).append(mismatch)
        if not names and (alert := mismatch.alert):
            alerts.append(alert)
    changed = [old for mismatch in found for old in mismatch.old]
    changed += [old for old in known.bills if _is_taken_over(old, outcome)]
    row = OldBills(
        bills=tuple(sorted(changed, key=attrgetter("name"))),
        watched_through=known.watched_through,
        spared=tuple(sorted(spared)),
    )
    return replace(
        outcome,
        priced=[_held(p, held[p.bill.name]) if p.bill.name in held else p for p in outcome.priced],
        alerts=[*outcome.alerts, *{alert.key: alert for alert in alerts}.values()],
        old_bills=row if row != OldBills() else None,
    )


def mismatches(outcome: Outcome, ledger: Ledger) -> list[Mismatch]:
    """Where a whole fold and the old system's bills disagree, oldest first."""
    if outcome.supply is None or not _has_moved_in(outcome):
        return []
    return _mismatches(outcome, old_bills(outcome, ledger))


def touches_seam(outcome: Outcome, open_rows: Ledger) -> bool:
    """Whether a fold that went on from a snapshot came too near the seam to be trusted."""
    supply = outcome.supply
    if supply is None:
        return False
    if outcome.reference.is_live and any(period.historical for period in outcome.periods):
        return True
    if OLD_BILLS_KEY not in open_rows:
        return False
    row = recorded_old_bills(open_rows)
    start = min([supply.period_start, *(period.start for period in outcome.periods)])
    if row.watched_through and start <= row.watched_through:
        return True
    return any(
        start <= old.end + DAY or any(_opens_below(p, old, supply.turn) for p in outcome.periods)
        for old in row.bills
    )


def _has_moved_in(outcome: Outcome) -> bool:
    return any(isinstance(event, Signup) and event.billed_through for event in outcome.events)


def _is_taken_over(old: OldBill, outcome: Outcome) -> bool:
    spans = outcome.supply.taken_over if outcome.supply else ()
    return any(first <= old.start and old.end <= last for first, last in spans)


def _is_unconfirmed(period: Period) -> bool:
    return "billed_before" not in period.confirmed_for


def _mismatches(outcome: Outcome, known: OldBills) -> list[Mismatch]:
    unsettled = [old for old in known.bills if not _is_taken_over(old, outcome)]
    found = []
    for run in _sharing_days(unsettled, outcome.priced):
        if not run.old:
            if outcome.reference.is_live:
                found += [Mismatch(historical=[bill]) for bill in run.historical]
        elif run.taking_over or {*run.old} != {*map(as_old_bill, run.historical)}:
            run.taking_over += [p for p in _with_its_gas(run, outcome) if p not in run.taking_over]
            found.append(run)
    return found


def _sharing_days(old: Sequence[OldBill], priced: Sequence[Priced]) -> list[Mismatch]:
    """Group the bills of both systems, so that no two groups have a day in common."""
    bills: list[tuple[OldBill | Bill, Priced | None]] = [(bill, None) for bill in old]
    bills += [(each.bill, each) for each in priced if not each.bill.credit]
    runs: list[Mismatch] = []
    last_day = date.min
    for bill, ours in sorted(bills, key=lambda pair: pair[0].name):
        if bill.start > last_day:
            runs.append(Mismatch())
        last_day = max(last_day, bill.end)
        if isinstance(bill, OldBill):
            runs[-1].old.append(bill)
        elif bill.historical:
            runs[-1].historical.append(bill)
        elif ours:
            runs[-1].taking_over.append(ours)
    return runs


def _with_its_gas(run: Mismatch, outcome: Outcome) -> Iterator[Priced]:
    """Our later bills that charge m³ which the old system has charged in these days."""
    metered = [old for old in run.old if old.days]
    if not metered or outcome.supply is None:
        return
    last = metered[-1]
    later = [
        priced for priced in outcome.priced if priced.bill.days and priced.bill.start > last.end
    ]
    if last.reading is None:  # edition 1 recorded none, so go by the usage
        if _usage(run.historical) < _usage(metered):
            yield from (priced for priced in later[:1] if not priced.bill.historical)
        return
    for priced in later:
        if not _opens_below(priced.period, last, outcome.supply.turn):
            return
        if not priced.bill.historical:
            yield priced
        if priced.period.exchange:
            return


def _opens_below(period: Period, old: OldBill, turn: int) -> bool:
    """Whether the period starts from a reading that the old bill had already passed."""
    if old.reading is None or period.previous_reading is None:
        return False
    if period.start > old.end + _LONGEST_OVERTAKEN:
        return False
    behind = old.reading - period.previous_reading
    if max(old.reading, period.previous_reading) < turn:
        return 0 < 2 * (behind % turn) < turn
    return behind > 0


def _usage(bills: Sequence[OldBill | Bill]) -> int:
    return sum(bill.usage or 0 for bill in bills)


def _summary(bills: Sequence[OldBill]) -> tuple[date, date, int, int] | None:
    """The days, m³ and yen of some bills, taken together."""
    if not bills:
        return None
    total = sum(bill.total or 0 for bill in bills)
    return bills[0].start, max(bill.end for bill in bills), _usage(bills), total


def _spared(found: Sequence[Mismatch], ledger: Ledger, *, on_event: bool) -> set[str]:
    """The bills that were issued before this check existed. They stay, and it alerts instead."""
    spared_before = recorded_old_bills(ledger).spared
    spared = set()
    for bill in (priced.bill for mismatch in found for priced in mismatch.taking_over):
        row = ledger.get(bill_key(bill))
        if not (isinstance(row, BillDecision) and row.charged):
            continue
        unchanged = (row.bill.end, row.bill.usage) == (bill.end, bill.usage)
        if unchanged and (bill.name in spared_before or not on_event):
            spared.add(bill.name)
    return spared


def _lasting_alerts(outcome: Outcome, ledger: Ledger) -> Iterator[Alert]:
    """Alerts that stay as they are: acknowledged gaps, and all while a signup is being mended."""
    historical = {priced.bill.name for priced in outcome.priced if priced.bill.historical}
    for row in ledger.values():
        if not isinstance(row, Alert):
            continue
        is_gap = row.code == "not_billed_by_either"
        is_waiting = outcome.supply is None and (is_gap or row.code == "history_changed")
        if is_waiting or (is_gap and row.acknowledged and row.bill in historical):
            yield row


def _held(priced: Priced, causes: Sequence[Mismatch]) -> Priced:
    bill = priced.bill
    amounts = [cause.charged for cause in causes if cause.charged is not None]
    if bill.charges:
        doubt, priced = Doubt((), total=bill.total), replace(priced, if_issued=priced)
    else:
        doubt = bill.doubt or Doubt(bill.held_for)
    doubt = replace(
        doubt,
        reasons=(*doubt.reasons, "billed_before"),
        billed_before=sum(amounts) if len(amounts) == len(causes) else None,
    )
    return replace(
        priced, bill=replace(bill, charges=None, held_because=doubt.reasons[0], doubt=doubt)
    )
