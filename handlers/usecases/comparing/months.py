"""What each system billed one contract for one month, and whether the two agree."""

from collections.abc import Iterable
from datetime import date
from typing import Any

from msgspec import UNSET, Struct
from msgspec.structs import replace

from handlers.files.readers.bills import Figures
from lifecycle.interface.views import BillView

_FIELDS = Figures.__struct_fields__
_NOT_SUMMED = ("unit_price", "adjustment_per_m3", "subsidy_per_m3", "table", "due_on")
# Systems lay out the working differently, so the other figures only help to find a cause.
_MUST_AGREE = (
    "total",
    "usage",
    "discount",
    "gas_charge",
    "service_fees",
    "clawback",
    "termination_fee",
    "tax_included",
    "due_on",
)


class Billed(Struct, frozen=True, array_like=True, gc=False):
    """One side's bills for a month, added up, since a move-out can give a month two.

    Theirs have a `place` in the file, and only ours have the fields after it.
    """

    month: str
    figures: Figures
    bills: int = 1
    place: str | None = None
    plan: str | None = None
    last_day: date | None = None
    prorated: bool = False
    held: bool = False
    option: str | None = None
    discounts: tuple[str, ...] = ()  # their names
    tax_added: int | None = None
    issued_here: bool = False  # all of them: none is historical or held


Months = dict[str, Billed]


def billed_by_us(view: BillView) -> Billed:
    """One of our bills in the form that is compared. A held one counts as 0 yen."""
    held = view.total is UNSET
    figures = Figures(total=0, usage=view.usage)
    if not held:
        figures = Figures(**{field: _given(view, field) for field in _FIELDS})
    return Billed(
        month=view.bill_month,
        figures=figures,
        plan=view.plan,
        last_day=view.end,
        prorated=view.prorated is True,
        held=held,
        option=_given(view, "option"),
        discounts=tuple(discount.name for discount in _given(view, "discounts") or ()),
        tax_added=_given(view, "tax_added"),
        issued_here=not (held or view.historical),
    )


def _given(view: BillView, field: str) -> Any:
    return None if (value := getattr(view, field)) is UNSET else value


def add(months: Months, billed: Billed) -> None:
    """Add a bill to its month."""
    known = months.get(billed.month)
    months[billed.month] = _sum(known, billed) if known else billed


def by_month(bills: Iterable[Billed]) -> Months:
    months: Months = {}
    for billed in bills:
        add(months, billed)
    return months


def _sum(one: Billed, other: Billed) -> Billed:
    def both(field: str) -> Any:
        first, second = getattr(one.figures, field), getattr(other.figures, field)
        if field in _NOT_SUMMED:
            return first if first == second else None
        return None if first is None or second is None else first + second

    return replace(
        one,
        figures=Figures(*map(both, _FIELDS)),
        bills=one.bills + other.bills,
        prorated=one.prorated or other.prorated,
        held=one.held or other.held,
        issued_here=one.issued_here and other.issued_here,
    )


def differing(ours: Figures, theirs: Figures, fields: Iterable[str] = _FIELDS) -> list[str]:
    """Name the figures that both sides give, and that differ."""
    return [
        field
        for field in fields
        if (stated := getattr(theirs, field)) is not None
        and getattr(ours, field) not in (None, stated)
    ]


def agree(ours: Billed | None, theirs: Billed | None) -> bool:
    """Whether both sides billed a month alike. They do if we hold a bill and they have none."""
    if theirs is None:
        return ours is None or ours.held
    if ours is None:
        return theirs.bills > 1 and theirs.figures.total == 0  # billed, then cancelled
    return not ours.held and not differing(ours.figures, theirs.figures, _MUST_AGREE)
