"""How far each partition is copied."""

from secrets import token_hex

import msgspec
from msgspec import Struct

from lifecycle.store.heads import Journal
from lifecycle.store.redis.partition import Partition
from lifecycle.store.rollback import Landmark
from lifecycle.store.sql.state import POSITION, State
from lifecycle.store.store import Overview, Store


class Position(Struct, omit_defaults=True):
    """How far one partition is copied. It is stored with the rows that it accounts for."""

    after: int = 0  # in the partition's change feed
    clock: int = 0  # the partition's, when the feed was last read to its end
    latest: Landmark | None = None  # of the entries copied
    stamp: str = ""  # new with each write

    @classmethod
    def of(cls, state: State, partition: Partition) -> "Position":
        return msgspec.json.decode(state.get(f"{POSITION}{partition.number}", "{}"), type=cls)

    def as_state(self, partition: Partition) -> State:
        self.stamp = token_hex(4)
        return {f"{POSITION}{partition.number}": msgspec.json.encode(self).decode()}

    def note_latest(self, journal: Journal | None) -> None:
        """Remember a copied journal's last entry, if it is the latest so far."""
        if journal:
            latest = Landmark.of(journal, len(journal.entries))
            self.latest = max(latest, self.latest or latest)

    async def still_stands(self, partition: Partition, clock: int) -> bool:
        """Say whether Redis, whose partition is at `clock`, still has all that was copied."""
        latest = self.latest
        return self.clock <= clock and (latest is None or await latest.stands_in(partition))


def copied_to(store: Store, state: State) -> list[int]:
    """The clock that each partition is copied to."""
    return [Position.of(state, partition).clock for partition in store.partitions]


def lagging(store: Store, state: State, overview: Overview) -> dict[Partition, Position]:
    """The partitions whose copy is not level with Redis."""
    return {
        partition: position
        for partition, clock in zip(store.partitions, overview.clocks, strict=True)
        if (position := Position.of(state, partition)).clock != clock
    }
