"""Finds a recorded bill in a journal, and the rules' working behind it."""

from datetime import date
from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from lifecycle.dates import day_in_japan
from lifecycle.errors import LifecycleError, NotFoundError
from lifecycle.explain.corrections import Sender
from lifecycle.explain.explainer import Explainer
from lifecycle.explain.lines import Words
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import PARKED_KEY, TERMINATION_KEY, BillDecision, bill_id
from lifecycle.journal.records import Entry
from lifecycle.rules.editions import says_the_same, with_missing_details
from lifecycle.rules.state import Priced
from lifecycle.wording import Sentence
from projections.contracts.bills import payable_by
from projections.history.known_history import KnownHistory


class Recorded(Struct, frozen=True):
    """One decision on a bill, and the entry that holds it."""

    number: int
    entry: Entry
    row: BillDecision

    @property
    def is_issue(self) -> bool:
        return self.row.action in ("issued", "corrected")

    @property
    def day(self) -> date:
        return day_in_japan(self.entry.at)


def senders_of(past: KnownHistory) -> dict[str, Sender]:
    """Who sent each reference item, when and why, by its id."""
    return {
        sent.item.id: Sender(sent.actor, day_in_japan(sent.at), getattr(sent.item, "note", None))
        for sent in past.reference_log
    }


def _with_doubt(explainer: Explainer, row: BillDecision, priced: Priced) -> Priced:
    """Fill in a held bill's reasons, usual usage and amount, which edition 1 did not record."""
    if priced.bill.charges or priced.bill.doubt:
        return priced
    ledger = with_missing_details(
        {row.key: row}, list(explainer.events.values()), explainer.reference
    )
    filled = ledger[row.key]
    return replace(priced, bill=filled.bill) if isinstance(filled, BillDecision) else priced


class Workings:
    """A contract's recorded bills, and the explainers that can show how each was worked out."""

    def __init__(self, past: KnownHistory, say: Words) -> None:
        self.past = past
        self.say = say
        self.senders = senders_of(past)
        self.histories: dict[str, list[Recorded]] = {}
        for number, entry in enumerate(past.entries, 1):
            for row in entry.decisions:
                if isinstance(row, BillDecision):
                    history = self.histories.setdefault(bill_id(past.contract, row.bill), [])
                    history.append(Recorded(number, entry, row))
        self._explainers: dict[int, Explainer] = {}

    @cached_property
    def standing(self) -> dict[str, Recorded]:
        """The latest decision on each bill that stands, by the bill's id."""
        latest = {name: history[-1] for name, history in sorted(self.histories.items())}
        return {name: recorded for name, recorded in latest.items() if recorded.row.stands}

    @cached_property
    def current(self) -> Explainer:
        """The explainer on today's tariff texts, so that a mended citation reaches old bills."""
        if PARKED_KEY not in self.past.ledger:
            return self._explainer(self.past)
        # Today's facts make the rules fail, so the last that were decided stand in for them.
        entries = enumerate(self.past.entries, 1)
        decided = [n for n, e in entries if any(row.key != PARKED_KEY for row in e.decisions)]
        return self.after(decided[-1]) if decided else self._explainer(self.past)

    @property
    def latest(self) -> Explainer:
        """The ending's explainer: `current`, unless new reference data has yet to reach it."""
        ledger, outcome = self.past.ledger, self.current.outcome
        if outcome.termination == ledger.get(TERMINATION_KEY) and all(
            ledger.get(fallback.key) == fallback for fallback in outcome.fallbacks
        ):
            return self.current
        return self.after(len(self.past.entries))

    def after(self, number: int) -> Explainer:
        """The explainer on the facts and reference data as they were after entry `number`."""
        if number not in self._explainers:
            self._explainers[number] = self._explainer(self.past.up_to(number))
        return self._explainers[number]

    def find(self, name: str, revision: int | None = None) -> Recorded:
        """A bill's decision, by its id, its first day, or a bill month that only it has."""
        history = self.histories.get(name) or self.histories[self._id_of(name)]
        if revision is None:
            return history[-1]
        for recorded in history:
            if recorded.is_issue and recorded.row.revision == revision:
                return recorded
        raise NotFoundError(Sentence("refused.no_revision", revision=revision))

    def history_of(self, bill: Bill) -> list[Recorded]:
        return self.histories[bill_id(self.past.contract, bill)]

    def replaced_by(self, recorded: Recorded) -> Recorded | None:
        """The issue that a correction replaces, or that a withdrawal takes back."""
        if recorded.row.action not in ("corrected", "withdrawn"):
            return None
        history = self.history_of(recorded.row.bill)
        issues = (r for r in reversed(history) if r.is_issue and r.number < recorded.number)
        return next(issues, None)

    def payable_by(self, recorded: Recorded) -> date | None:
        """The day by which an issue is to be paid, as its message gave it."""
        if not recorded.is_issue:
            return None
        then = self.past.reference.at(recorded.entry.reference)
        return payable_by(recorded.row.bill, recorded.day, then)

    def working(self, recorded: Recorded) -> tuple[Explainer, Priced]:
        """Work a bill out again: from today's facts if they give it, else from its day's."""
        bill, history = recorded.row.bill, self.history_of(recorded.row.bill)
        decided = max(r.number for r in history[: history.index(recorded) + 1] if r.row.stands)
        stands = recorded is history[-1] and recorded.row.stands
        for number in (None, decided) if stands else (decided,):
            explainer = self.current if number is None else self.after(number)
            for priced in explainer.outcome.priced:
                if priced.bill.start == bill.start and says_the_same(bill, priced.bill):
                    return explainer, _with_doubt(explainer, recorded.row, priced)
        name = bill_id(self.past.contract, bill)
        raise LifecycleError(Sentence("refused.bill_differs", bill=name))

    def _explainer(self, past: KnownHistory) -> Explainer:
        return Explainer(past.events, past.reference, past.ledger, self.say)

    def _id_of(self, name: str) -> str:
        bills = {key: recorded.row.bill for key, recorded in self.standing.items()}
        found = [key for key, bill in bills.items() if name in (bill.bill_month, str(bill.start))]
        found = [key for key in found if not bills[key].credit] or found
        if len(found) == 1:
            return found[0]
        choices = found or list(bills)[-3:] or "none"
        key = "refused.several_bills" if found else "refused.no_bill_among"
        raise NotFoundError(Sentence(key, contract=self.past.contract, bill=name, choices=choices))
