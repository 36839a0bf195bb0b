"""How many bills and yen something changes: the one shape of previews and of results."""

from bisect import insort
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from lifecycle.interface.views import ProblemView
from projections.reference.prices import PricesView

EXAMPLES = 50


class BillChange(Struct, frozen=True):
    """One bill that changes. `before` and `after` are the yen owed; null when not issued."""

    contract: str
    bill: str
    bill_month: str
    action: Literal["issued", "corrected", "withdrawn", "held"]
    before: int | None
    after: int | None
    held_for: list[str]

    @property
    def difference(self) -> int:
        return (self.after or 0) - (self.before or 0)


class ContractChange(Struct, frozen=True):
    """The yen that one customer owes more, over all their bills."""

    contract: str
    difference: int


_Moved = TypeVar("_Moved", BillChange, ContractChange)


class Step(NamedTuple):
    """One decision on a bill."""

    action: str
    difference: int
    total: int | None
    bill_month: str
    held_for: Sequence[str]
    usage: int | None


class Effect(Struct):
    """The counts and yen of a change. An issued bill that becomes held is withdrawn and held."""

    contracts: int = 0
    bills: int = 0
    issued: int = 0
    corrected: int = 0
    withdrawn: int = 0
    held: int = 0
    difference: int = 0  # yen that customers owe more
    problems: int = 0  # events that cannot apply
    alerts: int = 0
    without_usage: int = 0  # bills of 0 m³: many of them mean that last month's readings were sent
    months: list[str] = field(default_factory=list)  # the bill months whose money changes
    first_bills: list[BillChange] = field(default_factory=list)  # the largest changes
    first_problems: list[ProblemView] = field(default_factory=list)
    prices: list[PricesView] = field(default_factory=list)  # those sent that are not in use
    increases: int = 0  # the bills that rise, added up
    decreases: int = 0  # those that fall, also as a positive number
    first_contracts: list[ContractChange] = field(default_factory=list)  # those that move most
    pending: int = 0  # contracts left with a plan or option that waits for the next read
    back_billed: int = 0  # those of `alerts` that are about a large back-bill
    credits: int = 0  # given, or given again
    waivers: int = 0  # of a preview: move-outs that come to have a waived fee or a cooling-off
    fingerprint: str | None = None  # of a preview: sent back with the act, it must still hold

    def add_contract(self, contract: str, bills: Mapping[str, Sequence[Step]]) -> bool:
        """Count what the steps of each bill come to, and say whether that is anything."""
        netted = (_net_change(contract, bill, steps) for bill, steps in bills.items())
        changes = [change for change in netted if change]
        for change in changes:
            self._add_bill(change, bills[change.bill][-1].usage)
        if difference := sum(change.difference for change in changes):
            _keep_largest(self.first_contracts, ContractChange(contract, difference))
        return bool(changes)

    @property
    def least_example(self) -> int:
        """The yen below which a change is too small to be among the examples."""
        if min(len(self.first_bills), len(self.first_contracts)) < EXAMPLES:
            return 0
        return min(abs(self.first_bills[-1].difference), abs(self.first_contracts[-1].difference))

    def add_issued(self, bill_month: str, bills: int, yen: int) -> None:
        """Count new bills for some gas, one a contract, that are too small to be examples."""
        self.contracts += bills
        self.bills += bills
        self.issued += bills
        self.difference += yen
        self.increases += yen
        self.months = sorted({*self.months, bill_month})

    def essence(self) -> object:
        """All of it that a person confirms. When it was worked out is no part of that."""
        prices = [(each.id, each.status, each.waits_for) for each in self.prices]
        return replace(self, prices=[], fingerprint=None), prices

    def _add_bill(self, change: BillChange, usage: int | None) -> None:
        self.bills += 1
        self.issued += change.action == "issued"
        self.corrected += change.action == "corrected"
        self.held += change.action == "held"
        self.withdrawn += change.before is not None and change.after is None
        self.difference += change.difference
        is_credit = (change.after or 0) < 0
        self.credits += is_credit and change.difference < 0
        self.without_usage += change.action == "issued" and usage == 0 and not is_credit
        self.increases += max(change.difference, 0)
        self.decreases += max(-change.difference, 0)
        if change.before != change.after and change.bill_month not in self.months:
            self.months = sorted([*self.months, change.bill_month])
        _keep_largest(self.first_bills, change)

    def add_alert(self, code: str) -> None:
        self.alerts += 1
        self.back_billed += code == "back_billed"

    def add_problem(self, problem: ProblemView) -> None:
        self.problems += 1
        if len(self.first_problems) < EXAMPLES:
            self.first_problems.append(problem)


def _keep_largest(kept: list[_Moved], change: _Moved) -> None:
    if len(kept) < EXAMPLES or _rank(change) < _rank(kept[-1]):
        insort(kept, change, key=_rank)
        del kept[EXAMPLES:]


def _rank(change: BillChange | ContractChange) -> tuple[int, str]:
    name = change.bill if isinstance(change, BillChange) else change.contract
    return -abs(change.difference), name


def _net_change(contract: str, bill: str, steps: Sequence[Step]) -> BillChange | None:
    """What a bill's decisions come to, from before the first to after the last."""
    last = steps[-1]
    after = last.total if last.action in ("issued", "corrected") else None
    owed = (after or 0) - sum(step.difference for step in steps)
    before = owed if owed or steps[0].action == "withdrawn" else None
    action: Literal["issued", "corrected", "withdrawn", "held"]
    if after is not None:
        action = "issued" if any(step.action == "issued" for step in steps) else "corrected"
    elif last.action == "held":
        action = "held"
    elif before is not None:
        action = "withdrawn"
    else:
        return None
    held_for = list(last.held_for) if action == "held" else []
    return BillChange(contract, bill, last.bill_month, action, before, after, held_for)
