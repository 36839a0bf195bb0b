"""Files from the desk: events, and Prime codes. Each is checked before anything is stored."""

from typing import Literal, get_args

from litestar import Response, get, post
from msgspec import Struct

from handlers.files.blank_files import TEMPLATES, template_file
from handlers.files.tables.headings import event_headings
from handlers.files.tables.vocabulary import field_name
from handlers.usecases import code_files
from handlers.usecases.changes.changing import AwaitingApprovalError, StalePreviewError, carry_out
from handlers.usecases.changes.signature import new_id
from handlers.usecases.publishing import uploads
from handlers.usecases.publishing.publish_upload import PublishUpload
from handlers.usecases.publishing.review import IMPORT_ID_LENGTH
from handlers.usecases.publishing.upload_checks import kept_plan
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import attachment
from handlers.web.console.forms import finished, taking_a_file, uploaded_file
from handlers.web.console.paging import Paged, paging
from handlers.web.console.rendering import Page, asked, link, phrases_for, redirect, render
from lifecycle.interface.events import EVENT_TYPES
from lifecycle.wording import Text
from projections.audit.imports import list_imports
from projections.queue.summary import code_status

_BAD_ROWS = 200  # on a page
_IMPORTS = 50
_IGNORED = "-"  # a column's choice, since a blank one is no choice

_Encoding = Literal["utf-8", "cp932", "utf-16"]


class _Started(Struct):
    key: str
    type: str | None = None
    encoding: _Encoding | None = None


class _Upload(Struct):
    id: str
    reason: str = ""
    skip_invalid: bool = False
    checked: bool = False
    fingerprint: str | None = None


class _Again(Struct):
    id: str
    replace: bool | None = None


class _Template(Struct):
    name: str


class _Import(Struct):
    ticket: str


@get("/uploads", opt=STAFF)
async def show_uploads(request: Call) -> Page:
    recent = await uploads.recent_uploads(request.store)
    imports = await list_imports(request.store, _IMPORTS)
    entered = {each.id for each in imports}
    return render(
        request,
        "uploads",
        recent=[
            upload
            for upload in recent
            if upload.busy or upload.id[:IMPORT_ID_LENGTH] not in entered
        ],
        kept={upload.id[:IMPORT_ID_LENGTH]: upload.id for upload in recent},
        imports=imports,
        templates=TEMPLATES,
        key=new_id("upload"),
        most_bytes=uploads.MAX_UPLOAD_BYTES,
        types=EVENT_TYPES,
        encodings=get_args(_Encoding),
    )


@post("/uploads", **taking_a_file(uploads.MAX_UPLOAD_BYTES))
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
        remembers=True,
    )
    return redirect(link("/upload", id=upload.id))


@get("/uploads/download", opt=STAFF)
async def download_template(request: Call) -> Response[bytes]:
    name = asked(request.query_params, _Template).name
    content = template_file(name)
    headers = attachment(f"{phrases_for(request).label('template', name)}.csv")
    return Response(content, media_type="text/csv", headers=headers)


@get("/upload", opt=STAFF)
async def show_upload(request: Call) -> Page:
    return await _upload_page(request, asked(request.query_params, _Upload).id)


async def _upload_page(request: Call, name: str, fault: Text | None = None) -> Page:
    store = request.store
    await uploads.get_upload(store, name)  # takes it over if its process has died
    state = (await uploads.stored_upload(store, name)).state
    upload, review = state.upload, state.upload.review
    state.checked = True  # the doubt is then a note, and the form asks for the tick
    page = asked(request.query_params, Paged).page
    place = paging(request, page, len(upload.bad_rows), _BAD_ROWS)
    return render(
        request,
        "upload",
        status=409 if fault else 200,
        fault=fault,
        upload=upload,
        plan=await kept_plan(store, state) if upload.stage == "ready" else None,
        can_replace=review and review.counts and not (review.replace or state.holds_rows),
        approval=(await uploads.approvals_by_upload(store)).get(name),
        import_id=name[:IMPORT_ID_LENGTH],
        fields={field: field_name(field) for field in event_headings().fields},
        bad_rows=[] if upload.busy else upload.bad_rows[place.offset : place.last],
        paging=place,
    )


@post("/upload", opt=OPERATOR)
async def send_upload(request: Call) -> Page:
    form = asked(await request.form(), _Upload)
    change = PublishUpload(form.id, form.skip_invalid, form.checked)
    try:
        await carry_out(request.store, change, request.signed(form.reason), form.fingerprint)
    except StalePreviewError as stale:
        return await _upload_page(request, form.id, stale.sentence)
    except AwaitingApprovalError:
        pass  # the upload's page says so
    return redirect(link("/upload", id=form.id))


@post("/upload/again", opt=OPERATOR)
async def check_again(request: Call) -> Page:
    """Preview a file once more: as a replacement, or with the columns that were picked."""
    fields, store = await request.form(), request.store
    form, columns = asked(fields, _Again), None
    if form.replace is None:
        columns = {}
        for number, each in enumerate((await uploads.get_upload(store, form.id)).headings):
            if choice := fields.get(f"column-{number}"):
                columns[each.heading] = "" if choice == _IGNORED else str(choice)
    again = await uploads.check_again(
        store, form.id, request.user.name, replace=form.replace, columns=columns
    )
    return redirect(link("/upload", id=again.id))


@get("/codes", opt=STAFF)
async def show_codes(request: Call) -> Page:
    codes, most = await code_status(request.store), code_files.MAX_CODE_FILE_BYTES
    return render(request, "codes", checked=None, codes=codes, most_bytes=most)


@post("/codes", status_code=200, **taking_a_file(code_files.MAX_CODE_FILE_BYTES))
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
