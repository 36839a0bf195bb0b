"""From a request's fields to a struct, and from a template to a page."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from functools import cache, partial
from hashlib import sha256
from hmac import digest
from importlib.resources import files
from typing import Any, TypeVar
from urllib.parse import urlencode

import msgspec
from jinja2 import Environment, PackageLoader, StrictUndefined
from litestar import MediaType, Response
from litestar.datastructures import Cookie

from handlers import clock
from handlers.usecases.statements.sheets import STYLESHEET
from handlers.validating import validated
from handlers.web.common.call import Call
from handlers.web.console.phrases import PagePhrases
from lifecycle.alerts import can_confirm
from lifecycle.dates import JAPAN, shift_month
from lifecycle.interface.views import BillView
from lifecycle.wording import LANGUAGES, Language

T = TypeVar("T")
Page = Response[str]

ROOT = "/console"
SESSION_COOKIE = "lifecycle_session"
LANGUAGE_COOKIE = "lifecycle_language"


def link(path: str = "", /, **query: object) -> str:
    """A console address.

    Ids go in the query, as a browser rewrites even an escaped `..` in a path.
    """
    given = urlencode({name: value for name, value in query.items() if value is not None})
    return f"{ROOT}{path}?{given}" if given else f"{ROOT}{path}"


def asked(fields: Mapping[str, Any], shape: type[T]) -> T:
    """Read a form's or a query's fields into a struct. A blank field counts as left out."""
    given = {name: value for name, value in fields.items() if value != ""}
    return validated(lambda: msgspec.convert(given, shape, strict=False))


def redirect(location: str, *cookies: Cookie) -> Page:
    return Response("", status_code=303, headers={"Location": location}, cookies=cookies)


def cookie(request: Call, name: str, value: str, seconds: int | None = None) -> Cookie:
    secure = request.scope["scheme"] == "https"
    return Cookie(name, ROOT, value, seconds, secure=secure, httponly=True, samesite="lax")


def csrf_token(session: str) -> str:
    """A session's CSRF token.

    Every process can derive it from the secret, and no other site can.
    """
    return digest(session.encode(), b"csrf", "sha256").hex()


def phrases_for(request: Call) -> PagePhrases:
    return PagePhrases(_language(request), request.store.reference.cached)


def _language(request: Call) -> Language:
    preferred = request.headers.get("accept-language", "")[:2].lower()
    choice = request.cookies.get(LANGUAGE_COOKIE, preferred)
    return next((language for language in LANGUAGES if language == choice), "en")


def render(request: Call, template: str, /, *, status: int = 200, **values: object) -> Page:
    """Draw a template with these values, and those that every page has."""
    phrases, holder = phrases_for(request), request.holder
    shared = {
        "t": phrases,
        "holder": holder,
        "may_act": holder is not None and holder.role == "operator",
        "today": clock.today(),
        "tariffs": request.store.reference.cached.tariffs,
        "csrf": csrf_token(request.cookies.get(SESSION_COOKIE, "")),
        "here": varied(request),
        "varied": partial(varied, request),
        "done": request.query_params.get("done"),
        "done_count": request.query_params.get("done_count", ""),
    }
    text = _templates().get_template(f"{template}.html").render(shared | values)
    return Response(text, status_code=status, media_type=MediaType.HTML)


def varied(request: Call, /, **changes: object) -> str:
    """This page's address with some fields changed, and without word of what was just done."""
    if request.method != "GET":
        return str(request.state.get("back", ROOT))  # where the form was sent from
    fields = {**request.query_params, "done": None, "done_count": None, **changes}
    return link(request.scope["path"].removeprefix(ROOT), **fields)


def _moment(at: datetime) -> str:
    return f"{at.astimezone(JAPAN):%Y-%m-%d %H:%M:%S}"


def _growth(now: int, before: int) -> str:
    if before <= 0:
        return "–"
    return f"{Decimal(100 * (now - before)) / before:+.1f}%".replace("-", "−")


def _is_unbilled(row: object) -> bool:
    """Whether a row counts in no total: a held bill, or one that another system charged."""
    return isinstance(row, BillView) and (row.status == "held" or row.historical)


@cache
def assets() -> dict[str, bytes]:
    own = (files("handlers.web.console") / "static").iterdir()
    return {file.name: file.read_bytes() for file in (*own, STYLESHEET)}


@cache
def _asset_link(name: str) -> str:
    return link(f"/static/{name}", v=sha256(assets()[name]).hexdigest()[:10])


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("handlers.web.console"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals.update(link=link, asset=_asset_link, shift_month=shift_month)
    templates.globals.update(can_confirm=can_confirm, growth=_growth)
    templates.tests.update(unbilled=_is_unbilled)
    templates.filters.update(grouped="{:,}".format, moment=_moment)
    return templates
