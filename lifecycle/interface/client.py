"""A CRM's side of the HTTP API."""

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar
from urllib.parse import quote

import msgspec
from msgspec import Raw, Struct

from lifecycle.errors import (
    InvalidEventError,
    LifecycleError,
    NotFoundError,
    RefusedError,
    UnavailableError,
)
from lifecycle.interface.events import Event
from lifecycle.interface.messages import Message, parse_message
from lifecycle.interface.parsing import parse_event
from lifecycle.interface.views import BillView, ContractView, ProblemView

T = TypeVar("T")
Publishable = Event | Mapping[str, Any]

_BATCH_EVENTS = 1000
_BATCH_BYTES = 1_000_000
_WAIT_SECONDS = 20
_PAUSES = (0.5, 1, 2, 4)
_ERRORS = {404: NotFoundError, 409: RefusedError}


class Outcome(Struct, frozen=True):
    """What became of an event. `bills` are those that it touched."""

    state: str
    problem: ProblemView | None
    bills: list[BillView]


class Receipt(Struct, frozen=True):
    """The answer to one event. `accepted` and `duplicate` both mean stored; `rejected` does not."""

    status: str
    id: str | None = None
    contract: str | None = None
    error: str | None = None
    field: str | None = None
    outcome: Outcome | None = None
    warning: str | None = None  # fuel prices are not in use, or seem to omit the subsidy


class RejectedError(InvalidEventError):
    """The service rejected some events, and stored the others. `receipts` has one for each."""

    def __init__(self, receipts: list[Receipt]) -> None:
        first, *more = (receipt for receipt in receipts if receipt.status == "rejected")
        others = f" (and {len(more):,} more)" if more else ""
        super().__init__(f"event {first.id} was rejected: {first.error}{others}", first.field)
        self.receipts = receipts

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.receipts,)  # task queues pickle what a task raises


class _Batch(Struct):
    results: list[Receipt]


class _Item(Struct):
    cursor: str
    message: Raw


class _Page(Struct):
    items: list[_Item]
    next: str | None


class _Revealed(Struct):
    code: str


class _Problem(Struct):
    detail: str
    field: str | None = None


class Client:
    """Talks to `lifecycle serve`. Threads may share one.

    Every request is safe to repeat, so an outage is tried again for some seconds before
    UnavailableError is raised.
    """

    def __init__(self, url: str, token: str, *, timeout: float = 30) -> None:
        # Here, since these take longer to import than all the rest of the package.
        import httpx

        from lifecycle.interface.proxies import proxy_for

        if not url.lower().startswith(("http://", "https://")):
            raise LifecycleError("url: give that of `lifecycle serve`, as in http://127.0.0.1:8000")
        if not (token := token.strip()) or not (token.isascii() and token.isprintable()):
            raise LifecycleError("token: give what `lifecycle tokens create` printed")
        headers = {"authorization": f"Bearer {token}", "content-type": "application/json"}
        limits = httpx.Timeout(timeout, read=timeout + _WAIT_SECONDS)
        transport = httpx.HTTPTransport(proxy=proxy_for(url))
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=limits, transport=transport
        )
        self._outages = httpx.TransportError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def publish(
        self, *events: Publishable | Iterable[Publishable], wait: bool = False
    ) -> list[Receipt]:
        """Store events, or lists of them. With `wait`, each receipt also has its outcome.

        A malformed event raises InvalidEventError before any is sent. One that the service
        rejects raises RejectedError after all are.
        """
        encoded = [_encoded(event) for event in _flattened(events)]
        receipts = []
        for batch in _batches(encoded):
            body = b"[%s]" % b",".join(batch)
            receipts += self._call(_Batch, "POST", "/v1/events", body, wait=wait).results
        for warning in filter(None, (receipt.warning for receipt in receipts)):
            warnings.warn(warning, stacklevel=2)
        if any(receipt.status == "rejected" for receipt in receipts):
            raise RejectedError(receipts)
        return receipts

    def outbox(
        self, after: str | None = None, *, follow: bool = False
    ) -> Iterator[tuple[str, Message]]:
        """Each message with its cursor, oldest first. `follow` goes on waiting for new ones.

        Keep the cursor of the last message handled, and pass it as `after` the next time.
        """
        wait = _WAIT_SECONDS if follow else None
        while True:
            page = self._call(_Page, "GET", "/v1/outbox", cursor=after, limit=1000, wait=wait)
            for item in page.items:
                yield item.cursor, parse_message(bytes(item.message))
            if page.next == after and not follow:
                return
            after = page.next

    def contract(self, contract: str) -> ContractView:
        """A contract as it is stored. Raises NotFoundError if there is none."""
        return self._call(ContractView, "GET", f"/v1/contracts/{_segment(contract)}")

    def prime_code(self, ref: str) -> str:
        """The gift code behind a `PrimeCodeIssued` message. Each call is journalled."""
        return self._call(_Revealed, "POST", f"/v1/prime-codes/{_segment(ref)}/reveal").code

    def _call(self, shape: type[T], method: str, path: str, body: bytes = b"", **query: Any) -> T:
        """Send a request and decode its answer, trying again through a short outage."""
        given = {name: value for name, value in query.items() if value}
        pauses = iter(_PAUSES)
        while True:
            try:
                answer = self._http.request(method, path, content=body, params=given)
            except self._outages as outage:
                place = self._http.base_url.netloc.decode()
                error: LifecycleError = UnavailableError(f"cannot reach {place}: {outage}")
            else:
                if answer.is_success:
                    return _decoded(answer.content, shape)
                error = _error(answer.status_code, answer.content)
            if not isinstance(error, UnavailableError) or (pause := next(pauses, None)) is None:
                raise error
            time.sleep(pause)


def _flattened(given: Iterable[Any]) -> Iterator[Publishable]:
    for item in given:
        is_one = isinstance(item, Mapping | str | bytes) or not isinstance(item, Iterable)
        if is_one:
            yield item
        else:
            yield from item


def _encoded(event: Publishable) -> bytes:
    """An event as JSON, checked as the service will check it."""
    name = event.get("id") if isinstance(event, Mapping) else getattr(event, "id", None)
    try:
        data = msgspec.json.encode(dict(event) if isinstance(event, Mapping) else event)
        parse_event(data)
    except (InvalidEventError, TypeError, UnicodeError) as error:
        raise InvalidEventError(f"event {name}: {error}", getattr(error, "field", None)) from None
    return data


def _batches(events: list[bytes]) -> Iterator[list[bytes]]:
    """Split events into lists that each fit one request."""
    batch: list[bytes] = []
    size = 0
    for event in events:
        if len(batch) == _BATCH_EVENTS or size + len(event) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(event)
        size += len(event)
    if batch:
        yield batch


def _segment(text: str) -> str:
    if not text:
        raise NotFoundError("the id is empty")
    return quote(text, safe="").replace(".", "%2E")


def _decoded(content: bytes, shape: type[T]) -> T:
    try:
        return msgspec.json.decode(content, type=shape)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise LifecycleError(
            f"the answer cannot be read: {error}; check the URL, and that this package is as new "
            "as the service"
        ) from None


def _error(status: int, content: bytes) -> LifecycleError:
    """The exception for an answer that is not a success."""
    try:
        problem = _decoded(content, _Problem)
    except LifecycleError:  # a proxy's page
        problem = _Problem(f"the server answered {status}")
    if status in (400, 413, 422):
        return InvalidEventError(problem.detail, problem.field)
    if status in (429, 502, 503, 504):
        return UnavailableError(problem.detail)
    return _ERRORS.get(status, LifecycleError)(problem.detail)
