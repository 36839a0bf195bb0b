"""Publishing the files that a command was given, in its own process."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from handlers.streams.applying import apply_all
from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.changing import digest
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing import uploads
from handlers.usecases.publishing.publish_upload import PublishUpload
from handlers.usecases.publishing.review import (
    IMPORT_ID_LENGTH,
    FileReview,
    Publication,
    plan_of,
    publish_file,
    review_file,
)
from handlers.usecases.publishing.screening import MendedSpool
from handlers.usecases.publishing.sending import Progress, Sent, no_progress
from handlers.usecases.publishing.spool import Spool
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import UPLOAD_FILE, logged_imports
from projections.queue.approvals import current_policy


@dataclass(frozen=True)
class Reviewed:
    review: FileReview
    rows: MendedSpool


@dataclass(frozen=True)
class Published:
    sent: Sent
    effect: Effect | None


class PublishNow(Change[Reviewed, Published], frozen=True, tag=UPLOAD_FILE):
    """Publish rows that this process holds. If they must wait for approval, they become an upload.

    A preview takes as long as billing does, so there is one only if asked for or needed.
    """

    takes_turns = False

    file: Publication
    replace: bool = False
    checked: bool = False
    preview: bool = False
    wait: bool = False
    progress: Progress = no_progress

    async def catch_up(self, store: Store) -> None:
        """Nothing: without a preview or `wait`, the events are left to the workers."""

    async def make_plan(self, store: Store) -> Plan[Reviewed]:
        needed = self.replace or (await current_policy(store)).on
        preview, notes = needed or self.preview, []
        if self.wait and not preview:
            await apply_all(store)
        try:
            with self._showing("Trying") as file:
                review, rows = await review_file(store, file, replace=self.replace, preview=preview)
        except DatabaseUnavailableError as error:
            if needed:
                raise
            notes.append(Sentence("mending.effect_unknown", why=error.sentence))
            review, rows = FileReview(replace=False), MendedSpool(self.file.spool)
        plan: Plan[Reviewed] = plan_of(review, self.file.name, checked=self.checked)
        plan.work, plan.moves_money = Reviewed(review, rows), review.trial is not None
        plan.notes += notes
        return plan

    async def commit(self, store: Store, plan: Plan[Reviewed], signature: Signature) -> Published:
        sent, work = Sent(), plan.work
        with self._showing("Publishing") as file:
            effect = await publish_file(
                store, file, work.review, work.rows, plan, signature, wait=self.wait, sent=sent
            )
        return Published(sent, effect)

    async def for_later(self, store: Store, plan: Plan[Reviewed], who: str) -> Change[Any, Any]:
        upload = await uploads.keep_rows(store, self.file, plan.work.review, who)
        return PublishUpload(upload.id, skip_invalid=True, checked=self.checked)

    @contextmanager
    def _showing(self, title: str) -> Iterator[Publication]:
        with self.progress(title, self.file.spool.valid + self.file.spool.bad) as advance:
            yield dataclasses.replace(self.file, advance=advance, progress=self.progress)


async def import_id(store: Store, name: str, spool: Spool, who: str) -> str:
    """An id for publishing these rows. A publish that was killed has the same when run again."""
    taken = await logged_imports(store)
    found = digest((name, who, spool.digest()))[:IMPORT_ID_LENGTH]
    while found in taken:
        found = digest(found)[:IMPORT_ID_LENGTH]
    return found
