"""`compare`: another system's bills against ours."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter

from handlers.cli.inputs import AS_DETECTED, TableOptions, name_bad_row, rows_written
from handlers.cli.output import answer, complain, print_line, print_table, progress_bar, say
from handlers.cli.running import AsJson, connected
from handlers.files.readers.bills import read_bills
from handlers.usecases.comparing.report import Comparison, Difference, Group, Mending
from handlers.usecases.comparing.run import compare_bills

_KINDS = {
    "matched": "matched",
    "different": "different",
    "only_theirs": "missing here",
    "only_ours": "missing in the file",
}
_LISTED = 50


async def compare(
    file: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    table: TableOptions = AS_DETECTED,
    as_json: AsJson = False,
) -> int:
    """Compare another system's bills with ours, and store nothing. Exit 1 if any differs.

    Args:
        file: Bills with contract, bill_month and total, as CSV, TSV, xlsx or JSON; - for standard
            input.
        output: Write every difference here: .csv, .xlsx, or else JSON Lines.
    """
    with table.open(file) as (path, options), _differences_to(output) as on_difference:
        rows = read_bills(path, **options)
        async with connected() as store:
            with progress_bar("Comparing", None) as advance:
                found = await compare_bills(store, rows, name_bad_row, on_difference, advance)
    answer(found, lambda: _show(found), as_json=as_json)
    for contract in found.incomplete:
        complain(f"{contract}: the database lacks part of it, so the comparison may too")
    return int(not found.agrees)


@contextmanager
def _differences_to(path: Path | None) -> Iterator[Callable[[Difference], None]]:
    if path is None:
        yield lambda _: None
        return
    with rows_written(path, Difference.__struct_fields__) as writer:
        yield lambda difference: writer.write(msgspec.structs.asdict(difference))


def _show(found: Comparison) -> None:
    counts = [f"{getattr(found, kind).bills:,} {words}" for kind, words in _KINDS.items()]
    if found.rejected:
        counts.append(f"{found.rejected:,} rejected")
    print_line(", ".join(counts))
    if not found.months:
        return
    tallies = ((words, getattr(found, kind)) for kind, words in _KINDS.items())
    print_table(
        f"Bill months {found.months[0]} to {found.months[-1]}, in yen",
        ("", ">bills", ">ours", ">theirs", ">theirs − ours"),
        ((words, t.bills, t.ours, t.theirs, t.difference) for words, t in tallies if t.bills),
    )
    _show_billed_twice(found)
    print_table(
        "Likely causes",
        ("~cause", "~plan", ">bills", ">theirs − ours", "~for example"),
        ((_cause(g), g.plan, g.bills, g.difference, _example(g)) for g in found.groups),
    )
    if found.suggestions:
        say()
        say("Assumed tariff settings that would mend bills", "bold")
    for suggestion in found.suggestions:
        print_line(f"{suggestion.plan}: {_settings(suggestion)}")
        shares = ", ".join(
            f"{mending.mends:,} of {group.bills:,} {_cause(group)}"
            for group in found.groups
            for mending in group.mended_by
            if (mending.plan, mending.settings) == (suggestion.plan, suggestion.settings)
        )
        say(
            f"mends {suggestion.mends:,} ({shares}); breaks {suggestion.breaks:,} of "
            f"{suggestion.matching_tried:,} matching bills tried",
            indent=2,
        )


def _show_billed_twice(found: Comparison) -> None:
    twice = found.issued_here_too
    if not twice.bills:
        return
    listed = found.first_issued_here_too[:_LISTED]
    print_table(
        f"Issued here too ({len(listed)} of {twice.bills:,})",
        ("~contract", "month", ">ours", ">theirs"),
        map(msgspec.structs.astuple, listed),
    )
    print_line(
        f"{twice.bills:,} of the file's bills were issued here too, for {twice.ours:,} yen. Unless "
        "this store is a trial, they are billed twice: give their signups billed_through."
    )


def _cause(group: Group) -> str:
    return _KINDS[group.kind] if group.cause == "no_bill" else group.cause.replace("_", " ")


def _example(group: Group) -> str:
    return f"{group.examples[0].contract} {group.examples[0].bill_month}"


def _settings(mending: Mending) -> str:
    """The settings, as a tariff file spells them."""
    return " and ".join(
        f"no {setting}" if value is None else f"{setting} = {msgspec.json.encode(value).decode()}"
        for setting, value in mending.settings.items()
    )
