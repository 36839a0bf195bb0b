"""How far behind the handlers are, and whether they are moving."""

from msgspec import Struct

from lifecycle.store.redis.flow import flows
from lifecycle.store.store import Store

STALL_SECONDS = 20  # longer than a takeover from a dead worker


class Health(Struct, frozen=True):
    lag_seconds: int  # the age of the oldest entry that waits
    inbox: int  # events not yet routed
    queued: int  # partition entries not yet applied; each holds 1 to 500 events
    applied: int  # events, since the store was created or restored
    sweeping: int  # partitions that new prices or tariffs have not reached in full
    unowned: list[str]  # streams that no worker holds
    stalled: list[str]  # streams with work waiting and no commit for STALL_SECONDS
    waiting: int = 0  # contracts with work that waits for the database


async def health(store: Store, now: int) -> Health:
    version, seconds = (await store.reference.current()).version, now // 1_000_000
    inbox, *queues = streams = await flows(store.server, store.partitions)
    lags = [0 if flow.oldest_second is None else seconds - flow.oldest_second for flow in streams]
    return Health(
        lag_seconds=max(0, *lags),
        inbox=inbox.entries,
        queued=sum(flow.entries for flow in queues),
        applied=sum(flow.state.events for flow in queues),
        sweeping=sum(flow.state.swept < version for flow in queues),
        unowned=[flow.stream for flow in streams if not flow.owned],
        stalled=[
            flow.stream
            for flow, lag in zip(streams, lags, strict=True)
            if min(lag, seconds - flow.state.clock // 1_000_000) > STALL_SECONDS
        ],
        waiting=await store.count_waiting(),
    )
