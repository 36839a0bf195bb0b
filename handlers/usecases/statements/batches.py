"""Writes a month's statements as documents to print, or as one data file for a print house."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, BinaryIO

import msgspec
from markupsafe import Markup

from handlers import clock
from handlers.issuer import issuers_of
from handlers.settings import Settings
from handlers.usecases.statements.addressees import AddressBook, Addressee
from handlers.usecases.statements.sheets import render_document, render_sheet
from lifecycle.dates import in_japan
from lifecycle.explain.lines import Words
from lifecycle.interface.views import BillView
from lifecycle.progress import progress
from lifecycle.store.store import Store
from lifecycle.wording import Language
from projections.statements.issuers import Retailer
from projections.statements.papers import Paper, papers_of_month
from projections.statements.statement import Statement

SHEETS_IN_A_PART = 1000  # a browser's print preview slows down badly with more

# A statement gives one day to pay by, and is never of a bill that is held or historical.
_NOT_PRINTED = {
    *("due_on", "status", "held_because", "held_for", "usual_usage", "total_if_issued"),
    *("historical", "billed_before", "retailer"),
}
COLUMNS = [
    name
    for name in dict.fromkeys(
        [
            *("kind", "id", "contract", "customer", *Addressee.__struct_fields__),
            *(
                *BillView.__struct_fields__,
                *Statement.__struct_fields__,
                "withdrawn_total",
                "withdrawal",
            ),
            *(f"retailer_{name}" for name in Retailer.__struct_fields__),
        ]
    )
    if name not in _NOT_PRINTED
]


@dataclass
class Batch:
    """Which statements to write, and to whom.

    `on_unaddressed` is given the id of each bill that the address book lacks, and `unaddressed`
    counts them.
    """

    store: Store
    settings: Settings
    month: str
    since: int | None = None
    language: Language = "ja"
    address_book: AddressBook | None = None
    only_unaddressed: bool = False
    on_unaddressed: Callable[[str], None] | None = None
    unaddressed: int = 0

    async def papers(self) -> AsyncIterator[tuple[Paper, Addressee | None]]:
        issuers, say = await issuers_of(self.store, self.settings), Words(self.language)
        with progress("Writing statements", None) as advance:
            async for paper in papers_of_month(self.store, self.month, self.since, issuers, say):
                advance(1)
                book = self.address_book
                addressee = book.find(paper.bill.contract, paper.customer_today) if book else None
                if book and addressee is None:
                    self.unaddressed += 1
                    if self.on_unaddressed:
                        self.on_unaddressed(paper.bill.id)
                if addressee is None or not self.only_unaddressed:
                    yield paper, addressee


async def data_rows(batch: Batch) -> AsyncIterator[dict[str, Any]]:
    """One row of COLUMNS for each sheet."""
    async for paper, addressee in batch.papers():
        plain = msgspec.to_builtins(paper, builtin_types=(Decimal, date))
        fields = plain | plain["bill"] | plain["statement"] | msgspec.to_builtins(addressee or {})
        fields |= {f"retailer_{name}": value for name, value in fields["retailer"].items()}
        if paper.withdrawal:  # as in its message, nothing is due, so no print house can bill it
            fields |= {"withdrawn_total": paper.bill.total, "issued_on": paper.withdrawal.on}
            fields |= {"total": 0, "taxable": 0, "tax_included": 0, "payable_by": None}
        elif paper.kind == "credit":
            fields["payable_by"] = None
        yield {name: fields.get(name) for name in COLUMNS}


@dataclass
class _Part:
    """The sheets in hand, and what the heading above them says."""

    number: int = 1
    first: int = 1  # the number of its first sheet in the whole batch
    sheets: list[Markup] = field(default_factory=list)
    total: int = 0
    unaddressed: list[str] = field(default_factory=list)
    unqualified: int = 0

    def add(self, paper: Paper, addressee: Addressee | None, batch: Batch) -> None:
        self.sheets.append(render_sheet(paper, addressee, batch.language))
        if not paper.withdrawal:
            self.total += paper.bill.total or 0
        if batch.address_book and addressee is None:
            self.unaddressed.append(paper.bill.id)
        if not (paper.statement.retailer.name and paper.statement.retailer.registration_number):
            self.unqualified += 1


async def write_documents(
    batch: Batch,
    open_part: Callable[[int], AbstractContextManager[BinaryIO]],
    *,
    split: bool = True,
) -> int:
    """Write an HTML file for each SHEETS_IN_A_PART sheets, numbered from 1, and return how many.

    Without `split`, the parts are pieces of one document, to be written one after another.
    """
    # Taken first, so that the next batch can start from it and miss nothing.
    made_at = f"{in_japan(clock.now()):%Y-%m-%d %H:%M:%S}"

    def write(part: _Part, *, more: bool) -> None:
        document = render_document(
            batch.language,
            month=batch.month,
            made_at=made_at,
            part=part,
            more=more,
            opens=split or part.number == 1,
            closes=split or not more,
            warnings=batch.address_book.warnings if batch.address_book else [],
        )
        with open_part(part.number) as out:
            out.write(document.encode())

    part = _Part()
    async for paper, addressee in batch.papers():
        if len(part.sheets) == SHEETS_IN_A_PART:
            write(part, more=True)
            part = _Part(number=part.number + 1, first=part.first + len(part.sheets))
        part.add(paper, addressee, batch)
    write(part, more=False)
    return part.number
