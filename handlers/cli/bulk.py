"""Choosing what to act on, by filter or by list, and acting on it after a preview."""

import csv
import io
from collections import Counter
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from handlers.cli.effects import DryRun, Yes, agreed, show_forecast, summary
from handlers.cli.inputs import seekable
from handlers.cli.output import complain, print_json, print_line
from handlers.cli.queue import show_held
from handlers.cli.running import AsJson, By, Month, signed
from handlers.usecases.queue.bulk import Bulk, Selection, preview_bulk, run_bulk
from handlers.usecases.queue.corrections import Signature
from lifecycle.errors import InvalidEventError, RefusedError
from lifecycle.store.store import Store
from projections.queue.items import BulkAction, QueueFilter, Target

_DONE: dict[BulkAction, str] = {
    "confirm": "bills confirmed",
    "acknowledge": "alerts acknowledged",
    "retract": "events retracted",
    "dismiss": "letters dismissed",
}
_SKIPS_NAMED = 20
_LARGEST_SHOWN = 10


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Acting:
    reason: Annotated[str | None, Parameter(alias="--why", help="Why; it is journalled.")] = None
    dry_run: DryRun = False
    yes: Yes = False
    by: By = None
    as_json: AsJson = False

    @property
    def signature(self) -> Signature:
        return signed(self.by, self.reason or "")

    def lacks_reason(self) -> bool:
        if self.reason is None and not self.dry_run:
            complain("lifecycle: say why, with --reason")
            return True
        return False


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Many:
    every: Annotated[bool, Parameter(name="--all", help="All that are in the queue.")] = False
    cause: Annotated[str | None, Parameter(alias="--code", help="All of this cause.")] = None
    month: Month = None
    plan: Annotated[str | None, Parameter(help="All on this plan.")] = None
    listed: Annotated[
        str | None,
        Parameter(
            name="--list",
            allow_leading_hyphen=True,
            help="A CSV file, or -: on each line a contract and its bill, alert or event.",
        ),
    ] = None

    def selection(self, *named: Selection | None) -> Selection | None:
        """None, after saying so, unless exactly one way of choosing was used."""
        ways = [way for way in named if way is not None]
        if self.every or self.cause or self.month or self.plan:
            ways.append(QueueFilter(None, self.cause, self.month, self.plan))
        if self.listed:
            ways.append(_read_list(self.listed))
        if len(ways) == 1:
            return ways[0]
        complain("lifecycle: name one, or choose many with either a filter or a file; see --help")
        return None


NO_FILTER, UNSIGNED = Many(), Acting()


def _read_list(name: str) -> list[Target]:
    with seekable(name) as (path, shown):
        data = path.read_bytes()
    for encoding in ("utf-8-sig", "cp932"):
        try:
            rows = list(csv.reader(io.StringIO(data.decode(encoding), newline="")))
        except (UnicodeDecodeError, csv.Error):
            continue
        cells = ([cell.strip() or None for cell in row[:2]] for row in rows)
        return [Target(row[0], row[1] if row[1:] else None) for row in cells if any(row)]
    raise InvalidEventError(f"{shown}: save it as CSV, in UTF-8 or Shift_JIS")


async def act(
    store: Store, action: BulkAction, selection: Selection, acting: Acting, *, ask: bool = True
) -> int:
    """Exits 1 if anything that was named could not be acted on, unless it was done before."""
    result = await preview_bulk(store, action, selection)
    if not acting.as_json and ((ask and result.count) or acting.dry_run):
        print_line(f"{result.count:,} {_DONE[action].replace(' ', ' would be ')}.")
        show_held("The largest, as they are held", result.largest[:_LARGEST_SHOWN])
        if action in ("confirm", "retract") and result.count:
            show_forecast(result.effect, bills=action == "retract")
    if not acting.dry_run:
        if ask and result.count and not (acting.yes or agreed("Go on?")):
            _name_skipped(result)
            raise RefusedError("nothing was done; confirm it with --yes")
        result = await run_bulk(store, action, selection, acting.signature, result.fingerprint)
    if acting.as_json:
        print_json(result)
    else:
        _name_skipped(result)
        if not acting.dry_run:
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
