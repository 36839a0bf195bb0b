"""One decision in a few words, for timelines."""

from msgspec.structs import asdict

from lifecycle.decisions import BillDecision, Decision, PrimeCode, Removed, Row, Standing
from lifecycle.explain.lines import Words


def describe(say: Words, before: Row | None, decision: Decision) -> str | None:
    """None for bookkeeping that would tell a reader nothing."""
    if isinstance(decision, Removed):
        what = describe(say, None, before) if before else decision.key
        return say("change.removed", what=what)
    if isinstance(decision, BillDecision):
        bill = decision.bill
        return say(
            f"change.{decision.action}",
            start=bill.start,
            end=bill.end,
            total=bill.total,
            difference=decision.difference,
            revision=decision.revision,
            reason=bill.held_because and say(f"reason.{bill.held_because}"),
        )
    if isinstance(decision, Standing) and getattr(before, "status", None) == decision.status:
        return None
    key = f"change.{decision.__struct_config__.tag}"
    if isinstance(decision, Standing | PrimeCode):
        key += f".{decision.status}"
    return say(key, **asdict(decision))
