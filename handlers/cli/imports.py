"""`imports`: the files that were published, and taking one back."""

from dataclasses import replace

from cyclopts import App

from handlers.cli.acting import UNSIGNED, Acting
from handlers.cli.changes import run_change
from handlers.cli.output import print_json, print_table, say
from handlers.cli.queue import Limit
from handlers.cli.running import AsJson, connected
from handlers.usecases.publishing.undoing import UndoImport
from lifecycle.wording import Sentence
from projections.audit.imports import list_imports

imports = App(name="imports", help="List the files that were published, or take one back.")


@imports.default
@imports.command(name="list")
async def list_files(*, limit: Limit = 50, as_json: AsJson = False) -> None:
    """List the latest imports: who published each, and to what effect."""
    async with connected() as store:
        found = await list_imports(store, limit)
    if as_json:
        for each in found:
            print_json(each)
    elif not found:
        say("No file has been published.")
    else:
        columns = "Id", "When", "~File", "~By", ">New", ">Bills", ">Yen"
        rows = (
            (
                each.id,
                f"{each.at:%Y-%m-%d %H:%M}",
                f"{each.file} (undone)" if each.undone_by else each.file,
                *(each.by, each.accepted, each.bills, each.difference),
            )
            for each in found
        )
        print_table("Imports", columns, rows)


@imports.command
async def undo(import_id: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Retract all that one import brought. What it had replaced stands again."""
    acting = replace(acting, reason=acting.reason or str(Sentence("stored.import.undone")))
    async with connected() as store:
        await run_change(store, UndoImport(import_id), acting, needs_yes=True)
