"""The tariffs: each version with its sources, its file, and checking a new file."""

import datetime as dt

import msgspec
from litestar import Response, get, post
from msgspec import Struct
from msgspec.structs import replace

from handlers.usecases.changes.changing import plan_change
from handlers.usecases.reference.tariffs import PublishTariff
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import tariff_download
from handlers.web.console.changes import change_page
from handlers.web.console.forms import taking_a_file, uploaded_file
from handlers.web.console.rendering import Page, asked, link, render
from lifecycle.errors import NotFoundError
from lifecycle.reference_items import TariffVersion
from lifecycle.tariffs.loading import MAX_TARIFF_BYTES, tariff_text
from lifecycle.wording import Sentence
from projections.reference.plans import plan_versions, withdrawn_days


class _Version(Struct):
    plan: str | None = None
    version: dt.date | None = None


@get("/tariffs", opt=STAFF)
async def show_tariffs(request: Call) -> Page:
    wanted, reference = asked(request.query_params, _Version), request.store.reference.cached
    versions = plan_versions(reference)
    for shown in versions:
        if wanted.plan in (None, shown.plan) and wanted.version in (None, shown.in_force_from):
            return render(
                request,
                "tariffs",
                versions=versions,
                shown=shown,
                tariff=reference.rules(shown.plan, shown.in_force_from),
                withdrawn=withdrawn_days(reference, shown.plan),
                most_bytes=MAX_TARIFF_BYTES,
                text=reference.sources[shown.plan, shown.in_force_from].text,
            )
    raise NotFoundError(Sentence("refused.no_tariff_version"))


@get("/tariffs/file", opt=STAFF)
async def download_tariff(request: Call) -> Response[bytes]:
    wanted, reference = asked(request.query_params, _Version), request.store.reference.cached
    return tariff_download(reference, wanted.plan or "", wanted.version)


@post("/tariffs/check", status_code=200, **taking_a_file(MAX_TARIFF_BYTES))
async def check_tariff(request: Call) -> Page:
    name, data = await uploaded_file(request)
    version = TariffVersion.of(tariff_text(data, name), name)
    change = PublishTariff(version.text)
    return change_page(
        request,
        change,
        await plan_change(request.store, change),
        back=link("/tariffs"),
        template="tariff_check",
        checked_change=msgspec.json.encode(replace(change, checked=True)).decode(),
    )
