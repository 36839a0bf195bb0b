"""Commands for auditors: the log of what people did, and a sample of a month's bills."""

from functools import partial
from secrets import token_hex
from typing import Annotated

from cyclopts import Parameter, validators

from handlers import clock
from handlers.cli.display import show_explanation
from handlers.cli.history import Lang
from handlers.cli.output import answer, complain, print_json, print_line, say
from handlers.cli.running import AsJson, BillMonth, connected
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.action_log import LogEntry, LogFilter, log_kinds, log_page, log_people
from projections.audit.sample import draw_sample
from projections.paging import every_item

_AT_ONCE = 1000


async def log(
    *,
    by: str | None = None,
    kind: str | None = None,
    contract: str | None = None,
    since: str | None = None,
    until: str | None = None,
    limit: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    as_json: AsJson = False,
) -> None:
    """List what people did, across the store, newest first.

    Args:
        by: Only this person or token.
        kind: Only this kind, such as retraction, fuel_prices or reveal_code.
        contract: Only on this contract.
        since: From this day or time; in Japan unless it has an offset.
        until: Up to and including this day or time.
        limit: Only the latest so many.
    """
    first = None if since is None else clock.parse_instant(since, start_of_day=True)
    last = None if until is None else clock.parse_instant(until)
    wanted = LogFilter(by, kind, contract, first, last)
    async with connected() as store:
        shown = 0
        async for entry in every_item(partial(log_page, store, wanted), _AT_ONCE):
            answer(entry, _worded(entry), as_json=as_json)
            shown += 1
            if shown == limit:
                break
        if not shown:
            await _say_what_there_is(store, wanted)


def _worded(entry: LogEntry) -> str:
    figures = (f"{k}={v}" for k, v in entry.details.items() if isinstance(v, int | str))
    details = " ".join(pair for pair in figures if not pair.endswith(f"={entry.subject}"))
    parts = entry.by, entry.kind, entry.contract, entry.subject, details
    reason = f"  ({entry.reason})" if entry.reason else ""
    return f"{entry.at:%Y-%m-%d %H:%M:%S}  {'  '.join(filter(None, parts))}{reason}"


async def _say_what_there_is(store: Store, wanted: LogFilter) -> None:
    """List the people or kinds in the log, so that a misspelt name is noticed."""
    complain("Nothing in the log matches.")
    if wanted.by is not None:
        complain(f"People: {', '.join(await log_people(store))}")
    if wanted.kind is not None:
        complain(f"Kinds: {', '.join(await log_kinds(store))}")


async def sample(
    month: BillMonth,
    /,
    *,
    size: int = 25,
    seed: str | None = None,
    language: Lang = "en",
    as_json: AsJson = False,
) -> int:
    """Draw a random sample of a month's issued bills, each with its explanation.

    Args:
        month: The bill month, YYYY-MM.
        size: How many bills.
        seed: Any text; the same seed draws the same bills. A new one by default.
    """
    async with connected() as store:
        drawn = await draw_sample(store, month, size, seed or token_hex(4), language)
    if as_json:
        print_json(drawn)
    else:
        for each in drawn.bills:
            show_explanation(each.explanation, language)
            say()
        count = f"{len(drawn.bills)} of {drawn.population:,}"
        print_line(f"{count} bills of {month}; seed {drawn.seed}")
    for bill in drawn.left_out or ():
        complain(str(Sentence("gap.unexplained", bill=bill)))
    return int(bool(drawn.left_out))
