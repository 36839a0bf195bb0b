"""The change that sends a CRM what brings it level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from handlers.streams.applying import apply_queued
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.effects import Effect, Step
from handlers.usecases.changes.signature import Signature, new_id
from handlers.usecases.reconciling.levelling import BillNeeds, CrmBill, bill_needs
from lifecycle.batching import batched
from lifecycle.errors import RefusedError
from lifecycle.journal.reconciling import RECONCILE_BILL
from lifecycle.journal.records import Action
from lifecycle.store.redis.losses import note_reconciled, unreconciled_loss
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from lifecycle.wording import Sentence

_AT_ONCE = 500
_LISTED = 200  # in a preview's table; its JSON has them all
_MOST_ROUNDS = 5


class Reconciliation(Struct):
    """What reconciling sends: `resent` messages keep their ids, `levelled` ones are new."""

    resent: int = 0
    levelled: int = 0
    only_in_crm: list[CrmBill] = []
    damaged: list[str] = []  # contracts that are left out until their journals are mended


@dataclass
class _Work:
    loss: int | None
    needs: list[BillNeeds] = field(default_factory=list)
    found: Reconciliation = field(default_factory=Reconciliation)


class Reconcile(Change[_Work, Reconciliation], frozen=True, tag="reconcile"):
    """Bring a CRM level on these bills. It is taken to be level on all the others."""

    bills: list[CrmBill]
    file: str | None = None

    async def make_plan(self, store: Store) -> Plan[_Work]:
        work = await _work_out(store, self.bills)
        found = work.found
        to_do = [each for each in work.needs if each.resent or each.levelling]
        plan = Plan(
            work=work,
            effect=_effect_on_crm(work.needs),
            details=found,
            binds=([each.held for each in to_do], found.resent, found.levelled),
            idle=not to_do and (work.loss is None or bool(found.damaged)),
            done="reconcile",
            subject=self.file,
        )
        if found.resent or found.levelled:
            plan.notes.append(Sentence("reconcile.sends", old=found.resent, new=found.levelled))
        else:
            plan.notes.append(Sentence("reconcile.level"))
        if listed := found.only_in_crm:
            yen = sum(bill.total for bill in listed)
            plan.notes.append(Sentence("reconcile.unknown", n=len(listed), yen=yen))
            rows = [asdict(bill) for bill in listed[:_LISTED]]
            plan.tables.append(Table("reconcile.only_in_crm", CrmBill.__struct_fields__, rows))
        if len(listed) > _LISTED:
            plan.notes.append(Sentence("reconcile.first", n=_LISTED))
        if found.damaged:
            plan.notes.append(Sentence("reconcile.damaged", contracts=found.damaged[:_LISTED]))
        return plan

    async def commit(self, store: Store, plan: Plan[_Work], signature: Signature) -> Reconciliation:
        waiting = plan.work.needs
        await store.outbox.resend([msgspec.json.encode(m) for each in waiting for m in each.resent])
        # An event may revise a bill in between, which voids its levelling. So look again.
        for _ in range(_MOST_ROUNDS):
            if not (waiting := [each for each in waiting if each.levelling]):
                break
            await _record(store, waiting, signature)
            waiting = (await _work_out(store, [each.held for each in waiting])).needs
        else:
            raise RefusedError(Sentence("reconcile.unfinished"))
        if plan.work.loss is not None and not plan.work.found.damaged:
            await note_reconciled(store.server, plan.work.loss)
        return plan.work.found


async def _work_out(store: Store, bills: Sequence[CrmBill]) -> _Work:
    work, reference = _Work(await unreconciled_loss(store.server)), await store.reference.current()
    by_contract: dict[str, dict[str, CrmBill]] = defaultdict(dict)
    for bill in bills:
        if by_contract[bill.contract].setdefault(bill.bill, bill) != bill:
            raise RefusedError(Sentence("reconcile.twice", bill=bill.bill))
    for contracts in batched(sorted(by_contract), _AT_ONCE):
        journals = await store.journals(contracts, with_gaps=True)
        for contract in contracts:
            if journals[contract].damage or journals[contract].lacking:
                work.found.damaged.append(contract)
            else:
                held = list(by_contract[contract].values())
                work.needs += bill_needs(journals[contract], held, reference)
    for each in work.needs:
        work.found.resent += len(each.resent)
        if each.row is None and each.held.total:
            work.found.only_in_crm.append(each.held)
        elif each.row and (asked := each.levelling) and (each.row.charged or asked.crm_total):
            work.found.levelled += 1
    return work


def _effect_on_crm(found: Sequence[BillNeeds]) -> Effect:
    """How the CRM's figures will move. The store's own stay as they are."""
    steps: dict[str, dict[str, list[Step]]] = defaultdict(dict)
    for each in found:
        if each.row is None or not (each.row.charged or each.held.total):
            continue
        bill = each.row.bill
        if each.row.charged:
            action, total = "corrected" if each.held.revision else "issued", bill.total
        else:
            action, total = "withdrawn", 0
        steps[each.held.contract][each.held.bill] = [
            Step(
                action=action,
                difference=total - each.held.total,
                total=total,
                bill_month=bill.bill_month,
                held_for=(),
                usage=None,
            )
        ]
    effect = Effect()
    for contract, bills in steps.items():
        effect.contracts += effect.add_contract(contract, bills)
    return effect


async def _record(store: Store, found: Sequence[BillNeeds], signature: Signature) -> None:
    """Journal each levelling on its contract, and wait until it is applied."""
    routed: dict[Partition, list[Action]] = defaultdict(list)
    for each in found:
        action = Action(
            id=new_id("reconcile"),
            action=RECONCILE_BILL,
            contract=each.held.contract,
            subject=each.held.bill,
            note=signature.why,
            details=msgspec.to_builtins(each.levelling),
        )
        routed[store.partition_of(each.held.contract)].append(action)
    for partition, actions in routed.items():
        await partition.admit(actions, signature.who)
    await apply_queued(store, {each.held.contract for each in found})
