"""`queue`: listing all that waits for a person."""

from collections.abc import Sequence
from typing import Annotated, Literal

from cyclopts import Parameter, validators
from msgspec.structs import replace

from handlers import clock
from handlers.cli.effects import in_words
from handlers.cli.output import print_json, print_table, say, warn
from handlers.cli.running import AsJson, Month, connected
from lifecycle.reference import EDITION
from projections.queue.items import CauseCount, Kind, QueueFilter, QueueItem
from projections.queue.listing import queue_counts, queue_page
from projections.queue.summary import DeadLetterView, queue_views, waiting_by_kind

Limit = Annotated[
    int, Parameter(validator=validators.Number(gte=1, lte=2000), help="The most to list of a kind.")
]

_LISTS: dict[Kind, str] = {
    "task": "tasks",
    "approval": "approvals",
    "prices": "waiting_prices",
    "held": "held_bills",
    "alert": "alerts",
    "problem": "problems",
    "flagged_code": "flagged_codes",
    "parked": "parked",
    "dead_letter": "dead_letters",
}
_HELD_COLUMNS = ["~Contract", "~Bill", ">m³", ">Usual", ">Would be", "Why"]
_COLUMNS: dict[Kind, dict[str, str]] = {
    "task": {"since": "Since", "message": "~What"},
    "approval": {"subject": "Id", "change": "Change", "yen": ">Yen", "message": "~Asked by"},
    "prices": {"bill_month": "Month", "subject": "~Id", "message": "~Why"},
    "alert": {"contract": "~Contract", "cause": "Code", "yen": ">Yen", "message": "~Why"},
    "problem": {"contract": "~Contract", "event": "~Event", "cause": "Code", "message": "~Why"},
    "flagged_code": {"contract": "~Contract", "since": "Term from", "subject": "Reference"},
    "parked": {"contract": "~Contract", "message": "~Error"},
    "dead_letter": {
        "subject": "Letter",
        "contract": "~Contract",
        "event": "~Event",
        "place": "~Where",
        "message": "~Cause",
    },
}


async def queue(
    *,
    kind: Kind | None = None,
    cause: str | None = None,
    month: Month = None,
    plan: str | None = None,
    contract: str | None = None,
    sort: Literal["age", "yen"] = "age",
    limit: Limit = 50,
    as_json: AsJson = False,
) -> None:
    """List what waits for a person: prices, held bills, alerts, problems and the rest.

    Args:
        kind: Only this kind.
        cause: Only this reason for a hold, or this code of an alert or a problem.
        plan: Only this plan id.
        contract: Only this contract.
        sort: The oldest first, or the largest.
    """
    wanted, today = QueueFilter(kind, cause, month, plan, contract), clock.today()
    async with connected() as store:
        if (await store.reference.current()).edition < EDITION:
            warn("this release's new checks are off until `lifecycle upgrade`")
        counts = await queue_counts(store, today, wanted)
        found = {
            each: (await queue_page(store, replace(wanted, kind=each), today, sort, limit=limit))
            for each in dict.fromkeys(count.kind for count in counts)
        }
        if as_json:
            lists = {
                name: await queue_views(store, each, found[each].items) if each in found else []
                for each, name in _LISTS.items()
            }
            problems = found["problem"].items if "problem" in found else []
            lists["conflicts"] = [item for item in problems if item.sides]
            print_json({"counts": waiting_by_kind(counts), **lists, "causes": counts})
            return
    for each, page in found.items():
        _show(each, page.items, page.count)
    if len(counts) > 1:
        _show_counts(counts)
    if not counts:
        say("Nothing needs attention." if wanted == QueueFilter() else "Nothing matches.")


def _show(kind: Kind, items: Sequence[QueueItem], count: int) -> None:
    shown = f"{len(items)} of {count:,}" if count > len(items) else f"{count:,}"
    title = f"{_LISTS[kind].replace('_', ' ').capitalize()} ({shown})"
    if kind == "held":
        rows = ((i.contract, i.bill, i.usage, i.usual_usage, i.yen, _why_held(i)) for i in items)
        print_table(title, _HELD_COLUMNS, rows)
    else:
        columns = _COLUMNS[kind]
        cells = ([getattr(item, name) for name in columns] for item in items)
        print_table(title, list(columns.values()), cells)
    if conflicts := [item for item in items if item.sides]:
        _show_conflicts(conflicts)


def _show_conflicts(items: Sequence[QueueItem]) -> None:
    rows = (
        (
            item.contract,
            side.event,
            in_words(side.values),
            f"{side.file or 'no file'}, by {side.by}, {side.at:%Y-%m-%d %H:%M}",
            "yes" if side.stands else "no",
        )
        for item in items
        for side in item.sides
    )
    print_table("Conflicts", ["~Contract", "Event", "~Says", "~From", "Billed"], rows)
    say("Keep either with `lifecycle keep CONTRACT EVENT`, or all with `publish --replace`.")


def _why_held(item: QueueItem) -> list[str]:
    if item.expected is None:
        return [*item.held_for]
    return [*item.held_for, f"the old system charged {item.expected:,} yen"]


def _show_counts(counts: Sequence[CauseCount]) -> None:
    rows = ((count.kind, count.cause, count.count, count.yen or None) for count in counts)
    print_table("By cause", ["Kind", "Cause", ">Count", ">Yen"], rows)


def show_letters(letters: Sequence[DeadLetterView], count: int) -> None:
    rows = (
        (letter.id, letter.contract, letter.event, letter.place, letter.cause) for letter in letters
    )
    print_table(f"Dead letters ({count:,})", list(_COLUMNS["dead_letter"].values()), rows)
