"""This process's latest commits, kept so that its follower need not read them back from Redis.

It is only a shortcut: the follower finds in the change feed whatever is missing here.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lifecycle.store.heads import Journal

_MOST_ENTRIES = 16_000  # bounds memory while the database is slow or down


class Committed(NamedTuple):
    """One commit: the partition's clock before and after it, and each contract's new entries."""

    partition: int
    before: int
    after: int
    journals: list[Journal]
    entries: int


class Handover:
    def __init__(self) -> None:
        self.entries = 0
        self._commits: deque[Committed] = deque()

    def add(self, partition: int, before: int, after: int, journals: list[Journal]) -> None:
        """Keep a commit that the server has confirmed. The oldest make room for it."""
        entries = sum(len(journal.records) for journal in journals) or 1
        self._commits.append(Committed(partition, before, after, journals, entries))
        self.entries += entries
        while self.entries > _MOST_ENTRIES:
            self.entries -= self._commits.popleft().entries

    def forget(self, copied: Sequence[int]) -> None:
        """Drop the commits up to the clock that each partition is `copied` to."""
        self._commits = deque(each for each in self._commits if each.after > copied[each.partition])
        self.entries = sum(each.entries for each in self._commits)

    def following(self, copied: Sequence[int]) -> dict[int, list[Committed]]:
        """Find each partition's unbroken run of commits from the clock that it is `copied` to."""
        self.forget(copied)
        reached = list(copied)
        runs: dict[int, list[Committed]] = {}
        for commit in self._commits:
            if commit.before == reached[commit.partition]:
                runs.setdefault(commit.partition, []).append(commit)
                reached[commit.partition] = commit.after
        return runs


def journals_of(commits: Iterable[Committed]) -> list[Journal]:
    """Join each contract's entries in a run of commits."""
    journals: dict[str, Journal] = {}
    for commit in commits:
        for journal in commit.journals:
            earlier = journals.get(journal.contract)
            journals[journal.contract] = _joined(earlier, journal) if earlier else journal
    return list(journals.values())


def _joined(earlier: Journal, later: Journal) -> Journal:
    if not (earlier.head and later.head and earlier.head.link == later.follows):
        return later  # which will not fit the copy either, so Redis is asked
    return Journal.as_committed(
        later.contract,
        later.head,
        later.snapshot,
        records=earlier.records + later.records,
        entries=earlier.entries + later.entries,
        follows=earlier.follows,
    )
