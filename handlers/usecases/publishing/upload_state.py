"""How far an uploaded file has come. Any process may read it, and take the work over."""

from datetime import datetime
from typing import Literal

import msgspec
from msgspec import Struct, field

from handlers.files import Heading
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.signature import Signature
from handlers.usecases.publishing.review import FileReview
from handlers.usecases.publishing.sending import FileTrial
from lifecycle.dates import instant_of
from lifecycle.store.redis.uploads import Uploads
from lifecycle.store.store import Store
from lifecycle.wording import Language

MAX_BAD_ROWS = 10_000  # named; any more are only counted


class BadRow(Struct, frozen=True):
    place: str
    cause: str


class UploadOutcome(Struct, frozen=True):
    """What came of publishing. Rows that went in before an interruption count as duplicates."""

    accepted: int
    duplicate: int
    rejected: int
    effect: Effect | None


class Upload(Struct):
    """An uploaded file: `checking`, then `ready` until it is sent, then `publishing` and `done`."""

    id: str
    name: str
    size: int
    sha256: str
    by: str
    started_at: datetime
    stage: Literal["checking", "ready", "publishing", "done", "failed"] = "checking"
    rows: int | None = None  # known once the file has been read through
    rows_done: int = 0  # read while `rows` is null; then tried or sent
    rejected: int = 0
    bad_rows: list[BadRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    preview: Effect | None = None
    sent_by: str | None = None
    outcome: UploadOutcome | None = None
    review: FileReview | None = None  # the rows that contradict the store, and any doubt
    headings: list[Heading] = field(default_factory=list)

    @property
    def busy(self) -> bool:
        return self.stage in ("checking", "publishing")

    @property
    def billing(self) -> bool:
        """Whether every good row has been sent, and only the bills are still to be made."""
        if self.stage != "publishing" or self.rows is None:
            return False
        return self.rows_done >= self.rows - self.rejected


class UploadState(Struct):
    """An upload, with how it is to be read and what has been agreed of it."""

    upload: Upload
    event_type: str | None
    encoding: str | None
    language: Language
    reason: str = ""
    skip_invalid: bool = False
    attempts: int = 0  # at the present stage
    since: list[int] | None = None  # the partitions' clocks before its first row was sent
    replace: bool = False
    columns: dict[str, str] | None = None
    remembers: bool = False  # its columns are to be kept, or with none given, taken as last time
    holds_rows: bool = False  # its file is rows that a command has read already
    trial: FileTrial | None = None
    checked: bool = False
    shown: str | None = None  # the fingerprint that the person confirmed
    approval: str | None = None  # the request that `approver` agreed to
    approver: Signature | None = None

    @property
    def needs_file(self) -> bool:
        """Whether it may yet be published, or be read again with other columns."""
        upload = self.upload
        return upload.stage == "ready" or (upload.stage == "failed" and bool(upload.headings))


_decode = msgspec.msgpack.Decoder(UploadState).decode


class StoredUpload:
    """An upload's state as it was read. Of two who change it at once, only the first can save."""

    def __init__(self, store: Store, state: UploadState, read: bytes | None = None) -> None:
        self.state = state
        self.uploads = Uploads(store.server)
        self._read = read

    @classmethod
    async def load(cls, store: Store, upload: str) -> "StoredUpload | None":
        raw = await Uploads(store.server).state(upload)
        return cls(store, _decode(raw), raw) if raw else None

    @classmethod
    async def latest(cls, store: Store, limit: int) -> list["StoredUpload"]:
        states = await Uploads(store.server).latest_states(limit)
        return [cls(store, _decode(raw), raw) for raw in states]

    async def save(self) -> bool:
        upload, new = self.state.upload, msgspec.msgpack.encode(self.state)
        if new != self._read and not await self.uploads.replace_state(
            upload.id, self._read, new, began=instant_of(upload.started_at), busy=upload.busy
        ):
            return False
        self._read = new
        return True

    async def finish(self) -> None:
        """Save a stage that needs no more work, and let go of a file that is no longer needed."""
        if await self.save() and not self.state.needs_file:
            await self.uploads.drop_file(self.state.upload.id)
