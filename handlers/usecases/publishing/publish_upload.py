"""Publishing an upload, once a person has seen its preview."""

import asyncio
from typing import Any

from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.changing import StalePreviewError, plan_change
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.upload_checks import kept_plan, reviewed_upload
from handlers.usecases.publishing.upload_state import Upload
from handlers.usecases.publishing.uploads import get_upload, stored_upload
from lifecycle.errors import RefusedError
from lifecycle.interface.events import Name
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import UPLOAD_FILE

# A larger file is previewed again only outside the request, just before its rows are sent.
_MOST_ROWS_AT_ONCE = 5000
_LOOK_SECONDS = 0.1


class PublishUpload(Change[None, Upload], frozen=True, tag=UPLOAD_FILE):
    """Publish an upload that is ready. One that is doubtful must have been `checked`."""

    takes_turns = False

    upload: Name
    skip_invalid: bool = False
    checked: bool = False

    async def catch_up(self, store: Store) -> None:
        """Nothing: the upload's own work applies what is queued."""

    async def make_plan(self, store: Store) -> Plan[None]:
        stored = await stored_upload(store, self.upload)
        state, upload = stored.state, stored.state.upload
        if upload.stage == "ready" and (
            state.trial is None or (upload.rows or 0) <= _MOST_ROWS_AT_ONCE
        ):
            async with reviewed_upload(store, stored):
                if not await stored.save():  # someone else has sent it meanwhile
                    return await self.make_plan(store)
        if upload.stage in ("publishing", "done"):
            return Plan(work=None, idle=True, subject=upload.name)
        if upload.stage != "ready":
            raise RefusedError(upload.error or Sentence("refused.upload_unchecked"))
        state.checked = self.checked
        plan: Plan[Any] = await kept_plan(store, state)
        plan.notes.insert(0, Sentence("mending.file", name=upload.name, n=upload.rows))
        plan.count = (upload.rows or 0) - upload.rejected
        if not plan.count:
            plan.refusal = Sentence("refused.upload_empty")
        elif upload.rejected and not self.skip_invalid:
            plan.refusal = Sentence("refused.bad_rows", count=upload.rejected)
        return plan

    async def commit(self, store: Store, plan: Plan[None], signature: Signature) -> Upload:
        """Start the publishing, which writes the line in the log. Only an approver waits for it."""
        while not plan.idle:
            stored = await stored_upload(store, self.upload)
            state, upload = stored.state, stored.state.upload
            if upload.stage != "ready":
                break
            upload.stage, upload.sent_by, upload.rows_done = "publishing", signature.who, 0
            state.reason, state.skip_invalid, state.attempts = signature.why, self.skip_invalid, 0
            state.checked, state.shown = self.checked, plan.confirmed
            state.approval = plan.approval.id if plan.approval else None
            state.approver = plan.approver
            if await stored.save():
                break
        found = await get_upload(store, self.upload)
        while plan.approval and found.busy:
            await asyncio.sleep(_LOOK_SECONDS)
            found = await get_upload(store, self.upload)
        if plan.approval and found.stage == "ready":
            raise StalePreviewError(await plan_change(store, self))
        if plan.approval and found.error:
            raise RefusedError(found.error)
        plan.logged = not plan.idle
        return found
