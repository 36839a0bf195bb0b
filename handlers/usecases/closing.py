"""Closing a bill month: its totals are fixed and sealed. Billing goes on, as adjustments."""

from typing import NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.changing import log_change
from handlers.usecases.changes.signature import Signature
from lifecycle.dates import in_japan, month_of
from lifecycle.errors import NotFoundError
from lifecycle.interface.events import Month
from lifecycle.interface.limits import checked_month
from lifecycle.journal.records import Action
from lifecycle.rules.prices import forgotten_subsidy
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.sealing import Seal, log_digest, make_seal
from projections.contracts.tables import incomplete_contracts
from projections.months.closed import CLOSE_MONTH, Closed, closed_months, read_close
from projections.months.figures import ALL_PLANS, MonthTable
from projections.months.report import present_cuts
from projections.months.status import MonthStatus, month_status

_NAMED = 50
_SHOWN = ("plan", "total", "tax_included", "contracts", "usage", "subsidised_usage", "subsidy")


class Closing(Struct, frozen=True):
    """A closed month. `already` says that it was closed before, and this changed nothing."""

    month: str
    already: bool
    closed: Closed
    open_items: dict[str, int]
    totals: MonthTable
    seal: Seal
    warnings: list[str] = []


class ToClose(NamedTuple):
    """The month as it stood at `cuts`. Whatever is committed after them is an adjustment."""

    cuts: list[int]
    status: MonthStatus
    warnings: list[Sentence]


class CloseMonth(Change[ToClose, Closing], frozen=True, tag=CLOSE_MONTH):
    """Fix a bill month's totals for good. What is still open does not stop it."""

    month: Month

    async def make_plan(self, store: Store) -> Plan[ToClose]:
        checked_month(self.month)
        cuts = await present_cuts(store)
        status = await month_status(store, self.month, clock.today(), cuts)
        forgotten = forgotten_subsidy(self.month, await store.reference.current())
        warnings = [forgotten] if forgotten else []
        if incomplete := await incomplete_contracts(store.database):
            warnings.append(Sentence("gap.before_close", contracts=incomplete[:_NAMED]))
        totals = status.this_month
        rows = [
            {"plan": plan, **asdict(figures)}
            for plan, figures in (*totals.plans.items(), (ALL_PLANS, totals.total))
        ]
        still_open = [Sentence(f"open.{name}", n=n) for name, n in status.open_items.items()]
        return Plan(
            work=ToClose(cuts, status, warnings),
            notes=[*warnings, *still_open],
            tables=[Table("month.to_fix", _SHOWN, rows)],
            details=status,
            binds=(self.month, totals, sorted(status.open_items)),
            guards={"close"},
            refusal=self._refusal(status),
            idle=status.closed is not None,
            moves_money=False,
            done="close",
            subject=self.month,
        )

    async def commit(self, store: Store, plan: Plan[ToClose], signature: Signature) -> Closing:
        sealed_at, status = in_japan(clock.now()), plan.work.status
        if not plan.idle:
            seal = await make_seal(store, sealed_at, plan.work.cuts)
            open_items = dict(status.open_items)
            if seal.left_out:  # only the seal reads every journal, so the plan may not have known
                open_items["unsealed"] = len(seal.left_out)
            fixed = {"totals": status.this_month, "open_items": open_items, "seal": seal}
            # The id is the month's, so a second close can never be recorded.
            action = Action(
                id=f"{CLOSE_MONTH}-{self.month}",
                action=CLOSE_MONTH,
                subject=self.month,
                details=msgspec.to_builtins(fixed, str_keys=True),
            )
            await log_change(store, plan, signature, action)
        closed, close = read_close((await closed_months(store))[self.month])
        seal = await seal_of(store, self.month)
        return Closing(
            month=self.month,
            already=seal.sealed_at != sealed_at,
            closed=closed,
            open_items=close.open_items,
            totals=close.totals,
            seal=seal,
            warnings=[str(warning) for warning in plan.work.warnings],
        )

    def _refusal(self, status: MonthStatus) -> Sentence | None:
        if self.month > month_of(clock.today()):
            return Sentence("month.too_early", month=self.month)
        if not (status.closed or status.this_month.plans or status.held_bills):
            return Sentence("month.no_bills", month=self.month)
        return None


async def seal_of(store: Store, month: str) -> Seal:
    """The seal made by the close, carried on over the close itself and so over its totals."""
    entry, log = (await closed_months(store)).get(month), store.actions
    if entry is None:
        raise NotFoundError(Sentence("refused.month_not_closed", month=month))
    seal = msgspec.convert((entry.item.details or {})["seal"], Seal, str_keys=True)
    through_the_close = log_digest(log.records[: log.entries.index(entry) + 1])
    return replace(seal, logs=seal.logs | {log.name: through_the_close})
