"""Another system's bills, out of the same kinds of file as events."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, Unpack

from msgspec import Struct

from handlers.files.faults import Warn, at
from handlers.files.readers.named_fields import ReadOptions, TableKind, read_table
from handlers.files.rows import quoted
from lifecycle.errors import LifecycleError
from lifecycle.wording import Language

_MAX_COMPARED = 100_000
_MAX_REPEATS_NAMED = 5


class Figures(Struct, frozen=True, array_like=True, gc=False):
    """A bill's figures, named as in a bill view. None where they are not given."""

    total: int
    usage: int | None = None
    days: int | None = None
    discount: int | None = None
    gas_charge: int | None = None
    service_fees: int | None = None
    clawback: int | None = None
    termination_fee: int | None = None
    tax_included: int | None = None
    basic_charge: Decimal | None = None
    volumetric_charge: Decimal | None = None
    unit_price: Decimal | None = None
    adjustment_per_m3: Decimal | None = None
    subsidy_per_m3: Decimal | None = None
    table: str | None = None
    due_on: date | None = None


class StatedBill(NamedTuple):
    contract: str
    bill_month: str
    figures: Figures


class BillRow(NamedTuple):
    """A bill, or why the row at `place` is none."""

    place: str
    bill: StatedBill | None = None
    error: str | None = None


_BILLS = TableKind(
    required=("contract", "bill_month", "total"),
    optional=tuple(field for field in Figures.__struct_fields__ if field != "total"),
    row="header.bill",
)


def read_bills(path: Path, **options: Unpack[ReadOptions]) -> Iterator[BillRow]:
    """Each bill or bad row, in constant memory. Raises LifecycleError for a whole file."""
    language = options.get("language", "en")
    totals = _TotalsSeen(options["warn"], language)
    is_empty = True
    for place, values, error in read_table(path, _BILLS, **options):
        is_empty = False
        if error:
            yield BillRow(place, error=error)
        else:
            bill = StatedBill(values.pop("contract"), values.pop("bill_month"), Figures(**values))
            totals.add(bill, place)
            yield BillRow(place, bill)
    if is_empty:
        raise LifecycleError(at(options.get("name") or str(path), "file.no_bills").worded(language))


class _TotalsSeen:
    """Warns when a bill's total is on several rows, as in a file with a row for each charge."""

    def __init__(self, warn: Warn, language: Language) -> None:
        self._warn = warn
        self._language = language
        self._seen: set[int] = set()
        self._repeats = 0

    def add(self, bill: StatedBill, place: str) -> None:
        total = bill.figures.total
        seen = hash((bill.contract, bill.bill_month, total))
        if seen in self._seen and self._repeats < _MAX_REPEATS_NAMED:
            self._repeats += 1
            about = {"contract": quoted(bill.contract), "month": bill.bill_month}
            self._warn(at(place, "row.total_repeats", **about).worded(self._language))
        if len(self._seen) == _MAX_COMPARED:
            self._seen.clear()
        if total > 0:
            self._seen.add(seen)
        else:  # a bill that was cancelled may well be issued again
            self._seen.discard(hash((bill.contract, bill.bill_month, -total)))
