"""Uploading a file of events: it is checked and previewed, and published only when asked."""

import asyncio
import re
import zlib
from hashlib import sha256

import msgspec

from handlers import clock
from handlers.usecases.publishing.upload_state import StoredUpload, Upload, UploadState
from handlers.usecases.publishing.upload_work import work_on
from handlers.usecases.signature import Signature
from lifecycle.dates import in_japan
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError, refusal
from lifecycle.explain.lines import Language
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store
from lifecycle.wording import Sentence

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
) -> Upload:
    """Returns at once. The same file with the same `key` is the same upload, unless that failed."""
    if len(data) > MAX_UPLOAD_BYTES:
        raise InvalidEventError(
            Sentence("refused.file_too_large", size=len(data), limit=MAX_UPLOAD_BYTES)
        )
    if event_type not in (None, *EVENT_TYPES):
        raise refusal("type", Sentence("stored.event.use_one_of", choices=list(EVENT_TYPES)))
    name = file_name(name)
    digest = await asyncio.to_thread(lambda: sha256(data).hexdigest())
    now = in_japan(clock.now())
    identity = msgspec.json.encode((who, key, name, digest, event_type, encoding, language))
    upload = Upload(sha256(identity).hexdigest()[:24], name, len(data), digest, who, now)
    state = UploadState(upload, event_type, encoding, language)
    stored = await StoredUpload.load(store, upload.id)
    if stored is None or stored.state.upload.stage == "failed":
        await _make_room(store)
        stored = stored or StoredUpload(store, state)
        stored.state = state
        await stored.uploads.keep_file(upload.id, await asyncio.to_thread(zlib.compress, data, 1))
        await stored.save()
    return await get_upload(store, upload.id)


async def get_upload(store: Store, upload: str) -> Upload:
    found = (await _stored(store, upload)).state.upload
    if found.busy:
        work_on(store, upload)  # takes it over if its process has died
    return found


async def recent_uploads(store: Store) -> list[Upload]:
    """Newest first, without their bad rows."""
    uploads = [stored.state.upload for stored in await StoredUpload.latest(store, _LISTED)]
    return [msgspec.structs.replace(upload, bad_rows=[]) for upload in uploads]


async def send_upload(
    store: Store, upload: str, signature: Signature, *, skip_invalid: bool = False
) -> Upload:
    """Publish a checked file. Returns at once, and does nothing a second time."""
    while (stored := await _stored(store, upload)).state.upload.sent_by is None:
        state, waiting = stored.state, stored.state.upload
        if waiting.stage != "ready":
            raise RefusedError(Sentence("refused.upload_unchecked"))
        if waiting.rejected == waiting.rows:
            raise RefusedError(Sentence("refused.upload_empty"))
        if waiting.rejected and not skip_invalid:
            raise RefusedError(Sentence("refused.bad_rows", count=waiting.rejected))
        waiting.stage, waiting.sent_by, waiting.rows_done = "publishing", signature.who, 0
        state.reason, state.skip_invalid, state.attempts = signature.why, skip_invalid, 0
        await stored.save()
    return await get_upload(store, upload)


def file_name(given: str) -> str:
    """What to call an uploaded file. It is never used as a path."""
    name = "".join(char for char in _FOLDERS.sub("", given) if char.isprintable())
    return name.strip()[-128:] or "file"


async def _stored(store: Store, upload: str) -> StoredUpload:
    stored = await StoredUpload.load(store, upload) if upload.isalnum() else None
    if stored is None:
        raise NotFoundError(Sentence("refused.no_upload"))
    return stored


async def _make_room(store: Store) -> None:
    if len(await Uploads(store.server).busy()) >= _MOST_BUSY:
        raise RefusedError(Sentence("refused.uploads_busy"))
    latest = await StoredUpload.latest(store, 10 * _LISTED)
    for stored in [s for s in latest if s.state.upload.stage == "ready"][_MOST_WAITING - 1 :]:
        dropped = RefusedError(Sentence("stored.upload.dropped"))
        stored.state.upload.stage, stored.state.upload.error = "failed", str(dropped)
        await stored.finish()
