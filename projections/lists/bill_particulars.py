"""What a list of bills needs beside their views: whose they are, and the day to pay by."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from lifecycle.dates import day_in_japan
from lifecycle.interface.views import BillView
from lifecycle.store.store import Store
from projections.contracts.bills import day_to_pay_by
from projections.contracts.tables import contract_rows


class Particulars(NamedTuple):
    customer: str | None
    supply_point: str | None
    payable_by: date | None  # as the bill's message and statement give it


async def particulars_of(store: Store, bills: Sequence[BillView]) -> list[Particulars]:
    """Find the particulars of each bill. The database must have caught up with them."""
    contracts = sorted({bill.contract for bill in bills})
    holders = await contract_rows(store.database, contracts)
    sql = """
        SELECT bill, MAX(at) FROM bill_revisions
        WHERE contract IN ? AND action IN ('issued', 'corrected') GROUP BY bill"""
    issued_at: dict[str, int] = dict(await store.database.rows(sql, contracts))
    reference = await store.reference.current()
    reference_times = [entry.at for entry in store.reference.entries]

    def payable_by(bill: BillView) -> date | None:
        at = issued_at.get(bill.id)
        if at is None or bill.historical or bill.credit_reason:
            return None
        if not (isinstance(bill.due_on, date) and isinstance(bill.tariff_version, date)):
            return None
        then = reference.at(bisect_right(reference_times, at))
        if bill.plan not in then.tariffs:  # the clocks of two machines can disagree
            then = reference
        return day_to_pay_by(bill.plan, bill.tariff_version, bill.due_on, day_in_japan(at), then)

    found = []
    for bill in bills:
        holder = holders.get(bill.contract)
        customer, point = (holder.customer, holder.supply_point) if holder else (None, None)
        found.append(Particulars(customer, point, payable_by(bill)))
    return found
