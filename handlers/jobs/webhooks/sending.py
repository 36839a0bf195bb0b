"""One signed request, as the Standard Webhooks specification has it."""

import asyncio
import hmac
import os
import socket
import ssl
from base64 import b64decode, b64encode
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from hashlib import sha256
from ipaddress import ip_address

import httpx

from handlers import clock
from handlers.jobs.webhooks.schedule import Delivery, Refusal
from lifecycle.dates import in_japan, instant_of
from lifecycle.interface.proxies import proxy_for
from lifecycle.store.redis.outbox import time_of
from lifecycle.store.redis.webhooks import SECRET_PREFIX, Credentials

TIMEOUT_SECONDS = 15

_SECOND = 1_000_000
_LONGEST_RETRY_AFTER = 3600 * _SECOND
_OVERLOADED = (429, 502, 503, 504)
_ANSWER_BYTES = 64 * 1024


def is_local(url: str) -> bool:
    host = httpx.URL(url).host
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def open_client(url: str) -> httpx.AsyncClient:
    proxy = None if is_local(url) else proxy_for(url)
    return httpx.AsyncClient(
        transport=httpx.AsyncHTTPTransport(verify=_system_certificates(), proxy=proxy),
        follow_redirects=False,
        timeout=None,  # `send` limits the whole exchange, which a dripping answer cannot stretch
        headers={"user-agent": "gas-contract-lifecycle", "content-type": "application/json"},
    )


@cache
def _system_certificates() -> ssl.SSLContext:
    return ssl.create_default_context()


async def send(
    client: httpx.AsyncClient, credentials: Credentials, delivery: Delivery
) -> Refusal | None:
    stamp = in_japan(time_of(delivery.cursor)).isoformat(timespec="milliseconds")
    body = b'%s,"timestamp":"%s"}' % (delivery.message.rstrip()[:-1], stamp.encode())
    headers = _signed(delivery.heading.id, body, credentials, clock.now())
    answer = None
    try:
        async with (
            asyncio.timeout(TIMEOUT_SECONDS),
            client.stream("POST", credentials.url, content=body, headers=headers) as answer,
        ):
            async for _ in answer.aiter_raw():  # read to its end, the connection can be used again
                if answer.num_bytes_downloaded > _ANSWER_BYTES:
                    break
    except Exception as error:  # whatever an endpoint does, it only fails this attempt
        if answer is None:
            return Refusal(_cause(error))
    return None if answer.is_success else _refusal(answer)


def _signed(message_id: str, body: bytes, credentials: Credentials, now: int) -> dict[str, str]:
    # A message's own id holds users' text and full stops, and this one may hold neither.
    webhook_id = "msg_" + sha256(message_id.encode()).hexdigest()[:32]
    timestamp = str(now // _SECOND)
    content = f"{webhook_id}.{timestamp}.".encode() + body
    keys = (b64decode(s.removeprefix(SECRET_PREFIX)) for s in credentials.secrets_at(now))
    signatures = (b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
    return {
        "webhook-id": webhook_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
    }


def _refusal(answer: httpx.Response) -> Refusal:
    status = answer.status_code
    cause = f"answered {status} {httpx.codes.get_reason_phrase(status)}".rstrip()
    if answer.is_redirect:
        cause += "; redirects are not followed"
    if status in _OVERLOADED:
        return Refusal(cause, _retry_after(answer.headers.get("retry-after", "")))
    return Refusal(cause, gone=status == 410, declined=answer.is_client_error)


def _retry_after(header: str) -> int:
    asked = 0
    with suppress(ValueError, OverflowError):
        if header.isdecimal():
            asked = int(header) * _SECOND
        else:
            asked = instant_of(parsedate_to_datetime(header)) - clock.now()
    return max(0, min(asked, _LONGEST_RETRY_AFTER))


def _cause(error: BaseException) -> str:
    """Word a failure ourselves, since the library may quote the URL or the endpoint's reply."""
    if isinstance(error, TimeoutError):
        return f"no answer in {TIMEOUT_SECONDS} seconds"
    inner: BaseException | None = error
    while inner is not None:
        match inner:
            case ssl.SSLCertVerificationError():
                return f"its certificate is not trusted: {inner.verify_message}"
            case ssl.SSLError():
                return f"TLS failed: {inner.reason}"
            case socket.gaierror():
                return "its host name is not found"
            case OSError(errno=int(number)):
                return os.strerror(number).lower()
            case BaseExceptionGroup():
                inner = inner.exceptions[0]
            case _:
                inner = inner.__cause__ or inner.__context__
    return f"no valid HTTP answer ({type(error).__name__})"
