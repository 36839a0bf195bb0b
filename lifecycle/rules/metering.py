"""Readings to usage, and the closing of billing periods."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from lifecycle.dates import DAY, month_of, shift_month
from lifecycle.events import ContractEvent, MeterExchange, MeterRead
from lifecycle.pricing.period import CycleEnd, Period
from lifecycle.rules.state import Outcome, Run, Supply


def usage_to(supply: Supply, reading: int) -> int | None:
    """m³ since the last reading; None when the dial went back and it is no rollover."""
    if supply.reading is None:
        return 0
    usage = reading - supply.reading
    if usage >= 0:
        return usage
    turn: int = 10**supply.meter_digits if supply.meter_digits else 0
    return usage + turn if supply.reading < turn and 2 * (usage + turn) < turn else None


def accepts(run: Run, event: ContractEvent, reading: int) -> bool:
    if usage_to(run.supply, reading) is not None:
        return True
    message = f"reading {reading} is below the last one, {run.supply.reading}"
    run.outcome.refuse(event, "reading_decreased", message)
    return False


def take_reading(supply: Supply, event_id: str, reading: int) -> None:
    usage = usage_to(supply, reading)
    if supply.reading is None or supply.usage is None or usage is None:
        supply.usage = None
    else:
        supply.usage += usage
    supply.reading = reading
    supply.readings.append(event_id)


def exchange_meter(run: Run, exchanges: Sequence[MeterExchange]) -> bool:
    """Apply the day's exchange, and say whether there was one."""
    first: MeterExchange | None = None
    for event in exchanges:
        if first is None:
            if accepts(run, event, event.old_reading):
                first = event
                take_reading(run.supply, event.id, event.old_reading)
                run.supply.reading = event.new_reading
        elif (event.old_reading, event.new_reading) != (first.old_reading, first.new_reading):
            run.outcome.conflict(event, first)
    return first is not None


def merge_reads(reads: Sequence[MeterRead], outcome: Outcome) -> MeterRead | None:
    """One day's reads as one. The same reading again may confirm it or add to it."""
    if not reads:
        return None
    first = reads[0]
    for read in reads[1:]:
        months = {first.bill_month, read.bill_month} - {None}
        if read.reading != first.reading or len(months) > 1:
            outcome.conflict(read, first)
            continue
        first = replace(
            first,
            confirmed=first.confirmed or read.confirmed,
            bill_month=first.bill_month or read.bill_month,
            next_read_on=later(first.next_read_on, read.next_read_on),
        )
    return first


def later(one: date | None, other: date | None) -> date | None:
    """Of two reading days announced on one day, the one that counts in any order of arrival."""
    return max(one, other) if one and other else one or other


def note_regular_read(supply: Supply, read: MeterRead) -> None:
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
    period = Period(
        supply.stay.plan,
        supply.stay.start,
        supply.period_start,
        end,
        (end - supply.period_start).days + 1,
        closed_on,
        read.bill_month or month_of(closed_on)
        if read
        else _month_without_read(run, closed_on, end),
        regular,
        supply.usage,
        supply.readings,
        "awaiting_reading" if supply.usage is None else None,
        bool(confirmed),
        supply.last_read,
        CycleEnd(closed_on, announced=False) if read else _announced(supply.next_read_on),
        supply.outages,
        supply.fees,
        supply.clawbacks,
    )
    run.outcome.periods.append(period)
    supply.period_start = end + DAY
    supply.usage, supply.readings = 0, supply.readings[-1:]
    supply.fees = supply.clawbacks = ()
    if supply.outages:
        supply.outages = tuple(outage for outage in supply.outages if outage.last > end)
    return period


def _announced(day: date | None) -> CycleEnd | None:
    return CycleEnd(day, announced=True) if day else None


def _month_without_read(run: Run, closed_on: date, end: date) -> str:
    if run.tariff(end).periods.month_without_read == "last_day":
        return month_of(end)
    if run.supply.last_bill_month:
        return shift_month(run.supply.last_bill_month, 1)
    return month_of(run.supply.next_read_on or closed_on)
