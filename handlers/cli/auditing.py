"""`verify`, `seal` and `rebuild`."""

import re
from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter, validators

from handlers import clock
from handlers.cli.output import answer, complain, written_whole
from handlers.cli.running import AsJson, connected
from lifecycle.dates import in_japan
from lifecycle.store.buckets import BUCKETS
from lifecycle.wording import Sentence
from projections.audit import rebuilding, verifying
from projections.audit.rebuilding import PROJECTIONS
from projections.audit.sealing import Seal, check_seal, make_seal
from projections.audit.verifying import WHOLE, Part

_LARGEST_SEAL = 16 * 1024 * 1024


def _is_projection(_: object, name: str | None) -> None:
    if name is not None and name.replace("_", "-") not in PROJECTIONS:
        raise ValueError(f"Use one of {', '.join(PROJECTIONS)}.")


def _part(text: str) -> Part:
    found = re.fullmatch(r"([0-9]{1,3})/([0-9]{1,3})", text)
    if not (found and 1 <= int(found[1]) <= int(found[2]) <= BUCKETS):
        raise ValueError(f"Use K/N, such as 2/4, with K from 1 to N and N at most {BUCKETS}.")
    return Part(int(found[1]), int(found[2]))


def _is_part(_: object, text: str | None) -> None:
    if text is not None:
        _part(text)


async def verify(
    contract: str | None = None,
    /,
    *,
    seal_file: Annotated[Path | None, Parameter(name="--seal")] = None,
    part: Annotated[str | None, Parameter(validator=_is_part)] = None,
    processes: Annotated[int | None, Parameter(validator=validators.Number(gte=1, lte=256))] = None,
    as_json: AsJson = False,
) -> int:
    """Check the hash chains, the decisions, the projections and the codes.

    Args:
        contract: Only this contract.
        seal_file: Also check that no history was rewritten or cut since this seal.
        part: K/N, to check one of N shares, each on a machine of its own. Together they check all.
        processes: How many to use; by default one for each core, up to 8.
    """
    if part and contract is not None:
        complain("lifecycle: name a contract or give --part, not both")
        return 2
    share = _part(part) if part else WHOLE
    kept = _read_seal(seal_file) if seal_file else None
    async with connected() as store:
        report = await verifying.verify(store, contract, part=share, processes=processes)
        if kept:
            await check_seal(store, kept, report, contract, share)
            _name_left_out(kept)
    lines = list(map(_worded, report.findings))
    checked = f"{report.contracts:,} contracts, {report.entries:,} entries, {report.codes:,} codes"
    lines.append(f"{'OK' if report.ok else 'FAILED'}: {checked} checked")
    fields = msgspec.structs.asdict(report)
    if part:
        fields["part"] = part
        lines.append(
            f"This is part {share.number} of {share.of}. "
            f"The whole store is verified once all {share.of} parts are OK."
        )
    answer(fields, *lines, as_json=as_json)
    return int(not report.ok)


async def seal(output: Annotated[Path | None, Parameter(alias="-o")] = None) -> int:
    """Write a small digest of every journal, for an auditor to keep elsewhere.

    Args:
        output: The file to write; standard output by default.
    """
    async with connected() as store:
        made = await make_seal(store, in_japan(clock.now()))
    with written_whole(output) as out:
        out.write(msgspec.json.encode(made) + b"\n")
    complain(f"Sealed {sum(count for count, _ in made.buckets.values()):,} contracts.")
    _name_left_out(made)
    return int(bool(made.left_out))


def _name_left_out(kept: Seal) -> None:
    for contract in kept.left_out:
        complain(str(Sentence("gap.unsealed", contract=contract)))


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
        result = await rebuilding.rebuild(store, projection and projection.replace("_", "-"))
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
