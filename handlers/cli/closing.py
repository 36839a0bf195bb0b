"""Commands that close a bill month, and report on one."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter
from msgspec.structs import asdict

from handlers import clock
from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.inputs import rows_written
from handlers.cli.output import print_json, print_line, print_table, say, written_whole
from handlers.cli.running import AsJson, BillMonth, connected
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import figures_of
from handlers.usecases.closing import CloseMonth, ToClose
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Phrases, Sentence
from projections.months.closed import Closed
from projections.months.figures import ALL_PLANS, MonthTable
from projections.months.movements import Movement
from projections.months.reads import MissingRead, missing_reads
from projections.months.report import (
    REPORT_COLUMNS,
    AdjustedBill,
    MonthReport,
    adjusted_bills,
    month_report,
    report_parts,
    report_rows,
)
from projections.months.status import (
    MonthStatus,
    month_status,
    working_month,
)

_ALL = 10**9
_OPEN = {
    "no_prices": "no fuel prices are in use",
    "waiting_prices": "fuel prices that wait: {count:,}",
    "missing_reads": "missing reads: {count:,} (`lifecycle report {month} --missing-reads`)",
    "held_bills": "held bills: {count:,}",
    "alerts": "alerts: {count:,}",
    "problems": "events that cannot apply: {count:,}",
    "dead_letters": "dead letters: {count:,}",
    "parked": "parked contracts: {count:,}",
    "unsealed": "contracts left out of the seal: {count:,}",
}
_TITLES = {
    "closed": "As closed",
    "adjustment": "Adjustments made in {made_in}",
    "today": "Today",
    "carried_in": "Adjustments made in {made_in} to the closed {bill_month}",
}


async def close(
    month: BillMonth,
    /,
    *,
    seal_file: Annotated[Path | None, Parameter(name="--seal", alias="-o")] = None,
    acting: Acting = UNSIGNED,
) -> None:
    """Say what is still open, fix the month's totals for good, and seal the journal.

    Later bills and corrections are adjustments. Closing again changes nothing.

    Args:
        month: The bill month, YYYY-MM.
        seal_file: Write the seal here, for `verify --seal`; also of a month closed earlier.
    """
    acting.require_reason()
    async with connected() as store:
        plan, closing = await act(store, CloseMonth(month), acting, show=_show_to_close)
    if closing is None:
        _report_dry_run(plan, as_json=acting.as_json)
        return
    if acting.as_json:
        print_json(closing)
    else:
        if closing.already:
            _show_open(month, closing.open_items, "Open at the close")
            _show_table(f"{month}, as closed", closing.totals)
        for contract in closing.seal.left_out:
            print_line(f"warning: {Sentence('gap.unsealed', contract=contract)}")
        again = " Nothing was changed now." if closing.already else ""
        print_line(f"{month} is {_closed(closing.closed)}.{again}")
    if seal_file:
        with written_whole(seal_file) as out:
            out.write(msgspec.json.encode(closing.seal) + b"\n")
    elif not acting.as_json:
        print_line("It is sealed; add --seal FILE for a copy to keep elsewhere.")


def _show_to_close(plan: Plan[ToClose]) -> None:
    """Print what a close would fix. A month that is closed already has only its warnings."""
    if not plan.idle:
        _show_status(plan.work.status)
        _show_table("To be fixed", plan.work.status.this_month)
        say()
    for warning in plan.work.warnings:
        print_line(f"warning: {warning}")


def _report_dry_run(plan: Plan[ToClose], *, as_json: bool) -> None:
    status = plan.work.status
    if as_json:
        warnings = [str(warning) for warning in plan.work.warnings]
        print_json({**asdict(status), **figures_of(plan), "warnings": warnings})
        return
    if plan.idle:
        _show_status(status)
        _show_table("Today", status.this_month)
    if plan.refusal:
        print_line(str(plan.refusal))
    print_line(f"Nothing was closed (dry run). Fingerprint: {plan.effect.fingerprint}")


async def report(
    month: BillMonth | None = None,
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    list_missing: Annotated[bool, Parameter(name="--missing-reads")] = False,
    list_adjusted: Annotated[bool, Parameter(name="--adjusted-bills")] = False,
    as_json: AsJson = False,
) -> None:
    """Show how far a bill month has come, and its figures by plan.

    Args:
        month: The bill month, YYYY-MM; by default the one after the last that was closed.
        output: Write the figures, or the list, to this .csv, .xlsx or .jsonl file.
        list_missing: Instead, list the contracts that are due to be read and are not.
        list_adjusted: Instead, list the bills that changed after the close.
    """
    if list_missing and list_adjusted:
        raise InvalidEventError("ask for --missing-reads or --adjusted-bills, not both")
    async with connected() as store:
        month = month or await working_month(store, clock.today())
        if list_missing:
            unread = await missing_reads(store, month)
            _give_list(unread, MissingRead.__struct_fields__, output, as_json=as_json)
            return
        if list_adjusted:
            bills = await adjusted_bills(store, month, 0, _ALL)
            _give_list(bills, AdjustedBill.__struct_fields__, output, as_json=as_json)
            return
        found = await month_report(store, month)
        if output:
            _write(output, REPORT_COLUMNS, report_rows(found))
            return
        status = await month_status(store, month, clock.today())
    if as_json:
        print_json({**asdict(found), "status": status})
    else:
        _show_status(status)
        _show_report(found)


def _give_list(
    rows: Sequence[MissingRead | AdjustedBill],
    columns: Sequence[str],
    output: Path | None,
    *,
    as_json: bool,
) -> None:
    """Write rows to a file, or else print them."""
    if output:
        _write(output, columns, map(msgspec.to_builtins, rows))
    elif as_json:
        for row in rows:
            print_json(row)
    else:
        for line in [_worded(row) for row in rows] or ["None."]:
            print_line(line)


def _worded(row: MissingRead | AdjustedBill) -> str:
    if isinstance(row, MissingRead):
        return f"{row.contract}: last read {row.last_read_on}, expected {row.expected_on}"
    change = (row.after or 0) - (row.before or 0)
    return f"{row.at:%Y-%m-%d %H:%M} {row.bill} {row.action} {change:+,} yen, by {row.caused_by}"


def _write(path: Path, columns: Sequence[str], rows: Iterable[dict[str, object]]) -> None:
    with rows_written(path, columns) as writer:
        for row in rows:
            writer.write(row)


def _closed(closed: Closed) -> str:
    return f"closed, by {closed.by} on {closed.at:%Y-%m-%d %H:%M} ({closed.reason})"


def _show_status(status: MonthStatus) -> None:
    say(f"{status.month}: {_closed(status.closed) if status.closed else 'not closed'}", "bold")
    if prices := status.fuel_prices:
        subsidy = f", subsidy {prices.subsidy_per_m3}" if prices.subsidy_per_m3 else ""
        say(f"Fuel prices: LNG {prices.lng:,}, LPG {prices.lpg:,}{subsidy}")
    say(f"Reads: {status.reads_received:,} of {status.reads_expected:,} expected")
    _show_open(status.month, status.open_items, "Still open")
    tables = {
        "This month": status.this_month.total,
        "Last month": status.last_month.total,
        "Last year": status.last_year.total,
    }
    rows = ((name, f.contracts, f.usage, f.total) for name, f in tables.items())
    print_table("Compared", ["", ">Contracts", ">m³", ">Total"], rows)


def _show_open(month: str, items: dict[str, int], title: str) -> None:
    say(f"{title}:{'' if items else ' nothing'}")
    for name, count in items.items():
        say(_OPEN[name].format(count=count, month=month), indent=2)


def _show_movements(movements: dict[str, Movement]) -> None:
    rows: list[tuple[str, int, int | None]] = []
    for figure, movement in movements.items():
        rows.append((Phrases("en").label("figure", figure), movement.count, movement.yen))
        rows += [(f"  {cause}", one.count, one.yen) for cause, one in movement.by_cause.items()]
    print_table("Contracts this month", ["", ">Count", ">Yen"], rows)


def _show_report(found: MonthReport) -> None:
    _show_movements(found.lifecycle)
    for part, bill_month, made_in, table in report_parts(found):
        title = _TITLES[part].format(bill_month=bill_month, made_in=made_in)
        lost = part == "adjustment" and made_in is None
        _show_table("Taken back by a failover or a restore" if lost else title, table)


def _show_table(title: str, table: MonthTable) -> None:
    columns = ["Plan", ">Contracts", ">m³", ">Total", ">Tax in it", ">補助 m³", ">補助 yen"]
    rows = (
        (plan, f.contracts, f.usage, f.total, f.tax_included, f.subsidised_usage, _yen(f.subsidy))
        for plan, f in (*table.plans.items(), (ALL_PLANS, table.total))
    )
    print_table(title, columns, rows)


def _yen(amount: Decimal) -> str:
    return f"{amount:,}".removesuffix(".00")
