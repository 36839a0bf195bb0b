"""Settling the seam: billing periods here, and giving back what the old system charged for them.

The customer then pays the right total across both systems, and later corrections need no more
settling. Retracting the `takeover` undoes it.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.changing import digest
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.batching import batched
from lifecycle.dates import DAY
from lifecycle.errors import RefusedError, refusal
from lifecycle.interface.events import OPERATOR, Confirmation, Name, Retraction, Takeover
from lifecycle.journal.decisions import Alert, BillDecision, Ledger, bill_key
from lifecycle.rules.editions import sparing_issued
from lifecycle.rules.fold import fold
from lifecycle.rules.seam import SEAM_EDITION, Mismatch, mismatches
from lifecycle.rules.state import Priced
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.history.known_history import KnownHistory, load_past, load_pasts
from projections.queue.items import QueueFilter
from projections.queue.listing import queue_page

SeamCause = Literal["not_billed_by_either", "history_changed", "billed_before"]
Settling = Takeover | Confirmation

_MOST_AT_ONCE = 5000
_CONTRACTS_A_STEP = 200
_SHOWN = 50
_COLUMNS = ("contract", "period_start", "period_end", "billed_before")


class _Settle(Change[list[Settling], list[str]], frozen=True):
    """A change that sends takeovers or confirmations. Its result is their ids."""

    async def _plan_for(self, store: Store, events: list[Settling]) -> Plan[list[Settling]]:
        if (await store.reference.current()).edition < SEAM_EDITION:
            raise RefusedError(Sentence("moving_in.upgrade_first"))
        takeovers = [event for event in events if isinstance(event, Takeover)]
        plan = Plan(
            work=events,
            effect=await preview(store, events),
            binds=[event.id for event in events],
            guards={"credit"} if any(each.amount for each in takeovers) else set(),
            idle=not events,
            moves_money=bool(events),
            done="settle",
        )
        if takeovers:
            rows = [
                dict(
                    zip(_COLUMNS, (t.contract, t.period_start, t.period_end, t.amount), strict=True)
                )
                for t in takeovers[:_SHOWN]
            ]
            plan.tables.append(Table("moving_in.taken_over", _COLUMNS, rows))
            plan.notes.append(Sentence("moving_in.takes_over"))
        if plan.effect.held:
            plan.notes.append(Sentence("moving_in.still_held"))
        ours = {event.id for event in events}
        for problem in plan.effect.first_problems:
            if problem.event in ours:
                plan.refusal = Sentence("enter.cannot_apply", why=problem.message)
        return plan

    async def commit(
        self, store: Store, plan: Plan[list[Settling]], signature: Signature
    ) -> list[str]:
        signed = [replace(event, note=signature.why) for event in plan.work]
        plan.origin = None if plan.contract else new_id(self.kind())
        for receipt in await admit(store, signed, signature.who, plan.origin):
            if receipt.error:
                raise RefusedError(receipt.error)
        return [event.id for event in signed]


class Settle(_Settle, frozen=True, tag="settle"):
    """Settle a contract's `billed_before` holds and its alerts about the old system's bills.

    `charged` is what that system really charged for the earliest run of days, if not what we make
    it. `in_full` issues the held bills and gives nothing back. `acknowledged` takes such alerts in.
    """

    contract: Name
    charged: Annotated[int, Meta(ge=0, le=1_000_000_000)] | None = None
    in_full: bool = False
    acknowledged: bool = False

    async def make_plan(self, store: Store) -> Plan[list[Settling]]:
        if self.in_full and self.charged is not None:
            raise refusal("charged", Sentence("moving_in.charged_or_in_full"))
        past = await load_past(store, self.contract)
        found = unsettled(past, acknowledged=self.acknowledged)
        runs, notes = _adjoining(found), []
        events: list[Settling] = []
        if self.in_full:
            events += _confirmations(past, found)
            notes.append(Sentence("moving_in.in_full"))
        elif self.charged is not None:
            events += [_takeover(past, run, self.charged) for run in runs[:1]]
            if len(runs) > 1:
                notes.append(Sentence("moving_in.only_earliest"))
        elif any(run.charged is None for run in runs):
            raise RefusedError(Sentence("moving_in.amount_unknown"))
        else:
            events += takeovers_for(past, found)
        plan = await self._plan_for(store, events)
        plan.notes += notes if events else [Sentence("moving_in.nothing", contract=self.contract)]
        plan.contract = self.contract
        return plan


class SettleAll(_Settle, frozen=True, tag="settle_all"):
    """Settle everything in the queue that has this cause, unless its old amount is unknown."""

    cause: SeamCause = "not_billed_by_either"

    async def make_plan(self, store: Store) -> Plan[list[Settling]]:
        wanted = QueueFilter(cause=self.cause)
        page = await queue_page(store, wanted, clock.today(), limit=_MOST_AT_ONCE)
        contracts = sorted({item.contract for item in page.items if item.contract})
        events: list[Settling] = []
        gaps: list[str] = []
        left = page.count - len(page.items)
        for some in batched(contracts, _CONTRACTS_A_STEP):
            pasts = await load_pasts(store, some, skip_gaps=True)
            gaps += pasts.gaps
            for past in pasts.values():
                found = [m for m in unsettled(past) if _cause_of(m, past.ledger) == self.cause]
                events += takeovers_for(past, found)
                left += sum(run.charged is None for run in _adjoining(found))
        plan = await self._plan_for(store, events)
        if left:
            plan.notes.append(Sentence("moving_in.left", n=left))
        plan.notes += [Sentence("gap.left_out", contract=contract) for contract in gaps]
        plan.subject = self.cause
        return plan


def unsettled(past: KnownHistory, *, acknowledged: bool = False) -> list[Mismatch]:
    """The contract's mismatches that are in the queue, or also those that were acknowledged."""
    ledger = dict(past.ledger)
    for key, row in ledger.items() if acknowledged else ():
        if isinstance(row, Alert):
            ledger[key] = replace(row, acknowledged=False)
    outcome = sparing_issued(fold(past.events, past.reference), ledger)
    return [found for found in mismatches(outcome, ledger) if _cause_of(found, ledger)]


