"""An administrator's commands for webhooks. Each is journalled, with no secret and no path."""

import re
from base64 import b64encode
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from secrets import token_bytes
from typing import get_args

import httpx
from msgspec.structs import replace

from handlers import clock
from handlers.code_key import load_cipher
from handlers.settings import Settings
from handlers.usecases.changes.signature import Signature, record
from handlers.usecases.codes import open_cipher
from handlers.usecases.webhook_backlog import WebhookStatus, status_of
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError, refusal
from lifecycle.interface.messages import Message
from lifecycle.store.redis.outbox import START, cursor_before, is_cursor, order_of, time_of
from lifecycle.store.redis.webhooks import SECRET_PREFIX, Credentials, Endpoint, Progress, Webhooks
from lifecycle.store.store import Store

MESSAGE_TYPES = [str(struct.__struct_config__.tag) for struct in get_args(Message)]

_NAME = re.compile(r"\w[\w.-]{0,63}")
_HOST = re.compile(rb"[\w.:-]+")
_HOUR = 3_600_000_000


async def add_webhook(
    store: Store,
    settings: Settings,
    url: str,
    signature: Signature,
    *,
    name: str | None = None,
    types: Sequence[str] = (),
    since: str | None = None,
) -> tuple[Endpoint, str]:
    """Add an endpoint, and return it with its secret. Without `since`, it starts from now."""
    address, wanted = _address(url), _types(types)
    cursor = await _cursor(store, since)
    webhooks = Webhooks(store.server)
    others = await webhooks.all()
    if name is None:
        name = _free_name(address, others)
    elif not _NAME.fullmatch(name):
        raise refusal("name", "use 1 to 64 letters, digits, dots, hyphens and underscores")
    cipher = await open_cipher(store, settings, may_create=not others)
    for other in others:  # opening them also shows that one key will serve them all
        shared = not (wanted and other.types) or set(wanted) & set(other.types)
        if other.credentials(cipher).url == url and shared:
            raise RefusedError(f"the webhook {other.name} already sends such messages to this URL")
    secret = _new_secret()
    sealed = Credentials(url, secret).sealed(name, cipher)
    endpoint = Endpoint(name, str(address), wanted, sealed, clock.now(), signature.who)
    if not await webhooks.add(endpoint, cursor):
        raise RefusedError(
            f"there is already a webhook named {name}; remove it or use another name"
        )
    origin = f"{address.scheme}://{address.netloc.decode()}"
    await record(store, "add_webhook", name, signature, sent_to=origin, types=wanted, since=since)
    return endpoint, secret


async def remove_webhook(store: Store, name: str, signature: Signature) -> WebhookStatus:
    """Remove an endpoint, and return how it stood. The outbox no longer keeps its backlog."""
    status = await status_of(store, *await _find(store, name), clock.now())
    await Webhooks(store.server).remove(status.name)
    await record(store, "remove_webhook", status.name, signature, unsent=status.backlog)
    return status


async def rotate_secret(
    store: Store, settings: Settings, name: str, overlap_hours: int, signature: Signature
) -> str:
    """Make and return a new secret. Earlier ones sign beside it for up to `overlap_hours`."""
    secret, now = _new_secret(), clock.now()
    until = now + overlap_hours * _HOUR
    endpoint, _ = await _find(store, name)
    cipher = load_cipher(settings)
    old = endpoint.credentials(cipher)
    earlier = [(s, min(end, until)) for s, end in [(old.secret, until), *old.retiring]]
    new = Credentials(old.url, secret, [(s, end) for s, end in earlier if end > now])
    rotated = replace(endpoint, sealed=new.sealed(endpoint.name, cipher))
    if not await Webhooks(store.server).change(endpoint, rotated):
        raise RefusedError(f"someone else has just changed the webhook {endpoint.name}")
    await record(store, "rotate_webhook", endpoint.name, signature, overlap_hours=overlap_hours)
    return secret


