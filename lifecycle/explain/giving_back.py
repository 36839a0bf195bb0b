"""The lines for money that is given back or not charged: credits and cooling-off."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from lifecycle.explain.citing import cite
from lifecycle.explain.lines import Line, Words
from lifecycle.rules.state import Priced
from lifecycle.tariffs.model import Tariff


def credit_lines(say: Words, priced: Priced, tariff: Tariff) -> Iterator[Line]:
    """What a credit is for, and then its total and tax, or else why it is held."""
    bill, credit = priced.bill, priced.bill.credit
    if credit is None:
        return
    value = say("yen", yen=-credit.amount)
    how = say("credit.how", date=bill.start, reason=credit.reason)
    yield say.line("credit", value, how, events=[credit.event])
    if bill.charges is None:
        how = say("held.doubtful_credit", largest=tariff.holds.largest_credit)
        yield say.line("held", say.hold("doubtful_credit"), how)
        return
    yield say.line("total", value, say("credit.total"))
    percent = bill.charges.tax_percent
    if fee := bill.charges.termination_fee:
        value = say("tax_included.less_fee", total=bill.total, fee=fee)
    how = say("tax_included.how", taxed=value, percent=percent, gross=100 + percent)
    value, source = say("yen", yen=bill.charges.tax_included), cite(tariff, "tax", tariff.tax)
    tax = say.line("tax_included", value, how, source, rounding=say("round.yen"))
    yield replace(tax, assumed=say("credit.tax_assumed"))


def cooling_off_line(say: Words, events: Sequence[str]) -> Line:
    """Why a period's gas is not charged. `events` names the move-out."""
    line = say.line("cooling_off", say("cooling_off.value"), say("cooling_off.how"), events=events)
    return replace(line, assumed=say("cooling_off.assumed"))
