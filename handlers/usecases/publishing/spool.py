"""Checked rows wait on disk, and come back with each contract's events together.

Events that are admitted together are decided together, so a file in any order bills as one in
date order does, with no hold for a read that is only further down.
"""

import heapq
from collections.abc import Iterable, Iterator
from hashlib import file_digest
from operator import attrgetter
from tempfile import TemporaryFile
from typing import Protocol, Self

import msgspec

from handlers.files import Row
from lifecycle.batching import batched
from lifecycle.interface.events import FuelPrices
from lifecycle.interface.limits import MAX_EVENTS_PER_CONTRACT

_RUN_ROWS = 20_000  # sorted in memory at once
_PAGE_ROWS = 100  # held in memory for each run while merging
_BATCH_ROWS = 4000

_Page = tuple[int, int]  # where it starts in the file, and its length
_decode_page = msgspec.msgpack.Decoder(list[Row]).decode


_contract_of = attrgetter("contract")


class Rows(Protocol):
    """Checked rows in the order of sending: the fuel prices, and then the rest by contract."""

    @property
    def prices(self) -> list[Row]: ...

    def batches(self) -> Iterator[list[Row]]: ...


class Spool:
    """Sorts rows by contract on disk, keeping their order. The few fuel prices stay in memory."""

    def __init__(self) -> None:
        self.valid = self.bad = 0
        self.prices: list[Row] = []
        self._file = TemporaryFile()  # noqa: SIM115
        self._size = 0
        self._runs: list[list[_Page]] = []
        self._unsorted: list[Row] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def add(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.valid += row.event is not None
            self.bad += row.event is None
            (self.prices if isinstance(row.event, FuelPrices) else self._unsorted).append(row)
            if len(self._unsorted) == _RUN_ROWS:
                self._write_run()

    def batches(self) -> Iterator[list[Row]]:
        """All rows but the prices. No contract is split, unless it could never be admitted."""
        if self._unsorted:
            self._write_run()
        batch: list[Row] = []
        last, together = None, 0
        for row in heapq.merge(*map(self._read_run, self._runs), key=_contract_of):
            contract = row.contract
            if contract != last or together == MAX_EVENTS_PER_CONTRACT:
                last, together = contract, 0
                if len(batch) >= _BATCH_ROWS:
                    yield batch
                    batch = []
            batch.append(row)
            together += 1
        if batch:
            yield batch

    def digest(self) -> str:
        """A hash of all the rows."""
        if self._unsorted:
            self._write_run()
        self._file.seek(0)
        content = file_digest(self._file, "sha256")
        content.update(msgspec.msgpack.encode(self.prices))
        return content.hexdigest()

    def _write_run(self) -> None:
        rows, self._unsorted = sorted(self._unsorted, key=_contract_of), []
        pages = []
        self._file.seek(self._size)
        for some in batched(rows, _PAGE_ROWS):
            length = self._file.write(msgspec.msgpack.encode(some))
            pages.append((self._size, length))
            self._size += length
        self._runs.append(pages)

    def _read_run(self, pages: list[_Page]) -> Iterator[Row]:
        for start, length in pages:
            self._file.seek(start)
            yield from _decode_page(self._file.read(length))
