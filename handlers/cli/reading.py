"""Commands that read what is stored: `show`, `totals` and `export`."""

import sys
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter
from msgspec import to_builtins

from handlers.cli.display import show_contract
from handlers.cli.inputs import format_of, rows_written
from handlers.cli.output import (
    answer,
    answer_each,
    complain,
    exit_for_usage,
    print_json,
    print_table,
)
from handlers.cli.running import AsJson, Day, Month, connected
from handlers.cli.statements import StatementOptions, export_statements
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.interface.views import TotalsView
from lifecycle.progress import progress
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.lists.exports import EXPORTS, columns_of, export_rows, incomplete_in_exports
from projections.lists.listings import LISTINGS, Filter, checked_for
from projections.lists.queries import get_contract, monthly_totals, tally
from projections.months.figures import ALL_PLANS

_EXPORTS = (*EXPORTS, "statements")
_NO_OPTIONS = StatementOptions()
_TOTALS = {
    "Billed": {
        "bills": "Bills",
        "held": "Held",
        "usage": "m³",
        "total": "Total",
        "tax_included": "Tax in it",
    },
    "Of which": {
        "gas_charge": "Gas",
        "service_fees": "Fees",
        "clawback": "Clawback",
        "termination_fee": "解約金",
        "credit": "Credits",
        "corrections_total": "Corrected",
    },
    "Closed months": {
        "closed_total": "As closed",
        "adjustments_total": "Adjustments",
        "total": "Today",
    },
}


def _is_export(_: object, name: str) -> None:
    if name.replace("_", "-") not in _EXPORTS:
        raise ValueError(f"Use one of {', '.join(_EXPORTS)}.")


async def show(contract: str, /, *, as_json: AsJson = False) -> None:
    """Show a contract as it is stored."""
    async with connected() as store:
        view = await get_contract(store, contract)
        reference = await store.reference.current()
    answer(view, lambda: show_contract(view, reference), as_json=as_json)


async def totals(*, month: Month = None, plan: str | None = None, as_json: AsJson = False) -> None:
    """Show the bills that stand, summed by bill month and plan.

    A closed month also shows its total as closed, and the adjustments since.

    Args:
        plan: Only this plan id.
    """
    async with connected() as store:
        rows = await monthly_totals(store, await _filter(store, month, plan))
    answer_each(rows, _show_totals, if_none="No bills yet.", as_json=as_json)


def _show_totals(rows: list[TotalsView]) -> None:
    lines = to_builtins(rows)
    for title, columns in _TOTALS.items():
        _print_totals(title, columns, [line for line in lines if line.keys() >= columns.keys()])


def _print_totals(title: str, columns: dict[str, str], lines: list[dict[str, Any]]) -> None:
    rows = []
    for month, group in groupby(lines, key=lambda line: line["bill_month"]):
        figures = {line["plan"]: [line[name] for name in columns] for line in group}
        figures[ALL_PLANS] = list(map(sum, zip(*figures.values(), strict=True)))
        rows += [(month, plan, *numbers) for plan, numbers in figures.items()]
    print_table(title, ["Month", "~Plan", *(f">{name}" for name in columns.values())], rows)


async def export(
    what: Annotated[str, Parameter(validator=_is_export, help=", ".join(_EXPORTS))],
    /,
    *,
    format: Literal["jsonl", "csv", "xlsx", "html"] | None = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    month: Month = None,
    plan: str | None = None,
    status: str | None = None,
    customer: str | None = None,
    supply_point: str | None = None,
    contract: str | None = None,
    date_from: Day = None,
    date_to: Day = None,
    amount_from: int | None = None,
    amount_to: int | None = None,
    sort: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    count: bool = False,
    statements: StatementOptions = _NO_OPTIONS,
) -> int:
    """Write a whole projection, the journal, or a month's statements.

    Args:
        format: By default that of the output file's suffix, or else jsonl. html is for statements.
        output: The file to write; standard output by default.
        plan: Only this plan id.
        date_from: The earliest day; of a bill, its period's last.
        amount_from: The least yen; of a bill, its total.
        sort: A field; with a leading minus, highest first.
        count: Only print how many rows there are, and their sums, as JSON.
    """
    name = what.replace("_", "-")
    chosen = format or format_of(output)
    if chosen == "xlsx" and output is None and sys.stdout.isatty():
        exit_for_usage("xlsx is not text; name a file with -o")
    show_progress = output is not None or not sys.stdout.isatty()  # or the rows would break it up
    ranges = date_from, date_to, amount_from, amount_to
    wanted = Filter(month, plan, status, customer, supply_point, contract, *ranges, sort)
    if name == "statements":
        if month is None or count or wanted != Filter(month):
            exit_for_usage("statements need --month, and take no other filter but --since")
        async with connected(show_progress=show_progress) as store:
            await export_statements(store, month, format, output, statements)
            return await _report_incomplete(store)
    if chosen == "html" or statements != _NO_OPTIONS:
        exit_for_usage("html, --addressees, --since and the like are only for statements")
    async with connected(show_progress=show_progress) as store:
        await _filter(store, month, plan)
        checked_for(name, wanted)
        if count:
            if name not in LISTINGS:
                raise RefusedError(f"--count is for the lists: {', '.join(LISTINGS)}")
            print_json(await tally(store, name, wanted))
            return 0
        with (
            progress("Exporting rows", None) as advance,
            rows_written(output, columns_of(name), chosen) as writer,
        ):
            async for row in export_rows(store, name, wanted):
                writer.write(row)
                advance(1)
        return await _report_incomplete(store)


async def _report_incomplete(store: Store) -> int:
    """Name the contracts that an export may lack rows of, and return the exit status."""
    contracts = await incomplete_in_exports(store)
    for contract in contracts:
        complain(f"{contract}: the database lacks part of it, so the export may too")
    return int(bool(contracts))


async def _filter(store: Store, month: str | None, plan: str | None) -> Filter:
    if plan is not None and plan not in (await store.reference.current()).tariffs:
        raise NotFoundError(Sentence("stored.problem.unknown_plan", plan=plan))
    return Filter(month, plan)
