"""Reading a stored upload, and keeping what a person is to be shown of it."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import msgspec
from msgspec.structs import replace

from handlers.files import Row, headings_in, read_events
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import complete_plan, digest
from handlers.usecases.publishing.review import (
    IMPORT_ID_LENGTH,
    FileReview,
    Publication,
    plan_of,
    review_file,
)
from handlers.usecases.publishing.screening import MendedSpool
from handlers.usecases.publishing.sending import check_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.upload_state import (
    MAX_BAD_ROWS,
    BadRow,
    StoredUpload,
    UploadState,
)
from lifecycle.errors import LifecycleError
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import UPLOAD_FILE

_MOST_WARNINGS = 100


@asynccontextmanager
async def reviewed_upload(
    store: Store, stored: StoredUpload
) -> AsyncIterator[tuple[Publication, FileReview, MendedSpool]]:
    """Read an upload's file and preview it, noting the progress and the findings in its state."""
    state, upload = stored.state, stored.state.upload

    def note_bad(row: Row) -> None:
        upload.rejected += 1
        if len(upload.bad_rows) < MAX_BAD_ROWS:
            upload.bad_rows.append(BadRow(row.place, row.error or ""))

    def warn(text: str) -> None:
        if len(upload.warnings) < _MOST_WARNINGS:
            upload.warnings.append(text)

    def advance(rows: int) -> None:
        upload.rows_done += rows

    if (packed := await stored.uploads.file(upload.id)) is None:
        raise LifecycleError(Sentence("stored.upload.failed"))
    upload.rows, upload.rows_done, upload.rejected = None, 0, 0
    upload.bad_rows, upload.warnings = [], []
    with Spool() as spool, NamedTemporaryFile() as copy:
        await asyncio.to_thread(lambda: copy.write(zlib.decompress(packed)))
        copy.flush()
        path, language = Path(copy.name), state.language
        if state.holds_rows:
            rows = _kept_rows(path)
        else:
            await _note_headings(stored, path)
            tariffs = (await store.reference.current()).tariffs
            rows = read_events(
                path,
                name=upload.name,
                event_type=state.event_type,
                plans={plan: versions[0].name for plan, versions in tariffs.items()},
                encoding=state.encoding,
                columns=state.columns,
                warn=warn,
                language=language,
            )
        await check_rows(store, rows, spool, note_bad, advance, warn=warn, language=language)
        upload.rows, upload.rows_done = spool.valid + spool.bad, 0
        file = Publication(
            id=upload.id[:IMPORT_ID_LENGTH],
            name=upload.name,
            spool=spool,
            sha256=upload.sha256,
            on_bad=note_bad,
            advance=advance,
        )
        review, mended = await review_file(store, file, replace=state.replace, preview=True)
        await keep_review(store, state, review)
        yield file, review, mended


async def keep_review(store: Store, state: UploadState, review: FileReview) -> None:
    state.trial, state.upload.review = review.trial, replace(review, trial=None)
    state.upload.preview = (await kept_plan(store, state)).effect


async def kept_plan(store: Store, state: UploadState) -> Plan[Any]:
    """The plan of publishing an upload, as it was last previewed."""
    review = replace(state.upload.review or FileReview(state.replace), trial=state.trial)
    plan = plan_of(review, state.upload.name, checked=state.checked)
    return await complete_plan(store, UPLOAD_FILE, plan)


async def _note_headings(stored: StoredUpload, path: Path) -> None:
    """List the file's headings, and take up or keep the console's choices for that header."""
    state = stored.state
    headings = await asyncio.to_thread(headings_in, path, state.encoding)
    if headings and state.remembers:
        header = digest([each.heading for each in headings])
        if state.columns is None:
            state.columns = await stored.uploads.columns_for(header)
        else:
            await stored.uploads.remember_columns(header, state.columns)
        state.remembers = False  # checking it again must not undo a later choice
    chosen = state.columns or {}
    state.upload.headings = [replace(each, chosen=chosen.get(each.heading)) for each in headings]


def packed_rows(spool: Spool) -> bytes:
    """A spool's rows as an upload's file."""
    packer, encoder = zlib.compressobj(1), msgspec.json.Encoder()
    parts = [packer.compress(encoder.encode_lines(spool.prices))]
    parts += (packer.compress(encoder.encode_lines(batch)) for batch in spool.batches())
    return b"".join(parts) + packer.flush()


def _kept_rows(path: Path) -> Iterator[Row]:
    with path.open("rb") as lines:
        yield from map(msgspec.json.Decoder(Row).decode, lines)
