"""The table of alerts and holds. Each takes a rule that raises it, a row here, and its words.

A hold stops a bill until a person has dealt with it. An alert is about something that went ahead.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Literal, NamedTuple

from lifecycle.wording import Sentence


class Remedy(NamedTuple):
    """A form that puts the cause right. `fields` says which fact fills each of its fields."""

    form: Literal["enter", "change"]
    kind: str
    fields: Mapping[str, str] = {"contract": "contract", "alert": "alert"}


SEND_READ = Remedy("enter", "meter_read", {"contract": "contract"})
SEND_PRICES = Remedy("enter", "fuel_prices", {"bill_month": "bill_month"})
CORRECT_READING = Remedy(
    "enter", "corrected_reading", {"contract": "contract", "corrects": "event"}
)

GIVE_CREDIT = Remedy("enter", "credit", {"contract": "contract"})
FORGO = Remedy("enter", "forgo_back_bill", {"contract": "contract"})
SETTLE = Remedy("change", "settle", {"contract": "contract"})
SETTLE_ALL = Remedy("change", "settle_all", {})


class HoldKind(NamedTuple):
    edition: int  # the first edition of the rules that holds a bill for this
    confirmable: bool = False  # a person may vouch for the bill as it is
    remedies: Sequence[Remedy] = ()
    passable: bool = False  # only a confirmation that names it passes it


class AlertKind(NamedTuple):
    edition: int  # the first edition of the rules that raises it
    # What is at stake: its bill's total, what was found, or that less what was expected.
    yen: Literal["bill", "found", "difference"] = "bill"
    remedies: Sequence[Remedy] = ()
    expects_usage: bool = False  # `expected` is the customer's usual usage
    watched: bool = False  # it needs the clock or another contract: a query finds it, not a rule
    lasting: bool = False  # it bears on later months too


HOLDS = {
    "no_tariff": HoldKind(edition=1),
    "awaiting_reading": HoldKind(edition=1, remedies=[SEND_READ]),
    "reading_decreased": HoldKind(edition=1, remedies=[CORRECT_READING]),
    "awaiting_prices": HoldKind(edition=1, remedies=[SEND_PRICES]),
    "long_period": HoldKind(edition=1, confirmable=True),
    "high_usage": HoldKind(edition=1, confirmable=True, remedies=[CORRECT_READING]),
    "wrong_bill_month": HoldKind(edition=2, confirmable=True),
    "used_while_stopped": HoldKind(edition=2, confirmable=True),
    "removed_meter": HoldKind(edition=2, confirmable=True),
    "unit_price_not_positive": HoldKind(edition=2),
    "doubtful_credit": HoldKind(edition=1, confirmable=True),
    "billed_before": HoldKind(edition=3, passable=True, remedies=[SETTLE]),
}
ALERTS = {
    "unusual_usage": AlertKind(edition=2, expects_usage=True, remedies=[CORRECT_READING]),
    "low_usage": AlertKind(edition=2, expects_usage=True),
    "meter_stopped": AlertKind(edition=2),
    "short_period": AlertKind(edition=2),
    "bill_month_repeated": AlertKind(edition=2),
    "issued_in_doubt": AlertKind(edition=2),
    "history_changed": AlertKind(edition=1, yen="difference", remedies=[SETTLE]),
    "not_billed_by_either": AlertKind(edition=3, yen="found", remedies=[SETTLE, SETTLE_ALL]),
    "fee_waived": AlertKind(edition=2, yen="found"),
    "unusual_fee": AlertKind(edition=2, yen="found"),
    "fee_repeated": AlertKind(edition=2, yen="found"),
    "far_ahead": AlertKind(edition=2),
    "backdated": AlertKind(edition=2),
    "long_suspension": AlertKind(edition=2),
    "clawback_waits": AlertKind(edition=1),
    "no_usage": AlertKind(edition=3, expects_usage=True, remedies=[CORRECT_READING]),
    "read_repeated": AlertKind(edition=3),
    "back_billed": AlertKind(edition=3, yen="found", remedies=[FORGO]),
    "suspension_ignored": AlertKind(edition=3, remedies=[GIVE_CREDIT]),
    "late_cooling_off": AlertKind(edition=1),
    "forgone_too_much": AlertKind(edition=3, yen="found"),
    "read_overdue": AlertKind(edition=1, watched=True, lasting=True, remedies=[SEND_READ]),
    "supply_point_shared": AlertKind(edition=1, watched=True, lasting=True),
    "handover_mismatch": AlertKind(edition=1, watched=True, remedies=[CORRECT_READING]),
    "plan_ended": AlertKind(edition=1, watched=True, lasting=True),
}

# Decoders and schemas take the codes from the tables, which a type checker cannot do.
if TYPE_CHECKING:
    AlertCode = str
    HeldReason = str
    ConfirmableReason = str
else:
    AlertCode = Literal[*(code for code, alert in ALERTS.items() if not alert.watched)]
    HeldReason = Literal[*HOLDS]
    ConfirmableReason = Literal[
        *(c for c, hold in HOLDS.items() if hold.confirmable or hold.passable)
    ]


def can_confirm(held_for: Sequence[HeldReason]) -> bool:
    """Whether a person may vouch for a bill that is held for these reasons."""
    return bool(held_for) and all(HOLDS[reason].confirmable for reason in held_for)


def alert_message(
    code: str,
    day: date,
    found: int | None,
    expected: int | None,
    *,
    other_contract: str | None = None,
    reasons: Sequence[HeldReason] = (),
) -> Sentence:
    """What an alert tells a person, and what to do about it."""
    if (code, found) == ("not_billed_by_either", None) or (code, expected) == (
        "history_changed",
        None,
    ):
        code += "_unpriced"
    return Sentence(
        f"alert_message.{code}",
        date=day,
        found=found,
        expected=expected,
        difference=(found or 0) - (expected or 0),
        other=other_contract,
        reasons=reasons,
    )
