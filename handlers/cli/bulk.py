"""Choosing what to act on, by filter or by list, and acting on it after a preview."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter

from handlers.cli.acting import Acting, act, has_terminal
from handlers.cli.effects import show_plan, summary
from handlers.cli.inputs import TableOptions
from handlers.cli.output import complain, exit_for_usage, print_json, print_line
from handlers.cli.running import Month
from handlers.files import read_list
from handlers.files.readers.lists import Listed
from handlers.usecases.changes.change import Plan
from handlers.usecases.queue.bulk import ActOnQueue, Bulk, Selection
from lifecycle.store.store import Store
from projections.queue.items import BulkAction, QueueFilter

_DONE: dict[BulkAction, str] = {
    "confirm": "bills confirmed",
    "acknowledge": "alerts acknowledged",
    "retract": "events retracted",
    "dismiss": "letters dismissed",
}
_SKIPS_NAMED = 20


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Many(TableOptions):
    """The options that choose many items of the queue, by a filter or by a list."""

    every: Annotated[bool, Parameter(name="--all", help="All that are in the queue.")] = False
    cause: Annotated[str | None, Parameter(alias="--code", help="All of this cause.")] = None
    month: Month = None
    plan: Annotated[str | None, Parameter(help="All on this plan.")] = None
    listed: Annotated[
        str | None,
        Parameter(
            name="--list",
            allow_leading_hyphen=True,
            help="A table, or -: in each row a contract and its bill, alert or event.",
        ),
    ] = None

    def selection(self, listed: Listed, *named: Selection | None) -> Selection:
        """What was chosen. The command ends unless exactly one way of choosing was used."""
        ways = [way for way in named if way is not None]
        if self.every or self.cause or self.month or self.plan:
            ways.append(QueueFilter(None, self.cause, self.month, self.plan))
        if self.listed:
            with self.open(self.listed) as (path, options):
                ways.append(read_list(path, listed, **options))
        if len(ways) != 1:
            exit_for_usage("name one, or choose many with either a filter or a file; see --help")
        return ways[0]


NO_FILTER = Many()


async def act_on_queue(
    store: Store, action: BulkAction, selection: Selection, acting: Acting, *, needs_yes: bool
) -> int:
    """Act on a selection. The status is 1 if any was left out, unless it was done before."""
    change = ActOnQueue(action, selection)

    def show(plan: Plan[Any]) -> None:
        if acting.dry_run or (plan.count and (needs_yes or has_terminal())):
            show_plan(plan)
        _name_skipped(change.previewed(plan))

    plan, done = await act(store, change, acting, needs_yes=needs_yes, show=show)
    result = done or change.previewed(plan)
    if acting.as_json:
        print_json(result)
    elif done:
        changed = f": {summary(result.effect)}" if result.effect.bills else ""
        print_line(f"{result.count:,} {_DONE[action]}{changed}")
    return int(any(skipped.why != "already_done" for skipped in result.skipped))


def _name_skipped(result: Bulk) -> None:
    for skipped in result.skipped[:_SKIPS_NAMED]:
        about = " ".join(filter(None, (skipped.contract, skipped.subject)))
        complain(f"{about}: left out ({skipped.why.replace('_', ' ')})")
    if len(result.skipped) > _SKIPS_NAMED:
        counts = Counter(skipped.why.replace("_", " ") for skipped in result.skipped)
        complain(f"Left out in all: {', '.join(f'{n:,} {why}' for why, n in counts.items())}")
