"""A month's statements as a download."""

import shutil
from contextlib import ExitStack
from tempfile import TemporaryFile
from typing import BinaryIO, Literal, cast
from zipfile import ZIP_DEFLATED, ZipFile

from litestar.response import Stream

from handlers.files import Columns, on_disk
from handlers.usecases.statements.addressees import AddressBook, open_address_book
from handlers.usecases.statements.batches import COLUMNS, Batch, data_rows, write_documents
from handlers.web.common.downloads import MEDIA_TYPES, attachment, rows_file, saved_file
from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.wording import Language, Phrases

StatementFormat = Literal["html", "csv", "xlsx", "jsonl"]

MOST_ADDRESSEE_BYTES = 32 * 1024 * 1024
STATEMENT_MEDIA_TYPES = ["text/html", "application/zip", *MEDIA_TYPES.values()]


async def statements_file(
    batch: Batch,
    format: StatementFormat,
    addressees: tuple[str, bytes] | None,
    columns: Columns | None = None,
) -> Stream:
    """Send a month's statements as one document, or as a zip if it has several parts.

    `addressees` is a file's name and content. The download's name and its `X-Unaddressed` header
    count the bills that have no addressee.
    """
    stem = f"statements_{batch.month}"
    with ExitStack() as stack:
        if addressees:
            batch.address_book = stack.enter_context(open_address_book())
            await _read_into(batch.address_book, *addressees, columns, batch.language)
        suffix: str = format
        if format == "html":
            suffix, file = await _documents(batch, stem)
            media_type = "text/html" if suffix == "html" else "application/zip"
            download = saved_file(file, f"{stem}.{suffix}", media_type)
        else:
            download = await rows_file(stem, COLUMNS, data_rows(batch), format)
    if batch.unaddressed:
        note = Phrases(batch.language)("statements.file_unaddressed", n=batch.unaddressed)
        download.headers.update(attachment(f"{stem}_{note}.{suffix}"))
    download.headers["X-Unaddressed"] = str(batch.unaddressed)
    return download


async def _read_into(
    book: AddressBook, name: str, content: bytes, columns: Columns | None, language: Language
) -> None:
    with on_disk(content) as path:
        try:
            await book.read(
                path, name=name, columns=columns, language=language, warn=lambda _: None
            )
        except LifecycleError as error:
            raise InvalidEventError(error.sentence, "file") from None


async def _documents(batch: Batch, stem: str) -> tuple[str, BinaryIO]:
    """A temporary file with the one document, or with a zip of several; and its suffix."""
    with ExitStack() as on_failure:
        file = on_failure.enter_context(TemporaryFile())
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
            parts = await write_documents(
                batch, lambda part: cast("BinaryIO", archive.open(f"{stem}_{part:03}.html", "w"))
            )
        if parts > 1:
            on_failure.pop_all()
            return "zip", file
        alone = TemporaryFile()  # noqa: SIM115 (the download closes it)
        with ZipFile(file) as archive, archive.open(archive.namelist()[0]) as document:
            shutil.copyfileobj(document, alone)
        return "html", alone
