"""A whole projection, or the journal, as plain rows for a file."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import count
from typing import Any

import msgspec

from lifecycle.dates import day_in_japan, in_japan, month_of
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.interface.views import BillView, TotalsView
from lifecycle.journal.decisions import BillDecision, Decision, Stay
from lifecycle.journal.records import HASH_BYTES, Entry
from lifecycle.store.heads import Journal
from lifecycle.store.store import Store
from projections.contracts.bills import bill_view
from projections.contracts.tables import incomplete_contracts
from projections.history.known_history import entries_of
from projections.lists.bill_particulars import Particulars, particulars_of
from projections.lists.listings import LISTINGS, Filter
from projections.lists.queries import every, monthly_totals, page

JOURNAL = "journal"
MONTHLY_TOTALS = "monthly-totals"
EXPORTS = (*LISTINGS, MONTHLY_TOTALS, JOURNAL)
_BILLS = "bills"
_BILLS_AT_ONCE = 1000
_JOURNAL_COLUMNS = (
    *("journal", "contract", "entry", "recorded_at", "actor", "type", "id"),
    *("fact", "decisions", "reference", "hash"),
)
PlainRow = dict[str, Any]


def columns_of(name: str) -> Sequence[str]:
    if name == JOURNAL:
        return _JOURNAL_COLUMNS
    fields = (TotalsView if name == MONTHLY_TOTALS else LISTINGS[name].shape).__struct_fields__
    if name == _BILLS:
        return [*fields, *Particulars._fields]
    # A contract's bills would overflow a spreadsheet cell; they have an export of their own.
    return [field for field in fields if not (name == "contracts" and field == "bills")]


async def export_rows(store: Store, name: str, wanted: Filter) -> AsyncIterator[PlainRow]:
    if name == JOURNAL:
        async for row in _journal(store, wanted):
            yield row
    elif name == MONTHLY_TOTALS:
        for totals in await monthly_totals(store, wanted):
            yield _plain(totals)
    elif name == _BILLS:
        async for row in _bills(store, wanted):
            yield row
    else:
        async for view in every(store, name, wanted):
            yield _plain(view)


async def incomplete_in_exports(store: Store) -> list[str]:
    """List the contracts that the exports so far may have lacked rows of."""
    found = {contract for partition in store.partitions for contract in partition.passed_over}
    with suppress(DatabaseUnavailableError):  # the journal can be exported without it
        found.update(await incomplete_contracts(store.database))
    return sorted(found)


async def _bills(store: Store, wanted: Filter) -> AsyncIterator[PlainRow]:
    """Each bill's view, with its customer, supply point and day to pay by."""
    after = None
    while True:
        views, after = await page(store, _BILLS, wanted, after, _BILLS_AT_ONCE)
        bills = [view for view in views if isinstance(view, BillView)]
        for bill, particulars in zip(bills, await particulars_of(store, bills), strict=True):
            yield _plain(bill) | particulars._asdict()
        if after is None:
            return


def _plain(value: object) -> PlainRow:
    row: PlainRow = msgspec.to_builtins(value, builtin_types=(Decimal, date))
    return row


async def _journal(store: Store, wanted: Filter) -> AsyncIterator[PlainRow]:
    """Every journal's entries as rows.

    A month keeps the entries dated, billed or priced in it, and the actions taken in it. A plan
    keeps the contracts that were ever on it.
    """
    for log in store.logs if wanted.plan is None else ():
        await log.refresh()
        for number, (logged, record) in enumerate(zip(log.entries, log.records, strict=True), 1):
            row = _entry_row(log.name, None, number, logged.at, logged.actor, logged.item, record)
            if wanted.month is None or wanted.month in _months_named(row):
                yield row
    for partition in store.partitions:
        async for contracts in partition.contract_pages():
            for journal in await partition.journals(contracts, with_gaps=True):
                for row in _contract_rows(journal, wanted):
                    yield row


def _months_named(row: PlainRow) -> set[object]:
    fact = row["fact"]
    about = fact["prices"] if isinstance(fact.get("prices"), dict) else fact
    first_day = about.get("in_force_from", "")
    return {row["recorded_at"][:7], about.get("bill_month"), about.get("subject"), first_day[:7]}


def _contract_rows(journal: Journal, wanted: Filter) -> list[PlainRow]:
    contract = journal.contract
    numbered = [
        (number, entry, record)
        for part in journal.sound_parts or [journal]
        for number, entry, record in zip(count(part.after + 1), entries_of(part), part.records)
    ]
    decisions = (row for _, entry, _ in numbered for row in entry.decisions)
    plans = {row.plan for row in decisions if isinstance(row, Stay)}
    if wanted.plan is not None and wanted.plan not in plans:
        return []
    return [
        _entry_row("contract", contract, number, entry.at, entry.actor, entry.fact, record)
        | {
            "decisions": [_decision(contract, decision) for decision in entry.decisions],
            "reference": entry.reference,
        }
        for number, entry, record in numbered
        if wanted.month is None or wanted.month in _months(entry)
    ]


def _entry_row(
    journal: str, contract: str | None, number: int, at: int, actor: str, fact: Any, record: bytes
) -> PlainRow:
    fields = msgspec.to_builtins(fact)
    return {
        "journal": journal,
        "contract": contract,
        "entry": number,
        "recorded_at": in_japan(at).isoformat(),
        "actor": actor,
        "type": fields["type"],
        "id": fact.id,
        "fact": fields,
        "decisions": [],
        "reference": None,
        "hash": record[:HASH_BYTES].hex(),
    }


def _decision(contract: str, decision: Decision) -> PlainRow:
    fields = msgspec.structs.asdict(decision)
    if isinstance(decision, BillDecision):
        fields["bill"] = bill_view(contract, decision)
    row: PlainRow = msgspec.to_builtins({"kind": decision.__struct_config__.tag, **fields})
    return row


def _months(entry: Entry) -> set[str]:
    months = {row.bill.bill_month for row in entry.decisions if isinstance(row, BillDecision)}
    return months | {month_of(getattr(entry.fact, "date", None) or day_in_japan(entry.at))}
