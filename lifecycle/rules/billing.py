"""From closed periods to bills, issued or held."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from lifecycle.alerts import HeldReason
from lifecycle.interface.events import FuelPrices
from lifecycle.journal.bills import Bill, Charges, Doubt
from lifecycle.money import tax_within
from lifecycle.pricing.discounts import with_first_discounts
from lifecycle.pricing.gas import GasCharge, price_gas
from lifecycle.pricing.period import Clawback, Fee, FirstDiscounted, Period
from lifecycle.pricing.revision import price_revised
from lifecycle.reference import Reference
from lifecycle.rules.credits import issue_or_hold_credits
from lifecycle.rules.doubts import alert_on_waiting_clawbacks, judge
from lifecycle.rules.options import note_discounts
from lifecycle.rules.state import ClawedBill, Priced, Run
from lifecycle.rules.terms import note_waiting_codes
from lifecycle.tariffs.model import Tariff


def bill_periods(run: Run) -> None:
    """Judge and price the periods that a run has closed, and then its credits."""
    outcome = run.outcome
    if run.supply.credit_waits:
        outcome.need_history()
    if outcome.cooled_off:
        outcome.priced = [_uncharged(run.reference, period) for period in outcome.periods]
    else:
        _charge_periods(run)
    if outcome.credits:
        issue_or_hold_credits(run)


def _charge_periods(run: Run) -> None:
    """Judge each period, and price it as an issued or a held bill."""
    outcome, claws_back = run.outcome, False
    for period in outcome.periods:
        if period.clawbacks:
            outcome.need_history()
            claws_back = True
        judge(run, period)
        note_discounts(run, period)
    if run.supply.code_runs_to and run.reference.edition > 1:
        note_waiting_codes(run)
    outcome.priced = price_periods(outcome.periods, run.reference)
    if claws_back:
        alert_on_waiting_clawbacks(run)


def price_periods(
    periods: Sequence[Period], reference: Reference, spared: Collection[int] = ()
) -> list[Priced]:
    """Price periods in order. Those at the positions `spared` are issued in spite of any doubt."""
    priced: list[Priced] = []
    for position, period in enumerate(periods):
        priced.append(_price(reference, period, priced, spared=position in spared))
    return priced


def _price(reference: Reference, period: Period, earlier: list[Priced], *, spared: bool) -> Priced:
    """Price one period, and hold its bill if something is lacking or doubted."""
    tariff = reference.in_force(period.plan, period.end)
    if tariff and not period.days:
        return _issued(reference, tariff, period, None, earlier)
    usage, prices = period.usage, reference.prices.get(period.bill_month)
    if tariff is None or usage is None or prices is None:
        lacking: list[HeldReason] = [] if tariff else ["no_tariff"]
        if usage is None:
            lacking.append(period.fault or "awaiting_reading")
        if prices is None and period.days:
            lacking.append("awaiting_prices")
        return _held(reference, period, (*lacking, *period.doubts), None)
    gas = _gas(reference, tariff, prices, period, usage)
    priced = _issued(reference, gas.tariff, period, gas, earlier)
    doubts = period.doubts
    if gas.lowest_unit_price_sen <= 0 and reference.edition > 1 and not period.historical:
        doubts += ("unit_price_not_positive",)
    if not doubts:
        return priced
    if spared:
        return replace(priced, bill=replace(priced.bill, doubt=Doubt(doubts)))
    return _held(reference, period, doubts, priced)


def _uncharged(reference: Reference, period: Period) -> Priced:
    """A period of a contract that was cooled off: its usage, for 0 yen. Later fees are charged."""
    if not period.days:
        return _price(reference, period, [], spared=False)
    if period.usage is None:
        return _held(reference, period, (period.fault or "awaiting_reading",), None)
    return _issued(reference, reference.rules(period.plan, period.end), period, None, [])


def _gas(
    reference: Reference, tariff: Tariff, prices: FuelPrices, period: Period, usage: int
) -> GasCharge:
    """The gas charge, on each version of the plan that prices a part of the period."""
    if tariff.in_force_from <= period.start:
        return price_gas(tariff, prices, period, usage)
    return price_revised(reference.tariffs[tariff.id], tariff, prices, period, usage)


def _bill(
    reference: Reference,
    period: Period,
    charges: Charges | None,
    held_because: HeldReason | None = None,
    doubt: Doubt | None = None,
) -> Bill:
    has_details = reference.edition > 1
    return Bill(
        start=period.start,
        end=period.end,
        days=period.days,
        bill_month=period.bill_month,
        plan=period.plan,
        usage=period.usage,
        held_because=held_because,
        charges=charges,
        previous_reading=period.previous_reading if has_details else None,
        reading=period.reading if has_details else None,
        estimated=period.estimated,
        historical=period.historical,
        doubt=doubt if has_details else None,
    )


def _held(
    reference: Reference, period: Period, reasons: tuple[HeldReason, ...], if_issued: Priced | None
) -> Priced:
    """A held bill. `if_issued` is what it would be, when nothing is lacking."""
    usual = period.expected.usage if period.expected else None
    doubt = Doubt(reasons, usual_usage=usual, total=if_issued.bill.total if if_issued else None)
    return Priced(period, _bill(reference, period, None, reasons[0], doubt), if_issued=if_issued)


def _issued(
    reference: Reference,
    tariff: Tariff,
    period: Period,
    gas: GasCharge | None,
    earlier: list[Priced],
) -> Priced:
    """An issued bill: the gas charge with fees, any clawback and the tax."""
    fees = _chargeable(period.fees) if period.fees else ()
    clawed: tuple[ClawedBill, ...] = ()
    clawback = 0
    for claim in period.clawbacks:
        stay = (*earlier, Priced(period, _bill(reference, period, None), gas))
        bills = _against_plain_plan(
            reference, claim, [each for each in stay if each.period.stay_start == claim.stay_start]
        )
        clawed += bills
        if all(bill.plain for bill in bills):  # otherwise it waits, and comes as a correction
            clawback += sum(bill.yen for bill in bills)
    service_fees = sum(fee.amount for fee in fees) if fees else 0
    taxable = (gas.yen if gas else 0) + service_fees + clawback
    percent = tariff.tax.percent
    was_cut = gas is not None and gas.volumetric_sen != gas.unit_price_sen * (period.usage or 0)
    charges = Charges(
        tariff_version=tariff.in_force_from,
        table=gas.table.name if gas else None,
        prorated=gas is not None and gas.proration is not None,
        basic_sen=gas.basic_sen if gas else 0,
        adjustment_sen=gas.adjustment.sen if gas else 0,
        subsidy_sen=gas.subsidy_sen if gas else 0,
        unit_price_sen=gas.unit_price_sen if gas else 0,
        discount=gas.discount if gas else 0,
        gas_charge=gas.yen if gas else 0,
        service_fees=service_fees,
        clawback=clawback,
        termination_fee=period.termination_fee,
        total=taxable + period.termination_fee,
        tax_percent=percent,
        tax_included=tax_within(taxable, percent),
        due_on=reference.due_on(period.closed_on, tariff.due.days, tariff.due.more_holidays),
        volumetric_sen=gas.volumetric_sen if gas and was_cut and reference.edition > 1 else None,
    )
    if gas and (gas.season or period.option or gas.discounts or gas.tax_added is not None):
        charges = replace(
            charges,
            season=gas.season.name if gas.season else None,
            option=period.option.name if period.option else None,
            discounts=tuple((each.rule.name, each.yen) for each in gas.discounts if each.yen),
            tax_added=gas.tax_added,
        )
    return Priced(period, _bill(reference, period, charges), gas, fees, clawed)


def _chargeable(fees: tuple[Fee, ...]) -> tuple[Fee, ...]:
    """The fees to charge, with only one of each kind that is charged once a bill."""
    charged: dict[tuple[str, str], Fee] = {}
    for fee in fees:
        charged.setdefault((fee.plan, fee.kind) if fee.once_a_bill else ("", fee.event), fee)
    return tuple(charged.values())


def _against_plain_plan(
    reference: Reference, claim: Clawback, stay: list[Priced]
) -> tuple[ClawedBill, ...]:
    """Price each bill of an S stay again, as if the stay had been on the plain plan."""
    clawed = []
    since: tuple[FirstDiscounted, ...] = ()
    for priced in stay:
        period, gas = priced.period, priced.gas
        rule = reference.rules(period.plan, period.end).fallback
        tariff = reference.in_force(rule.plan if rule else period.plan, period.end)
        if gas is None or tariff is None or period.usage is None:
            clawed.append(ClawedBill(claim, priced.bill, charged=gas, plain=None, yen=0))
            continue
        since = with_first_discounts(since, tariff, period)
        on_plain = replace(period, discounts_since=since)
        plain = _gas(reference, tariff, gas.prices, on_plain, period.usage)
        yen = plain.yen - gas.yen
        clawed.append(ClawedBill(claim, priced.bill, charged=gas, plain=plain, yen=yen))
    return tuple(clawed)
