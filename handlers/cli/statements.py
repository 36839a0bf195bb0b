"""`export statements`: a month's statements, to print or as a data file."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Literal

from cyclopts import Parameter

from handlers import clock
from handlers.cli.inputs import TableOptions, format_of, rows_written
from handlers.cli.output import complain, warn, written_whole
from handlers.files import Format
from handlers.settings import Settings
from handlers.usecases.statements.addressees import open_address_book
from handlers.usecases.statements.batches import COLUMNS, Batch, data_rows, write_documents
from lifecycle.store.store import Store
from lifecycle.wording import Language


@Parameter(name="*", group="Statements")
@dataclass(frozen=True)
class StatementOptions(TableOptions):
    """What only `export statements` takes.

    Args:
        addressees: A table of `contract` or `customer`, `name`, `postal_code` and `address`.
        since: Only those issued, corrected or withdrawn from this day or time on.
        unaddressed: Only those that the addressees' table lacks.
        lang: The statements' language.
    """

    addressees: str | None = None
    since: str | None = None
    unaddressed: bool = False
    lang: Language = "ja"


async def export_statements(
    store: Store,
    month: str,
    format: Format | Literal["html"] | None,
    output: Path | None,
    options: StatementOptions,
) -> None:
    """Write the statements, and name on standard error each bill that has no addressee."""
    batch = Batch(
        store=store,
        settings=Settings.from_environment(),
        month=month,
        since=clock.parse_instant(options.since, start_of_day=True) if options.since else None,
        language=options.lang,
        only_unaddressed=options.unaddressed,
        on_unaddressed=lambda bill: complain(f"no addressee: {bill}"),
    )
    is_html = output is not None and output.suffix.lower() in (".html", ".htm")
    chosen: Format | Literal["html"] = format or ("html" if is_html else format_of(output))
    with ExitStack() as stack:
        if options.addressees:
            path, reading = stack.enter_context(options.open(options.addressees))
            batch.address_book = book = stack.enter_context(open_address_book())
            await book.read(path, **reading)
        if chosen == "html":
            await _write_html(batch, output)
            return
        with rows_written(output, COLUMNS, chosen) as writer:
            async for row in data_rows(batch):
                writer.write(row)


async def _write_html(batch: Batch, output: Path | None) -> None:
    """Write the documents. The first takes the name given, and the others are numbered."""
    if output is None:
        await write_documents(batch, lambda _: written_whole(None), split=False)
        return

    def path_of(part: int) -> Path:
        return output.with_stem(f"{output.stem}-{part}") if part > 1 else output

    def open_part(part: int) -> AbstractContextManager[BinaryIO]:
        return written_whole(path_of(part))

    parts = await write_documents(batch, open_part)
    if parts > 1:
        complain(f"It is in {parts} parts: {output}, and so on to {path_of(parts)}.")
    if path_of(parts + 1).exists():
        warn(f"{path_of(parts + 1)} is left from an earlier run, and is no part of this one")
