"""Readings to usage, and the closing of billing periods."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from lifecycle.dates import DAY, add_months, month_of, shift_month
from lifecycle.interface.events import ContractEvent, MeterExchange, MeterRead
from lifecycle.pricing.period import CycleEnd, Exchange, Period
from lifecycle.rules import estimates
from lifecycle.rules.state import Outcome, Run, Supply
from lifecycle.wording import Sentence


def usage_to(supply: Supply, reading: int) -> int | None:
    """m³ since the last reading; None when the dial went back and it is no rollover."""
    if supply.reading is None:
        return 0
    usage = reading - supply.reading
    if usage >= 0:
        return usage
    turn = supply.turn
    return usage + turn if supply.reading < turn and 2 * (usage + turn) < turn else None


def is_possible(supply: Supply, event: ContractEvent, reading: int) -> bool:
    """Whether a reading can follow the last: it is no lower, rolled over, or mends an estimate."""
    return usage_to(supply, reading) is not None or _overshoot(supply, event, reading) > 0


def accepts(run: Run, event: ContractEvent, reading: int) -> bool:
    """Whether a reading is possible. If not, its event is listed as a problem."""
    if is_possible(run.supply, event, reading):
        return True
    message = Sentence("stored.problem.reading_decreased", reading=reading, last=run.supply.reading)
    run.outcome.refuse(event, "reading_decreased", message)
    return False


def is_estimate(event: ContractEvent) -> bool:
    return isinstance(event, MeterRead) and bool(event.estimated)


def take_reading(run: Run, event: ContractEvent, reading: int) -> int:
    """Add the m³ since the last reading to the open period, and return them."""
    supply = run.supply
    usage = usage_to(supply, reading)
    if supply.estimates and (over := _overshoot(supply, event, reading)):
        usage = estimates.share_out(run, event.id, over)
    elif usage and reading < (supply.reading or 0):
        supply.rolled_over = True
    if supply.estimates and not is_estimate(event):
        supply.estimates = supply.estimated_usage = 0
    if supply.reading is None or supply.usage is None or usage is None:
        supply.usage = None
    else:
        supply.usage += usage
    supply.reading = reading
    supply.readings.append(event.id)
    return usage or 0


def note_estimate(supply: Supply, period: Period | None, usage: int) -> None:
    """Remember an estimate, for a real reading to correct. One with no period counts as real."""
    if period:
        period.estimated, period.estimated_usage = True, usage
    supply.estimates = supply.estimates + 1 if period else 0
    supply.estimated_usage = supply.estimated_usage + usage if period else 0


def exchange_meter(run: Run, exchanges: Sequence[MeterExchange]) -> bool:
    """Apply the day's exchange, and say whether there was one."""
    first: MeterExchange | None = None
    for event in exchanges:
        if first is None:
            if accepts(run, event, event.old_reading):
                first = event
                take_reading(run, event, event.old_reading)
                run.supply.exchange = Exchange(event.date, event.old_reading, event.new_reading)
                run.supply.reading = event.new_reading
        elif (event.old_reading, event.new_reading) != (first.old_reading, first.new_reading):
            run.outcome.conflict(event, first)
    return first is not None


def merge_reads(reads: Sequence[MeterRead], outcome: Outcome) -> MeterRead | None:
    """One day's reads as one. The same reading again may confirm it or add to it."""
    if not reads:
        return None
    if len(reads) > 1:
        reads = [read for read in reads if not read.estimated] or reads  # someone got in after all
    first = reads[0]
    for read in reads[1:]:
        months = {first.bill_month, read.bill_month} - {None}
        if read.reading != first.reading or len(months) > 1:
            outcome.conflict(read, first)
            continue
        if bool(first.confirmed) != bool(read.confirmed):  # sent again by one who saw the hold
            outcome.confirmed_for[first.id] = (
                *outcome.confirmed_for.get(first.id, ()),
                "high_usage",
            )
        first = replace(
            first,
            confirmed=first.confirmed or read.confirmed,
            delayed_by_retailer=first.delayed_by_retailer or read.delayed_by_retailer,
            bill_month=first.bill_month or read.bill_month,
            next_read_on=later(first.next_read_on, read.next_read_on),
        )
    return first


