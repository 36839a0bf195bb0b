"""Acting on many at once: one reason, a preview, and a journal entry for each."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from heapq import nlargest

from msgspec import Struct, field
from msgspec.structs import replace

from handlers import clock
from handlers.streams.applying import apply_all, apply_queued
from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.changing import figures_of
from handlers.usecases.changes.effects import EXAMPLES, Effect
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature, new_id
from handlers.usecases.queue import settling_facts
from handlers.usecases.queue.alerts import announce_alerts
from handlers.usecases.queue.corrections import dismiss_dead_letters, held_table
from handlers.usecases.queue.settling_facts import Skip
from lifecycle.alerts import ALERTS
from lifecycle.batching import batched
from lifecycle.errors import DatabaseUnavailableError, RefusedError
from lifecycle.interface.events import Confirmation, ContractEvent, Retraction
from lifecycle.interface.views import AlertView, BillView
from lifecycle.journal.records import Action
from lifecycle.store.concurrency import finish_all
from lifecycle.store.redis.partition import Partition
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.bills import bill_view
from projections.history.known_history import KnownHistory, load_pasts
from projections.history.naming import fact_names
from projections.queue.alerts import open_alerts
from projections.queue.conflicts import conflicts_in
from projections.queue.items import BulkAction, Kind, QueueFilter, Target
from projections.queue.listing import queue_page

MOST_AT_ONCE = 50_000
_CONTRACTS_A_STEP = 200
_LETTERS_A_STEP = 16
_LARGEST_SHOWN = 10
_NAMED = 3
_TOO_MANY = Sentence("refused.too_many", limit=MOST_AT_ONCE)

Selection = list[Target] | QueueFilter
_Fact = Confirmation | Retraction | Action
_KINDS: dict[BulkAction, tuple[Kind, ...]] = {
    "confirm": ("held",),
    "acknowledge": ("alert",),
    "retract": ("problem", "held", "alert"),
    "dismiss": ("dead_letter",),
}
# These wait for something that is missing, so there is no wrong event to take back.
_NO_EVENT_AT_FAULT = frozenset(
    ["no_tariff", "awaiting_reading", "awaiting_prices", "unit_price_not_positive"]
    + [code for code, alert in ALERTS.items() if alert.watched]
)


class Skipped(Struct, frozen=True):
    contract: str | None
    subject: str | None
    why: Skip


class Bulk(Struct, frozen=True):
    """What acting on many did, or would do. `fingerprint` names exactly those `count`."""

    action: BulkAction
    count: int
    skipped: list[Skipped]
    effect: Effect
    fingerprint: str
    largest: list[BillView] = field(default_factory=list)  # of the bills to confirm, as held
    increases: int = 0
    decreases: int = 0


class _Chosen(Struct):
    """What acting on a selection would journal, and what it leaves out."""

    facts: dict[str, dict[str, _Fact]] = field(default_factory=dict)  # by contract and id
    bills: dict[str, BillView] = field(default_factory=dict)
    letters: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    going: list[Sentence] = field(default_factory=list)  # the first few events to retract
    came_second: int = 0  # of the events to retract, those that lost a conflict

    @property
    def count(self) -> int:
        return sum(map(len, self.facts.values())) + len(self.letters)

    def events(self) -> list[Confirmation | Retraction]:
        facts = (fact for each in self.facts.values() for fact in each.values())
        return [fact for fact in facts if not isinstance(fact, Action)]


class ActOnQueue(Change[_Chosen, Bulk], frozen=True, tag="bulk"):
    """Confirm bills, acknowledge alerts, retract events or dismiss letters, by list or filter."""

    action: BulkAction
    selection: list[Target] | QueueFilter

    async def catch_up(self, store: Store) -> None:
        if isinstance(self.selection, QueueFilter):
            await apply_all(store)
        else:
            await apply_queued(store, {t.contract for t in self.selection if t.contract})

    async def make_plan(self, store: Store) -> Plan[_Chosen]:
        chosen = await _choose(store, self.action, self.selection)
        bills = [chosen.bills[name] for name in sorted(chosen.bills)]
        largest = nlargest(EXAMPLES, bills, key=lambda bill: bill.total_if_issued or 0)
        facts = sorted((contract, sorted(ids)) for contract, ids in chosen.facts.items())
        notes = [Sentence(f"review.would_{self.action}", n=chosen.count)]
        if chosen.came_second:
            notes.append(Sentence("bulk.came_second", n=chosen.came_second))
        return Plan(
            work=chosen,
            effect=await preview(store, chosen.events()),
            notes=[*notes, *chosen.going],
            tables=[held_table("review.largest", largest[:_LARGEST_SHOWN])],
            details=largest,
            binds=(facts, sorted(chosen.letters), bills),
            idle=not chosen.count,
            moves_money=self.action in ("confirm", "retract"),
            done=self.action,
            count=chosen.count,
            subject=self.action,
            contract=next(iter(chosen.facts)) if len(chosen.facts) == 1 else None,
        )

    def previewed(self, plan: Plan[_Chosen]) -> Bulk:
        """A plan in the shape of the result."""
        return Bulk(
            action=self.action,
            count=plan.work.count,
            skipped=plan.work.skipped,
            effect=plan.effect,
            largest=plan.details,
            **figures_of(plan),
        )

    async def commit(self, store: Store, plan: Plan[_Chosen], signature: Signature) -> Bulk:
        chosen = plan.work
        routed: dict[Partition, list[_Fact]] = defaultdict(list)
        for contract, facts in chosen.facts.items():
            signed = (replace(fact, note=signature.why) for fact in facts.values())
            routed[store.partition_of(contract)] += signed
        if plan.moves_money and not plan.contract:
            plan.origin = new_id(self.kind())
        results = await finish_all(
            partition.admit(facts, signature.who, plan.origin)
            for partition, facts in routed.items()
        )
        done = await dismiss_dead_letters(store, chosen.letters, signature)
        for admitted, admissions in zip(routed.values(), results, strict=True):
            for fact, admission in zip(admitted, admissions, strict=True):
                if admission == "accepted":
                    done += 1
                else:
                    why: Skip = "refused" if admission == "contract_full" else "already_done"
                    chosen.skipped.append(Skipped(fact.contract, _subject_of(fact), why))
        if done and self.action in ("acknowledge", "retract"):
            await apply_queued(store, chosen.facts)
            with suppress(DatabaseUnavailableError):  # a worker will do it
                await announce_alerts(store)
        plan.logged = not plan.moves_money  # each acknowledgement and dismissal is a line already
        return replace(self.previewed(plan), count=done, largest=[])


async def stored_as_sent(store: Store, events: Sequence[ContractEvent]) -> list[Target]:
    """The events that the store holds with the same id and content, as targets."""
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


async def _targets(store: Store, action: BulkAction, selection: Selection) -> Sequence[Target]:
    """The items that a selection names, or that its filter matches."""
    if not isinstance(selection, QueueFilter):
        return selection
    kinds = _KINDS[action]
    if action == "retract" and selection.cause in _NO_EVENT_AT_FAULT:
        raise RefusedError(Sentence("bulk.no_event_at_fault", cause=selection.cause))
    # Retracting what closed a bill is drastic, so a filter must ask for those by kind or cause.
    if selection.kind is None and (selection.cause is None or len(kinds) == 1):
        selection = replace(selection, kind=kinds[0])
    page = await queue_page(store, selection, clock.today(), limit=MOST_AT_ONCE)
    if page.count > MOST_AT_ONCE:
        raise RefusedError(_TOO_MANY)
    items = [item for item in page.items if item.kind in kinds]
    if action == "retract":
        items = [
            item
            for item in items
            if not _NO_EVENT_AT_FAULT.issuperset(item.held_for or [item.cause])
        ]
    if action != "confirm":
        return [Target.of_ticket(item.ticket) for item in items]
    # Whoever asks for one cause has vouched for no other.
    vouched = (selection.cause,) if selection.cause else None
    return [
        Target(item.contract, item.subject, vouched or item.held_for, item.usage)
        for item in items
        if item.action == "confirm"
    ]


async def _choose(store: Store, action: BulkAction, selection: Selection) -> _Chosen:
    targets = list(dict.fromkeys(await _targets(store, action, selection)))
    if len(targets) > MOST_AT_ONCE:
        raise RefusedError(_TOO_MANY)
    if action == "dismiss":
        return await _choose_letters(store, targets)
    chosen, by_contract = _Chosen(), defaultdict(list)
    for target in targets:
        by_contract[target.contract or ""].append(target)
    contracts = list(by_contract)
    for some in batched(contracts, _CONTRACTS_A_STEP):
        alerts = await open_alerts(store, some, clock.today()) if action == "acknowledge" else {}
        pasts = await load_pasts(store, some, skip_gaps=True)
        for contract in some:
            unknown: Skip = "history_lost" if contract in pasts.gaps else "not_found"
            for target in by_contract[contract]:
                past, known = pasts.get(contract), alerts.get(contract, ())
                if skip := _add(chosen, action, past, target, known) if past else unknown:
                    chosen.skipped.append(Skipped(target.contract, target.subject, skip))
            await asyncio.sleep(0)
    return chosen


def _add(
    chosen: _Chosen,
    action: BulkAction,
    past: KnownHistory,
    target: Target,
    alerts: Sequence[AlertView],
) -> Skip | None:
    """Add the facts that settle one target, or say why it is left out."""
    facts: Sequence[_Fact] | Skip
    if action == "acknowledge":
        facts = settling_facts.acknowledgements(past, target, alerts)
    elif action == "retract":
        retraction = settling_facts.retraction(past, target, clock.today())
        facts = retraction if isinstance(retraction, str) else [retraction]
        second = [refused for _, refused in conflicts_in(past.ledger.values())]
        if isinstance(retraction, Retraction) and retraction.retracts in second:
            chosen.came_second += 1
        if isinstance(retraction, Retraction) and len(chosen.going) < _NAMED:
            what = fact_names(past)[retraction.retracts]
            chosen.going.append(Sentence("named.goes_in", contract=past.contract, what=what))
    elif isinstance(made := settling_facts.confirmation(past, target, clock.today()), str):
        facts = made
    else:
        facts, held = [made[0]], bill_view(past.contract, made[1])
        chosen.bills[held.id] = held
    if isinstance(facts, str):
        return facts
    chosen.facts.setdefault(past.contract, {}).update((fact.id, fact) for fact in facts)
    return None


async def _choose_letters(store: Store, targets: Sequence[Target]) -> _Chosen:
    chosen = _Chosen()
    for some in batched(targets, _LETTERS_A_STEP):
        names = [t.subject or t.contract or "" for t in some]
        letters = await finish_all(map(store.dead_letters.find_open, names))
        for name, letter in zip(names, letters, strict=True):
            if letter:
                chosen.letters.append(name)
            else:
                chosen.skipped.append(Skipped(None, name, "already_done"))
    return chosen
