"""What stands against billing a period, and what a person should look at though it is billed."""

from lifecycle.alerts import HOLDS, AlertCode, HeldReason
from lifecycle.dates import month_of, months_between
from lifecycle.journal.bills import bill_name
from lifecycle.journal.decisions import Alert
from lifecycle.pricing.period import Expected, Period
from lifecycle.pricing.proration import stopped_days
from lifecycle.rules import usage as expectation
from lifecycle.rules.amendments import CONFIRMABLE
from lifecycle.rules.state import Run
from lifecycle.tariffs.model import Holds

_SHORTEST_MONTH_DAYS = 20


def judge(run: Run, period: Period) -> None:
    """Set the period's `doubts` and raise its alerts. Call it once for each, in order."""
    if not period.days:
        return
    supply, reference = run.supply, run.reference
    holds = reference.rules(period.plan, period.end).holds
    doubts = _against_fixed_limits(run, period, holds)
    if _has_wrong_month(period):
        doubts.append("wrong_bill_month")
    usage = period.usage if reference.edition > 1 else None  # edition 1 judged no further
    if usage is not None and (doubts or _needs_expectation(run, period, usage, holds)):
        period.expected = expectation.expected_usage(supply, period, holds)
        doubts += _against_expected(period, usage, period.expected, holds)
    if doubts:
        doubts = [reason for reason in doubts if HOLDS[reason].edition <= reference.edition]
        period.doubts = tuple(r for r in CONFIRMABLE if r in doubts and not period.passes(r))
    if usage is not None:
        if not period.historical:
            explained = not usage and _alert_on_no_usage(run, period, holds)
            if period.expected and not explained:
                _alert_on_usage(run, period, usage, period.expected, holds)
            _alert_on_dates(run, period, holds)
        _watch_for_stopped_meter(run, period, usage, holds)
        expectation.note_usage(supply, period, usage, holds)
    supply.idle = not period.usage


def alert_on_waiting_clawbacks(run: Run) -> None:
    """Alert on a clawback that waits for a historical bill, which no queue shows as held."""
    for priced in run.outcome.priced:
        unpriced = sum(c.plain is None and c.bill.historical for c in priced.clawed)
        if unpriced and not priced.period.historical:
            claim = priced.period.clawbacks[0]
            alert = Alert(
                "clawback_waits", priced.period.closed_on, event=claim.event, found=unpriced
            )
            run.outcome.alerts.append(alert)
            run.outcome.grounds[alert.key] = (claim.event,)


def _needs_expectation(run: Run, period: Period, usage: int, holds: Holds) -> bool:
    """Whether to work out the expected usage, which is slow and most bills do not need."""
    return (
        not expectation.is_beyond_doubt(run.supply, period, usage, holds)
        or bool(period.outages or period.exchange)
        or period.bill_month not in run.reference.prices  # a held bill shows it
    )


def _against_fixed_limits(run: Run, period: Period, holds: Holds) -> list[HeldReason]:
    """The reasons to hold that need no expected usage. Also keeps the largest usage so far."""
    supply, usage, reference = run.supply, period.usage, run.reference
    doubts: list[HeldReason] = ["long_period"] if period.days > holds.longest_days else []
    if usage is None:
        return doubts
    largest = supply.largest_usage
    jumped = largest is not None and usage > holds.jump_times * largest
    if usage > holds.highest_usage or (jumped and usage > holds.jump_over_usage):
        doubts.append("high_usage")
    if (
        usage >= (largest or 0)
        and all(map(period.passes, doubts))
        and period.bill_month in reference.prices
        and reference.in_force(period.plan, period.end)
    ):
        supply.largest_usage = usage
    return doubts


def _against_expected(
    period: Period, usage: int, expected: Expected, holds: Holds
) -> list[HeldReason]:
    """The reasons to hold that compare the usage with what was expected."""
    doubts: list[HeldReason] = []
    if expectation.is_absurd(usage, period, expected, holds):
        doubts.append("high_usage")
    if usage and period.outages and stopped_days(period) == period.days:
        doubts.append("used_while_stopped")
    if period.exchange and _reads_removed_meter(period, usage, expected, holds):
        doubts.append("removed_meter")
    return doubts


