"""Checking and publishing uploaded files, outside any request.

The file and its state are in the store, and the work is leased. When a process dies, another
begins that stage again, which is safe because an event is admitted only once.
"""

import asyncio
import zlib
from pathlib import Path
from tempfile import NamedTemporaryFile

import structlog

from handlers import clock
from handlers.files import Row, read_events
from handlers.usecases.publishing.sending import check_rows, preview_rows, send_rows, wait_for_rows
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.upload_state import (
    MAX_BAD_ROWS,
    BadRow,
    StoredUpload,
    UploadOutcome,
)
from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.journal.records import Action
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store
from lifecycle.wording import Phrases, Sentence

UPLOAD_FILE = "upload_file"

_MOST_ATTEMPTS = 5  # a file that kills its process must not kill each in turn for ever
_MOST_WARNINGS = 100
_PROGRESS_SECONDS = 0.5

_running: dict[tuple[Store, str], asyncio.Task[None]] = {}

log = structlog.get_logger()


def work_on(store: Store, upload: str) -> None:
    """Start on it in this process, unless another is at it."""
    name = store, upload
    if name not in _running:
        _running[name] = asyncio.create_task(_work(store, upload))
        _running[name].add_done_callback(lambda _: _running.pop(name))


async def stop_work(store: Store) -> None:
    """Cancel this process's work on the store's uploads. Another process will take it over."""
    ours = [task for (owner, _upload), task in _running.items() if owner is store]
    for task in ours:
        task.cancel()
    await asyncio.gather(*ours, return_exceptions=True)


async def _work(store: Store, upload: str) -> None:
    uploads = Uploads(store.server)
    lease = uploads.lease(upload)
    try:
        while await lease.hold():
            stored = await StoredUpload.load(store, upload)
            if stored is None:
                await uploads.forget(upload)
            if stored is None or not stored.state.upload.busy:
                return await lease.release()
            await _Stage(store, stored).run(lease)
    except UnavailableError as error:
        log.warning("upload will be resumed", upload=upload, error=str(error))


class _Stage:
    def __init__(self, store: Store, stored: StoredUpload) -> None:
        self._store, self._stored = store, stored
        self._state, self._upload = stored.state, stored.state.upload
        self._saving = asyncio.Lock()

    async def run(self, lease: Lease) -> None:
        self._state.attempts += 1
        if not await self._stored.save():
            return
        work = asyncio.create_task(self._do())
        try:
            while not (await asyncio.wait([work], timeout=_PROGRESS_SECONDS))[0]:
                if not (await lease.renew() and await self._save()):
                    return
            work.result()
        except UnavailableError:
            raise
        except LifecycleError as error:
            self._upload.stage = "failed"
            self._upload.error = Phrases(self._state.language).worded(error.sentence)
        except Exception:
            log.exception("upload failed", upload=self._upload.id)
            self._upload.stage, self._upload.error = "failed", str(_interrupted())
        finally:
            work.cancel()
            await asyncio.wait([work])
        await self._stored.finish()

    async def _save(self) -> bool:
        async with self._saving:
            return await self._stored.save()

    async def _do(self) -> None:
        upload = self._upload
        packed = await self._stored.uploads.file(upload.id)
        if packed is None or self._state.attempts > _MOST_ATTEMPTS:
            raise _interrupted()
        upload.rows, upload.rows_done, upload.rejected = None, 0, 0
        upload.bad_rows, upload.warnings = [], []
        with Spool() as spool:
            await self._check(packed, spool)
            upload.rows, upload.rows_done = spool.valid + spool.bad, 0
            # Rows can go bad while a file waits. Once some are in, the rest must follow.
            agreed = not spool.bad or self._state.skip_invalid or self._state.since is not None
            if upload.stage == "publishing" and agreed:
                await self._publish(spool)
            else:
                upload.preview = await preview_rows(self._store, spool, self._bad, self._advance)
                upload.stage, upload.sent_by = "ready", None

    async def _check(self, packed: bytes, spool: Spool) -> None:
        state, reference = self._state, await self._store.reference.current()
        with NamedTemporaryFile() as file:
            await asyncio.to_thread(lambda: file.write(zlib.decompress(packed)))
            file.flush()
            rows = read_events(
                Path(file.name),
                name=self._upload.name,
                event_type=state.event_type,
                plans={plan: versions[0].name for plan, versions in reference.tariffs.items()},
                encoding=state.encoding,
                warn=self._warn,
                language=state.language,
            )
            await check_rows(
                self._store,
                rows,
                spool,
                self._bad,
                self._advance,
                warn=self._warn,
                language=state.language,
            )

    async def _publish(self, spool: Spool) -> None:
        store, state, upload = self._store, self._state, self._upload
        who = upload.sent_by or upload.by
        if state.since is None:
            state.since = [(await partition.state()).clock for partition in store.partitions]
            await self._save()
        about = {"sha256": upload.sha256, "rows": upload.rows, "rejected": upload.rejected}
        action = Action(f"upload-{upload.id}", UPLOAD_FILE, None, upload.name, state.reason, about)
        await store.actions.record(action, who, clock.now())
        sent = await send_rows(store, spool, who, self._bad, self._advance)
        sent.since = state.since
        effect = await wait_for_rows(store, spool, sent)
        upload.outcome = UploadOutcome(sent.accepted, sent.duplicate, sent.rejected, effect)
        upload.stage = "done"

    def _bad(self, row: Row) -> None:
        self._upload.rejected += 1
        if len(self._upload.bad_rows) < MAX_BAD_ROWS:
            self._upload.bad_rows.append(BadRow(row.place, row.error or ""))

    def _warn(self, text: str) -> None:
        if len(self._upload.warnings) < _MOST_WARNINGS:
            self._upload.warnings.append(text)

    def _advance(self, rows: int) -> None:
        self._upload.rows_done += rows


def _interrupted() -> LifecycleError:
    return LifecycleError(Sentence("stored.upload.failed"))