async def replay_webhook(
    store: Store, name: str, since: str, signature: Signature
) -> WebhookStatus:
    """Send again from a point. It only ever moves back, so nothing that waits is skipped."""
    point = await _cursor(store, since)

    def back(progress: Progress) -> Progress:
        cursor = min(point, progress.cursor, key=order_of)
        return Progress(cursor, [at for at in progress.waiting if order_of(at) <= order_of(cursor)])

    status = await _restart(store, name, back)
    await record(store, "replay_webhook", status.name, signature, since=since)
    return status


async def retry_webhook(store: Store, name: str, signature: Signature) -> WebhookStatus:
    """End the back-off, or the stop that a 410 asked for."""
    status = await _restart(store, name, lambda old: Progress(old.cursor, old.waiting))
    await record(store, "retry_webhook", status.name, signature)
    return status


async def oldest_kept(store: Store) -> int | None:
    """The time of the first message that a replay can reach."""
    entries = await store.outbox.read(None, 1)
    return time_of(entries[0][0]) if entries else None


async def _restart(
    store: Store, name: str, change: Callable[[Progress], Progress]
) -> WebhookStatus:
    """Change an endpoint's progress, trying again if its sender moved it meanwhile."""
    while True:
        endpoint, old = await _find(store, name)
        if await Webhooks(store.server).move(endpoint.name, old, new := change(old)):
            return await status_of(store, endpoint, new, clock.now())


async def _find(store: Store, name: str) -> tuple[Endpoint, Progress]:
    """Find an endpoint by its name, or by its URL if only one has that."""
    webhooks = Webhooks(store.server)
    endpoints = await webhooks.all()
    address = str(_address(name)) if "://" in name else None
    named = [e.name for e in endpoints if e.name == name or e.address == address]
    if len(named) > 1:
        raise RefusedError(f"several webhooks have this URL; name one of {', '.join(named)}")
    if named and (found := await webhooks.find(named[0])):
        return found
    known = ", ".join(endpoint.name for endpoint in endpoints) or "none"
    raise NotFoundError(f"there is no webhook {address or name}; the webhooks are: {known}")


def _address(url: str) -> httpx.URL:
    """The part of a URL that may be shown. A refusal never quotes it: it may hold a password."""
    try:
        parsed = httpx.URL(url)
        usable = parsed.scheme in ("http", "https") and _HOST.fullmatch(parsed.raw_host)
        if (
            usable
            and (parsed.port is None or 0 < parsed.port < 65536)
            and not re.search(r"\s", url)
        ):
            return parsed.copy_with(userinfo=b"", query=None, fragment=None)
    except (httpx.InvalidURL, ValueError):
        pass
    raise refusal("url", "write it whole, with no spaces, as in https://crm.example/hooks/gas")


def _free_name(address: httpx.URL, others: Sequence[Endpoint]) -> str:
    host = re.sub(r"[^\w.-]", "_", address.host)[:60]
    taken = {other.name for other in others}
    names = [host, *(f"{host}-{n}" for n in range(2, len(taken) + 2))]
    return next(name for name in names if name not in taken)


def _types(given: Sequence[str]) -> list[str]:
    types = [name.strip() for text in given for name in text.split(",")]
    for name in types:
        if name not in MESSAGE_TYPES:
            choices = get_close_matches(name, MESSAGE_TYPES) or MESSAGE_TYPES
            raise refusal("type", f"no message is called {name[:60]!r}; try {', '.join(choices)}")
    return sorted(set(types))


async def _cursor(store: Store, since: str | None) -> str:
    """The outbox cursor for `start`, a time, a day from its beginning, or a cursor."""
    end = await store.outbox.end()
    if since is None or since == "start":
        return START if since else end
    if is_cursor(since) and len(since.partition("-")[0]) != len("YYYY"):
        cursor = since
    else:
        try:
            cursor = cursor_before(clock.parse_instant(since, start_of_day=True))
        except InvalidEventError:
            raise refusal(
                "from", "write start, 2025-06-10, 2025-06-10T09:30 or a cursor of the outbox"
            ) from None
    if order_of(cursor) > order_of(end) and time_of(cursor) > clock.now():
        raise refusal("from", f"{since} is in the future")
    return min(cursor, end, key=order_of)


def _new_secret() -> str:
    return SECRET_PREFIX + b64encode(token_bytes(32)).decode()
