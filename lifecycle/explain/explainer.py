"""Explains what one fold decided: its bills, the termination fee and any fallback."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from lifecycle.dates import shift_month
from lifecycle.decisions import Charges, Fallback, Termination
from lifecycle.events import ContractEvent, MeterExchange, MoveOut, Signup
from lifecycle.explain.gas import gas_lines
from lifecycle.explain.lines import Explanation, Line, Words, explanation
from lifecycle.pricing.period import Period
from lifecycle.reference import Reference
from lifecycle.rules.fold import fold
from lifecycle.rules.state import Priced
from lifecycle.tariffs.model import Tariff


class Explainer:
    def __init__(self, events: Sequence[ContractEvent], reference: Reference, say: Words) -> None:
        self.outcome = fold(events, reference)
        self._events = {event.id: event for event in events}
        self._reference = reference
        self._say = say

    def bill(self, priced: Priced, subject: str, title: str, last: Sequence[Line]) -> Explanation:
        period, bill, say = priced.period, priced.bill, self._say
        tariff = self._reference.rules(period.plan, period.end)
        lines = list(self._period(period, tariff))
        if bill.held_because:
            reason = bill.held_because
            section = tariff.holds if reason in ("long_period", "high_usage") else None
            how = say(f"held.{reason}", days=", ".join(self._unread_days(period)))
            lines.append(say.line("held", say(f"reason.{reason}"), how, section))
        if priced.gas:
            lines += gas_lines(say, period, priced.gas)
        if bill.charges:
            lines += self._extras(priced, bill.charges, tariff)
            lines += self._totals(period, bill.charges, tariff)
        return explanation("bill", subject, title, tariff, self._reference, [*lines, *last])

    def termination(self, ending: Termination) -> Explanation:
        say, supply = self._say, self.outcome.supply
        tariff = self._reference.rules(ending.plan, (supply and supply.last_day) or ending.date)
        lines = []
        for term in self.outcome.terms[-1:]:
            if tariff.termination_fee and term.fee_free_from == ending.fee_free_from:
                months = tariff.termination_fee.free_months
                how = say("term.how", free_from=term.fee_free_from, months=months)
                value = say("term.value", start=term.start, end=term.end)
                lines.append(say.line("term", value, how, tariff.term))
        lines.append(self._termination_fee(ending, tariff))
        title = say("title.termination")
        return explanation("termination", ending.key, title, tariff, self._reference, lines)

    def fallback(self, fallback: Fallback) -> Explanation:
        say, reference = self._say, self._reference
        tariff = reference.rules(fallback.from_plan, fallback.confirmed_on)
        was_on_it = any(
            period.plan == fallback.from_plan and period.closed_on == fallback.effective_on
            for period in self.outcome.periods
        )
        to_plan = reference.rules(fallback.to_plan, fallback.effective_on).name
        how = say(
            "fallback.at_read" if was_on_it else "fallback.before_start",
            confirmed_on=fallback.confirmed_on,
            effective_on=fallback.effective_on,
            to_plan=to_plan,
        )
        events = self.outcome.grounds[fallback.key]
        line = say.line(
            "fallback", f"{tariff.name} → {to_plan}", how, tariff.fallback, None, events
        )
        return explanation(
            "fallback", fallback.key, say("title.fallback"), tariff, reference, [line]
        )

    def _period(self, period: Period, tariff: Tariff) -> Iterator[Line]:
        say = self._say
        if not period.days:
            yield say.line("period", str(period.start), say("period.fees"), tariff.service_fees)
            return
        value = say("period.value", start=period.start, end=period.end, days=period.days)
        kind = "period.regular" if period.regular else "period.partial"
        ends = dict.fromkeys((period.events[0], period.events[-1]))
        how = say(kind, closed_on=period.closed_on)
        yield say.line("period", value, how, tariff.periods, events=ends)
        usage = say("unknown") if period.usage is None else f"{period.usage:,} m³"
        how = say("usage.readings", readings=" → ".join(self._readings(period)))
        yield say.line("usage", usage, how, None, events=period.events)
        month = period.bill_month
        how = say("bill_month.how", first=shift_month(month, -5), last=shift_month(month, -3))
        yield say.line("bill_month", month, how, tariff.adjustment)

    def _unread_days(self, period: Period) -> list[str]:
        events = map(self._events.__getitem__, period.events)
        return [
            str(e.date) for e in events if isinstance(e, Signup | MoveOut) and e.reading is None
        ]

    def _readings(self, period: Period) -> Iterator[str]:
        last = 0
        for event in map(self._events.__getitem__, period.events):
            if isinstance(event, MeterExchange):
                yield self._say("usage.exchange", old=event.old_reading, new=event.new_reading)
                last = event.new_reading
            elif (reading := getattr(event, "reading", None)) is not None:
                rolled_over = reading < last and period.usage is not None
                yield (
                    self._say("usage.rollover", reading=reading) if rolled_over else f"{reading:,}"
                )
                last = reading
            elif period.usage is None:
                yield self._say("unknown")

    def _extras(self, priced: Priced, charges: Charges, tariff: Tariff) -> Iterator[Line]:
        say = self._say
        for fee in priced.fees:
            rule = self._reference.rules(fee.plan, fee.date).service_fees
            name = next(kind.name for kind in rule.kinds if kind.kind == fee.kind) if rule else ""
            how = say("service_fee.how", name=name, kind=fee.kind, date=fee.date)
            yield say.line("service_fee", say("yen", yen=fee.amount), how, rule, None, [fee.event])
        yield from self._clawbacks(priced)
        ending = self.outcome.termination
        final = [period for period in self.outcome.periods if period.days][-1:]
        if ending and tariff.termination_fee and final == [priced.period]:
            yield self._termination_fee(ending, tariff)
        elif charges.termination_fee:
            value, how = say("yen", yen=charges.termination_fee), say("termination_fee.change")
            yield say.line("termination_fee", value, how, tariff.termination_fee)

    def _clawbacks(self, priced: Priced) -> Iterator[Line]:
        say = self._say
        for claim, group in groupby(priced.clawed, key=lambda clawed: clawed.clawback):
            bills = list(group)
            rule = self._reference.rules(bills[0].bill.plan, bills[0].bill.end).fallback
            pairs = [(b.bill, b.plain, b.charged) for b in bills if b.plain and b.charged]
            if len(pairs) == len(bills):
                parts = ", ".join(f"{b.bill_month} {p.yen:,} − {c.yen:,}" for b, p, c in pairs)
                yen = sum(bill.yen for bill in bills)
                how = say("clawback.how", plan=pairs[0][1].tariff.name, parts=parts)
            else:
                held = next(clawed.bill for clawed in bills if clawed.plain is None)
                yen, how = 0, say("clawback.waits", start=held.start)
            yield say.line("clawback", say("yen", yen=yen), how, rule, events=[claim.event])

    def _termination_fee(self, ending: Termination, tariff: Tariff) -> Line:
        say, events = self._say, self.outcome.grounds[ending.key]
        event = self._events[events[0]]
        how = say(
            f"fee.{ending.waived_because or 'due'}",
            date=ending.date,
            reason=say(f"reason.{ending.reason}"),
            free_from=ending.fee_free_from,
            cause=event.waive_fee if isinstance(event, MoveOut) else None,
        )
        value = say("yen", yen=ending.fee)
        return say.line("termination_fee", value, how, tariff.termination_fee, events=events)

    def _totals(self, period: Period, charges: Charges, tariff: Tariff) -> Iterator[Line]:
        say, percent = self._say, charges.tax_percent
        how = say(
            "total.how",
            gas=charges.gas_charge,
            fees=charges.service_fees,
            clawback=charges.clawback,
            ending=charges.termination_fee,
        )
        yield say.line("total", say("yen", yen=charges.total), how, None)
        taxed = f"{charges.total:,}"
        if charges.termination_fee:
            taxed = f"({taxed} − {charges.termination_fee:,})"
        how, value = (
            f"{taxed} × {percent} / (100 + {percent})",
            say("yen", yen=charges.tax_included),
        )
        yield say.line("tax_included", value, how, tariff.tax, say("round.yen"))
        how = say("due_on.how", closed_on=period.closed_on, days=tariff.due.days)
        yield say.line("due_on", str(charges.due_on), how, tariff.due)
