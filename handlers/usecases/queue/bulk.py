"""Acting on many at once: one reason, a preview, and a journal entry for each."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from heapq import nlargest

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from handlers import clock
from handlers.streams.applying import apply_queued
from handlers.usecases.effects import EXAMPLES, Effect
from handlers.usecases.preview import Forecast
from handlers.usecases.queue import settling_facts
from handlers.usecases.queue.alerts import announce_alerts
from handlers.usecases.queue.corrections import Signature, dismiss_dead_letters
from handlers.usecases.queue.settling_facts import Skip
from lifecycle.errors import DatabaseUnavailableError, RefusedError
from lifecycle.interface.events import Confirmation, ContractEvent, Retraction
from lifecycle.interface.views import AlertView, BillView
from lifecycle.journal.records import Action
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from projections.contracts.bills import bill_view
from projections.history.known_history import Past, load_pasts
from projections.queue.alerts import open_alerts
from projections.queue.items import BulkAction, Kind, QueueFilter
from projections.queue.items import Target as Target
from projections.queue.listing import queue_page

MOST_AT_ONCE = 50_000
_CONTRACTS_A_STEP = 200
_LETTERS_A_STEP = 16
_TOO_MANY = f"more than {MOST_AT_ONCE:,} at once; narrow it by month, plan or cause"

Selection = Sequence[Target] | QueueFilter
_Fact = Confirmation | Retraction | Action
_KINDS: dict[BulkAction, tuple[Kind, ...]] = {
    "confirm": ("held",),
    "acknowledge": ("alert",),
    "retract": ("problem", "held", "alert"),
    "dismiss": ("dead_letter",),
}


class Skipped(Struct, frozen=True):
    contract: str | None
    subject: str | None
    why: Skip


class Bulk(Struct, frozen=True):
    """`count` were done, or would be. `fingerprint` names exactly those."""

    action: BulkAction
    count: int
    skipped: list[Skipped]
    effect: Effect
    fingerprint: str
    largest: list[BillView] = field(default_factory=list)  # of the bills to confirm, as held


class _Plan(Struct):
    facts: dict[str, dict[str, _Fact]] = field(default_factory=dict)  # by contract and id
    bills: dict[str, BillView] = field(default_factory=dict)
    letters: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)

    @property
    def count(self) -> int:
        return sum(map(len, self.facts.values())) + len(self.letters)

    @property
    def fingerprint(self) -> str:
        names = sorted((contract, sorted(facts)) for contract, facts in self.facts.items())
        shown = names, sorted(self.letters), [self.bills[bill] for bill in sorted(self.bills)]
        return sha256(msgspec.json.encode(shown)).hexdigest()[:24]


async def preview_bulk(store: Store, action: BulkAction, selection: Selection) -> Bulk:
    plan = await _plan(store, action, selection, "")
    largest = nlargest(EXAMPLES, plan.bills.values(), key=lambda bill: bill.total_if_issued or 0)
    effect = await _effect(store, plan)
    return Bulk(action, plan.count, plan.skipped, effect, plan.fingerprint, largest)


async def run_bulk(
    store: Store,
    action: BulkAction,
    selection: Selection,
    signature: Signature,
    fingerprint: str | None = None,
) -> Bulk:
    """With a preview's `fingerprint`, it acts on what that showed or not at all."""
    plan = await _plan(store, action, selection, signature.why)
    if plan.count and fingerprint not in (None, plan.fingerprint):
        raise RefusedError("the queue has changed since the preview; look at it again")
    effect = await _effect(store, plan)
    routed: dict[Partition, list[_Fact]] = defaultdict(list)
    for contract, facts in plan.facts.items():
        routed[store.partition_of(contract)] += facts.values()
    results = await finish_all(p.admit(facts, signature.who) for p, facts in routed.items())
    done = await dismiss_dead_letters(store, plan.letters, signature)
    for admitted, admissions in zip(routed.values(), results, strict=True):
        for fact, admission in zip(admitted, admissions, strict=True):
            done += admission == "accepted"
            if admission != "accepted":
                why: Skip = "refused" if admission == "contract_full" else "already_done"
                plan.skipped.append(Skipped(fact.contract, _subject_of(fact), why))
    await apply_queued(store, plan.facts)
    if done and action in ("acknowledge", "retract"):
        with suppress(DatabaseUnavailableError):  # a worker will do it
            await announce_alerts(store)
    return Bulk(action, done, plan.skipped, effect if done else Effect(), plan.fingerprint)


