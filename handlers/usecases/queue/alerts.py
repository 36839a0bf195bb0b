"""Telling the outbox of the alerts that no journal entry announces."""

import msgspec

from handlers import clock
from lifecycle.batching import batched
from lifecycle.interface.messages import AlertClosed, AlertRaised
from lifecycle.interface.views import AlertView
from lifecycle.store.redis.announcements import Announcements
from lifecycle.store.store import Store
from projections.queue.alerts import watched_alerts
from projections.queue.query import acknowledgements

_AT_ONCE = 1000

_encode = msgspec.json.Encoder().encode
_decode_mark = msgspec.json.Decoder(AlertView).decode


async def announce_alerts(store: Store) -> None:
    """Raise each open one once, and close those that are gone. Any number may run at once."""
    announcements = Announcements(store.server, "alerts")
    # A mark is the alert itself, which its closing message must hold. Marks are read first, so
    # that an alert raised meanwhile is not taken for closed.
    marks = await announcements.keys()
    alerts = await watched_alerts(store, clock.today())
    current = {_encode(alert).decode(): alert for alert in alerts}
    gone, new = sorted(marks - current.keys()), [mark for mark in current if mark not in marks]
    stamp = clock.now()  # an alert may come back, and each message needs an id of its own
    for some in batched(gone, _AT_ONCE):
        closed = {mark: _decode_mark(mark) for mark in some}
        seen = await acknowledgements(store.database, [a.contract for a in closed.values()])
        messages = {}
        for mark, alert in closed.items():
            action = seen.get((alert.contract, alert.key))
            name = f"{alert.contract}/{alert.key}/closed-{stamp}"
            message = AlertClosed(name, alert.contract, action or alert.key, alert, bool(action))
            messages[mark] = _encode(message)
        await announcements.withdraw(messages)
    for some in batched(new, _AT_ONCE):
        raised = {mark: current[mark] for mark in some}
        await announcements.announce(
            {
                mark: _encode(AlertRaised(f"{a.contract}/{a.key}/{stamp}", a.contract, a.key, a))
                for mark, a in raised.items()
            }
        )
