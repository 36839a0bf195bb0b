"""Taking a tariff version back, as if it had never been published."""

from collections.abc import Mapping
from datetime import date

from msgspec.structs import replace

from handlers import clock
from handlers.streams.price_admission import price_limits
from handlers.usecases.changes.change import Change, Form, Plan
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from handlers.usecases.reference.tariffs import closed_month_notes, side_by_side
from lifecycle.interface.events import Name
from lifecycle.reference import Reference
from lifecycle.reference_items import TariffWithdrawn
from lifecycle.rules.tariff_doubts import drops_ending, latest_prices, sample_bills
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.follower.following import caught_up
from projections.reference.notices import plan_notices
from projections.reference.plans import tariff_file


class WithdrawTariff(Change[TariffWithdrawn, None], frozen=True, tag="withdraw_tariff"):
    """Take back a plan's version of one day, and correct the bills that it priced."""

    plan: Name
    in_force_from: date

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        return Form(hidden=("plan", "in_force_from"))

    async def make_plan(self, store: Store) -> Plan[TariffWithdrawn]:
        reference, day = await store.reference.current(), self.in_force_from
        version = tariff_file(reference, self.plan, day)
        item = TariffWithdrawn(plan=self.plan, in_force_from=day, digest=version.digest)
        plan = Plan(work=item, guards={"tariff"}, done="withdraw_tariff", subject=self.plan)
        if (self.plan, day) not in reference.sources:
            plan.idle = True
            return plan
        after = reference.plus([item])
        withdrawn, successor = reference.rules(self.plan, day), after.in_force(self.plan, day)
        about = {"plan": self.plan, "day": day}
        # Asked before the preview, which cannot decide a contract whose plan is gone.
        if self.plan not in after.tariffs and await self._is_in_use(store, reference):
            plan.refusal, plan.moves_money = Sentence("tariff.only_version", **about), False
            return plan
        plan.effect = await preview(store, items=[item])
        plan.binds = item, successor and successor.in_force_from
        if successor:
            plan.notes.append(
                Sentence("tariff.returns_to", version=successor.in_force_from, **about)
            )
            if drops_ending(withdrawn, successor):
                plan.notes.append(Sentence("tariff.ending_withdrawn"))
            limits, prices = await price_limits(store), latest_prices(reference)
            plan.tables.append(side_by_side(sample_bills(withdrawn, successor, prices, limits)))
        elif self.plan in after.tariffs:
            first_day = after.tariffs[self.plan][-1].in_force_from
            plan.notes.append(Sentence("tariff.starts_later", version=first_day, **about))
        elif plan.effect.contracts:
            plan.refusal, plan.moves_money = Sentence("tariff.only_version", **about), False
        else:
            plan.notes.append(Sentence("tariff.plan_goes", **about))
        if _announced(reference) - _announced(after) and not plan.refusal:
            plan.notes.append(Sentence("tariff.was_announced"))
        plan.notes += await closed_month_notes(store, plan.effect)
        return plan

    async def _is_in_use(self, store: Store, reference: Reference) -> bool:
        """Whether another plan falls back to it, or a contract waits for it or was billed on it."""
        for versions in reference.tariffs.values():
            if any(each.fallback and each.fallback.plan == self.plan for each in versions):
                return True
        sql = (
            "SELECT 1 FROM contracts WHERE plan = ? OR pending_plan = ? "
            "UNION ALL SELECT 1 FROM bill_revisions WHERE plan = ? LIMIT 1"
        )
        return bool(await (await caught_up(store)).rows(sql, self.plan, self.plan, self.plan))

    async def commit(self, store: Store, plan: Plan[TariffWithdrawn], signature: Signature) -> None:
        def unless_gone() -> list[TariffWithdrawn]:
            standing = store.reference.cached.sources.get((self.plan, self.in_force_from))
            if standing is None or standing.digest != plan.work.digest:
                return []
            return [replace(plan.work, note=signature.why)]

        await store.reference.append(unless_gone, signature.who, clock.now())


def _announced(reference: Reference) -> set[tuple[str, str, date | None]]:
    """The revisions and endings that customers are told of."""
    return {(notice.kind, notice.plan, notice.start) for notice in plan_notices(reference)}
