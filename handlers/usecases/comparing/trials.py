"""Bill contracts again under other settings, to find those that give the other system's bills."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from handlers.usecases.comparing.alternatives import Overrides, alternatives, changed
from handlers.usecases.comparing.months import Months, agree, billed_by_us, by_month
from lifecycle.interface.events import ContractEvent
from lifecycle.journal.decisions import BillDecision
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from projections.contracts.bills import bill_view

_MOST_SETTINGS_TOGETHER = 3
_MOST_TRIALS = 4


@dataclass
class Case:
    """A contract, and their bills for it. `months` are all those that the file covers."""

    contract: str
    events: Sequence[ContractEvent]
    theirs: Months
    months: Collection[str]
    reference: Reference

    def billed(self, reference: Reference) -> Months:
        """Our bills for the file's months, on this reference data."""
        bills = (priced.bill for priced in fold(self.events, reference).priced)
        return by_month(
            billed_by_us(bill_view(self.contract, BillDecision("issued", 1, 0, bill)))
            for bill in bills
            if bill.bill_month in self.months and not bill.credit
        )

    def wrong_in(self, ours: Months) -> dict[str, int]:
        """The months that differ, each with the yen between the two."""
        return {
            month: abs(_total(ours, month) - _total(self.theirs, month))
            for month in ours.keys() | self.theirs.keys()
            if not agree(ours.get(month), self.theirs.get(month))
        }

    @cached_property
    def wrong(self) -> dict[str, int]:
        """The months that differ on the tariffs as they are."""
        return self.wrong_in(self.billed(self.reference))

    @cached_property
    def plans(self) -> set[str]:
        """Every plan that can have priced the contract."""
        named = {getattr(event, "plan", "") for event in self.events} & set(self.reference.tariffs)
        rules = (self.reference.tariffs[plan][0].fallback for plan in named)
        return named | {rule.plan for rule in rules if rule}


def _total(months: Months, month: str) -> int:
    return months[month].figures.total if month in months else 0


@dataclass
class Trial:
    """What some settings do to a sample."""

    changes: Overrides
    reference: Reference
    mended: set[tuple[str, str]]  # contracts and months
    broken: int
    yen_apart: int

    @classmethod
    def on(cls, cases: Sequence[Case], plan: str, changes: Overrides) -> "Trial":
        """Bill the cases with these settings on `plan`, and count what that mends and breaks."""
        reference = changed(cases[0].reference, plan, changes)
        trial = cls(changes=changes, reference=reference, mended=set(), broken=0, yen_apart=0)
        for case in cases:
            wrong = case.wrong_in(case.billed(trial.reference))
            trial.mended.update((case.contract, month) for month in case.wrong.keys() - wrong)
            trial.broken += len(wrong.keys() - case.wrong)
            trial.yen_apart += sum(wrong.values())
        return trial

    @property
    def gain(self) -> int:
        return len(self.mended) - self.broken

    @property
    def score(self) -> tuple[int, int]:
        """What ranks trials. Coming closer counts, since two settings may mend only together."""
        return self.gain, -self.yen_apart


def promising(cases: Sequence[Case], plan: str) -> list[Trial]:
    """The settings, alone or together, that mend more of a sample than they break."""
    tariffs = cases[0].reference.tariffs[plan]
    options = list(dict.fromkeys(change for t in tariffs for change in alternatives(t)))
    singles = [Trial.on(cases, plan, (change,)) for change in options]
    best, tried = Trial.on(cases, plan, ()), singles
    # Only a setting that changes some bill is worth trying beside another.
    options = [trial.changes[0] for trial in singles if trial.score != best.score or trial.mended]
    while tried and (leader := max(tried, key=lambda trial: trial.score)).score > best.score:
        best = leader
        if len(best.changes) == _MOST_SETTINGS_TOGETHER or not _left(cases, best):
            break
        unused = (change for change in options if change[0] not in dict(best.changes))
        tried = [Trial.on(cases, plan, (*best.changes, change)) for change in unused]
    kept = [best] if best.gain > 0 else []
    for trial in sorted(singles, key=lambda trial: trial.score, reverse=True):
        if trial.gain > 0 and trial is not best and not _is_outdone(trial, kept):
            kept.append(trial)
    return kept[:_MOST_TRIALS]


def _left(cases: Sequence[Case], trial: Trial) -> int:
    """How many bills of the sample would still differ."""
    return sum(len(case.wrong) for case in cases) - trial.gain


def _is_outdone(trial: Trial, kept: list[Trial]) -> bool:
    """Whether a kept trial mends all that this one does, and more or by the same setting.

    A different setting that does just as well is not outdone: the bills cannot tell the two apart.
    """
    (change,) = trial.changes
    if any(change in other.changes for other in kept):
        return False
    return any(
        trial.mended <= other.mended
        and (trial.gain < other.gain or change[0] in dict(other.changes))
        for other in kept
    )
