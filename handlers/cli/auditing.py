"""`verify`, `seal` and `rebuild`."""

from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter

from handlers import clock
from handlers.cli.output import (
    answer,
    complain,
    print_json,
    print_line,
    progress_bar,
    written_whole,
)
from handlers.cli.running import AsJson, connected
from lifecycle.dates import in_japan
from projections.audit import rebuilding, verifying
from projections.audit.rebuilding import PROJECTIONS
from projections.audit.sealing import Seal, check_seal, make_seal

_LARGEST_SEAL = 1024 * 1024


def _is_projection(_: object, name: str | None) -> None:
    if name is not None and name.replace("_", "-") not in PROJECTIONS:
        raise ValueError(f"Use one of {', '.join(PROJECTIONS)}.")


async def verify(
    contract: str | None = None,
    /,
    *,
    seal_file: Annotated[Path | None, Parameter(name="--seal")] = None,
    as_json: AsJson = False,
) -> int:
    """Check the hash chains, the decisions, the projections and the codes.

    Args:
        contract: Only this contract.
        seal_file: Also check that no history was rewritten or cut since this seal.
    """
    kept = _read_seal(seal_file) if seal_file else None
    async with connected() as store:
        with progress_bar("Verifying", await store.count_contracts()) as advance:
            report = await verifying.verify(store, contract, advance)
        if kept:
            await check_seal(store, kept, report, contract)
    if as_json:
        print_json(report)
    else:
        for finding in report.findings:
            print_line(_worded(finding))
        checked = (
            f"{report.contracts:,} contracts, {report.entries:,} entries, {report.codes:,} codes"
        )
        print_line(f"{'OK' if report.ok else 'FAILED'}: {checked} checked")
    return int(not report.ok)


async def seal(output: Annotated[Path | None, Parameter(alias="-o")] = None) -> None:
    """Write a small digest of every journal, for an auditor to keep elsewhere.

    Args:
        output: The file to write; standard output by default.
    """
    async with connected() as store:
        made = await make_seal(store, in_japan(clock.now()))
    with written_whole(output) as out:
        out.write(msgspec.json.encode(made) + b"\n")
    complain(f"Sealed {sum(count for count, _ in made.buckets.values()):,} contracts.")


async def rebuild(
    projection: Annotated[
        str | None, Parameter(validator=_is_projection, help=", ".join(PROJECTIONS))
    ] = None,
    /,
    *,
    as_json: AsJson = False,
) -> int:
    """Rebuild projections from the journal. Safe beside workers, and safe to interrupt."""
    async with connected() as store:
        with progress_bar("Rebuilding", await store.count_contracts()) as advance:
            name = projection and projection.replace("_", "-")
            result = await rebuilding.rebuild(store, name, advance)
    answer(
        result,
        *(f"skipped {_worded(finding)}" for finding in result.skipped),
        f"{result.contracts:,} contracts rebuilt; {result.mended:,} records mended",
        as_json=as_json,
    )
    return int(bool(result.skipped))


def _read_seal(path: Path) -> Seal:
    with path.open("rb") as file:
        return Seal.parse(file.read(_LARGEST_SEAL), str(path))


def _worded(finding: verifying.Finding) -> str:
    place = [finding.contract, finding.entry and f"entry {finding.entry}"]
    return f"{', '.join(part for part in place if part) or 'store'}: {finding.problem}"
