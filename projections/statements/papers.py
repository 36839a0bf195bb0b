"""The sheets that go to customers: one bill's, or a whole month's."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator
from typing import Literal

from msgspec import Struct

from lifecycle.batching import batched
from lifecycle.errors import RefusedError
from lifecycle.explain.lines import Words
from lifecycle.interface.views import BillView
from lifecycle.journal.decisions import bill_id, standing_in
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.follower.following import caught_up
from projections.history.known_history import load_pasts
from projections.history.workings import Recorded, Workings
from projections.statements.issuers import Issuers
from projections.statements.replaced_bills import ReplacedBills, find_replaced_bills
from projections.statements.statement import Statement, full_view, statement

_NAMES_AT_ONCE = 10_000
_JOURNALS_AT_ONCE = 100

Kind = Literal["statement", "correction", "credit", "withdrawal"]


class Withdrawal(Struct, frozen=True):
    on: dt.date
    replaced_bills: ReplacedBills | None


class Paper(Struct, frozen=True):
    """One sheet. That of a `withdrawal` is a notice about the statement that was taken back.

    `since_then` says what became of an old revision. `customer_today` finds the addressee, and
    differs from the statement's customer if the signup was corrected.
    """

    kind: Kind
    bill: BillView
    statement: Statement
    customer_today: str | None
    since_then: Literal["superseded", "withdrawn"] | None
    withdrawal: Withdrawal | None


def paper_for(workings: Workings, recorded: Recorded, issuers: Issuers) -> Paper:
    """The sheet of a decision that issued, corrected or withdrew a bill."""
    withdrawn = recorded.row.action == "withdrawn"
    issue = (workings.replaced_by(recorded) or recorded) if withdrawn else recorded
    printed = statement(workings, issue, issuers.at(recorded.entry.at))
    if printed is None:
        name = bill_id(workings.past.contract, recorded.row.bill)
        raise RefusedError(Sentence("refused.no_statement", bill=name))
    since_then: Literal["superseded", "withdrawn"] | None = None
    if (latest := _last_sent(workings.history_of(recorded.row.bill))) and latest is not recorded:
        since_then = "superseded" if latest.is_issue else "withdrawn"
    kind: Kind = "statement"
    if withdrawn:
        kind = "withdrawal"
    elif printed.credited_supply:
        kind = "credit"
    elif printed.replaces or printed.replaced_bills:
        kind = "correction"
    return Paper(
        kind=kind,
        bill=full_view(workings, issue),
        statement=printed,
        customer_today=standing_in(workings.past.ledger).customer,
        since_then=since_then,
        withdrawal=Withdrawal(recorded.day, find_replaced_bills(workings, recorded))
        if withdrawn
        else None,
    )


async def papers_of_month(
    store: Store, month: str, since: int | None, issuers: Issuers, say: Words
) -> AsyncIterator[Paper]:
    """The month's issued bills by contract, or those issued or corrected from `since` on.

    With `since`, a bill that was issued earlier and has been withdrawn gets its notice too.
    """
    async for contracts in _contracts_billed(store, month, since):
        for _, past in sorted((await load_pasts(store, contracts, skip_gaps=True)).items()):
            workings = Workings(past, say)
            for _, history in sorted(workings.histories.items()):
                latest = _last_sent(history)
                if latest is None or latest.row.bill.bill_month != month:
                    continue
                if _is_due(history, latest, since):
                    yield paper_for(workings, latest, issuers)
            await asyncio.sleep(0)  # a server bills on the same event loop


def _last_sent(history: list[Recorded]) -> Recorded | None:
    """The bill's latest issue or withdrawal. A hold is nothing to tell a customer."""
    sent = (each for each in reversed(history) if each.is_issue or each.row.action == "withdrawn")
    return next(sent, None)


def _is_due(history: list[Recorded], latest: Recorded, since: int | None) -> bool:
    if since is None:
        return latest.is_issue
    if latest.entry.at < since:
        return False
    return latest.is_issue or any(each.is_issue and each.entry.at < since for each in history)


async def _contracts_billed(
    store: Store, month: str, since: int | None
) -> AsyncIterator[list[str]]:
    database, after = await caught_up(store), ""
    sql = (
        "SELECT DISTINCT contract FROM bill_revisions WHERE bill_month = ? AND at >= ? "
        "AND NOT historical AND contract > ? ORDER BY contract LIMIT ?"
    )
    while rows := await database.rows(sql, month, since or 0, after, _NAMES_AT_ONCE):
        names = (contract for (contract,) in rows)
        for contracts in batched(names, _JOURNALS_AT_ONCE):
            yield contracts
        (after,) = rows[-1]
