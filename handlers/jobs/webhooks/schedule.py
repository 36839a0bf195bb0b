"""Which of an endpoint's messages may be sent now. Times are microseconds, and are passed in.

A contract's messages go one at a time, so one that is refused holds up only its own contract.
When many contracts fail in a row the endpoint is taken to be down, and gets one try at a time.
An endpoint that declines a message has answered, so that never counts as being down.
"""

from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from random import uniform

from msgspec import Struct
from msgspec.structs import replace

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
    declined: bool = False  # the endpoint works, and finds fault with this message


@dataclass
class _Line:
    """One contract's messages."""

    deliveries: deque[Delivery] = field(default_factory=deque)
    attempts: int = 0
    due: int = 0
    failure: Failure | None = None


class Schedule:
    def __init__(self, failure: Failure | None = None, asked_until: int = 0) -> None:
        self.waiting: dict[str, None] = {}  # cursors, oldest first
        self.asked_until = asked_until  # the end of the pause that `Retry-After` asked for
        self._lines: dict[str | None, _Line] = {}
        self._sending: set[str | None] = set()
        self._failed_in_a_row: set[str | None] = set()
        self._pauses = 0
        self._paused_until = 0
        self._only_retries_pause = False
        self._earlier = failure  # what the worker before us last saw
        self._gone = failure if failure and failure.retry_at is None else None

    def add(self, delivery: Delivery) -> None:
        self.waiting[delivery.cursor] = None
        line = self._lines.setdefault(delivery.heading.contract, _Line())
        if not line.deliveries and self._earlier and self._earlier.message == delivery.heading.id:
            line.failure = self._earlier
        line.deliveries.append(delivery)

    def take(self, now: int) -> list[Delivery]:
        """Hand out the deliveries that are due. Each must come back as `delivered` or `refused`."""
        paused = now < self._paused_until
        if self._gone or now < self.asked_until or (paused and not self._only_retries_pause):
            return []
        due = (
            contract
            for contract, line in self._lines.items()
            if line.due <= now and contract not in self._sending and not (paused and line.attempts)
        )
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
        self._note_working()

    def refused(self, delivery: Delivery, refusal: Refusal, now: int) -> None:
        contract = delivery.heading.contract
        self._sending.remove(contract)
        line = self._lines[contract]
        if refusal.declined:
            self._note_working()
        else:
            self._note_failing(contract, refusal, now)
        line.due = now + _pause(line.attempts)
        line.attempts += 1
        since = line.failure.since if line.failure else now
        retry_at = None if refusal.gone else max(line.due, self._paused_until)
        line.failure = Failure(refusal.cause, delivery.heading.id, since, retry_at)
        if refusal.gone:
            self._gone = line.failure

    def _note_working(self) -> None:
        self._failed_in_a_row.clear()
        self._pauses = 0

    def _note_failing(self, contract: str | None, refusal: Refusal, now: int) -> None:
        """Pause the whole endpoint, if it asks for that or seems to be down."""
        self._failed_in_a_row.add(contract)
        overloaded = refusal.slow_down is not None
        if refusal.slow_down:
            self.asked_until = max(self.asked_until, now + refusal.slow_down)
        if not (overloaded or self._is_down):
            return
        # A message that has failed before may be at fault itself, so new ones still get a try.
        is_retry = self._lines[contract].attempts > 0 and not overloaded
        if now >= self._paused_until:
            self._paused_until = now + _pause(self._pauses)
            self._pauses += 1
            self._only_retries_pause = is_retry
        elif not is_retry:
            self._only_retries_pause = False

    @property
    def failure(self) -> Failure | None:
        """The failure that has lasted longest."""
        failures = (line.failure for line in self._lines.values() if line.failure)
        oldest = self._gone or min(failures, key=lambda failure: failure.since, default=None)
        if oldest is None or oldest.retry_at is None:
            return oldest
        return replace(oldest, retry_at=max(oldest.retry_at, self.asked_until))

    @property
    def _is_down(self) -> bool:
        return len(self._failed_in_a_row) >= AT_ONCE


def _pause(earlier_pauses: int) -> int:
    """Choose a pause that doubles each time. Jitter parts messages that failed together."""
    return int(min(FIRST_PAUSE << min(earlier_pauses, 30), LONGEST_PAUSE) * uniform(0.8, 1))
