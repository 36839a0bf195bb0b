"""Checking and publishing uploaded files, outside any request.

The file and its state are in the store, and the work is leased. When a process dies, another
begins that stage again, which is safe because an event is admitted only once.
"""

import asyncio
from dataclasses import replace
from typing import Any

import structlog

from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.review import publish_file
from handlers.usecases.publishing.sending import (
    Sent,
    ignore,
)
from handlers.usecases.publishing.upload_checks import kept_plan, reviewed_upload
from handlers.usecases.publishing.upload_state import (
    StoredUpload,
    UploadOutcome,
)
from lifecycle.errors import LifecycleError, UnavailableError
from lifecycle.store.redis.leases import Lease
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store
from lifecycle.wording import Phrases, Sentence
from projections.queue.approvals import waiting_approvals

_MOST_ATTEMPTS = 5  # a file that kills its process must not kill each in turn for ever
_PROGRESS_SECONDS = 0.5

_running: dict[tuple[Store, str], asyncio.Task[None]] = {}

log = structlog.get_logger()


def work_on(store: Store, upload: str) -> None:
    """Start work on an upload in this process, unless another process is at it."""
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
    """One attempt at checking or publishing an upload, which saves its progress as it goes."""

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
        """Preview the file, and publish it if it was sent and is still what was agreed."""
        store, state, upload = self._store, self._state, self._upload
        if state.attempts > _MOST_ATTEMPTS:
            raise _interrupted()
        async with reviewed_upload(store, self._stored) as (file, review, rows):
            plan = await kept_plan(store, state)
            plan.approval = (await waiting_approvals(store)).get(state.approval or "")
            plan.approver = state.approver
            # Once some rows are in, the rest must follow.
            if upload.stage == "publishing" and state.since is None and not self._is_agreed(plan):
                upload.warnings.insert(0, Sentence("changing.stale").worded(state.language))
                upload.stage = "checking"
            if upload.stage == "checking":
                upload.stage, upload.sent_by = "ready", None
                return
            if state.since is None:
                state.since = [(await home.state()).clock for home in store.partitions]
                await self._save()
            upload.rows_done = 0
            sent, signature = Sent(since=state.since), Signature(upload.sent_by or "", state.reason)
            file = replace(file, on_bad=ignore)  # the preview has named them
            effect = await publish_file(
                store, file, review, rows, plan, signature, wait=True, sent=sent
            )
            upload.outcome = UploadOutcome(sent.accepted, sent.duplicate, sent.rejected, effect)
            upload.stage = "done"

    def _is_agreed(self, plan: Plan[Any]) -> bool:
        state = self._state
        if plan.refusal or (self._upload.rejected and not state.skip_invalid):
            return False
        if (state.approval or plan.needs_approval) and not plan.approval:
            return False
        return state.shown in (None, plan.effect.fingerprint)


def _interrupted() -> LifecycleError:
    return LifecycleError(Sentence("stored.upload.failed"))
