"""`codes`: the pool of Amazon Prime gift codes."""

from typing import Annotated

from cyclopts import App, Parameter
from msgspec.structs import asdict

from handlers.cli.inputs import AS_DETECTED, SkipInvalid, TableOptions, name_bad_row
from handlers.cli.output import answer, print_line
from handlers.cli.running import AsJson, By, Day, Reason, actor, connected, signed
from handlers.files import read_codes
from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.codes import abandon_key, import_codes, reveal_code
from handlers.usecases.queue import corrections
from lifecycle.errors import NotFoundError, RefusedError
from lifecycle.store.store import Store
from projections.lists.queries import get_contract
from projections.queue.summary import code_status

codes = App(name="codes", help="Import, count and reveal Prime codes.")


@codes.command(name="import")
async def import_file(
    file: Annotated[str, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    dry_run: bool = False,
    skip_invalid: SkipInvalid = False,
    table: TableOptions = AS_DETECTED,
    by: By = None,
    as_json: AsJson = False,
) -> int:
    """Add codes to the pool, and issue those that are owed. Codes seen before are ignored.

    Args:
        file: A list, CSV, TSV, xlsx or JSON; - for standard input.
        dry_run: Only check the file.
    """
    with table.open(file) as (path, options):
        good = bad = 0
        for row in read_codes(path, **options):
            if row.error:
                bad += 1
                name_bad_row(row)
            else:
                good += 1
        if dry_run or (bad and not skip_invalid):
            _report({"valid": good, "rejected": bad, "added": 0}, as_json)
            return int(bad > 0)
        options["warn"] = lambda _: None  # the first reading has given the warnings
        rows = read_codes(path, **options)
        async with connected() as store:
            found = (row.code for row in rows if row.code)
            result = await import_codes(store, Settings.from_environment(), found, actor(by))
            await apply_all(store)
            pool = await code_status(store)
    counts = {"added": result.added, "duplicate": result.duplicates, "rejected": bad}
    _report(counts | {"stock": pool.stock, "owed": pool.owed}, as_json)
    return int(bad > 0)


@codes.command
async def status(*, as_json: AsJson = False) -> None:
    """Show the stock, and the backlog of codes owed."""
    async with connected() as store:
        pool = await code_status(store)
    _report(asdict(pool), as_json)


@codes.command
async def reveal(
    which: str,
    /,
    *,
    term: Day = None,
    reason: Reason = "shown at the command line",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Show a code. Each showing is journalled.

    Args:
        which: A code's reference, or a contract for its latest issued code.
        term: The first day of the contract's term whose code to show.
    """
    async with connected() as store:
        ref = await _ref_of(store, which, term)
        settings = Settings.from_environment()
        shown = await reveal_code(store, settings, ref, signed(by, reason), flagged_too=True)
    answer(shown, shown.code, as_json=as_json)


@codes.command
async def write_off(contract: str, ref: str, /, *, reason: Reason, by: By = None) -> None:
    """Take a flagged code off the operator's queue. It is never reused."""
    async with connected() as store:
        await corrections.write_off_code(store, contract, ref, signed(by, reason))
    print_line(f"{ref} written off")


@codes.command(name="abandon-key")
async def abandon(*, reason: Reason, yes: bool = False, by: By = None) -> None:
    """Give up a key that is lost for good, and the stock sealed with it, to start with a new key.

    Args:
        yes: Confirm it; this cannot be undone.
    """
    if not yes:
        raise RefusedError("this empties the stock for good; confirm it with --yes")
    async with connected() as store:
        dropped = await abandon_key(store, Settings.from_environment(), signed(by, reason))
    print_line(f"{dropped} codes left the stock. Import only codes that were never issued.")


async def _ref_of(store: Store, which: str, term: Day) -> str:
    """The reference that was given, or else that of the contract's latest code."""
    if await store.pool.holders([which]) != [None]:
        return which
    try:
        view = await get_contract(store, which)
    except NotFoundError:
        # Not repeated: it could be a gift code, typed by mistake.
        raise NotFoundError("there is no such contract or code reference") from None
    refs = [code.ref for code in view.prime_codes if code.ref and term in (None, code.term_start)]
    if not refs:
        raise NotFoundError(f"no code has been issued to {which}{f' for {term}' if term else ''}")
    return refs[-1]


def _report(counts: dict[str, int], as_json: bool) -> None:
    answer(counts, ", ".join(f"{name} {count}" for name, count in counts.items()), as_json=as_json)
