"""The sweep: finding the contracts that new reference data bears on, a page at a time.

It asks each contract's snapshot, so it needs neither an index nor the database.
"""

from typing import NamedTuple

from lifecycle.journal.account import Account
from lifecycle.reference import Reference
from lifecycle.reference_items import is_about_prices, repriced_month
from lifecycle.store.heads import Head
from lifecycle.store.redis.partition import Partition

PAGE = 500


class SweepPosition(NamedTuple):
    """How far a sweep has come. Each commit stores it, so a sweep resumes after a crash."""

    item: int = 0  # reference items that have reached every contract
    through: int = 0  # and those that will have, when the sweep under way ends
    after: str = ""  # the last contract that it has looked at

    @classmethod
    def stored(cls, swept: int, cursor: str) -> "SweepPosition":
        through, _, after = cursor.partition(" ")
        return cls(swept, int(through), after) if through.isdecimal() else cls(swept)

    @property
    def cursor(self) -> str:
        return f"{self.through} {self.after}" if self.after else ""


async def next_page(
    partition: Partition,
    reference: Reference,
    position: SweepPosition,
    decided_on: int | None = None,
) -> tuple[list[str], SweepPosition]:
    """The next contracts to decide again, and the position after them. There may be none."""
    item, through, after = position
    if not after:
        through = reference.version
        if not await _may_bear(partition, reference, item):
            return [], SweepPosition(through)
    contracts = await partition.contracts_after(after, PAGE)
    opened = zip(contracts, await partition.opened(contracts, decided_on), strict=True)
    found = [contract for contract, (head, _) in opened if _is_behind(head, reference)]
    if len(contracts) < PAGE:
        return found, SweepPosition(through)
    return found, SweepPosition(item, through, contracts[-1])


async def _may_bear(partition: Partition, reference: Reference, swept: int) -> bool:
    """Say whether the unswept reference items could affect any contract of the partition.

    Prices usually come before their month's first read, and then bear on nobody.
    """
    state = await partition.state()
    if state.has_old_snapshots:
        return True
    for item in reference.items[swept:]:
        if not is_about_prices(item):
            return True
        if repriced := repriced_month(item):
            month, _ = repriced
            if month <= state.last_month:
                return True
    return False


def _is_behind(head: Head | None, reference: Reference) -> bool:
    snapshot = head.usable_snapshot() if head else None
    return snapshot is None or Account(snapshot, None).repricing(reference) is not None
