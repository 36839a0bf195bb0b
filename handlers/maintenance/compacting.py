"""Moving old history out of Redis."""

from handlers import clock
from lifecycle.errors import RefusedError
from lifecycle.store.archiving import archive
from lifecycle.store.store import Store
from projections.follower.following import caught_up

NOTHING_KEPT_HOT = (
    "with LIFECYCLE_HOT_DAYS=0 the newest entries are only in the database, and are lost if it "
    "fails over to a lagging replica or is restored"
)

_DAY = 86_400 * 1_000_000


async def compact(store: Store, hot_days: int) -> int:
    """Move the entries older than `hot_days` out of Redis, and return how many there were."""
    if store.database.is_cache:
        raise RefusedError("nothing leaves Redis without a database; set LIFECYCLE_DATABASE_URL")
    before = clock.now() - hot_days * _DAY
    await caught_up(store)
    return sum([await archive(store, partition, before) for partition in store.partitions])
