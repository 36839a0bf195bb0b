"""The lines for money that is given back or not charged: credits and cooling-off."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from lifecycle.explain.added_charges import tax_line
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
    yield replace(tax_line(say, bill.charges, tariff), assumed=say("credit.tax_assumed"))


def cooling_off_line(say: Words, events: Sequence[str]) -> Line:
    """Why a period's gas is not charged. `events` names the move-out."""
    line = say.line("cooling_off", say("cooling_off.value"), say("cooling_off.how"), events=events)
    return replace(line, assumed=say("cooling_off.assumed"))
