"""One decision in a few words, for timelines."""

from msgspec.structs import asdict

from lifecycle.alerts import alert_message
from lifecycle.explain.lines import Words
from lifecycle.journal.decisions import (
    Alert,
    BillDecision,
    Decision,
    OldBills,
    PrimeCode,
    Removed,
    Row,
    Standing,
    Termination,
)


def describe(say: Words, before: Row | None, decision: Decision) -> str | None:
    """Put a decision into words. None for bookkeeping that would tell a reader nothing."""
    if isinstance(decision, OldBills) or isinstance(before, OldBills):
        return None
    if isinstance(decision, Removed):
        what = describe(say, None, before) if before else decision.key
        return say("change.removed", what=what)
    if isinstance(decision, BillDecision):
        return _bill(say, decision)
    if isinstance(decision, Alert):
        key = "change.alert.acknowledged" if decision.acknowledged else "change.alert"
        return say(key, what=alert_text(say, decision))
    if isinstance(decision, Standing):
        return _standing(say, before, decision)
    key = f"change.{decision.__struct_config__.tag}"
    if isinstance(decision, PrimeCode):
        key += f".{decision.waits_for or decision.status}"
    elif isinstance(decision, Termination) and not decision.fee:
        key += ".free"
    return say(key, **asdict(decision))


def alert_text(say: Words, alert: Alert) -> str:
    """An alert in a few words, or its whole message if it has no short form."""
    is_unpriced = alert.code == "history_changed" and alert.expected is None
    if is_unpriced or not say.has(f"alert.{alert.code}"):
        message = alert_message(alert.code, alert.date, alert.found, alert.expected)
        return say.phrases.worded(message).removesuffix("。")
    reasons = say.listed(say.hold(reason) for reason in alert.reasons)
    figures = {"found": alert.found, "expected": alert.expected, "date": alert.date}
    return say(f"alert.{alert.code}", reasons=reasons, **figures)


def _bill(say: Words, decision: BillDecision) -> str:
    bill, case = decision.bill, str(decision.action)
    if bill.credit:
        return say(f"change.credit.{case}", date=bill.start, amount=bill.credit.amount)
    if case == "corrected" and decision.difference == bill.total:
        case = "reissued"
    elif case == "historical" and bill.charges is None:
        case = "historical.unpriced"
    text = say(
        f"change.{case}",
        start=bill.start,
        end=bill.end,
        total=bill.total,
        old=bill.total - decision.difference,
        difference=decision.difference,
        revision=decision.revision,
        reasons=say.listed(say.hold(reason) for reason in bill.held_for),
    )
    if bill.estimated and decision.stands:
        text += say("change.estimated")
    return text


def _standing(say: Words, before: Row | None, now: Standing) -> str | None:
    if not isinstance(before, Standing) or before.status != now.status:
        return say(f"change.standing.{now.status}")
    changes = []
    if (before.customer, before.supply_point) != (now.customer, now.supply_point):
        customer, point = now.customer or "-", now.supply_point or "-"
        changes.append(say("change.holder", customer=customer, point=point))
    if before.option != now.option:
        key = "change.option" if now.option else "change.option.ended"
        changes.append(say(key, option=now.option or before.option))
    return say.listed(changes) or None
