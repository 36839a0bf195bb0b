"""Tariff files: downloading one, and checking a new one. Publishing is a change."""

import datetime as dt

from litestar import Response, get, post
from litestar.params import FromPath, FromQuery
from msgspec import Struct

from handlers.usecases.changes.changing import plan_change
from handlers.usecases.reference.tariffs import Impact, PublishTariff
from handlers.web.common.access import ANY_ROLE, OPERATOR, with_body
from handlers.web.common.call import Call
from handlers.web.common.downloads import TOML, tariff_download


class TariffText(Struct, frozen=True, forbid_unknown_fields=True):
    """A tariff file's contents."""

    text: str


@get("/v1/plans/{plan:str}/file", opt={**ANY_ROLE, "media_types": [TOML]})
async def download_tariff(
    request: Call, plan: FromPath[str], version: FromQuery[dt.date | None] = None
) -> Response[bytes]:
    """A plan's latest tariff file; or that of the day `version`, even if it was withdrawn."""
    return tariff_download(await request.store.reference.current(), plan, version)


@post("/v1/tariffs/check", opt=with_body(OPERATOR, TariffText), status_code=200)
async def check_tariff(request: Call) -> Impact:
    """A tariff file's doubts, sample bills and forecast. The change `publish_tariff` adds it."""
    asked = await request.body_as(TariffText)
    impact: Impact = (await plan_change(request.store, PublishTariff(asked.text))).details
    return impact
