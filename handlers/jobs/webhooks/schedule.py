"""Which of an endpoint's messages may be sent now. Times are microseconds, and are passed in.

A contract's messages go one at a time, so one that is refused holds up only its own contract.
When many contracts fail in a row the endpoint is taken to be down, and gets one try at a time.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from random import uniform

from msgspec import Struct

from lifecycle.store.redis.outbox import Heading
from lifecycle.store.redis.webhooks import Failure

AT_ONCE = 8
FIRST_PAUSE = 1_000_000
LONGEST_PAUSE = 300_000_000


class Delivery(Struct, frozen=True, gc=False):
    cursor: str
    heading: Heading
    message: bytes


class Refusal(Struct, frozen=True):
    cause: str
    slow_down: int | None = None  # the least pause that the whole endpoint asks for
    gone: bool = False


@dataclass
class _Line:
    """One contract's messages."""

    deliveries: deque[Delivery] = field(default_factory=deque)
    attempts: int = 0
    due: int = 0
    failure: Failure | None = None


class Schedule:
    def __init__(self, failure: Failure | None = None) -> None:
        self.waiting: dict[str, None] = {}  # cursors, oldest first
        self._lines: dict[str | None, _Line] = {}
        self._sending: set[str | None] = set()
        self._failed_in_a_row: set[str | None] = set()
        self._pauses = 0
        self._paused_until = 0
        self._earlier = failure  # what the worker before us last saw
        self._gone = failure if failure and failure.retry_at is None else None

    def add(self, delivery: Delivery) -> None:
        self.waiting[delivery.cursor] = None
        line = self._lines.setdefault(delivery.heading.contract, _Line())
        if not line.deliveries and self._earlier and self._earlier.message == delivery.heading.id:
            line.failure = self._earlier
        line.deliveries.append(delivery)

    def take(self, now: int) -> list[Delivery]:
        """Each must come back through `delivered` or `refused`."""
        if self._gone or now < self._paused_until:
            return []
        due = (c for c, line in self._lines.items() if line.due <= now and c not in self._sending)
        if not self._is_down:
            chosen = list(islice(due, AT_ONCE - len(self._sending)))
        elif self._sending:
            chosen = []
        else:  # the least tried, so that messages it will never take do not pass for an outage
            chosen = sorted(due, key=lambda contract: self._lines[contract].attempts)[:1]
        self._sending.update(chosen)
        return [self._lines[contract].deliveries[0] for contract in chosen]

    def delivered(self, delivery: Delivery) -> None:
        contract = delivery.heading.contract
        self._sending.remove(contract)
        del self.waiting[delivery.cursor]
        rest = self._lines[contract].deliveries
        rest.popleft()
        if rest:
            self._lines[contract] = _Line(rest)
        else:
            del self._lines[contract]
        self._failed_in_a_row.clear()
        self._pauses = 0

    def refused(self, delivery: Delivery, refusal: Refusal, now: int) -> None:
        contract = delivery.heading.contract
        self._sending.remove(contract)
        self._failed_in_a_row.add(contract)
        line = self._lines[contract]
        line.due = now + _pause(line.attempts)
        line.attempts += 1
        if (self._is_down or refusal.slow_down is not None) and now >= self._paused_until:
            self._paused_until = now + _pause(self._pauses)
            self._pauses += 1
        self._paused_until = max(self._paused_until, now + (refusal.slow_down or 0))
        since = line.failure.since if line.failure else now
        retry_at = None if refusal.gone else max(line.due, self._paused_until)
        line.failure = Failure(refusal.cause, delivery.heading.id, since, retry_at)
        if refusal.gone:
            self._gone = line.failure

    @property
    def failure(self) -> Failure | None:
        """The one that has lasted longest."""
        failures = (line.failure for line in self._lines.values() if line.failure)
        return self._gone or min(failures, key=lambda failure: failure.since, default=None)

    @property
    def _is_down(self) -> bool:
        return len(self._failed_in_a_row) >= AT_ONCE


def _pause(earlier_pauses: int) -> int:
    """It doubles. The jitter keeps messages that failed together from coming back together."""
    return int(min(FIRST_PAUSE << min(earlier_pauses, 30), LONGEST_PAUSE) * uniform(0.8, 1))
