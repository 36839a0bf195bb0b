"""Taking a whole import back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.usecases.changes.change import Change, Form, Plan, guards_of
from handlers.usecases.changes.changing import digest, log_change
from handlers.usecases.changes.preview import forecast_with
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.rejected_rows import open_letters
from lifecycle.batching import batched
from lifecycle.dates import in_japan
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.interface.events import ContractEvent, Name, Retraction
from lifecycle.journal.records import Action
from lifecycle.reference import Reference
from lifecycle.reference_items import PricesVerdict
from lifecycle.rules.amendments import retracted_ids
from lifecycle.rules.fold import fold
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import (
    BULK,
    UNDO_BULK,
    UNDO_IMPORT,
    Import,
    contracts_of_import,
    logged_imports,
)
from projections.history.known_history import KnownHistory, load_pasts
from projections.queue.conflicts import conflicts_in

_CONTRACTS_AT_ONCE = 200
_OFFERED = 50


@dataclass
class Undoing:
    retractions: list[list[Retraction]] = field(default_factory=list)  # never parting a contract's
    verdicts: list[PricesVerdict] = field(default_factory=list)
    letters: list[str] = field(default_factory=list)


class _Target(NamedTuple):
    name: Sentence
    subject: str | None  # for the log
    is_undone: bool
    prices: Sequence[str] = ()
    done: str = "undo"


class UndoImport(Change[Undoing, int], frozen=True, tag=UNDO_IMPORT):
    """Retract every event that a file brought, and take back its fuel prices.

    What it had replaced stands again, unless something later has replaced that too.
    """

    takes_turns = False

    import_id: Name

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        latest = list((await logged_imports(store)).values())[::-1][:_OFFERED]
        choices: dict[str, Sentence | None] = {each.id: _named(each) for each in latest}
        return Form(choices={"import_id": choices}, hidden=["import_id"])

    async def _find(self, store: Store) -> _Target:
        found = (await logged_imports(store)).get(self.import_id)
        if found is None:
            raise NotFoundError(Sentence("imports.none_such", id=self.import_id))
        if found.accepted is None:
            raise RefusedError(Sentence("imports.too_old"))
        return _Target(_named(found), found.file, found.undone_by is not None, found.prices)

    async def make_plan(self, store: Store) -> Plan[Undoing]:
        found = await self._find(store)
        work = Undoing(verdicts=_taking_back(found.prices, await store.reference.current()))
        plan = Plan(work=work, idle=found.is_undone, done=found.done, subject=found.subject)
        if plan.idle:
            return plan
        forecast = await forecast_with(store, (), work.verdicts)
        contracts = await contracts_of_import(store, self.import_id)
        for some in batched(contracts, _CONTRACTS_AT_ONCE):
            work.retractions.append([])
            pasts = await load_pasts(store, some)
            for contract in sorted(pasts):
                retractions, restored = self._undo(pasts[contract])
                work.retractions[-1] += retractions
                plan.guards |= guards_of(restored)
            await forecast.add(work.retractions[-1])
        work.letters = [
            each.id async for each in open_letters(store) if each.origin == self.import_id
        ]
        if any(verdict.verdict == "taken_back" for verdict in work.verdicts):
            plan.guards.add("prices")
        plan.effect = await forecast.finish()
        plan.count = sum(map(len, work.retractions)) + len(work.verdicts)
        plan.binds = self.import_id, plan.count, work.verdicts
        plan.notes.append(Sentence("imports.undoing", what=found.name, n=plan.count))
        return plan

    def _undo(self, past: KnownHistory) -> tuple[list[Retraction], list[ContractEvent]]:
        """The retractions for one contract, and the events that then count again."""
        own = {entry.fact.id for entry in past.entries if entry.origin == self.import_id}
        events = {event.id: event for event in past.events}
        # One that is retracted already is retracted again, or undoing another file would revive it.
        retractions = {
            name: Retraction(
                id=f"undo-{digest((self.import_id, name))[:12]}",
                contract=past.contract,
                date=clock.today(),
                retracts=name,
            )
            for name in events
            if name in own
        }
        void = retracted_ids(past.events)
        restored = void - retracted_ids([*past.events, *retractions.values()])
        if restored:
            # An event stays retracted if it would contradict one that has taken over since.
            problems = fold([*past.events, *retractions.values()], past.reference).problems
            later = set(takewhile(lambda name: name not in own, reversed(events)))
            outdated: set[str] = set()
            for pair in conflicts_in(problems):
                if own & void or later.intersection(pair):
                    outdated |= restored.intersection(pair)
            for name in own & events.keys():
                if getattr(events[name], "retracts", None) in outdated:
                    del retractions[name]
            restored -= outdated
        new = [each for each in retractions.values() if each.id not in events]
        return new, [events[name] for name in restored if name in events]

    async def commit(self, store: Store, plan: Plan[Undoing], signature: Signature) -> int:
        if plan.idle:
            return 0
        work, why = plan.work, signature.why
        if work.verdicts:
            verdicts = [replace(verdict, note=why) for verdict in work.verdicts]
            await store.reference.append(lambda: verdicts, signature.who, clock.now())
        for retractions in work.retractions:
            signed = [replace(retraction, note=why) for retraction in retractions]
            for receipt in await admit(store, signed, signature.who):
                if receipt.error and receipt.field != "id":  # or someone else has just done it
                    raise RefusedError(receipt.error)
        if work.letters:
            await store.dead_letters.close(*work.letters)
        details = {"import": self.import_id, "rows": plan.count}
        line = Action(f"undo-{self.import_id}", self.kind(), None, plan.subject, None, details)
        await log_change(store, plan, signature, line)
        return plan.count or 0


class UndoBulk(UndoImport, frozen=True, tag=UNDO_BULK):
    """Retract all that one change did to many contracts. `import_id` is `bulk` in its log line."""

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        return Form(hidden=["import_id"])

    async def _find(self, store: Store) -> _Target:
        await store.actions.refresh()
        lines = store.actions.entries
        is_undone = any(line.item.id == f"undo-{self.import_id}" for line in lines)
        for line in lines:
            if (line.item.details or {}).get(BULK) == self.import_id:
                what = Sentence(f"enter.{line.item.action}")
                at = f"{in_japan(line.at):%Y-%m-%d %H:%M}"
                name = Sentence("imports.named", file=what, by=line.actor, at=at)
                return _Target(name, line.item.action, is_undone, done="retract")
        raise NotFoundError(Sentence("named.no_bulk", id=self.import_id))


def _named(found: Import) -> Sentence:
    return Sentence("imports.named", file=found.file, by=found.by, at=f"{found.at:%Y-%m-%d %H:%M}")


def _taking_back(prices: Sequence[str], reference: Reference) -> list[PricesVerdict]:
    verdicts = []
    for name in prices:
        status = reference.price_status.get(name)
        if status not in (None, "rejected", "taken_back"):
            month = reference.sent_prices[name].bill_month
            verdicts.append(
                PricesVerdict(
                    name, month, "rejected" if status == "waiting" else "taken_back", None
                )
            )
    return verdicts