async def stored_as_sent(store: Store, events: Sequence[ContractEvent]) -> list[Target]:
    """Leaves out an event whose id the store knows with other content, or not at all."""
    routed: dict[Partition, list[ContractEvent]] = defaultdict(list)
    for event in events:
        routed[store.partition_of(event.contract)].append(event)
    return [
        Target(event.contract, event.id)
        for partition, sent in routed.items()
        for event, admission in zip(sent, await partition.would_admit(sent), strict=True)
        if admission == "duplicate"
    ]


def _subject_of(fact: _Fact) -> str | None:
    if isinstance(fact, Action):
        return fact.subject
    return fact.confirms if isinstance(fact, Confirmation) else fact.retracts


async def _effect(store: Store, plan: _Plan) -> Effect:
    forecast = Forecast(store, await store.reference.current(), ())
    facts = (fact for each in plan.facts.values() for fact in each.values())
    await forecast.add(fact for fact in facts if not isinstance(fact, Action))
    return await forecast.finish()


async def _targets(store: Store, action: BulkAction, selection: Selection) -> Sequence[Target]:
    if not isinstance(selection, QueueFilter):
        return selection
    kinds = _KINDS[action]
    # Retracting what closed a bill is drastic, so a filter must ask for those by kind or cause.
    if selection.kind is None and (selection.cause is None or len(kinds) == 1):
        selection = replace(selection, kind=kinds[0])
    page = await queue_page(store, selection, clock.today(), limit=MOST_AT_ONCE)
    if page.count > MOST_AT_ONCE:
        raise RefusedError(_TOO_MANY)
    items = [item for item in page.items if item.kind in kinds]
    if action != "confirm":
        return [Target.of_ticket(item.ticket) for item in items]
    # Whoever asks for one cause has vouched for no other.
    return [
        Target(i.contract, i.subject, i.held_for[:1] if selection.cause else i.held_for, i.usage)
        for i in items
        if i.action == "confirm"
    ]


async def _plan(store: Store, action: BulkAction, selection: Selection, why: str) -> _Plan:
    targets = list(dict.fromkeys(await _targets(store, action, selection)))
    if len(targets) > MOST_AT_ONCE:
        raise RefusedError(_TOO_MANY)
    if action == "dismiss":
        return await _plan_letters(store, targets)
    plan, by_contract = _Plan(), defaultdict(list)
    for target in targets:
        by_contract[target.contract or ""].append(target)
    contracts = list(by_contract)
    for start in range(0, len(contracts), _CONTRACTS_A_STEP):
        chosen = contracts[start : start + _CONTRACTS_A_STEP]
        alerts = await open_alerts(store, chosen, clock.today()) if action == "acknowledge" else {}
        pasts = await load_pasts(store, chosen)
        for contract in chosen:
            for target in by_contract[contract]:
                past, known = pasts.get(contract), alerts.get(contract, ())
                if skip := _add(plan, action, past, target, known, why) if past else "not_found":
                    plan.skipped.append(Skipped(target.contract, target.subject, skip))
            await asyncio.sleep(0)
    return plan


def _add(
    plan: _Plan,
    action: BulkAction,
    past: Past,
    target: Target,
    alerts: Sequence[AlertView],
    why: str,
) -> Skip | None:
    facts: Sequence[_Fact] | Skip
    if action == "acknowledge":
        facts = settling_facts.acknowledgements(past, target, alerts, why)
    elif action == "retract":
        retraction = settling_facts.retraction(past, target, clock.today(), why)
        facts = retraction if isinstance(retraction, str) else [retraction]
    elif isinstance(made := settling_facts.confirmation(past, target, clock.today(), why), str):
        facts = made
    else:
        facts, held = [made[0]], bill_view(past.contract, made[1])
        plan.bills[held.id] = held
    if isinstance(facts, str):
        return facts
    plan.facts.setdefault(past.contract, {}).update((fact.id, fact) for fact in facts)
    return None


async def _plan_letters(store: Store, targets: Sequence[Target]) -> _Plan:
    plan = _Plan()
    for start in range(0, len(targets), _LETTERS_A_STEP):
        names = [t.subject or t.contract or "" for t in targets[start : start + _LETTERS_A_STEP]]
        letters = await finish_all(map(store.dead_letters.find_open, names))
        for name, letter in zip(names, letters, strict=True):
            if letter:
                plan.letters.append(name)
            else:
                plan.skipped.append(Skipped(None, name, "already_done"))
    return plan
