"""What the rules decide about a contract, in the form that the journal stores.

Each decision has a `key`, and the latest decision for a key stands. They are stored as arrays
under their tag: a new field goes last and has a default.
"""

import datetime as dt
from typing import Literal

from lifecycle.alerts import AlertCode, HeldReason
from lifecycle.journal.bills import Bill, Charges, Stored, bill_name

ProblemCode = Literal[
    "after_move_out",
    "amount_differs",
    "amount_required",
    "awaiting_event",
    "awaiting_signup",
    "before_signup",
    "conflict",
    "electricity_contract_required",
    "fee_not_on_plan",
    "no_such_term",
    "not_on_s_plan",
    "nothing_to_confirm",
    "option_not_on_plan",
    "other_area",
    "plan_closed",
    "reading_decreased",
    "same_option",
    "same_plan",
    "unbilled_usage",
    "unknown_plan",
]
CodeWait = Literal["before_plan", "long_period"]
StayCause = Literal["signup", "plan_change", "fallback"]

OLD_BILLS_KEY = "old_bills"
PARKED_KEY = "parked"
TERMINATION_KEY = "termination"


class Standing(Stored, frozen=True, tag="standing"):
    """Where a contract stands: whether it is supplied, on which plan, and whose it is."""

    status: Literal["pending", "active", "ended"]
    plan: str | None = None
    customer: str | None = None
    supply_point: str | None = None
    renews_on: dt.date | None = None
    last_holder: tuple[str | None, str | None] | None = None  # of a signup that was retracted
    option: str | None = None

    @property
    def key(self) -> str:
        return "standing"


class Stay(Stored, frozen=True, tag="stay"):
    """An unbroken time on one plan."""

    plan: str
    start: dt.date
    cause: StayCause

    @property
    def key(self) -> str:
        return f"stay:{self.start}"


class Term(Stored, frozen=True, tag="term"):
    """A contract period (契約期間), with the first day on which leaving it is free."""

    plan: str
    start: dt.date
    end: dt.date
    fee_free_from: dt.date | None
    renewed: bool
    historical: bool = False

    @property
    def key(self) -> str:
        return f"term:{self.plan}:{self.start}"


class Replaced(Stored, frozen=True):
    """Withdrawn bills and the bills that took over their days, by name, and the yen between."""

    withdrawn: tuple[str, ...]
    issued: tuple[str, ...]
    net_difference: int


class BillDecision(Stored, frozen=True, tag="bill"):
    """What became of a bill, and the yen by which that changed what the customer owes.

    `withdrawn` takes an issued bill back, and `dropped` ends a hold on a period that is gone.
    `historical` notes a period that another system billed: nothing is owed on it here.
    """

    action: Literal["issued", "corrected", "held", "withdrawn", "dropped", "historical"]
    revision: int  # of the last issue; 0 until the first
    difference: int  # yen, against what the customer owed on this bill before
    bill: Bill
    replaced: Replaced | None = None  # from edition 3, as is the next
    last_issued: Bill | None = None  # of a bill that is now held
    crm_excess: int = 0  # yen that the CRM held too much, which this revision's message takes off

    @property
    def key(self) -> str:
        return bill_key(self.bill)

    @property
    def stands(self) -> bool:
        """Whether the bill's period still exists, be it issued, held or historical."""
        return self.action not in ("withdrawn", "dropped")

    @property
    def charged(self) -> Charges | None:
        """The charges that the customer owes on it here; None if there are none."""
        return self.bill.charges if self.stands and not self.bill.historical else None


class Termination(Stored, frozen=True, tag="termination"):
    """How a contract ends, with its termination fee or the reason why there is none."""

    date: dt.date
    reason: str
    plan: str
    fee: int
    waived_because: str | None
    fee_free_from: dt.date | None
    historical: bool = False

    @property
    def key(self) -> str:
        return TERMINATION_KEY


class Fallback(Stored, frozen=True, tag="fallback"):
    """An S plan becoming its plain plan, after the electricity contract was lost."""

    from_plan: str
    to_plan: str
    confirmed_on: dt.date
    effective_on: dt.date

    @property
    def key(self) -> str:
        return f"fallback:{self.effective_on}:{self.from_plan}"


