"""What the outbox tells a CRM, and reading it back as typed messages."""

import datetime as dt
from typing import Any

import msgspec
from msgspec import UNSET, Struct, UnsetType

from lifecycle.errors import LifecycleError
from lifecycle.interface.pydantic_hooks import KnownToPydantic
from lifecycle.interface.views import AlertView, BillView, NoticeView


class _Message(KnownToPydantic, Struct, frozen=True, tag_field="type", gc=False):
    id: str
    contract: str
    caused_by: str


class _BillMessage(_Message, frozen=True):
    revision: int
    total: int
    difference: int
    bill: BillView
    payable_by: dt.date | None = None  # later than `due_on` if it is issued late; null if withdrawn
    # Only when withdrawn bills give their days to others: the ids on the other side, and the
    # yen that the customer owes more over all of them. Each `difference` already counts.
    replaces: tuple[str, ...] | UnsetType = UNSET
    replaced_by: tuple[str, ...] | UnsetType = UNSET
    net_difference: int | UnsetType = UNSET


class BillIssued(_BillMessage, frozen=True, tag="bill_issued"):
    """A bill's first revision. It is sent once for a bill id; `difference` equals `total`."""


class BillCorrected(_BillMessage, frozen=True, tag="bill_corrected"):
    """A new revision, also of a withdrawn bill. The customer owes `difference` more."""


class BillWithdrawn(_BillMessage, frozen=True, tag="bill_withdrawn"):
    """Nothing is owed on this bill any more. `bill` is the revision taken back."""


class BillHeld(_Message, frozen=True, tag="bill_held"):
    """A period is closed, but its bill waits."""

    bill: BillView


class ContractEnded(_Message, frozen=True, tag="contract_ended"):
    """Supply ends. Sent again when a correction changes how."""

    date: dt.date
    reason: str
    fee: int
    waived_because: str | None


class ContractResumed(_Message, frozen=True, tag="contract_resumed"):
    """The move-out no longer counts."""


class TerminationFeeCharged(_Message, frozen=True, tag="termination_fee_charged"):
    """Leaving costs a fee. This is for information: it is part of the final bill's total."""

    date: dt.date
    fee: int


class TerminationFeeWithdrawn(_Message, frozen=True, tag="termination_fee_withdrawn"):
    """The fee is no longer due. This is for information: the final bill's correction refunds it."""

    date: dt.date
    fee: int


class PlanChanged(_Message, frozen=True, tag="plan_changed"):
    """A requested plan applies from `start`."""

    plan: str
    start: dt.date


class PlanFellBack(_Message, frozen=True, tag="plan_fell_back"):
    """An S plan became its plain plan."""

    from_plan: str
    to_plan: str
    confirmed_on: dt.date
    effective_on: dt.date


class TermRenewed(_Message, frozen=True, tag="term_renewed"):
    """The new term, which the customer must be told."""

    plan: str
    start: dt.date
    end: dt.date
    fee_free_from: dt.date | None
    supply_point: str | None = None


class DecisionWithdrawn(_Message, frozen=True, tag="decision_withdrawn"):
    """A correction took back the message of type `withdrawn` whose day was `date`."""

    withdrawn: str
    date: dt.date


class PrimeCodeIssued(_Message, frozen=True, tag="prime_code_issued"):
    """A term's gift code is ready. Fetch it by `ref` and deliver it."""

    term_start: dt.date
    ref: str


class PrimeCodeFlagged(_Message, frozen=True, tag="prime_code_flagged"):
    """The term that this code was issued for is gone."""

    term_start: dt.date
    ref: str


class ProblemListed(_Message, frozen=True, tag="problem_listed"):
    """`event` is kept, but cannot apply yet."""

    event: str
    code: str
    message: str


class CustomerChanged(_Message, frozen=True, tag="customer_changed"):
    """A mended signup says whose contract this is, with all its bills, and at which meter."""

    customer: str | None
    supply_point: str | None
    previous_customer: str | None
    previous_supply_point: str | None


class AlertRaised(_Message, frozen=True, tag="alert_raised"):
    """Nothing is stopped, but a person should look. Sent again if what was found changes."""

    alert: AlertView


class AlertClosed(_Message, frozen=True, tag="alert_closed"):
    """A person acknowledged the alert, or else its cause has gone."""

    alert: AlertView
    acknowledged: bool


class NoticeDue(KnownToPydantic, Struct, frozen=True, tag_field="type", tag="notice_due"):
    """Tell the customer; or, when `contract` is null, everyone on the plan."""

    id: str
    contract: str | None
    caused_by: str | None
    notice: NoticeView


class ContractParked(_Message, frozen=True, tag="contract_parked"):
    """Nothing more is decided for this contract until the fault is mended."""


class EventRejected(KnownToPydantic, Struct, frozen=True, tag_field="type", tag="event_rejected"):
    """An event went to the dead letters. Its contract and id are null when unreadable."""

    id: str
    contract: str | None
    caused_by: str | None
    dead_letter: str
    cause: str


Message = (
    BillIssued
    | BillCorrected
    | BillWithdrawn
    | BillHeld
    | ContractEnded
    | ContractResumed
    | TerminationFeeCharged
    | TerminationFeeWithdrawn
    | PlanChanged
    | PlanFellBack
    | TermRenewed
    | DecisionWithdrawn
    | PrimeCodeIssued
    | PrimeCodeFlagged
    | ProblemListed
    | CustomerChanged
    | AlertRaised
    | AlertClosed
    | NoticeDue
    | ContractParked
    | EventRejected
)


_decode = msgspec.json.Decoder(Message).decode


def parse_message(data: bytes | str) -> Message:
    """Read one message: the `event` field of an outbox entry, or the body of a webhook."""
    try:
        message: Message = _decode(data)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise LifecycleError(
            f"not a message that this release knows: {error}; "
            "if the service is newer, upgrade this package"
        ) from None
    return message


async def outbox_decoder(received: Any) -> Message | list[Message]:
    """The `decoder` of a FastStream subscriber on the outbox. A batch subscriber gets a list."""
    body = msgspec.json.decode(received.body)
    return [_unwrapped(entry) for entry in body] if isinstance(body, list) else _unwrapped(body)


def _unwrapped(entry: dict[str, Any]) -> Message:
    # A message that a test publishes through FastStream's own broker has no wrapping.
    return parse_message(msgspec.json.encode(entry) if "type" in entry else entry.get("event", ""))