def later(one: date | None, other: date | None) -> date | None:
    """The later of two announced reading days, so that the order of arrival does not matter."""
    return max(one, other) if one and other else one or other


def note_regular_read(supply: Supply, read: MeterRead) -> None:
    """Start a new reading cycle at this read."""
    supply.last_read = CycleEnd(read.date, announced=False)
    supply.last_bill_month = read.bill_month or month_of(read.date)
    supply.next_read_on = read.next_read_on


def last_day_before(run: Run, closing_day: date) -> date:
    """The last day of a period that a read or a move-out closes on `closing_day`."""
    ends_period = run.tariff(closing_day).periods.reading_day == "ends_period"
    return closing_day if ends_period else closing_day - DAY


def close_period(
    run: Run, closed_on: date, end: date, confirmed: bool | None, read: MeterRead | None = None
) -> Period | None:
    """Close the open period. One of no days gives None, and leaves its usage to the next."""
    supply = run.supply
    regular = supply.opened_regularly and read is not None
    supply.opened_regularly = read is not None
    if end < supply.period_start:
        return None
    if read:
        missed, bill_month = 0, read.bill_month or month_of(closed_on)
    else:
        # With no reading the end may still lie ahead, and its reads with it.
        missed = 0 if supply.usage is None else _missed_reads(run, end)
        bill_month = shift_month(_month_without_read(run, closed_on, end), missed)
    period = Period(
        plan=supply.stay.plan,
        stay_start=supply.stay.start,
        start=supply.period_start,
        end=end,
        days=(end - supply.period_start).days + 1,
        closed_on=closed_on,
        bill_month=bill_month,
        regular=regular,
        usage=supply.usage,
        events=supply.readings,
        fault="awaiting_reading" if supply.usage is None else None,
        confirmed=bool(confirmed),
        read=read is not None,
        missed_reads=missed,
        delayed_by_retailer=bool(read and read.delayed_by_retailer),
    )
    period.cycle_to = (
        CycleEnd(closed_on, announced=False) if read else _announced(supply.next_read_on)
    )
    _take_from_supply(period, supply)
    if run.outcome.confirmed_for:
        period.confirmed_for = run.outcome.confirmed_for.get(supply.readings[-1], ())
    run.outcome.periods.append(period)
    supply.period_start = end + DAY
    supply.usage, supply.readings = 0, supply.readings[-1:]
    supply.fees = supply.clawbacks = ()
    supply.period_reading, supply.rolled_over = supply.reading, False
    supply.exchange = supply.shared = None
    if supply.outages:
        supply.outages = tuple(outage for outage in supply.outages if outage.last > end)
    return period


def _take_from_supply(period: Period, supply: Supply) -> None:
    """Give a closing period all that rode on it. A call with so many keywords is slow."""
    period.cycle_from = supply.last_read
    period.month_before = supply.last_bill_month
    period.previous_reading = supply.period_reading
    period.reading = supply.reading
    period.rolled_over = supply.rolled_over
    period.exchange = supply.exchange
    period.shared = supply.shared
    period.outages = supply.outages
    period.fees = supply.fees
    period.clawbacks = supply.clawbacks
    period.option = supply.option
    period.historical = supply.is_billed_elsewhere(period.start, period.end)


def _overshoot(supply: Supply, event: ContractEvent, reading: int) -> int:
    return 0 if is_estimate(event) else estimates.overshoot(supply, reading)


def _missed_reads(run: Run, end: date) -> int:
    """How many monthly reading days went by unread before `end`."""
    rule, last = run.tariff(end).periods, run.supply.last_read
    if not (last and rule.read_missed_after_days and rule.month_without_read == "next_read"):
        return 0
    missed = 0
    while (end - add_months(last.on, missed)).days > rule.read_missed_after_days:
        missed += 1
    return missed


def _announced(day: date | None) -> CycleEnd | None:
    return CycleEnd(day, announced=True) if day else None


def _month_without_read(run: Run, closed_on: date, end: date) -> str:
    """The bill month of a period that no regular read closes."""
    if run.tariff(end).periods.month_without_read == "last_day":
        return month_of(end)
    if run.supply.last_bill_month:
        return shift_month(run.supply.last_bill_month, 1)
    return month_of(run.supply.next_read_on or closed_on)
