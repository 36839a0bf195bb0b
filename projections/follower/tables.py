"""The projections as SQL tables. A table of views has a column for each field of its view."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec import UNSET, Struct
from msgspec import inspect as types

from lifecycle.interface.views import (
    AlertView,
    BillView,
    FallbackView,
    PlanView,
    PrimeCodeView,
    ProblemView,
    TerminationView,
    TermView,
    View,
)
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Fallback,
    PrimeCode,
    Problem,
    Stay,
    Term,
    Termination,
)
from lifecycle.store.sql.dialects import Kind, Values, storable
from lifecycle.store.sql.schema import Table
from projections.contracts.bills import bill_view
from projections.contracts.row_views import code_view, fallback_view, problem_view, termination_view
from projections.months.totals import IS_CORRECTION, MONTHLY_TOTALS
from projections.queue.clashes import CLASHING_POINTS
from projections.queue.rule_alerts import alert_view

_KINDS: dict[type, Kind] = {
    types.IntType: "integer",
    types.BoolType: "boolean",
    types.DateType: "date",
    types.DecimalType: "decimal",
}
_HELD_ONLY = ("usual_usage", "total_if_issued")


def _plain_type(found: types.Type) -> types.Type:
    if isinstance(found, types.UnionType):
        return next(each for each in found.types if not isinstance(each, types.NoneType))
    return found


class ViewTable:
    """The current rows of one kind. `flags` are fields of the row that its view leaves out."""

    def __init__(
        self,
        name: str,
        shape: type[View],
        render: Callable[[str, Any], View],
        indexes: Sequence[str] = (),
        flags: Sequence[str] = (),
    ) -> None:
        described = types.type_info(shape)
        assert isinstance(described, types.StructType)
        found = {f.name: _plain_type(f.type) for f in described.fields if f.name != "contract"}
        columns: dict[str, Kind] = {"contract": "text", "row_key": "text"}
        columns |= {name: _KINDS.get(type(kind), "text") for name, kind in found.items()}
        columns |= dict.fromkeys(flags, "boolean")
        self.table = Table(name, columns, ("contract", "row_key"), indexes)
        self.shape = shape
        self._render, self._fields, self._flags = render, tuple(found), flags
        self._lists = [name for name, t in found.items() if isinstance(t, types.CollectionType)]

    def values(self, contract: str, key: str, row: Struct) -> Values:
        fields = msgspec.to_builtins(self._render(contract, row))
        for name in self._lists:
            fields[name] = msgspec.json.encode(fields[name]).decode() if fields[name] else None
        values = (contract, key, *map(fields.get, self._fields))
        if self.shape is BillView:  # it holds no free text, and most rows are bills
            return values
        return plain_values((*values, *(getattr(row, flag) for flag in self._flags)))

    def view(self, stored: Mapping[str, Any]) -> View:
        fields = {name: stored[name] for name in self.shape.__struct_fields__}
        for name in self._lists:
            fields[name] = msgspec.json.decode(fields[name] or "[]")
        if self.shape is BillView:
            for name in _HELD_ONLY if stored["status"] == "issued" else _ISSUED_ONLY:
                del fields[name]
        return msgspec.convert(fields, self.shape, strict=False)


_ISSUED_ONLY = [
    field.name
    for field in msgspec.structs.fields(BillView)
    if field.default is UNSET and field.name not in _HELD_ONLY
]


def plain_values(values: Sequence[object]) -> Values:
    return tuple(storable(value) if isinstance(value, str) else value for value in values)


def _columns(**kinds: str) -> dict[str, Kind]:
    """Space-separated names for each kind."""
    pairs = ((name, kind) for kind, names in kinds.items() for name in names.split())
    return msgspec.convert(dict(pairs), dict[str, Kind])


_BILL_INDEXES = (
    "(bill_month, contract)",
    "(bill_month, total)",
    "(total)",
    '("end")',
    "(contract) WHERE status = 'held'",
)
BILLS = ViewTable("bills", BillView, bill_view, _BILL_INDEXES)
TERMINATIONS = ViewTable(
    "termination_fees", TerminationView, termination_view, ['("date")'], ["historical"]
)
CODES = ViewTable("prime_codes", PrimeCodeView, code_view, ["(term_start)", "(status)"])
FALLBACKS = ViewTable("fallbacks", FallbackView, fallback_view, ["(effective_on)"])
PROBLEMS = ViewTable("problems", ProblemView, problem_view, ["(code)"])
ALERTS = ViewTable(
    "alerts", AlertView, alert_view, ["(code) WHERE NOT acknowledged"], ["acknowledged"]
)
STAYS = ViewTable("stays", PlanView, lambda _, row: PlanView(row.plan, row.start, row.cause))
TERMS = ViewTable(
    "terms",
    TermView,
    lambda _, row: TermView(row.plan, row.start, row.end, row.fee_free_from),
    ['("start")', '("end")'],
    ["renewed", "historical"],
)
# By the tag that starts a row's key.
VIEW_TABLES = {
    str(kind.__struct_config__.tag): table
    for kind, table in (
        (BillDecision, BILLS),
        (Termination, TERMINATIONS),
        (PrimeCode, CODES),
        (Fallback, FALLBACKS),
        (Problem, PROBLEMS),
        (Alert, ALERTS),
        (Stay, STAYS),
        (Term, TERMS),
    )
}

CONTRACTS = Table(
    "contracts",
    _columns(text="contract status plan customer supply_point parked")
    | _columns(
        date="renews_on first_day last_day billed_through", integer="opening_reading reading"
    )
    | _columns(date="last_read_on next_read_on", integer="entries", bytes="last_hash"),
    ["contract"],
    [
        *("(customer)", "(supply_point)", "(plan)", "(renews_on)"),
        "(last_read_on) WHERE last_day IS NULL",
        "(last_day) WHERE last_day IS NOT NULL",
        "(next_read_on) WHERE next_read_on IS NOT NULL AND last_day IS NULL",
        "(contract) WHERE parked IS NOT NULL",
    ],
)
BILL_REVISIONS = Table(
    "bill_revisions",
    _columns(text="contract bill", integer="entry position bucket at", date="recorded_on")
    | _columns(text="actor caused_by action bill_month plan", boolean="historical")
    | _columns(integer="revision difference usage gas_charge service_fees clawback")
    | _columns(integer="termination_fee total tax_included subsidy_sen"),
    indexes=["(contract, bill)", "(bill_month, at)", f"(contract) WHERE {IS_CORRECTION}"],
)
ACTIONS = Table(
    "actions",
    _columns(text="contract journal", integer="entry at")
    | _columns(text="recorded_at actor kind id subject reason details"),
    indexes=["(at)", "(contract, subject)"],
)

OF_CONTRACTS = (CONTRACTS, *(each.table for each in VIEW_TABLES.values()), BILL_REVISIONS, ACTIONS)
ALL_TABLES = (*OF_CONTRACTS, MONTHLY_TOTALS, CLASHING_POINTS)
