"""From closed periods to bills, issued or held."""

from lifecycle.decisions import Bill, Charges, HeldReason
from lifecycle.pricing.gas import GasCharge, price_gas
from lifecycle.pricing.period import Clawback, Fee, Period
from lifecycle.rules.state import ClawedBill, Priced, Run
from lifecycle.tariffs.model import Holds, Tariff


def bill_periods(run: Run) -> None:
    for period in run.outcome.periods:
        run.outcome.priced.append(_price(run, period))


def _price(run: Run, period: Period) -> Priced:
    tariff = run.reference.in_force(period.plan, period.end)
    if tariff is None:
        return _held(period, "no_tariff")
    if not period.days:
        return _issued(run, tariff, period, None)
    usage, supply = period.usage, run.supply
    if usage is None:
        return _held(period, period.fault or "awaiting_reading")
    prices = run.reference.prices.get(period.bill_month)
    if prices is None:
        return _held(period, "awaiting_prices")
    if not period.confirmed and (
        doubt := _doubt(tariff.holds, period, usage, supply.largest_usage)
    ):
        return _held(period, doubt)
    supply.largest_usage = max(usage, supply.largest_usage or 0)
    return _issued(run, tariff, period, price_gas(tariff, prices, period, usage))


def _doubt(holds: Holds, period: Period, usage: int, largest: int | None) -> HeldReason | None:
    if period.days > holds.longest_days:
        return "long_period"
    jumped = largest is not None and usage > holds.jump_times * largest
    if usage > holds.highest_usage or (jumped and usage > holds.jump_over_usage):
        return "high_usage"
    return None


def _bill(period: Period, held_because: HeldReason | None, charges: Charges | None) -> Bill:
    return Bill(
        period.start,
        period.end,
        period.days,
        period.bill_month,
        period.plan,
        period.usage,
        held_because,
        charges,
    )


def _held(period: Period, reason: HeldReason) -> Priced:
    return Priced(period, _bill(period, reason, None))


def _issued(run: Run, tariff: Tariff, period: Period, gas: GasCharge | None) -> Priced:
    fees = _chargeable(period.fees) if period.fees else ()
    clawed: tuple[ClawedBill, ...] = ()
    clawback = 0
    for claim in period.clawbacks:
        bills = _clawed_bills(run, claim, Priced(period, _bill(period, None, None), gas))
        clawed += bills
        clawback += sum(bill.yen for bill in bills) if all(bill.plain for bill in bills) else 0
    service_fees = sum(fee.amount for fee in fees) if fees else 0
    taxable = (gas.yen if gas else 0) + service_fees + clawback
    percent = tariff.tax.percent
    charges = Charges(
        tariff.in_force_from,
        *_gas_figures(gas),
        service_fees,
        clawback,
        period.termination_fee,
        taxable + period.termination_fee,
        percent,
        taxable * percent // (100 + percent),
        run.reference.due_on(period.closed_on, tariff.due.days),
    )
    return Priced(period, _bill(period, None, charges), gas, fees, clawed)


def _gas_figures(gas: GasCharge | None) -> tuple[str | None, bool, int, int, int, int, int, int]:
    if gas is None:
        return None, False, 0, 0, 0, 0, 0, 0
    return (
        gas.table.name,
        gas.proration is not None,
        gas.basic_sen,
        gas.adjustment.sen,
        gas.subsidy_sen,
        gas.unit_price_sen,
        gas.discount,
        gas.yen,
    )


def _chargeable(fees: tuple[Fee, ...]) -> tuple[Fee, ...]:
    charged: dict[tuple[str, str], Fee] = {}
    for fee in fees:
        charged.setdefault((fee.plan, fee.kind) if fee.once_a_bill else ("", fee.event), fee)
    return tuple(charged.values())


def _clawed_bills(run: Run, claim: Clawback, current: Priced) -> tuple[ClawedBill, ...]:
    run.outcome.need_history()
    stay = [p for p in (*run.outcome.priced, current) if p.period.stay_start == claim.stay_start]
    return tuple(_against_plain_plan(run, claim, priced) for priced in stay)


def _against_plain_plan(run: Run, claim: Clawback, priced: Priced) -> ClawedBill:
    period, gas = priced.period, priced.gas
    rule = run.reference.rules(period.plan, period.end).fallback
    tariff = run.reference.in_force(rule.plan if rule else period.plan, period.end)
    if gas is None or tariff is None or period.usage is None:
        return ClawedBill(claim, priced.bill, gas, None, 0)
    plain = price_gas(tariff, gas.prices, period, period.usage)
    return ClawedBill(claim, priced.bill, gas, plain, plain.yen - gas.yen)