def _has_wrong_month(period: Period) -> bool:
    """Whether the bill month is too far from the closing day.

    A period that no read closes gets a month more, since it follows a read that may be off.
    """
    closing_month = month_of(period.closed_on)
    if period.bill_month == closing_month or (period.usage is None and not period.read):
        return False
    return abs(months_between(closing_month, period.bill_month)) > (1 if period.read else 2)


def _reads_removed_meter(period: Period, usage: int, expected: Expected, holds: Holds) -> bool:
    """Whether the closing reading seems to be of the meter that was taken out."""
    exchange, reading = period.exchange, period.reading
    if exchange is None or reading is None:
        return False
    on_old = abs(reading - exchange.old_reading)
    if on_old >= reading - exchange.new_reading or expectation.is_far_above(
        on_old, expected, holds
    ):
        return False  # it fits the new meter better, or neither
    same = reading == exchange.old_reading or period.closed_on == exchange.on
    return same or expectation.is_far_above(usage, expected, holds)


def _alert_on_usage(run: Run, period: Period, usage: int, expected: Expected, holds: Holds) -> None:
    """Alert on usage far above or below the expected, unless a hold or a person has seen it."""
    if expectation.is_far_above(usage, expected, holds):
        explained = "high_usage" in period.doubts or "removed_meter" in period.doubts
        # A sheet can mark every row as confirmed, with nobody having seen the amount.
        seen = period.confirmed_for or usage <= holds.highest_usage
        if not (explained or (period.passes("high_usage") and seen)):
            _alert(run, period, "unusual_usage", usage, expected.usage)
    elif (
        expectation.is_far_below(usage, expected, holds)
        and period.regular
        and not (period.outages or period.confirmed or period.shared or run.supply.still_periods)
    ):
        _alert(run, period, "low_usage", usage, expected.usage)


def _alert_on_no_usage(run: Run, period: Period, holds: Holds) -> bool:
    """Alert on 0 m³ that suggests a read sent twice or a stale file. Returns whether it did."""
    supply = run.supply
    is_first = period.start == supply.first_day
    if run.reference.edition < 3 or is_first or period.confirmed or period.shared:
        return False
    if period.regular and period.bill_month == period.month_before:
        _alert(run, period, "read_repeated", period.reading)
        return True
    usual = expectation.expected_usage(supply, period, holds).usage
    usual = usual * (period.days - stopped_days(period)) // period.days
    if supply.idle or usual < holds.no_usage_expected:
        return False
    _alert(run, period, "no_usage", 0, usual)
    return True


def _alert_on_dates(run: Run, period: Period, holds: Holds) -> None:
    """Alert on a regular period that is very short, or whose bill month does not advance."""
    if not (period.regular and period.cycle_from and period.month_before) or period.confirmed:
        return
    if period.start == run.supply.first_day:
        return  # the signup's reading day and month are only inferred
    if period.days < holds.shortest_days:
        _alert(run, period, "short_period", period.days, holds.shortest_days)
    elif period.bill_month <= period.month_before and period.days >= _SHORTEST_MONTH_DAYS:
        as_read = month_of(period.cycle_from.on), month_of(period.closed_on)
        stated = (period.month_before, period.bill_month) != as_read
        if stated and not _has_wrong_month(period):
            _alert(run, period, "bill_month_repeated")


def _watch_for_stopped_meter(run: Run, period: Period, usage: int, holds: Holds) -> None:
    """Count periods of 0 m³ in a row, alert on too many, and close that when the meter moves."""
    supply, outcome = run.supply, run.outcome
    if period.estimated:
        return
    if usage:
        if supply.meter_stopped:
            outcome.need_history()
            outcome.alerts = [alert for alert in outcome.alerts if alert.code != "meter_stopped"]
        supply.still_periods, supply.meter_stopped = 0, False
    elif supply.monthly_usage and period.days - stopped_days(period) >= expectation.TELLING_DAYS:
        supply.still_periods += 1
        if supply.still_periods >= holds.stopped_periods and not (
            supply.meter_stopped or period.historical
        ):
            supply.meter_stopped = True
            _alert(run, period, "meter_stopped", supply.still_periods)


def _alert(
    run: Run, period: Period, code: AlertCode, found: int | None = None, expected: int | None = None
) -> None:
    name, event = bill_name(period.start, period.days), period.events[-1]
    alert = Alert(code, period.closed_on, bill=name, event=event, found=found, expected=expected)
    run.outcome.alerts.append(alert)
    run.outcome.grounds[alert.key] = (event,)
