"""Files from the desk: events, and Prime codes. Each is checked before anything is stored."""

from typing import Any, Literal, get_args

from litestar import get, post
from msgspec import Struct

from handlers.usecases import code_files
from handlers.usecases.publishing import uploads
from handlers.usecases.signature import new_id
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.console.forms import finished, uploaded_file
from handlers.web.console.paging import Paged, paging
from handlers.web.console.rendering import Page, asked, link, phrases_for, redirect, render
from handlers.web.console.session import FORM_BYTES
from lifecycle.interface.events import EVENT_TYPES
from projections.queue.summary import code_status

_BAD_ROWS = 200  # on a page

_Encoding = Literal["utf-8", "cp932", "utf-16"]


class _Started(Struct):
    key: str
    type: str | None = None
    encoding: _Encoding | None = None


class _Upload(Struct):
    id: str
    reason: str = ""
    skip_invalid: bool = False


class _Import(Struct):
    ticket: str


def _taking(most_bytes: int) -> dict[str, Any]:
    """The settings of a route that takes a file."""
    opt = {**OPERATOR, "most_bytes": most_bytes}
    return {"opt": opt, "request_max_body_size": most_bytes + FORM_BYTES}


@get("/uploads", opt=STAFF)
async def show_uploads(request: Call) -> Page:
    return render(
        request,
        "uploads",
        recent=await uploads.recent_uploads(request.store),
        key=new_id("upload"),
        most_bytes=uploads.MAX_UPLOAD_BYTES,
        types=EVENT_TYPES,
        encodings=get_args(_Encoding),
    )


@post("/uploads", **_taking(uploads.MAX_UPLOAD_BYTES))
async def start_upload(request: Call) -> Page:
    name, data = await uploaded_file(request)
    form = asked(await request.form(), _Started)
    upload = await uploads.start_upload(
        request.store,
        name,
        data,
        request.user.name,
        form.key,
        event_type=form.type,
        encoding=form.encoding,
        language=phrases_for(request).language,
    )
    return redirect(link("/upload", id=upload.id))


@get("/upload", opt=STAFF)
async def show_upload(request: Call) -> Page:
    upload = await uploads.get_upload(request.store, asked(request.query_params, _Upload).id)
    place = paging(
        request, asked(request.query_params, Paged).page, len(upload.bad_rows), _BAD_ROWS
    )
    bad_rows = [] if upload.busy else upload.bad_rows[place.offset : place.last]
    return render(request, "upload", upload=upload, bad_rows=bad_rows, paging=place)


@post("/upload", opt=OPERATOR)
async def send_upload(request: Call) -> Page:
    form = asked(await request.form(), _Upload)
    signature = request.signed(form.reason)
    await uploads.send_upload(request.store, form.id, signature, skip_invalid=form.skip_invalid)
    return redirect(link("/upload", id=form.id))


@get("/codes", opt=STAFF)
async def show_codes(request: Call) -> Page:
    codes, most = await code_status(request.store), code_files.MAX_CODE_FILE_BYTES
    return render(request, "codes", checked=None, codes=codes, most_bytes=most)


@post("/codes", status_code=200, **_taking(code_files.MAX_CODE_FILE_BYTES))
async def check_codes(request: Call) -> Page:
    name, data = await uploaded_file(request)
    checked = await code_files.check_code_file(
        request.store, request.runtime.settings, name, data, language=phrases_for(request).language
    )
    return render(request, "codes", checked=checked, name=name, named=_BAD_ROWS)


# The ticket is the file's codes, encrypted and in base64.
@post("/codes/import", opt=OPERATOR, request_max_body_size=4 * code_files.MAX_CODE_FILE_BYTES)
async def import_codes(request: Call) -> Page:
    form = asked(await request.form(), _Import)
    imported = await code_files.import_code_file(
        request.store, request.runtime.settings, form.ticket, request.user.name
    )
    return finished(link("/codes"), "codes", imported.added)


ROUTES = [
    *(show_uploads, start_upload, show_upload, send_upload),
    *(show_codes, check_codes, import_codes),
]
