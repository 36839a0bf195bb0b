"""The files that were published: by whom, to what effect, and which contracts they reached.

Each has a line in the action journal, and each of its events has its id as their entry's `origin`.
"""

from datetime import datetime

from msgspec.structs import replace

from lifecycle.dates import in_japan
from lifecycle.interface.views import View
from lifecycle.journal.records import encode
from lifecycle.store.store import Store
from projections.follower.following import caught_up

UPLOAD_FILE = "upload_file"
UNDO_IMPORT = "undo_import"
UNDO_BULK = "undo_bulk"
BULK = "bulk"  # the detail of a change's line that gives the origin of its facts


class Import(View, frozen=True, kw_only=True):
    """A published file and its effect. `accepted` counts its new events, where that is known."""

    id: str
    file: str
    by: str
    at: datetime
    reason: str | None
    rows: int
    accepted: int | None
    rejected: int
    replaced: int
    bills: int | None
    increases: int | None
    decreases: int | None
    difference: int | None
    prices: list[str]  # the ids of the fuel prices that it brought
    undone_by: str | None = None


async def logged_imports(store: Store) -> dict[str, Import]:
    """Every import by id, oldest first. One that nobody waited for has no yen here."""
    await store.actions.refresh()
    imports: dict[str, Import] = {}
    for entry in store.actions.entries:
        action, details = entry.item, entry.item.details or {}
        name = details.get("import", action.id)
        if action.action == UPLOAD_FILE and "rows" in details:
            imports[name] = Import(
                id=name,
                file=action.subject or "",
                by=entry.actor,
                at=in_japan(entry.at),
                reason=action.note,
                rows=details["rows"],
                accepted=details.get("accepted"),
                rejected=details["rejected"],
                replaced=details.get("replaced", 0),
                bills=details.get("bills"),
                increases=details.get("increases"),
                decreases=details.get("decreases"),
                difference=details.get("difference"),
                prices=details.get("price_ids", []),
            )
        elif action.action == UNDO_IMPORT and name in imports:
            imports[name] = replace(imports[name], undone_by=entry.actor)
    return imports


async def list_imports(store: Store, limit: int) -> list[Import]:
    """The latest imports, newest first. Yen that the log lacks are added up from the bills."""
    latest = list((await logged_imports(store)).values())[::-1][:limit]
    unsummed = [each.id for each in latest if each.bills is None and each.accepted is not None]
    sums = dict.fromkeys(unsummed, (0, 0, 0))
    if unsummed:
        rows = await (await caught_up(store)).rows(
            "SELECT origin, COUNT(*), SUM(CASE WHEN yen > 0 THEN yen ELSE 0 END), SUM(yen) FROM "
            "(SELECT origin, SUM(difference) AS yen FROM bill_revisions WHERE origin IN ? "
            "GROUP BY origin, contract, bill) AS each_bill GROUP BY origin",
            unsummed,
        )
        sums |= {origin: (bills, int(rises), int(net)) for origin, bills, rises, net in rows}
    for number, each in enumerate(latest):
        if each.id in sums:
            bills, rises, net = sums[each.id]
            latest[number] = replace(
                each, bills=bills, increases=rises, decreases=rises - net, difference=net
            )
    return latest


async def contracts_of_import(store: Store, origin: str) -> list[str]:
    """The contracts that have an entry from this import."""
    # An index would slow every publish for the sake of a rare undo. The origin ends a record.
    ending = encode(origin)
    sql = "SELECT DISTINCT contract FROM journal WHERE substr(record, length(record) - "
    sql += f"{len(ending) - 1}) = ?"
    (rows,) = await (await caught_up(store)).at_one_instant([(sql, [ending])])
    return sorted(contract for (contract,) in rows)
