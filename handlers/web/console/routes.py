"""The console's router, its static files and its error page."""

from pathlib import PurePath
from typing import Any

from litestar import Response, Router, get
from litestar.params import FromPath

from handlers.web.common.access import OPEN
from handlers.web.common.call import Call, routes_in
from handlers.web.common.problems import as_problem, headers_of
from handlers.web.console import (
    bill,
    changes,
    contract,
    log,
    month,
    overview,
    prices,
    queue,
    reconciling,
    records,
    review,
    session,
    tariffs,
    uploads,
)
from handlers.web.console.rendering import ROOT, Page, assets, redirect, render
from lifecycle.errors import NotFoundError
from lifecycle.wording import Sentence

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_EXPLAINED = (400, 403, 404, 409, 503)


@get("/", opt=OPEN)
async def go_to_console() -> Page:
    return redirect(ROOT)


@get("/static/{name:str}", opt=OPEN)
async def get_asset(name: FromPath[str]) -> Response[bytes]:
    if name not in assets():
        raise NotFoundError(Sentence("refused.no_file", name=name))
    forever = {"Cache-Control": "public, max-age=31536000, immutable"}  # links carry its hash
    return Response(assets()[name], media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=forever)


def console_routes() -> list[Any]:
    looking = routes_in(session, overview, contract, bill, records, tariffs, log)
    working = routes_in(month, queue, review, changes, prices, uploads, reconciling)
    pages = [get_asset, *looking, *working]
    return [go_to_console, Router(ROOT, route_handlers=pages, guards=[session.session_guard])]


def error_page(request: Call, error: Exception) -> Page:
    failure = as_problem(error)
    problem = failure.problem
    if problem.status == 401:
        return session.sign_in_page(request, 401)
    kind = problem.status
    if kind not in _EXPLAINED:
        kind = 400 if kind < 500 else 500
    key = "error.stale" if isinstance(error, session.StaleFormError) else f"error.{kind}"
    posted = request.method == "POST"
    shown = {"problem": problem, "cause": failure.sentence, "key": key, "posted": posted}
    page = render(request, "error", status=problem.status, **shown)
    page.headers.update(headers_of(error))
    return page