def takeovers_for(past: KnownHistory, found: Sequence[Mismatch]) -> list[Takeover]:
    """An event for each run of days whose old amount is known."""
    return [
        _takeover(past, run, run.charged) for run in _adjoining(found) if run.charged is not None
    ]


def _cause_of(mismatch: Mismatch, ledger: Ledger) -> str | None:
    """Why a mismatch is in the queue; None if it is not."""
    if any(_held_for_it(mismatch, ledger)):
        return "billed_before"
    alert = ledger.get(mismatch.alert.key) if mismatch.alert else None
    return alert.code if isinstance(alert, Alert) and not alert.acknowledged else None


def _held_for_it(mismatch: Mismatch, ledger: Ledger) -> Iterator[Priced]:
    for priced in mismatch.taking_over:
        row = ledger.get(bill_key(priced.bill))
        if isinstance(row, BillDecision) and "billed_before" in row.bill.held_for:
            yield priced


def _adjoining(found: Sequence[Mismatch]) -> list[Mismatch]:
    """Join the mismatches whose days follow each other, so that one event settles them."""
    runs: list[Mismatch] = []
    for mismatch in found:
        if not runs or mismatch.first_day > runs[-1].last_day + DAY:
            runs.append(Mismatch())
        runs[-1].old += mismatch.old
        runs[-1].historical += mismatch.historical
    return runs


def _takeover(past: KnownHistory, run: Mismatch, amount: int) -> Takeover:
    fees = min(sum(old.termination_fee for old in run.old), amount)
    return Takeover(
        id=_name("takeover", past, run.first_day, run.last_day, amount),
        source=OPERATOR,
        contract=past.contract,
        date=max(clock.today(), run.last_day),
        period_start=run.first_day,
        period_end=run.last_day,
        amount=amount,
        termination_fee=fees or None,
        confirmed=True,
    )


def _confirmations(past: KnownHistory, found: Sequence[Mismatch]) -> list[Confirmation]:
    held = (priced.period for mismatch in found for priced in _held_for_it(mismatch, past.ledger))
    return [
        Confirmation(
            id=_name("confirmation", past, event),
            contract=past.contract,
            date=clock.today(),
            confirms=event,
            reasons=("billed_before",),
        )
        for event in dict.fromkeys(period.events[-1] for period in held if period.events)
    ]


def _name(kind: str, past: KnownHistory, *about: object) -> str:
    """An event's id: the same for a double click, and new once something is retracted."""
    retractions = sum(isinstance(event, Retraction) for event in past.events)
    return f"{kind}-{digest((about, retractions))[:12]}"
