"""`imports`: the files that were published, and taking one back."""

from cyclopts import App

from handlers.cli.acting import UNSIGNED, Acting
from handlers.cli.changes import run_change
from handlers.cli.output import answer_each, print_table
from handlers.cli.queue import Limit
from handlers.cli.running import AsJson, connected
from handlers.usecases.publishing.undoing import UndoImport
from lifecycle.wording import Sentence
from projections.audit.imports import Import, list_imports

imports = App(name="imports", help="List the files that were published, or take one back.")


@imports.default
@imports.command(name="list")
async def list_files(*, limit: Limit = 50, as_json: AsJson = False) -> None:
    """List the latest imports: who published each, and to what effect."""
    async with connected() as store:
        found = await list_imports(store, limit)
    answer_each(found, _show_imports, if_none="No file has been published.", as_json=as_json)


def _show_imports(found: list[Import]) -> None:
    rows = []
    for each in found:
        at, file = (
            f"{each.at:%Y-%m-%d %H:%M}",
            f"{each.file} (undone)" if each.undone_by else each.file,
        )
        rows.append((each.id, at, file, each.by, each.accepted, each.bills, each.difference))
    print_table("Imports", ["Id", "When", "~File", "~By", ">New", ">Bills", ">Yen"], rows)


@imports.command
async def undo(import_id: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Retract all that one import brought. What it had replaced stands again."""
    acting = acting.with_default_reason(Sentence("stored.import.undone"))
    await run_change(UndoImport(import_id), acting, needs_yes=True)
