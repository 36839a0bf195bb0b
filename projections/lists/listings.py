"""The lists that readers can ask for, and how each is filtered and sorted."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import get_args

from lifecycle.errors import refusal
from lifecycle.interface.limits import checked_month
from lifecycle.interface.views import ContractView, NoticeView, ParkedView, View
from lifecycle.store.sql.schema import Table
from lifecycle.wording import Sentence
from projections.contracts import tables
from projections.contracts.view_table import ViewTable
from projections.lists.selection import Selection
from projections.queue.tables import PROBLEMS

# A contract whose every event is retracted, as a mistyped one's is, has nothing left to list.
NOT_VOID = (
    "(status <> 'pending' OR parked IS NOT NULL "
    "OR EXISTS (SELECT 1 FROM problems p WHERE p.contract = contracts.contract))"
)
_LARGEST_AMOUNT = 10**15
_SOMETIMES_UNSET = {
    *("plan", "customer", "supply_point", "first_day", "fee_free_from"),
    *("total", "usage", "due_on", "held_because", "total_if_issued"),
}


@dataclass(frozen=True)
class Filter:
    """Which rows of a list are wanted. Ranges include both ends.

    For a contract, `month` means that it has a bill for that month.
    """

    month: str | None = None
    plan: str | None = None
    status: str | None = None
    customer: str | None = None
    supply_point: str | None = None
    contract: str | None = None
    date_from: dt.date | None = None
    date_to: dt.date | None = None
    amount_from: int | None = None
    amount_to: int | None = None
    sort: str | None = None  # a column; with a leading minus, from the highest down


@dataclass(frozen=True)
class Listing:
    """One list: the table that it reads, and the columns that sort, filter and sum it."""

    source: ViewTable | None  # None: the table of contracts
    sorts: Sequence[str]  # the first is the default
    date: str | None = None  # the columns that the filters look at
    month: str | None = None
    amount: str | None = None
    summed: Sequence[str] = ()
    summed_if: str | None = None
    fixed: Mapping[str, str | bool] = field(default_factory=dict)
    shown_as: type[View] | None = None

    @property
    def table(self) -> Table:
        return self.source.table if self.source else tables.CONTRACTS

    @property
    def shape(self) -> type[View]:
        return self.shown_as or (self.source.shape if self.source else ContractView)

    @property
    def filters(self) -> list[str]:
        """The fields of Filter that this list takes."""
        parked = self.shape is ParkedView
        lacks = {
            "month": parked,
            "plan": parked or not self._plans,
            "status": parked or "status" not in self.table.columns,
            **dict.fromkeys(("date_from", "date_to"), self.date is None),
            **dict.fromkeys(("amount_from", "amount_to"), self.amount is None),
        }
        return [each.name for each in fields(Filter) if not lacks.get(each.name)]

    def selection(self, wanted: Filter, *, whole: bool = False) -> Selection:
        """Build the query for a filter. `whole` keeps contracts whose every event is retracted."""
        sort = wanted.sort or self.sorts[0]
        column = sort.removeprefix("-")
        if column not in self.sorts:
            raise ValueError(sort)
        selection = Selection(self.table, column, sort != column, column not in _SOMETIMES_UNSET)
        selection.summed_if = self.summed_if
        for name, value in self.fixed.items():
            selection.where_fixed(name, value)
        if self.shape is ParkedView:
            selection.where("parked IS NOT NULL")
        if self.source is None:
            if not whole:
                selection.where(NOT_VOID)
            if wanted.month is not None:
                billed = "contract IN (SELECT contract FROM bills WHERE bill_month = ?)"
                selection.where(billed, wanted.month)
        elif month := self.month or self.date:
            selection.where_in_month(month, wanted.month)
        for name in ("customer", "supply_point"):
            if (value := getattr(wanted, name)) is not None:
                held_by = f"contract IN (SELECT contract FROM contracts WHERE {name} = ?)"
                selection.where(held_by, value)
        selection.where_equal(wanted.contract, "contract")
        if self._plans:
            selection.where_equal(wanted.plan, *self._plans)
        if "status" in self.table.columns:
            selection.where_equal(wanted.status, "status")
        if self.date:
            days = (day and day.isoformat() for day in (wanted.date_from, wanted.date_to))
            selection.where_between(self.date, *days)
        if self.amount:
            selection.where_between(self.amount, wanted.amount_from, wanted.amount_to)
        return selection

    @property
    def _plans(self) -> list[str]:
        return [name for name in ("plan", "from_plan", "to_plan") if name in self.table.columns]


_BILL_SORTS = ("bill_month", "contract", "start", "end", "plan", "usage")
_CODE_SORTS = ("term_start", "contract", "plan", "status")

LISTINGS = {
    "contracts": Listing(
        None, ("contract", "status", "plan", "customer", "supply_point", "first_day"), "first_day"
    ),
    "bills": Listing(
        tables.BILLS,
        (*_BILL_SORTS, "total", "due_on", "status"),
        date="end",
        month="bill_month",
        amount="total",
        summed=("usage", "gas_charge", "total", "tax_included"),
        summed_if="total",  # as in the monthly totals, a held bill's m³ are left out
    ),
    "held-bills": Listing(
        tables.BILLS,
        (*_BILL_SORTS, "total_if_issued", "held_because"),
        date="end",
        month="bill_month",
        amount="total_if_issued",
        summed=("usage", "total_if_issued"),
        fixed={"status": "held", "historical": False},
    ),
    "termination-fees": Listing(
        tables.TERMINATIONS,
        ("date", "contract", "plan", "reason", "fee"),
        date="date",
        amount="fee",
        summed=("fee",),
    ),
    "prime-codes": Listing(tables.CODES, _CODE_SORTS, "term_start"),
    "owed-codes": Listing(tables.CODES, _CODE_SORTS, "term_start", fixed={"status": "owed"}),
    "flagged-codes": Listing(tables.CODES, _CODE_SORTS, "term_start", fixed={"status": "flagged"}),
    "fallbacks": Listing(
        tables.FALLBACKS, ("effective_on", "contract", "confirmed_on"), "effective_on"
    ),
    "notices": Listing(
        tables.TERMS,
        ("start", "contract", "plan"),
        "start",
        fixed={"renewed": True, "historical": False},
        shown_as=NoticeView,
    ),
    "problems": Listing(PROBLEMS, ("code", "contract", "date"), "date"),
    "parked": Listing(None, ("contract",), shown_as=ParkedView),
}


def filters_of(name: str) -> list[str]:
    """The fields of Filter that a list or an export takes."""
    return LISTINGS[name].filters if name in LISTINGS else ["month", "plan"]


def statuses_of(name: str) -> tuple[str, ...]:
    """The values of `status` that a list can be filtered by."""
    fields = LISTINGS[name].shape.__annotations__ if name in LISTINGS else {}
    return get_args(fields.get("status"))


def checked_for(name: str, wanted: Filter) -> Filter:
    """Refuse a filter that this list cannot apply, since ignoring it would look like an answer."""
    if wanted.month is not None:
        checked_month(wanted.month)
    for each, value in asdict(wanted).items():
        if value is not None and each not in filters_of(name):
            raise refusal(each, Sentence("refused.no_such_filter", name=name))
        if isinstance(value, int) and abs(value) > _LARGEST_AMOUNT:
            raise refusal(each, Sentence("refused.yen_range", limit=_LARGEST_AMOUNT))
    if wanted.status not in (None, *statuses_of(name)):
        raise refusal("status", Sentence("stored.event.use_one_of", choices=statuses_of(name)))
    if wanted.sort and wanted.sort.removeprefix("-") not in (sorts := LISTINGS[name].sorts):
        raise refusal("sort", Sentence("refused.no_such_order", choices=sorts))
    return wanted
