"""What operators enter: single entries, files of events, and gift codes."""

from typing import Annotated

from litestar import get, post
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Struct

from handlers.files import columns_of
from handlers.usecases import code_files
from handlers.usecases.changes.changing import Made, Preview, plan_change
from handlers.usecases.changes.effects import Effect
from handlers.usecases.codes import Imported
from handlers.usecases.entries import manual_entries
from handlers.usecases.entries.entering import Entered
from handlers.usecases.publishing import uploads
from handlers.usecases.publishing.publish_upload import PublishUpload
from handlers.usecases.publishing.undoing import UndoImport
from handlers.usecases.publishing.upload_state import Upload
from handlers.web.api.changes import Reason, Why, changing, make, make_and_report
from handlers.web.common.access import OPERATOR, OPERATOR_WITH_FILE, STAFF, with_body
from handlers.web.common.call import Call
from handlers.web.common.inputs import Column
from handlers.web.common.problems import ProblemError
from lifecycle.wording import Language
from projections.audit.imports import Import, list_imports

FileName = Annotated[str, QueryParameter(description="What to call the file in messages.")]


class EntryToPreview(Struct, frozen=True, forbid_unknown_fields=True):
    entry: manual_entries.OperatorEntry
    reason: Why | None = None


class EntryToMake(Reason, frozen=True, kw_only=True):
    entry: manual_entries.OperatorEntry


class UploadToPublish(Reason, frozen=True):
    """`checked` says that a doubtful file's readings are right."""

    skip_invalid: bool = False
    checked: bool = False


class ImportList(Struct, frozen=True):
    items: list[Import]


class CodesToImport(Struct, frozen=True, forbid_unknown_fields=True):
    ticket: str


class UploadList(Struct, frozen=True):
    items: list[Upload]


@post("/v1/entries/preview", opt=with_body(OPERATOR, EntryToPreview), status_code=200)
async def preview_entry(request: Call) -> Effect:
    """The bills and yen that an entry would change. Nothing is stored."""
    asked = await request.body_as(EntryToPreview)
    return (await plan_change(request.store, asked.entry)).effect


@post("/v1/entries", opt=changing(EntryToMake), status_code=200)
async def make_entry(request: Call) -> Entered:
    """Journal and apply an entry under the token's name. The same `id` again does nothing."""
    asked = await request.body_as(EntryToMake)
    return await make(request, asked.entry, asked)


@post("/v1/uploads", opt=OPERATOR_WITH_FILE, status_code=202, request_max_body_size=None)
async def start_upload(
    request: Call,
    name: FileName = "file",
    key: Annotated[str, QueryParameter(description="Another key checks a file afresh.")] = "",
    event_type: Annotated[str | None, QueryParameter(name="type")] = None,
    encoding: FromQuery[str | None] = None,
    lang: FromQuery[Language] = "en",
    column: Column = None,
    replace: Annotated[bool, QueryParameter(description="As `publish --replace`.")] = False,
) -> Upload:
    """The body is any file that `publish` takes, up to 32 MiB. Poll it until it is `ready`."""
    data = await file_in(request, uploads.MAX_UPLOAD_BYTES)
    return await uploads.start_upload(
        request.store,
        name,
        data,
        request.user.name,
        key,
        event_type=event_type,
        encoding=encoding,
        language=lang,
        columns=columns_of(column or ()),
        replace=replace,
    )


@get("/v1/uploads", opt=STAFF)
async def list_uploads(request: Call) -> UploadList:
    """The latest uploads, without their bad rows."""
    return UploadList(await uploads.recent_uploads(request.store))


@get("/v1/uploads/{upload:str}", opt=STAFF)
async def get_upload(request: Call, upload: FromPath[str]) -> Upload:
    """Progress, bad rows, the preview and, once published, the outcome."""
    return await uploads.get_upload(request.store, upload)


@post("/v1/uploads/{upload:str}/publish", opt=changing(UploadToPublish), status_code=202)
async def publish_upload(request: Call, upload: FromPath[str]) -> Upload:
    """Publish a file that is `ready`. Poll it until it is `done`, or `ready` with a new preview."""
    asked = await request.body_as(UploadToPublish)
    return await make(request, PublishUpload(upload, asked.skip_invalid, asked.checked), asked)


@get("/v1/imports", opt=STAFF)
async def get_imports(
    request: Call, limit: Annotated[int, QueryParameter(ge=1, le=1000)] = 50
) -> ImportList:
    """The latest files that were published, by whom and to what effect."""
    return ImportList(await list_imports(request.store, limit))


@get("/v1/imports/{import_id:str}/undo/preview", opt=OPERATOR)
async def preview_undo(request: Call, import_id: FromPath[str]) -> Preview:
    """What undoing an import would do."""
    return Preview.of(await plan_change(request.store, UndoImport(import_id)))


@post("/v1/imports/{import_id:str}/undo", opt=changing(), status_code=200)
async def undo_import(request: Call, import_id: FromPath[str]) -> Made:
    """Retract all that an import brought. What it had replaced stands again."""
    return await make_and_report(request, UndoImport(import_id), await request.body_as(Reason))


@post("/v1/prime-codes/check", opt=OPERATOR_WITH_FILE, status_code=200, request_max_body_size=None)
async def check_code_file(
    request: Call, name: FileName = "file", lang: FromQuery[Language] = "en", column: Column = None
) -> code_files.CodeFile:
    """The body is a file of gift codes, up to 1 MiB. Nothing is stored."""
    data = await file_in(request, code_files.MAX_CODE_FILE_BYTES)
    settings = request.runtime.settings
    return await code_files.check_code_file(
        request.store, settings, name, data, lang, columns_of(column or ())
    )


@post("/v1/prime-codes/import", opt=with_body(OPERATOR, CodesToImport), status_code=200)
async def import_code_file(request: Call) -> Imported:
    """Add the valid codes of a checked file to the pool, and issue those that are owed."""
    ticket = (await request.body_as(CodesToImport)).ticket
    settings = request.runtime.settings
    return await code_files.import_code_file(request.store, settings, ticket, request.user.name)


async def file_in(request: Call, limit: int) -> bytes:
    """The body of a request that sends a file, up to `limit` bytes."""
    if request.content_type[0].startswith("multipart/"):
        raise ProblemError(415, "send the file itself as the body, not a form")
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > limit:
            raise ProblemError(413, f"the file is over the limit of {limit:,} bytes, so split it")
    return bytes(data)
