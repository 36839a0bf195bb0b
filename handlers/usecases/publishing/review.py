"""What a person is shown of a file before it is published, and the publishing that follows."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from handlers.streams.applying import apply_all
from handlers.usecases.changes.change import Plan, Table, guards_of
from handlers.usecases.changes.changing import log_change
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing import sending
from handlers.usecases.publishing.screening import MendedRow, MendedSpool, Screening
from handlers.usecases.publishing.sending import Advance, FileTrial, OnBad, Progress, Sent, ignore
from handlers.usecases.publishing.spool import Spool
from handlers.usecases.publishing.stale_reads import FileDoubt
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.audit.imports import UPLOAD_FILE
from projections.queue.conflicts import values_of

IMPORT_ID_LENGTH = 12
_FINDINGS = {"replaces": "conflict", "restores": "retracted", "beside": "same_day"}
_MEND_COLUMNS = ("place", "contract", "type", "date", "mend", "old_values", "new_values")


class FileReview(Struct):
    """What a file comes to, against the store as it is. It has a `trial` if it was previewed."""

    replace: bool
    counts: dict[str, int] = {}  # of the rows, by the kind of mend
    first_mends: list[MendedRow] = []
    doubt: FileDoubt | None = None
    trial: FileTrial | None = None

    @property
    def replaced(self) -> int:
        """How many rows replace an event or restore one."""
        if not self.replace:
            return 0
        return self.counts.get("replaces", 0) + self.counts.get("restores", 0)


@dataclass(frozen=True, kw_only=True)
class Publication:
    """A checked file on its way in. `id` will be the `origin` of its events."""

    id: str
    name: str
    spool: Spool
    sha256: str | None = None  # of an upload, which is logged even if nothing in it is new
    on_bad: OnBad = ignore
    advance: Advance = ignore
    progress: Progress = sending.no_progress  # of applying


async def review_file(
    store: Store, file: Publication, *, replace: bool, preview: bool
) -> tuple[FileReview, MendedSpool]:
    """Hold a file against the store. Also gives its rows as they are to be sent."""
    if preview:
        await apply_all(store)
    screening, doubt = Screening(store, file.spool, replace=replace), None
    try:
        await screening.run()
        doubt = await screening.stale.doubt(store)
    except DatabaseUnavailableError:
        if replace:
            raise
        # Billing goes on while the database is down. The rules still refuse and alert.
    review = FileReview(replace, dict(screening.counts), screening.first_mends, doubt)
    if preview:
        review.trial = await sending.try_rows(store, screening.rows, file.on_bad, file.advance)
        review.trial.guards |= guards_of(screening.restored)
    return review, screening.rows


def plan_of(review: FileReview, name: str, *, checked: bool) -> Plan[Any]:
    """The plan of publishing a file that was reviewed."""
    plan: Plan[Any] = Plan(work=None, subject=name, done="upload", details=review.counts)
    plan.notes += _mend_notes(review)
    if len(review.first_mends) < sum(review.counts.values()):
        plan.notes.append(Sentence("mending.first_rows", n=len(review.first_mends)))
    if review.first_mends:
        plan.tables.append(
            Table("mending.rows", _MEND_COLUMNS, list(map(_shown, review.first_mends)))
        )
    if review.doubt:
        doubt = Sentence("mending.stale", n=review.doubt.without_usage, of=review.doubt.bills)
        if checked:
            plan.notes.append(doubt)
        else:
            plan.refusal = Sentence("mending.check_it", doubt=doubt)
    if trial := review.trial:
        plan.effect, plan.guards, plan.binds = trial.effect, set(trial.guards), trial.digest
    return plan


def _mend_notes(review: FileReview) -> list[Sentence]:
    """How many rows replace or restore events, or would if that were asked for."""
    if review.replace:
        keys = {"replaces": "mending.replaces", "restores": "mending.restores"}
    else:
        keys = {"replaces": "mending.conflict", "restores": "mending.retracted"}
    keys["beside"] = "mending.beside"
    return [
        Sentence(key, n=review.counts[kind]) for kind, key in keys.items() if kind in review.counts
    ]


def _shown(row: MendedRow) -> dict[str, Any]:
    """A row's values beside those that it replaces. Only those that differ are given."""
    event, new = row.mend.row, values_of(row.mend.row)
    old = values_of(row.mend.old[0]) if row.mend.old else {}
    alike = {name for name in new if new[name] == old.get(name)} if old != new else {"date"}
    return {
        "place": row.place,
        "contract": event.contract,
        "type": event.type,
        "date": event.date,
        "mend": _FINDINGS[row.mend.kind],
        "old_values": {name: value for name, value in old.items() if name not in alike},
        "new_values": {n: v for n, v in new.items() if n not in alike and (old or n != "date")},
    }


async def publish_file(
    store: Store,
    file: Publication,
    review: FileReview,
    rows: MendedSpool,
    plan: Plan[Any],
    signature: Signature,
    *,
    wait: bool,
    sent: Sent,
) -> Effect | None:
    """Send a file's rows and write its line in the log. With `wait`, say what came of them."""

    async def log(effect: Effect, accepted: int, rejected: int, price_ids: list[str]) -> None:
        details: dict[str, Any] = {"import": file.id, "rows": file.spool.valid + file.spool.bad}
        details |= {"accepted": accepted, "rejected": rejected}
        more = {"sha256": file.sha256, "replaced": review.replaced, "price_ids": price_ids}
        details |= {name: value for name, value in more.items() if value}
        line = Action(f"upload-{file.id}", UPLOAD_FILE, None, file.name, None, details)
        await log_change(store, dataclasses.replace(plan, effect=effect), signature, line)
        plan.logged = True

    trial, effect = review.trial, None
    if trial and (trial.accepted or review.replaced or file.sha256):
        await log(plan.effect, trial.accepted, file.spool.bad + trial.refused, trial.price_ids)
    rows.reason = signature.why
    try:
        await sending.send_rows(
            store, rows, signature.who, file.on_bad, file.advance, origin=file.id, sent=sent
        )
        if wait:
            effect = await sending.wait_for_rows(store, rows, sent, file.progress)
    finally:
        # With no preview the yen are known only now. What went in before a fault is logged too.
        if sent.accepted and not plan.logged:
            await log(effect or plan.effect, sent.accepted, sent.rejected, sent.price_ids)
    plan.logged = True
    return effect
