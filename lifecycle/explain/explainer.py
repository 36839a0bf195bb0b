"""Explains what one fold decided: its bills, the termination fee and any fallback."""

from collections.abc import Iterator, Sequence

from lifecycle.explain import added_charges
from lifecycle.explain.citing import cite
from lifecycle.explain.gas import fuel_prices_line, gas_lines
from lifecycle.explain.giving_back import cooling_off_line, credit_lines
from lifecycle.explain.holds import held_lines
from lifecycle.explain.lines import Explanation, Line, Words, explanation
from lifecycle.explain.period import PeriodFacts, period_lines
from lifecycle.explain.revision import revision_line, split_gas_lines
from lifecycle.interface.events import ContractEvent
from lifecycle.journal.bills import Charges
from lifecycle.journal.decisions import TERMINATION_KEY, Fallback, Ledger, Termination
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import Period
from lifecycle.reference import Reference
from lifecycle.rules.editions import sparing_issued
from lifecycle.rules.fold import fold
from lifecycle.rules.seam import check_seam
from lifecycle.rules.state import Priced
from lifecycle.tariffs.model import Tariff


class Explainer:
    """Folds a contract's events once, and puts any part of the outcome into words."""

    def __init__(
        self, events: Sequence[ContractEvent], reference: Reference, ledger: Ledger, say: Words
    ) -> None:
        self.outcome = check_seam(sparing_issued(fold(events, reference), ledger), ledger)
        self.reference = reference
        self.events = {event.id: event for event in events}
        self._say = say

    def facts(self, period: Period) -> PeriodFacts:
        return PeriodFacts(period, self.events)

    def bill(self, priced: Priced, subject: str, title: str, sent_by: str) -> Explanation:
        """Explain a bill, or what a held one would be. `sent_by` says who sent its prices."""
        period, bill, say = priced.period, priced.bill, self._say
        worked, facts = priced.if_issued or priced, self.facts(period)
        tariff = worked.gas.tariff if worked.gas else self.reference.rules(period.plan, period.end)
        if bill.credit:
            lines = list(credit_lines(say, priced, tariff))
            return explanation("bill", subject, title, tariff, self.reference, lines)
        lines = list(period_lines(say, facts, tariff))
        if self.outcome.cooled_off and period.days:
            lines.append(cooling_off_line(say, self.outcome.grounds[TERMINATION_KEY]))
        lines += held_lines(say, bill, facts, tariff, self.reference)
        if worked.gas:
            lines += self._gas(facts, worked.gas, sent_by)
        if charges := worked.bill.charges:
            lines += self._added_charges(worked, charges, tariff)
        if bill.charges:
            lines += added_charges.total_lines(say, period, bill.charges, tariff)
        return explanation("bill", subject, title, tariff, self.reference, lines)

    def termination(self, ending: Termination) -> Explanation:
        """Explain the end of the contract: its last term, and the fee or why there is none."""
        say, supply = self._say, self.outcome.supply
        tariff = self.reference.rules(ending.plan, (supply and supply.last_day) or ending.date)
        lines = []
        for term in self.outcome.terms[-1:]:
            if tariff.termination_fee and term.fee_free_from == ending.fee_free_from:
                months = tariff.termination_fee.free_months
                how = say("term.how", free_from=term.fee_free_from, months=months)
                value = say("span", start=term.start, end=term.end)
                source = cite(tariff, "term.renewed" if term.renewed else "term", tariff.term)
                lines.append(say.line("term", value, how, source))
        lines.append(self._ending_fee(ending, tariff))
        title = say("title.termination")
        return explanation("termination", ending.key, title, tariff, self.reference, lines)

    def fallback(self, fallback: Fallback) -> Explanation:
        """Explain when and why an S plan became its plain plan."""
        say, reference = self._say, self.reference
        tariff = reference.rules(fallback.from_plan, fallback.confirmed_on)
        was_on_it = any(
            period.plan == fallback.from_plan and period.closed_on == fallback.effective_on
            for period in self.outcome.periods
        )
        case = "fallback.at_read" if was_on_it else "fallback.before_start"
        name = reference.rules(fallback.to_plan, fallback.effective_on).name
        how = say(
            case, confirmed_on=fallback.confirmed_on, effective_on=fallback.effective_on, name=name
        )
        source, events = cite(tariff, case, tariff.fallback), self.outcome.grounds[fallback.key]
        line = say.line("fallback", f"{tariff.name} → {name}", how, source, events=events)
        title = say("title.fallback")
        return explanation("fallback", fallback.key, title, tariff, reference, [line])

    def _gas(self, facts: PeriodFacts, gas: GasCharge, sent_by: str) -> Iterator[Line]:
        say, period = self._say, facts.period
        yield fuel_prices_line(say, gas, sent_by)
        if revised := revision_line(say, self.reference, period, gas):
            yield revised
        if gas.parts:
            yield from split_gas_lines(say, period, gas, facts.kind)
        else:
            yield from gas_lines(say, period, gas, facts.kind)

    def _added_charges(self, priced: Priced, charges: Charges, tariff: Tariff) -> Iterator[Line]:
        """The lines for what the bill adds to its gas: fees, a clawback and 期中解約金."""
        say, ending = self._say, self.outcome.termination
        yield from (added_charges.fee_line(say, self.reference, fee) for fee in priced.fees)
        yield from added_charges.clawback_lines(say, self.reference, priced)
        final = [period for period in self.outcome.periods if period.days][-1:]
        if ending and tariff.termination_fee and final == [priced.period]:
            yield self._ending_fee(ending, tariff)
        elif charges.termination_fee:
            yield added_charges.change_fee_line(say, charges.termination_fee, tariff)

    def _ending_fee(self, ending: Termination, tariff: Tariff) -> Line:
        event = self.events[self.outcome.grounds[ending.key][0]]
        return added_charges.ending_fee_line(self._say, ending, event, tariff)