class PrimeCode(Stored, frozen=True, tag="code"):
    """A gift code that a term has earned.

    `flagged` means that it was sent for a term that is gone, and `written_off` that an operator
    has seen to that.
    """

    number: int
    plan: str
    term_start: dt.date
    status: Literal["owed", "issued", "flagged", "written_off"]
    earned_by: str  # the event that first made it owed
    ref: str | None = None
    waits_for: CodeWait | None = None  # owed, but to stay in the pool

    @property
    def key(self) -> str:
        return code_key(self.number)


class Problem(Stored, frozen=True, tag="problem"):
    """An event that is kept but cannot apply."""

    event: str
    date: dt.date
    code: str
    message: str

    @property
    def key(self) -> str:
        return f"problem:{self.event}"


class Alert(Stored, frozen=True, tag="alert"):
    """Something that went ahead, and that a person should look at. It names a bill or an event."""

    code: AlertCode
    date: dt.date
    bill: str | None = None  # its name
    event: str | None = None
    found: int | None = None
    expected: int | None = None
    reasons: tuple[HeldReason, ...] = ()
    acknowledged: bool = False

    @property
    def key(self) -> str:
        return f"alert:{self.code}:{self.bill or self.event}"


class OldBill(Stored, frozen=True):
    """A bill of the system that the retailer moved in from, as we first worked it out."""

    start: dt.date
    end: dt.date
    days: int
    bill_month: str
    plan: str
    usage: int | None
    reading: int | None
    total: int | None  # None while it cannot be priced
    termination_fee: int = 0

    @property
    def name(self) -> str:
        return bill_name(self.start, self.days)


class OldBills(Stored, frozen=True, tag="old_bills"):
    """The old system's bills that are no longer the contract's historical periods."""

    bills: tuple[OldBill, ...] = ()
    watched_through: dt.date | None = None  # an event up to this day can still change them
    spared: tuple[str, ...] = ()  # our bills that took over from them before edition 3

    @property
    def key(self) -> str:
        return OLD_BILLS_KEY


class Parked(Stored, frozen=True, tag="parked"):
    """The mark of a contract whose deciding failed. Its events are recorded but not decided."""

    error: str

    @property
    def key(self) -> str:
        return PARKED_KEY


class Reconciled(Stored, frozen=True, tag="reconciled"):
    """Revisions that the CRM has seen of a bill not charged here. Its next issue follows them."""

    name: str
    revision: int
    holds: int = 0  # yen that the CRM still has on it
    taken_back: int = 0  # yen that a withdrawal of `bill`, under this revision, takes off
    bill: Bill | None = None

    @property
    def key(self) -> str:
        return f"crm:bill:{self.name}"


class Removed(Stored, frozen=True, tag="removed"):
    """The decision that a row no longer stands."""

    key: str


Row = (
    Standing
    | Stay
    | Term
    | BillDecision
    | Termination
    | Fallback
    | PrimeCode
    | Problem
    | Alert
    | OldBills
    | Parked
    | Reconciled
)
Decision = Row | Removed
Ledger = dict[str, Row]


def bill_key(bill: Bill) -> str:
    return f"bill:{bill.name}"


def code_key(number: int) -> str:
    return f"code:{number}"


def bill_id(contract: str, bill: Bill) -> str:
    return f"{contract}-{bill.name}"


def standing_in(ledger: Ledger) -> Standing:
    """A contract's standing, which is `pending` until one has been decided."""
    row = ledger.get("standing")
    return row if isinstance(row, Standing) else Standing("pending")


def standing_bills(ledger: Ledger) -> list[Bill]:
    """The bills whose periods still exist, be they issued, held or historical."""
    return [row.bill for row in ledger.values() if isinstance(row, BillDecision) and row.stands]


def post(ledger: Ledger, decision: Decision) -> Row | None:
    """Enter a decision in a contract's ledger, and return the row that it replaces."""
    key = decision.key
    before = ledger.pop(key, None)
    if not isinstance(decision, Removed):
        ledger[key] = decision
    return before
