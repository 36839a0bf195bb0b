"""Telling the outbox of the notices that need the clock, or belong to no contract."""

import asyncio
from datetime import date
from time import monotonic

import msgspec
from msgspec.structs import replace

from handlers import clock
from handlers.settings import Settings
from handlers.streams.jobs import repeat
from lifecycle.dates import month_of
from lifecycle.reference_items import Edition
from lifecycle.store.redis.announcements import Announcements
from lifecycle.store.store import Store
from projections.follower.following import caught_up
from projections.lists.coming_notices import coming_renewals
from projections.lists.listings import Filter
from projections.reference.notices import notice_message, plan_notices

_LOOK_SECONDS = 1
_REST_TIMES = 50  # a round is followed by this much rest, so a large store loses 2% to it
_LONGEST_REST_SECONDS = 600
_AT_ONCE = 2000


async def announce_notices_now_and_then(store: Store, _: Settings, stop: asyncio.Event) -> None:
    """Announce notices whenever the day, the reference data or some contract has changed."""
    done_for: object = None

    async def one_round() -> float | None:
        nonlocal done_for
        today, reference = clock.today(), await store.reference.current()
        state = today, reference.version, (await store.overview()).clocks
        if state == done_for:
            return None
        await caught_up(store)
        started = monotonic()
        await announce_notices(store, today)
        done_for = state
        return _LOOK_SECONDS + min(_REST_TIMES * (monotonic() - started), _LONGEST_REST_SECONDS)

    await repeat(one_round, stop, every=_LOOK_SECONDS)


async def announce_notices(store: Store, today: date) -> None:
    """Send the notices that are due and unsent. A store on edition 1 has none."""
    if (await store.reference.current()).edition > 1:
        await _announce_to_plans(store, today)
        await _announce_renewals(store, today)


async def _announce_to_plans(store: Store, today: date) -> None:
    reference = await store.reference.current()
    adopted = next(n for n, item in enumerate(reference.items, 1) if isinstance(item, Edition))
    before = {notice_message(notice).id for notice in plan_notices(reference.at(adopted))}
    marks = Announcements(store.server, "plan-notices")
    sent = await marks.keys()
    due = {
        message.id: message
        for message in map(notice_message, plan_notices(reference))
        if message.notice.month >= month_of(today) or message.id not in before or message.id in sent
    }
    # Prices that return to an earlier value must be told again, and under a new id.
    await marks.withdraw(dict.fromkeys(sent - due.keys()))
    await marks.announce(
        {
            key: msgspec.json.encode(replace(message, id=f"{key}/{reference.version}"))
            for key, message in due.items()
            if key not in sent
        }
    )


async def _announce_renewals(store: Store, today: date) -> None:
    await caught_up(store)
    marks = Announcements(store.server, "renewal-notices")
    sent, offset = await marks.keys(), 0
    while notices := await coming_renewals(store, Filter(), today, offset, _AT_ONCE):
        offset += len(notices)
        due = {f"{m.notice.start} {m.id}": m for m in map(notice_message, notices)}
        await marks.announce({k: msgspec.json.encode(m) for k, m in due.items() if k not in sent})
    await marks.withdraw(dict.fromkeys(key for key in sent if key < today.isoformat()))
