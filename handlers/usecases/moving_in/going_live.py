"""Saying that the history is complete, so that a period which appears in it later is noticed."""

from datetime import date

from msgspec import Struct
from msgspec.structs import asdict

from handlers import clock
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.signature import Signature
from lifecycle.reference_items import GoLive
from lifecycle.rules.seam import SEAM_EDITION
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.contracts.moved_in import Unmarked, cut_over_day, unmarked_contracts
from projections.follower.following import caught_up

_SHOWN = 200


class Readiness(Struct, frozen=True):
    """The latest `billed_through`, and the contracts that look migrated but have none."""

    cut_over: date | None
    unmarked: list[Unmarked]


class DeclareLive(Change[Readiness, None], frozen=True, tag="go_live"):
    """Journal that the history is complete. It cannot be taken back."""

    async def make_plan(self, store: Store) -> Plan[Readiness]:
        reference, database = await store.reference.current(), await caught_up(store)
        cut_over = await cut_over_day(database)
        # With no cut-over at all, the whole column may have been forgotten.
        unmarked = await unmarked_contracts(database, cut_over or clock.today())
        found = Readiness(cut_over, unmarked)
        plan = Plan(work=found, details=found, binds=found, moves_money=False, done="go_live")
        if cut_over:
            plan.notes.append(Sentence("moving_in.cut_over", day=cut_over))
        else:
            plan.notes.append(Sentence("moving_in.no_history"))
        if unmarked:
            bills, yen = sum(each.bills for each in unmarked), sum(each.total for each in unmarked)
            plan.notes.append(Sentence("moving_in.unmarked", n=len(unmarked), bills=bills, yen=yen))
            rows = [asdict(each) for each in unmarked[:_SHOWN]]
            plan.tables.append(Table("moving_in.unmarked_title", Unmarked.__struct_fields__, rows))
        if len(unmarked) > _SHOWN:
            plan.notes.append(Sentence("moving_in.only_largest", n=_SHOWN))
        if reference.edition < SEAM_EDITION:
            plan.refusal = Sentence("moving_in.upgrade_first")
        plan.idle = reference.is_live
        return plan

    async def commit(self, store: Store, plan: Plan[Readiness], signature: Signature) -> None:
        def unless_live() -> list[GoLive]:
            return [] if store.reference.cached.is_live else [GoLive(signature.why)]

        await store.reference.append(unless_live, signature.who, clock.now())
        plan.logged = True  # the item is its own line in the log
