"""What operators enter: single entries, files of events, and gift codes."""

from typing import Annotated

import msgspec
from litestar import get, post
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Meta, Struct

from handlers.usecases import code_files
from handlers.usecases.codes import Imported
from handlers.usecases.preview import Effect
from handlers.usecases.publishing import manual_entries, uploads
from handlers.usecases.publishing.upload_state import Upload
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.common.inputs import validated
from handlers.web.common.problems import ProblemError
from lifecycle.explain.lines import Language

Why = Annotated[str, Meta(min_length=1, max_length=2000, description="It goes into the journal")]
FileName = Annotated[str, QueryParameter(description="What to call the file in messages.")]


class EntryToPreview(Struct, frozen=True, forbid_unknown_fields=True):
    entry: manual_entries.OperatorEntry
    reason: Why | None = None


class EntryToMake(Struct, frozen=True, forbid_unknown_fields=True):
    entry: manual_entries.OperatorEntry
    reason: Why


class UploadToPublish(Struct, frozen=True, forbid_unknown_fields=True):
    reason: Why
    skip_invalid: bool = False


class CodesToImport(Struct, frozen=True, forbid_unknown_fields=True):
    ticket: str


class UploadList(Struct, frozen=True):
    items: list[Upload]


_FILE = {**OPERATOR, "file_body": True}


@post("/v1/entries/preview", opt={**OPERATOR, "body": lambda: EntryToPreview}, status_code=200)
async def preview_entry(request: Call) -> Effect:
    """The bills and yen that an entry would change. Nothing is stored."""
    body = await request.body()
    asked = validated(lambda: msgspec.json.decode(body, type=EntryToPreview))
    return await manual_entries.preview_entry(request.store, asked.entry)


@post("/v1/entries", opt={**OPERATOR, "body": lambda: EntryToMake}, status_code=200)
async def make_entry(request: Call) -> manual_entries.Entered:
    """Journal and apply an entry under the token's name. The same `id` again does nothing."""
    body = await request.body()
    asked = validated(lambda: msgspec.json.decode(body, type=EntryToMake))
    return await manual_entries.enter(request.store, asked.entry, request.signed(asked.reason))


@post("/v1/uploads", opt=_FILE, status_code=202, request_max_body_size=None)
async def start_upload(
    request: Call,
    name: FileName = "file",
    key: Annotated[str, QueryParameter(description="Another key checks a file afresh.")] = "",
    event_type: Annotated[str | None, QueryParameter(name="type")] = None,
    encoding: FromQuery[str | None] = None,
    lang: FromQuery[Language] = "en",
) -> Upload:
    """The body is any file that `publish` takes, up to 32 MiB. Poll it until it is `ready`."""
    data = await _file_in(request, uploads.MAX_UPLOAD_BYTES)
    return await uploads.start_upload(
        request.store, name, data, request.user.name, key, event_type, encoding, lang
    )


@get("/v1/uploads", opt=STAFF)
async def list_uploads(request: Call) -> UploadList:
    """The latest uploads, without their bad rows."""
    return UploadList(await uploads.recent_uploads(request.store))


@get("/v1/uploads/{upload:str}", opt=STAFF)
async def get_upload(request: Call, upload: FromPath[str]) -> Upload:
    """Progress, bad rows, the preview and, once published, the outcome."""
    return await uploads.get_upload(request.store, upload)


@post(
    "/v1/uploads/{upload:str}/publish",
    opt={**OPERATOR, "body": lambda: UploadToPublish},
    status_code=202,
)
async def publish_upload(request: Call, upload: FromPath[str]) -> Upload:
    """Publish a file that is `ready`. Poll it until it is `done`."""
    body = await request.body()
    asked = validated(lambda: msgspec.json.decode(body, type=UploadToPublish))
    return await uploads.send_upload(
        request.store, upload, request.signed(asked.reason), skip_invalid=asked.skip_invalid
    )


@post("/v1/prime-codes/check", opt=_FILE, status_code=200, request_max_body_size=None)
async def check_code_file(
    request: Call, name: FileName = "file", lang: FromQuery[Language] = "en"
) -> code_files.CodeFile:
    """The body is a file of gift codes, up to 1 MiB. Nothing is stored."""
    data = await _file_in(request, code_files.MAX_CODE_FILE_BYTES)
    settings = request.runtime.settings
    return await code_files.check_code_file(request.store, settings, name, data, lang)


@post("/v1/prime-codes/import", opt={**OPERATOR, "body": lambda: CodesToImport}, status_code=200)
async def import_code_file(request: Call) -> Imported:
    """Add the valid codes of a checked file to the pool, and issue those that are owed."""
    body = await request.body()
    ticket = validated(lambda: msgspec.json.decode(body, type=CodesToImport)).ticket
    settings = request.runtime.settings
    return await code_files.import_code_file(request.store, settings, ticket, request.user.name)


async def _file_in(request: Call, limit: int) -> bytes:
    if request.content_type[0].startswith("multipart/"):
        raise ProblemError(415, "send the file itself as the body, not a form")
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > limit:
            raise ProblemError(413, f"the file is over the limit of {limit:,} bytes, so split it")
    return bytes(data)


ROUTES = [
    preview_entry,
    make_entry,
    start_upload,
    list_uploads,
    get_upload,
    publish_upload,
    check_code_file,
    import_code_file,
]
