"""The lines that say which days, which gas and which month's prices a bill is for."""

from collections.abc import Iterator, Mapping

from msgspec.structs import replace

from lifecycle.dates import month_of
from lifecycle.explain.citing import Source, cite
from lifecycle.explain.lines import Line, Words
from lifecycle.interface.events import ContractEvent, MeterExchange, PlanChange, Signup
from lifecycle.pricing.period import Period
from lifecycle.rules.metering import is_estimate
from lifecycle.tariffs.model import Tariff


class PeriodFacts:
    """A period with the events that gave its readings, in order."""

    def __init__(self, period: Period, events: Mapping[str, ContractEvent]) -> None:
        self.period = period
        self.events = [events[name] for name in period.events]
        self.real_read = events[period.shared.event] if period.shared else None

    @property
    def opened_by(self) -> str:
        """What began the period: `move_in`, `switch`, `plan_change` or `meter_read`."""
        start = self.period.start
        for event in self.events:
            if isinstance(event, Signup) and event.date == start:
                return event.opening
        changed = any(isinstance(e, PlanChange) and e.date == start for e in self.events)
        return "plan_change" if changed else "meter_read"

    @property
    def closed_by(self) -> str:
        """The type of the event that closed the period."""
        period = self.period
        if period.read:
            return "meter_read"
        changed = any(isinstance(e, PlanChange) and e.date > period.end for e in self.events)
        return "plan_change" if changed else "move_out"

    @property
    def kind(self) -> str:
        """The kind of period: `regular`, or partial by its `supply` or by a plan `change`."""
        if self.period.regular:
            return "regular"
        begins_or_ends = self.opened_by == "move_in" or self.closed_by == "move_out"
        return "supply" if begins_or_ends else "change"

    def readings(self) -> list[tuple[ContractEvent, int | None]]:
        """Each event with its reading; an exchange gives the old meter's.

        An event with no reading is listed only while that leaves the usage unknown.
        """
        found = []
        for event in self.events:
            reading = getattr(event, "reading", None)
            if isinstance(event, MeterExchange):
                reading = event.old_reading
            if reading is not None or self.period.usage is None:
                found.append((event, reading))
        return found


def period_lines(say: Words, facts: PeriodFacts, tariff: Tariff) -> Iterator[Line]:
    """Explain a bill's days, its usage and its bill month."""
    period = facts.period
    if not period.days:
        source = cite(tariff, "service_fee", tariff.service_fees)
        yield say.line("period", say.day(period.start), say("period.fees"), Source(source.clause))
        return
    yield _days(say, facts, tariff)
    yield _usage(say, facts)
    if estimate := estimate_line(say, facts):
        yield estimate
    yield _bill_month(say, facts, tariff)


def _days(say: Words, facts: PeriodFacts, tariff: Tariff) -> Line:
    period, opened_by = facts.period, facts.opened_by
    read_on = period.cycle_from.on if period.cycle_from else period.start
    first = say(f"opened.{opened_by}", day=read_on if opened_by == "meter_read" else period.start)
    if opened_by == "meter_read" and read_on < period.start:
        first = say("day_after", day=first)
    last = say(f"closed.{facts.closed_by}", day=period.closed_on)
    if period.end < period.closed_on:
        last = say("day_before", day=last)
    value = say("period.value", start=period.start, end=period.end, days=period.days)
    source = cite(tariff, f"period.{facts.kind}", tariff.periods)
    ends = dict.fromkeys((period.events[0], period.events[-1]))
    return say.line("period", value, say("period.how", first=first, last=last), source, events=ends)


def _usage(say: Words, facts: PeriodFacts) -> Line:
    period = facts.period
    value = say("unknown") if period.usage is None else say("m3", usage=period.usage)
    how = say("usage.readings", readings=" → ".join(_readings(say, facts)))
    return say.line("usage", value, how, events=period.events)


def _readings(say: Words, facts: PeriodFacts) -> Iterator[str]:
    period, last = facts.period, 0
    readings = facts.readings()
    if period.shared:  # the ends are no longer what their events say
        first, final = readings[0][0], readings[-1][0]
        readings = [(first, period.previous_reading), *readings[1:-1], (final, period.reading)]
    for event, reading in readings:
        if isinstance(event, MeterExchange):
            yield say("usage.exchange", old=event.old_reading, new=event.new_reading)
            last = event.new_reading
        elif reading is None:
            yield say("unknown")
        else:
            text = f"{reading:,}"
            if is_estimate(event):
                text += say("aside", text=say("usage.estimated"))
            if reading < last and period.usage is not None:
                text += say("aside", text=say("usage.rollover"))
            yield text
            last = reading


def estimate_line(say: Words, facts: PeriodFacts) -> Line | None:
    """Say that the reading was an estimate, or that a real one has settled it. None if neither."""
    period, shared, real = facts.period, facts.period.shared, facts.real_read
    if shared and real:
        how = say("estimated.shared", date=real.date, usage=shared.usage, periods=shared.periods)
        line = say.line("estimated", say("estimated.settled"), how, events=[real.id])
    elif period.estimated:
        line = say.line("estimated", say("yes"), say("estimated.how"))
    else:
        return None
    return replace(line, assumed=say("estimated.assumed"))


def _bill_month(say: Words, facts: PeriodFacts, tariff: Tariff) -> Line:
    period, month = facts.period, facts.period.bill_month
    if period.read:
        case = "read"
        why = "read" if month == month_of(period.closed_on) else "stated"
    elif period.missed_reads:
        case = why = "missed"
    else:
        case, why = "unread", tariff.periods.month_without_read
    how = say(f"bill_month.{why}", missed=period.missed_reads)
    source = cite(
        tariff, f"bill_month.{case}", tariff.adjustment if period.read else tariff.periods
    )
    return say.line("bill_month", say.month(month), how, source)
