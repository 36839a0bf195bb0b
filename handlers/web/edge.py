"""What every request passes on its way in and out."""

from time import monotonic_ns
from typing import Any
from urllib.parse import quote, unquote, unquote_to_bytes

import structlog
from litestar.types import ASGIApp, Receive, Scope, Send

from lifecycle.errors import InvalidEventError

_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    b"content-security-policy": _POLICY.encode(),
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
    b"cache-control": b"no-store",
}

log = structlog.get_logger()


class Edge:
    """Adds the security headers and logs each request, even one that matches no route."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        # Routed while still escaped: decoded first, an id's %2F would split the path.
        segments = scope["raw_path"].split(b"/")
        scope["path"] = "/".join(quote(unquote_to_bytes(part), safe="") for part in segments)
        started = monotonic_ns()

        async def send_with_headers(message: Any) -> None:
            if message["type"] == "http.response.start":
                given = {name.lower() for name, _ in message["headers"]}
                added = [header for header in _HEADERS.items() if header[0] not in given]
                message["headers"] = [*message["headers"], *added]
                _log_request(scope, message["status"], started)
            await send(message)

        await self._app(scope, receive, send_with_headers)


def unescaping(app: ASGIApp) -> ASGIApp:
    """Middleware that decodes the path parameters, once the request has been routed."""

    async def unescaped(scope: Scope, receive: Receive, send: Send) -> None:
        scope["path_params"] = {k: _text(k, v) for k, v in scope["path_params"].items()}
        await app(scope, receive, send)

    return unescaped


def _text(name: str, escaped: str) -> str:
    try:
        return unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise InvalidEventError(f"{name}: percent-encode it as UTF-8", name) from None


def _log_request(scope: Any, status: int, started: int) -> None:
    # The route's template, not the address: a token pasted into a URL must not reach the log.
    holder = scope.get("user")
    (log.info if holder or status >= 400 else log.debug)(
        "request",
        method=scope["method"],
        route=scope.get("path_template"),
        status=status,
        actor=holder and holder.name,
        ms=(monotonic_ns() - started) // 1_000_000,
    )
