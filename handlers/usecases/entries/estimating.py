"""Estimating every meter that is overdue for a month's read."""

from typing import Annotated

from msgspec import Meta
from msgspec.structs import replace

from handlers import clock
from handlers.streams.admission import admit
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.batching import batched
from lifecycle.errors import InvalidEventError
from lifecycle.interface.events import OPERATOR, MeterRead, Month
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.months.estimates import Estimate, estimates_for
from projections.months.reads import missing_reads

_AT_ONCE = 200
_SHOWN = 50


class EstimateUnread(Change[list[MeterRead], int], frozen=True, tag="estimate_unread"):
    """An estimated read for each of a month's unread meters whose reading day has passed."""

    id: Annotated[str, Meta(min_length=1, max_length=100, description="Each read's event id")]
    month: Month

    async def make_plan(self, store: Store) -> Plan[list[MeterRead]]:
        unread = await missing_reads(store, self.month)
        overdue = [row for row in unread if row.expected_on < clock.today()]
        estimates: list[Estimate] = []
        for rows in batched(overdue, _AT_ONCE):
            estimates += (await estimates_for(store, rows)).values()
        reads = [
            MeterRead(
                id=f"{self.id}-{estimate.date}",
                contract=estimate.contract,
                date=estimate.date,
                reading=estimate.reading,
                estimated=True,
                source=OPERATOR,
            )
            for estimate in estimates
        ]
        notes = []
        if early := len(unread) - len(overdue):
            notes.append(Sentence("estimates.not_due", n=early))
        if unknown := len(overdue) - len(estimates):
            notes.append(Sentence("estimates.no_ground", n=unknown))
        shown = [estimate._asdict() for estimate in estimates[:_SHOWN]]
        return Plan(
            work=reads,
            effect=await preview(store, reads),
            notes=[Sentence("estimates.count", n=len(reads), shown=len(shown)), *notes],
            tables=[Table("estimates.title", Estimate._fields, shown)],
            binds=estimates,
            idle=not unread,
            refusal=Sentence("estimates.none") if unread and not reads else None,
            done="estimate_unread",
            count=len(reads),
            subject=self.month,
        )

    async def commit(self, store: Store, plan: Plan[list[MeterRead]], signature: Signature) -> int:
        """Returns how many reads were entered."""
        accepted, plan.origin = 0, new_id(self.kind())
        for reads in batched(plan.work, _AT_ONCE):
            signed = [replace(read, note=signature.why) for read in reads]
            for receipt in await admit(store, signed, signature.who, plan.origin):
                if receipt.error:
                    raise InvalidEventError(receipt.error, receipt.field)
                accepted += receipt.status == "accepted"
        return accepted
