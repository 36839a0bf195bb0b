"""The lines that say why a bill is held, and what a person needs in order to judge it."""

from collections.abc import Iterator

from lifecycle.explain.citing import UNCITED, cite
from lifecycle.explain.lines import Line, Words
from lifecycle.explain.period import PeriodFacts
from lifecycle.journal.bills import Bill
from lifecycle.reference import Reference
from lifecycle.rules.amendments import CONFIRMABLE
from lifecycle.tariffs.model import Tariff


def held_lines(
    say: Words, bill: Bill, facts: PeriodFacts, tariff: Tariff, reference: Reference
) -> Iterator[Line]:
    """Give each reason for a hold, then the usual usage and the amount if it were issued."""
    unread = say.listed(say.day(e.date) for e, reading in facts.readings() if reading is None)
    sent = any(w.prices.bill_month == bill.bill_month for w in reference.waiting.values())
    for reason in bill.held_for:
        if bill.historical:  # nobody need act on it
            yield say.line("unpriced", say.hold(reason), say("unpriced.how"))
            continue
        how = say(
            "held.prices_wait" if sent and reason == "awaiting_prices" else f"held.{reason}",
            unread=unread,
            days=bill.days,
            usage=bill.usage,
            month=say.month(bill.bill_month),
            read_on=facts.period.closed_on,
        )
        source = cite(tariff, "held", tariff.holds) if reason in CONFIRMABLE else UNCITED
        yield say.line("held", say.hold(reason), how, source)
    if bill.held_because is None or bill.historical or bill.doubt is None:
        return
    if (usual := bill.doubt.usual_usage) is not None:
        expected = facts.period.expected
        how = say(f"usual_usage.{expected.basis if expected else 'how'}", days=bill.days)
        yield say.line("usual_usage", say("m3", usage=usual), how)
    if (total := bill.doubt.total) is not None:
        yield say.line("total_if_issued", say("yen", yen=total), say("total_if_issued.how"))
    if (charged := bill.doubt.billed_before) is not None:
        yield say.line("billed_before", say("yen", yen=charged), say("billed_before.how"))
