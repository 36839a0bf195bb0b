"""Uploading a file of events: it is checked and previewed, and published only when asked."""

import asyncio
import re
import zlib
from hashlib import sha256

import msgspec

from handlers import clock
from handlers.files import Columns
from handlers.usecases.changes.changing import digest
from handlers.usecases.publishing.review import FileReview, Publication
from handlers.usecases.publishing.upload_checks import keep_review, packed_rows
from handlers.usecases.publishing.upload_state import StoredUpload, Upload, UploadState
from handlers.usecases.publishing.upload_work import work_on
from lifecycle.dates import in_japan
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError, refusal
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store
from lifecycle.wording import Language, Sentence
from projections.audit.imports import UPLOAD_FILE
from projections.queue.approvals import waiting_approvals

MAX_UPLOAD_BYTES = 32 * 1024 * 1024

# Files wait in Redis, so these two bound the memory that they take.
_MOST_BUSY = 4
_MOST_WAITING = 8
_LISTED = 50
_FOLDERS = re.compile(r".*[/\\]", re.DOTALL)


async def start_upload(
    store: Store,
    name: str,
    data: bytes,
    who: str,
    key: str,
    event_type: str | None = None,
    encoding: str | None = None,
    language: Language = "en",
    *,
    columns: Columns | None = None,
    replace: bool = False,
    remembers: bool = False,
) -> Upload:
    """Keep a file and start checking it, without waiting for that.

    The same file with the same `key` is the same upload, unless that failed. If it `remembers`,
    its `columns` are kept for its header, or else those that were kept are used.
    """
    _refuse_large(len(data))
    if event_type not in (None, *EVENT_TYPES):
        raise refusal("type", Sentence("stored.event.use_one_of", choices=list(EVENT_TYPES)))
    name, chosen = file_name(name), None if columns is None else dict(columns)
    content = await asyncio.to_thread(lambda: sha256(data).hexdigest())
    identity = digest((who, key, name, content, event_type, encoding, language, chosen, replace))
    upload = Upload(identity, name, len(data), content, who, in_japan(clock.now()))
    state = UploadState(
        upload, event_type, encoding, language, replace=replace, columns=chosen, remembers=remembers
    )
    await _keep(store, state, await asyncio.to_thread(zlib.compress, data, 1))
    return await get_upload(store, upload.id)


async def check_again(
    store: Store, upload: str, who: str, *, replace: bool | None, columns: Columns | None
) -> Upload:
    """Start another upload of a file that waits, with other columns or as a replacement."""
    stored = await stored_upload(store, upload)
    state, packed = stored.state, await stored.uploads.file(upload)
    if packed is None or state.holds_rows or not state.needs_file:
        raise RefusedError(Sentence("stored.upload.dropped"))
    again = await start_upload(
        store,
        state.upload.name,
        await asyncio.to_thread(zlib.decompress, packed),
        who,
        key=upload,
        event_type=state.event_type,
        encoding=state.encoding,
        language=state.language,
        columns=state.columns if columns is None else columns,
        replace=state.replace if replace is None else replace,
        remembers=columns is not None,
    )
    if upload not in await approvals_by_upload(store):
        await _drop(stored)
        await stored.uploads.forget(upload)
    return again


async def keep_rows(store: Store, file: Publication, review: FileReview, who: str) -> Upload:
    """Keep rows that a command has read and previewed as an upload that is ready."""
    packed, content = await asyncio.to_thread(packed_rows, file.spool), file.spool.digest()
    _refuse_large(len(packed))
    name = file.id + digest(review.replace)[len(file.id) :]
    upload = Upload(name, file.name, len(packed), content, who, in_japan(clock.now()), "ready")
    upload.rows, upload.rejected = file.spool.valid + file.spool.bad, file.spool.bad
    state = UploadState(upload, None, None, "en", replace=review.replace, holds_rows=True)
    await keep_review(store, state, review)
    await _keep(store, state, packed)
    return upload


def _refuse_large(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise InvalidEventError(
            Sentence("refused.file_too_large", size=size, limit=MAX_UPLOAD_BYTES)
        )


async def _keep(store: Store, state: UploadState, packed: bytes) -> None:
    stored = await StoredUpload.load(store, state.upload.id)
    if stored is None or stored.state.upload.stage == "failed":
        await _make_room(store)
        stored = stored or StoredUpload(store, state)
        stored.state = state
        await stored.uploads.keep_file(state.upload.id, packed)
        await stored.save()


async def get_upload(store: Store, upload: str) -> Upload:
    found = (await stored_upload(store, upload)).state.upload
    if found.busy:
        work_on(store, upload)  # takes it over if its process has died
    return found


async def recent_uploads(store: Store) -> list[Upload]:
    """The latest uploads, newest first, without the rows that they name."""
    uploads = [stored.state.upload for stored in await StoredUpload.latest(store, _LISTED)]
    return [msgspec.structs.replace(upload, bad_rows=[], review=None) for upload in uploads]


async def approvals_by_upload(store: Store) -> dict[str, str]:
    """The id of each request for approval that waits, by the id of its upload."""
    waiting = (await waiting_approvals(store)).values()
    return {
        each.change["upload"]: each.id for each in waiting if each.change["type"] == UPLOAD_FILE
    }


def file_name(given: str) -> str:
    """What to call an uploaded file. It is never used as a path."""
    name = "".join(char for char in _FOLDERS.sub("", given) if char.isprintable())
    return name.strip()[-128:] or "file"


async def stored_upload(store: Store, upload: str) -> StoredUpload:
    stored = await StoredUpload.load(store, upload) if upload.isalnum() else None
    if stored is None:
        raise NotFoundError(Sentence("refused.no_upload"))
    return stored


async def _make_room(store: Store) -> None:
    """Drop the oldest files that nobody has sent, and refuse one more if too many are at work."""
    if len(await Uploads(store.server).busy()) >= _MOST_BUSY:
        raise RefusedError(Sentence("refused.uploads_busy"))
    latest, asked = await StoredUpload.latest(store, 10 * _LISTED), await approvals_by_upload(store)
    waiting = [
        each for each in latest if each.state.needs_file and each.state.upload.id not in asked
    ]
    for stored in waiting[_MOST_WAITING - 1 :]:
        await _drop(stored)


async def _drop(stored: StoredUpload) -> None:
    upload = stored.state.upload
    upload.stage, upload.headings = "failed", []
    upload.error = upload.error or str(Sentence("stored.upload.dropped"))
    await stored.finish()
