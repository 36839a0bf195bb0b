"""Deciding again from a contract's recorded facts."""

from lifecycle.journal.account import Account
from lifecycle.journal.checkpoints import events_in
from lifecycle.journal.decisions import PARKED_KEY, Decision, Parked
from lifecycle.journal.records import Action, Entry
from lifecycle.journal.repairing import REPAIR, repair_decisions
from lifecycle.journal.snapshot import SNAPSHOT_LAYOUT, History, open_rows
from lifecycle.reference import Reference
from lifecycle.rules.difference import difference
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Outcome, Supply
from lifecycle.store.heads import Journal
from lifecycle.wording import Sentence


def first_wrong_entry(entries: list[Entry], reference: Reference) -> tuple[int, Sentence] | None:
    """Find the first entry whose decisions the rules would not take on the facts known then."""
    account, parked, last_at = Account.new(reference.at(0)), False, 0
    repairs = _repairs(entries)
    group: list[Entry] = []
    for number, entry in enumerate(entries, 1):
        if entry.at <= last_at or entry.reference > reference.version:
            return number, Sentence("finding.impossible")
        last_at = entry.at
        for decision in entry.decisions:
            if decision.key == PARKED_KEY:
                parked = isinstance(decision, Parked)
        if number in repairs:
            restated, news = repair_decisions(
                entries[: number - 1], reference.at(entry.reference), entry.fact.id
            )
            if entry.decisions != [*restated, *news]:
                return number, Sentence("finding.wrong_repair")
        if any(first <= number <= last for last, first in repairs.items()):
            account.forget()  # decided on a fork, and answered for by the repair
            account.adopt(entry.fact, entry.decisions)
            continue
        if parked and all(isinstance(decision, Parked) for decision in entry.decisions):
            account.forget()
            account.adopt(entry.fact, entry.decisions)
            continue
        group.append(entry)
        if entry.continued and number < len(entries):
            continue
        then = reference.at(entry.reference)
        shares = (
            account.decide_group(events_in(group), then)
            if len(group) > 1
            else [account.decide(entry.fact, then)]
        )
        for back, (each, changes) in enumerate(zip(group, shares, strict=True), 1):
            if (decided := [row for _, row in changes]) != each.decisions:
                return number - len(group) + back, _difference(decided, each.decisions)
        group = []
    return None


def _repairs(entries: list[Entry]) -> dict[int, int]:
    """The number of each repair's entry, and that of the first entry that it mends."""
    return {
        number: int((entry.fact.details or {})["from_entry"])
        for number, entry in enumerate(entries, 1)
        if isinstance(entry.fact, Action) and entry.fact.action == REPAIR and entry.fact.details
    }


def _difference(ours: list[Decision], recorded: list[Decision]) -> Sentence:
    if rows := sorted({row.key for row in set(ours) ^ set(recorded)}):
        return Sentence("finding.other_decisions", rows=rows)
    return Sentence("finding.other_order")


class Refold:
    """A whole fold of a contract's events, held against its ledger and its snapshot."""

    def __init__(
        self, journal: Journal, history: History, reference: Reference, swept: int
    ) -> None:
        self._head, self._history = journal.head, history
        self._snapshot = journal.snapshot
        seen = self._snapshot.reference if self._snapshot else 0
        self._reference = reference.at(max(history.reference, seen, swept))
        self._outcome: Outcome | None = None
        if PARKED_KEY not in history.ledger:
            self._outcome = fold(list(history.events.values()), self._reference)

    @property
    def supply(self) -> Supply | None:
        return self._outcome.supply if self._outcome else None

    def undecided(self) -> list[str]:
        """Rows on which the ledger is not what the facts give."""
        decisions = difference(self._history.ledger, self._outcome, "") if self._outcome else []
        return [decision.key for decision in decisions]

    def snapshot_is_sound(self) -> bool:
        head, snapshot = self._head, self._snapshot
        if head and head.layout != SNAPSHOT_LAYOUT:
            return True  # of another release: it is never used
        if snapshot is None or snapshot.rows != open_rows(self._history.ledger):
            return False
        if snapshot.supply is None or Account(snapshot, None).repricing(self._reference):
            return True  # the next event refolds
        last_on = max(event.date for event in self._history.events.values())
        return snapshot.supply == self.supply and snapshot.last_on == last_on
