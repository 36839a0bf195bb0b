"""The lines that explain a gas charge."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.dates import DAY, shift_month
from lifecycle.explain.citing import Source, cite
from lifecycle.explain.lines import Line, Words, amount
from lifecycle.money import SEN_PER_YEN, from_sen
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import Period
from lifecycle.tariffs.section import Section


def gas_lines(say: Words, period: Period, gas: GasCharge, kind: str) -> Iterator[Line]:
    """`kind` says what makes the period partial, if anything does."""
    yield from price_lines(say, period, gas, kind)
    yield _volumetric_charge(say, period.usage or 0, gas)
    yield from sum_lines(say, gas)


def price_lines(say: Words, period: Period, gas: GasCharge, kind: str) -> Iterator[Line]:
    yield _average(say, gas)
    yield from _adjustment(say, gas)
    yield _proration(say, period, gas, kind)
    yield _table(say, period.usage or 0, gas)
    yield basic_charge_line(say, gas)
    yield from _unit_price(say, gas)


def fuel_prices_line(say: Words, gas: GasCharge, sent_by: str) -> Line:
    prices = gas.prices
    first, last = (say.month(shift_month(prices.bill_month, shift)) for shift in (-5, -3))
    how = say.sentences(say("prices.how", first=first, last=last), sent_by)
    value = say("prices.value", lng=prices.lng, lpg=prices.lpg)
    source = cite(gas.tariff, "prices", gas.tariff.adjustment)
    return say.line("prices", value, how, source, events=[prices.id])


def _cite(gas: GasCharge, line: str, whole: Section) -> Source:
    """A prorated or suspended period has clauses of its own."""
    tariff, share = gas.tariff, gas.proration
    if share is None:
        return cite(tariff, line, whole, gas.table.name)
    if share.basis == "suspension":
        return cite(tariff, f"{line}.suspended", tariff.suspension, gas.table.name)
    return cite(tariff, f"{line}.prorated", tariff.proration, gas.table.name)


def _average(say: Words, gas: GasCharge) -> Line:
    rule, worked = gas.tariff.adjustment, gas.adjustment
    how = say(
        "average.how",
        lng=worked.lng,
        alpha=rule.lng_weight,
        lpg=worked.lpg,
        beta=rule.lpg_weight,
        weighted=f"{worked.weighted.normalize():,f}",
    )
    if worked.average != worked.rounded:
        how += say("average.capped", rounded=worked.rounded, cap=rule.cap)
    rounding = say("round.half_up", unit=rule.round_average_to)
    if (worked.lng, worked.lpg) != (gas.prices.lng, gas.prices.lpg):
        rounding = say("round.inputs", unit=rule.round_inputs_to) + rounding
    value, source = say("per_tonne", yen=worked.average), cite(gas.tariff, "average", rule)
    return say.line("average", value, how, source, rounding, [gas.prices.id])


def _adjustment(say: Words, gas: GasCharge) -> Iterator[Line]:
    tariff, rule, worked = gas.tariff, gas.tariff.adjustment, gas.adjustment
    side = "below" if worked.average < rule.base_price else "above"
    gap = say(f"gap.{side}", average=worked.average, base=rule.base_price)
    rounding = say(f"round.{side}")
    if rule.cut_difference_to > 1:
        # These documents name the difference, and round the unit price, not the adjustment.
        how = f"{gap} = {say('yen', yen=abs(worked.average - rule.base_price))}"
        change, source = abs(worked.difference), cite(tariff, f"price_change.{side}", rule)
        cut = say("round.cut", unit=rule.cut_difference_to)
        yield say.line("price_change", say("per_tonne", yen=change), how, source, cut)
        gap, rounding = say("gap.cut", yen=change), say("round.unit_price")
    else:
        gap = f"({gap})"
    how = say(
        f"adjustment.{side}" if worked.exact else "adjustment.none",
        gap=gap,
        rate=rule.per_100_yen,
        tax=tariff.tax.percent,
        exact=f"{abs(worked.exact).normalize():f}",
    )
    source = cite(tariff, f"adjustment.{side}", rule)
    value, events = say.per_m3(worked.sen), [gas.prices.id]
    yield say.line("adjustment", value, how, source, rounding if worked.exact else None, events)


def _proration(say: Words, period: Period, gas: GasCharge, kind: str) -> Line:
    share, tariff = gas.proration, gas.tariff
    source = cite(tariff, f"proration.{kind}", tariff.proration)
    if share is None:
        return say.line("proration", say("none"), say("proration.whole", days=period.days), source)
    cycle = share.cycle
    how = say(
        f"proration.{share.basis}",
        days=share.days,
        out_of=share.out_of,
        suspended=share.suspended_days,
        start=cycle and cycle.start,
        end=cycle and cycle.end - DAY,  # the next reading day belongs to the next cycle
    )
    if cycle and cycle.assumed:
        how = say.sentences(how, say("proration.assumed"))
    value = say("proration.value", days=share.days, out_of=share.out_of)
    if share.basis != "suspension":
        return say.line("proration", value, how, source)
    outages = [outage.event for outage in period.outages if outage.first <= period.end]
    source = cite(tariff, "proration.suspended", tariff.suspension)
    return say.line("proration", value, how, source, events=outages)


def _table(say: Words, usage: int, gas: GasCharge) -> Line:
    share, tables = gas.proration, gas.tariff.rates.tables
    position = tables.index(gas.table)
    low, high = tables[position - 1].up_to if position else None, gas.table.up_to
    scaled = share is not None and share.table_by == "scaled_limits"
    if share and scaled:
        low, high = (limit and share.scaled(limit) for limit in (low, high))
    kinds = {(True, True): "all", (True, False): "first", (False, True): "last"}
    span = say(f"range.{kinds.get((low is None, high is None), 'middle')}", low=low, high=high)
    how = say(
        f"table.{share.table_by if share else 'actual_usage'}",
        usage=usage,
        range=span,
        days=share and share.days,
        out_of=share and share.out_of,
    )
    rounding = say("round.limits") if scaled else None
    return say.line("table", gas.table.name, how, _cite(gas, "table", gas.tariff.rates), rounding)


def basic_charge_line(say: Words, gas: GasCharge) -> Line:
    share = gas.proration
    how = say("basic_charge.how", table=gas.table.name, basic=amount(gas.table.basic_sen))
    rounding = None
    if share:
        how += say("times_days", days=share.days, out_of=share.out_of)
        rounding = say("round.yen" if share.basic_unit_sen == SEN_PER_YEN else "round.sen")
    if gas.tariff.charge.cut_to_yen == "each_part":
        rounding = say("round.yen")
    source = _cite(gas, "basic_charge", gas.tariff.rates)
    return say.line("basic_charge", say.sen(gas.basic_sen), how, source, rounding)


def _unit_price(say: Words, gas: GasCharge) -> Iterator[Line]:
    how = say("unit_price.how", table=gas.table.name, unit=gas.table.unit)
    if sen := gas.adjustment.sen:
        how += say("unit_price.adjustment", sign="+" if sen > 0 else "−", yen=from_sen(abs(sen)))
    if gas.subsidy_sen:
        how += say("unit_price.subsidy", yen=from_sen(gas.subsidy_sen))
        why = say("subsidy.how", month=say.month(gas.prices.bill_month))
        line = say.line("subsidy", say.per_m3(gas.subsidy_sen), why, events=[gas.prices.id])
        yield replace(line, assumed=say("subsidy.assumed"))
    source = cite(gas.tariff, "unit_price", gas.tariff.rates, gas.table.name)
    yield say.line("unit_price", say.per_m3(gas.unit_price_sen), how, source)


def _volumetric_charge(say: Words, usage: int, gas: GasCharge) -> Line:
    how = say("volumetric_charge.how", unit=from_sen(gas.unit_price_sen), usage=usage)
    value, source = say.sen(gas.volumetric_sen), _cite(gas, "volumetric_charge", gas.tariff.rates)
    rounding = say("round.yen") if gas.tariff.charge.cut_to_yen == "each_part" else None
    return say.line("volumetric_charge", value, how, source, rounding)


def sum_lines(say: Words, gas: GasCharge) -> Iterator[Line]:
    tariff, to_yen = gas.tariff, say("round.yen")
    each_part = tariff.charge.cut_to_yen == "each_part"
    parts = {"basic_charge": gas.basic_sen, "volumetric_charge": gas.volumetric_sen}
    how = sum_of(say, parts)
    key = "before_discount" if tariff.discount else "gas_charge"
    value, source = say("yen", yen=gas.before_discount), _cite(gas, "charge", tariff.charge)
    yield say.line(key, value, how, source, None if each_part else to_yen)
    if tariff.discount:
        source = cite(tariff, "discount", tariff.discount)
        how = say("discount.how", yen=gas.before_discount, percent=tariff.discount.percent)
        yield say.line("discount", say("yen", yen=gas.discount), how, source, to_yen)
        how = say("discounted.how", yen=gas.before_discount, discount=gas.discount)
        yield say.line("gas_charge", say("yen", yen=gas.yen), how, Source(source.clause))


def sum_of(say: Words, parts: dict[str, int], if_none: str = "nothing_to_pay") -> str:
    """Named amounts in sen, added up. Those of 0 are left out."""
    terms = (say("named", name=say(key), value=say.sen(sen)) for key, sen in parts.items() if sen)
    return " + ".join(terms) or say(if_none)
