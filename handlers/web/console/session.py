"""Signing in and out, and the checks on every page and form."""

import re
from collections.abc import Mapping
from hmac import compare_digest
from typing import Any

from litestar import get, post
from litestar.enums import RequestEncodingType
from litestar.exceptions import NotAuthorizedException
from litestar.handlers import BaseRouteHandler
from msgspec import Struct

from handlers.usecases import tokens
from handlers.web.common.access import CHALLENGE, OPEN, STAFF, DeniedError, admit
from handlers.web.common.call import Call
from handlers.web.common.problems import ProblemError
from handlers.web.console.rendering import (
    LANGUAGE_COOKIE,
    ROOT,
    SESSION_COOKIE,
    Page,
    asked,
    cookie,
    csrf_token,
    link,
    redirect,
    render,
)
from lifecycle.wording import Language, Sentence

_OWN_PAGE = re.compile(rf"{ROOT}(/[\w/-]*)?(\?[\w%&=+.~-]*)?", re.ASCII)
_YEAR_SECONDS = 365 * 24 * 3600

FORM_BYTES = 64 * 1024  # what a form holds besides its file


class StaleFormError(DeniedError):
    """A form from another session, or from another site."""


class _SignIn(Struct):
    token: str = ""
    back: str = ROOT


class _Choice(Struct):
    to: Language
    back: str = ROOT


def own_page(address: str) -> str:
    """The address if it is a console page, so that no link can send someone elsewhere."""
    return address if _OWN_PAGE.fullmatch(address) else ROOT


async def session_guard(connection: Any, route: BaseRouteHandler) -> None:
    request: Call = connection
    session = request.cookies.get(SESSION_COOKIE)
    if route.opt.get("resumes"):
        _check_body(request, None)
        request.state.back = _resuming(await request.form())
    if not route.opt.get("open"):
        admit(request, await tokens.holder_of_session(request.store, session or ""), route.opt)
        await request.store.reference.refresh()  # pages name plans from it
    if request.method == "POST":
        _check_body(request, route.opt.get("most_bytes"))
        form = await request.form()
        back = own_page(str(form.get("back", "")))
        request.state.setdefault("back", back)
        sent = str(form.get("csrf", "")).encode()
        # Cookies are shared by all ports of a host, so the browser's own word counts too.
        from_here = request.headers.get("sec-fetch-site", "same-origin") == "same-origin"
        if not (session and from_here and compare_digest(sent, csrf_token(session).encode())):
            raise StaleFormError(Sentence("refused.stale_form"))
        request.state.back = back


def _resuming(form: Mapping[str, Any]) -> str:
    """Where a change that was typed in is shown again, once its author has signed in again."""
    return link("/change", **{name: form.get(name) for name in ("change", "reason", "back")})


def _check_body(request: Call, most_bytes: int | None) -> None:
    """Refuse a form that is too large or wrongly encoded. `most_bytes` allows it a file."""
    if most_bytes is None and request.content_type[0] == RequestEncodingType.MULTI_PART:
        raise ProblemError(415, Sentence("refused.not_url_encoded"))
    if most_bytes and (request.content_length or 0) > most_bytes + FORM_BYTES:
        raise ProblemError(413, Sentence("refused.form_too_large", megabytes=most_bytes >> 20))


def sign_in_page(request: Call, status: int, **values: object) -> Page:
    """Draw the sign-in form, with a secret for its CSRF token that never becomes a session."""
    secret = request.cookies.get(SESSION_COOKIE) or tokens.new_secret()
    values = {"fault": None, "holder": None, "csrf": csrf_token(secret), **values}
    page = render(request, "sign_in", status=status, **values)
    page.headers.update(CHALLENGE if status == 401 else {})
    if not request.cookies.get(SESSION_COOKIE):
        page.set_cookie(cookie(request, SESSION_COOKIE, secret))
    return page


@get("/sign-in", opt=OPEN)
async def show_sign_in(request: Call) -> Page:
    return sign_in_page(request, 200, here=ROOT)


@post("/sign-in", opt=OPEN)
async def sign_in(request: Call) -> Page:
    form = asked(await request.form(), _SignIn)
    token, back = form.token.strip(), own_page(form.back)
    try:
        admit(request, await tokens.holder_of_token(request.store, token), STAFF)
    except (NotAuthorizedException, DeniedError) as error:
        fault = f"sign_in.refused_{error.status_code}"
        return sign_in_page(request, error.status_code, fault=fault, here=back)
    session = await tokens.open_session(request.store, token)
    return redirect(back, cookie(request, SESSION_COOKIE, session))


@post("/sign-out", opt=STAFF)
async def sign_out(request: Call) -> Page:
    await tokens.close_session(request.store, request.cookies[SESSION_COOKIE])
    return redirect(link("/sign-in"), cookie(request, SESSION_COOKIE, tokens.new_secret()))


@get("/language", opt=OPEN)
async def choose_language(request: Call) -> Page:
    choice = asked(request.query_params, _Choice)
    chosen = cookie(request, LANGUAGE_COOKIE, choice.to, _YEAR_SECONDS)
    return redirect(own_page(choice.back), chosen)
