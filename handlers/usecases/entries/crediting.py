"""Giving money back by hand: a credit, and the credit that forgoes a back-bill."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from handlers import clock
from handlers.streams.applying import apply_queued
from handlers.usecases.changes.change import Change, Form, Plan
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from handlers.usecases.entries.entering import ContractEntry, Entered
from handlers.usecases.queue.settling_facts import acknowledgements
from lifecycle.errors import NotFoundError, RefusedError, refusal
from lifecycle.interface.events import (
    OPERATOR,
    Confirmation,
    Credit,
    CreditReason,
    CreditYen,
    Event,
    Name,
)
from lifecycle.interface.limits import contract_full
from lifecycle.journal.bills import Bill
from lifecycle.journal.decisions import Alert, BillDecision, standing_bills
from lifecycle.journal.records import Action
from lifecycle.rules.credits import billed_for
from lifecycle.rules.rebilling import is_back_bill
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.row_views import alert_view
from projections.history.known_history import KnownHistory, load_past
from projections.queue.items import Target


class CreditEntry(ContractEntry, frozen=True, tag="credit"):
    """Money given back to the customer, whose statement shows `reason`."""

    date: dt.date
    amount: CreditYen
    reason: CreditReason
    period_start: dt.date | None = None
    period_end: dt.date | None = None

    @classmethod
    def fill_form(cls, form: Form, past: KnownHistory) -> None:
        form.defaults["date"] = clock.today()
        form.notes += _earlier_credits(past)

    async def make_plan(self, store: Store) -> Plan[list[Event]]:
        plan = await super().make_plan(store)
        if plan.effect.held:
            plan.notes.append(Sentence("enter.credit_waits"))
        return plan


def _earlier_credits(past: KnownHistory) -> list[Sentence]:
    """Name the contract's latest credits, so that none is given twice."""
    given = [(bill.start, bill.credit) for bill in standing_bills(past.ledger) if bill.credit]
    return [
        Sentence("enter.credit_given", day=day, yen=credit.amount, reason=credit.reason)
        for day, credit in sorted(given, key=lambda pair: pair[0])[-3:]
    ]


class _Forgoing(NamedTuple):
    confirmation: Confirmation  # the person has seen the amount; first, so it is never held
    credit: Credit
    acknowledgement: Action


class ForgoBackBill(Change[_Forgoing | None, Entered], frozen=True, tag="forgo_back_bill"):
    """Credit the yen of the contract's `back_billed` alert, or `amount` of it, and close it."""

    contract: Name
    amount: CreditYen | None = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        form = Form()
        if "contract" in given:
            past = await load_past(store, given["contract"])
            form.notes += _earlier_credits(past)
            if alert := _open_back_bill(past):
                form.defaults["amount"] = alert.found
        return form

    async def catch_up(self, store: Store) -> None:
        await apply_queued(store, [self.contract])

    async def make_plan(self, store: Store) -> Plan[_Forgoing | None]:
        past = await load_past(store, self.contract)
        alert = _open_back_bill(past)
        if alert is None:
            if not _last_forgone(past):
                raise NotFoundError(Sentence("refused.no_back_bill", contract=self.contract))
            return Plan(work=None, idle=True, contract=self.contract)
        # Some of the bills may have been withdrawn since the alert was raised.
        most = min(alert.found or 0, sum(bill.total for bill in _charged(past)))
        amount = self.amount or alert.found or 0
        if amount > most:
            raise refusal("amount", Sentence("refused.over_back_bill", yen=most))
        work = _forgoing(past, alert, amount)
        return Plan(
            work=work,
            effect=await preview(store, [work.confirmation, work.credit]),
            notes=[Sentence("enter.forgoing", yen=amount, of=alert.found), *_earlier_credits(past)],
            binds=alert.found,
            guards={"credit"},
            done="enter",
            contract=self.contract,
        )

    async def commit(
        self, store: Store, plan: Plan[_Forgoing | None], signature: Signature
    ) -> Entered:
        if plan.work is None:
            earlier = _last_forgone(await load_past(store, self.contract))
            return Entered("duplicate", earlier or "", self.contract)
        facts = [replace(fact, note=signature.why) for fact in plan.work]
        # In one step, so that the alert is never left open beside its credit.
        if "contract_full" in await store.partition_of(self.contract).admit(facts, signature.who):
            raise RefusedError(contract_full())
        return Entered("accepted", plan.work.credit.id, self.contract)


def _open_back_bill(past: KnownHistory) -> Alert | None:
    alerts = (row for row in past.ledger.values() if isinstance(row, Alert))
    return next((row for row in alerts if is_back_bill(row) and not row.acknowledged), None)


def _last_forgone(past: KnownHistory) -> str | None:
    """The id of the latest credit that forgoes a back-bill and has not been retracted."""
    ids = [bill.credit.event for bill in standing_bills(past.ledger) if bill.credit]
    return next((name for name in reversed(ids) if name.startswith("forgone-")), None)


def _charged(past: KnownHistory) -> list[Bill]:
    rows = (row for row in past.ledger.values() if isinstance(row, BillDecision))
    return [row.bill for row in rows if row.charged]


def _back_billed_days(past: KnownHistory, alert: Alert) -> tuple[dt.date, dt.date]:
    """The first and last day of the bills that rose in the step that raised the alert."""
    raised = 0
    for number, entry in enumerate(past.entries, 1):
        for row in entry.decisions:
            if row.key == alert.key:
                is_open = isinstance(row, Alert) and not row.acknowledged
                raised = (raised or number) if is_open else 0
    first = raised - 1
    while first and past.entries[first - 1].continued:
        first -= 1
    starts = [
        row.bill.start
        for entry in past.entries[first:raised]
        for row in entry.decisions
        if isinstance(row, BillDecision) and row.charged and row.difference > 0
    ]
    return min([*starts, alert.date]), alert.date


def _forgoing(past: KnownHistory, alert: Alert, amount: int) -> _Forgoing:
    """The facts that forgo a back-bill. Their ids come from the alert, so none is made twice."""
    contract, today = past.contract, clock.today()
    actions = acknowledgements(past, Target(contract, alert.key), [alert_view(contract, alert)])
    assert isinstance(actions, list)
    name = actions[0].id.replace("acknowledgement-", "forgone-")
    reason = Sentence("enter.forgone_reason").worded("ja")  # as statements are
    first_day, last_day = _back_billed_days(past, alert)
    billed = billed_for(_charged(past), first_day, last_day)
    return _Forgoing(
        credit=Credit(
            id=name,
            source=OPERATOR,
            contract=contract,
            date=today,
            amount=amount,
            reason=reason,
            period_start=first_day,
            period_end=last_day,
            first_billed=max(billed - (alert.found or 0), 0),
        ),
        confirmation=Confirmation(
            id=f"{name}-checked", contract=contract, date=today, confirms=name
        ),
        acknowledgement=actions[0],
    )
