"""The lines that explain a gas charge."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.dates import DAY, shift_month
from lifecycle.explain.citing import cite, cite_price, cite_rates
from lifecycle.explain.lines import Line, Words, amount
from lifecycle.explain.sums import sum_lines
from lifecycle.money import SEN_PER_YEN, from_sen
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import prorate


def gas_lines(say: Words, period: Period, gas: GasCharge, kind: str) -> Iterator[Line]:
    """Explain a period that one version prices. `kind` says what makes it partial, if anything."""
    yield from price_lines(say, period, gas, kind)
    yield _volumetric_charge(say, period.usage or 0, gas)
    yield from sum_lines(say, period, gas)


def price_lines(say: Words, period: Period, gas: GasCharge, kind: str) -> Iterator[Line]:
    """Explain the steps from the fuel prices to the basic charge and the unit price."""
    yield _average(say, gas)
    yield from _adjustment(say, gas)
    yield _with_delay(say, period, gas, _proration(say, period, gas, kind))
    if gas.tariff.rates.seasons:
        yield _season(say, period, gas)
    yield _table(say, period.usage or 0, gas)
    yield basic_charge_line(say, gas)
    if gas.subsidy_sen:
        yield _subsidy(say, gas)
    yield _unit_price(say, gas)


def fuel_prices_line(say: Words, gas: GasCharge, sent_by: str) -> Line:
    """Give the month's LNG and LPG averages. `sent_by` says who sent them."""
    prices = gas.prices
    first, last = (say.month(shift_month(prices.bill_month, shift)) for shift in (-5, -3))
    how = say.sentences(say("prices.how", first=first, last=last), sent_by)
    value = say("prices.value", lng=prices.lng, lpg=prices.lpg)
    source = cite(gas.tariff, "prices", gas.tariff.adjustment)
    return say.line("prices", value, how, source, events=[prices.id])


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
    return say.line("average", value, how, source, rounding=rounding, events=[gas.prices.id])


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
        yield say.line("price_change", say("per_tonne", yen=change), how, source, rounding=cut)
        gap, rounding = say("gap.cut", yen=change), say("round.unit_price")
    else:
        gap = f"({gap})"
    key = f"adjustment.{side}.before_tax" if tariff.tax.is_added else f"adjustment.{side}"
    how = say(
        key if worked.exact else "adjustment.none",
        gap=gap,
        rate=rule.per_100_yen,
        tax=tariff.tax.percent,
        exact=f"{abs(worked.exact).normalize():f}",
    )
    yield say.line(
        "adjustment",
        say.per_m3(worked.sen),
        how,
        cite(tariff, f"adjustment.{side}", rule),
        rounding=rounding if worked.exact else None,
        events=[gas.prices.id],
    )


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


def is_spared_proration(period: Period, gas: GasCharge) -> bool:
    """Whether the period would have been prorated otherwise, but for the retailer's delay."""
    return prorate(gas.tariff, replace(period, delayed_by_retailer=False)) != gas.proration


def _with_delay(say: Words, period: Period, gas: GasCharge, line: Line) -> Line:
    """Add to the proration's line that the retailer delayed the read, if that changed it."""
    if not is_spared_proration(period, gas):
        return line
    formula = say.sentences(line.formula, say("proration.delayed"))
    return replace(line, formula=formula, events=[*line.events, period.events[-1]])


def _season(say: Words, period: Period, gas: GasCharge) -> Line:
    name = gas.season.name if gas.season else say("season.other")
    how = say("season.how" if gas.season else "season.none", month=say.month(period.bill_month))
    return say.line("season", name, how, cite_rates(gas, "season"))


def _table(say: Words, usage: int, gas: GasCharge) -> Line:
    share, tables = gas.proration, (gas.season or gas.tariff.rates).tables
    position = tables.index(gas.table)
    low = tables[position - 1].up_to if position else None
    high = gas.table.up_to
    scaled = share is not None and share.table_by == "scaled_limits"
    if share and scaled:
        low, high = (limit and share.scaled(limit) for limit in (low, high))
    if low is None:
        place = "all" if high is None else "first"
    else:
        place = "last" if high is None else "middle"
    span = say(f"range.{place}", low=low, high=high)
    how = say(
        f"table.{share.table_by if share else 'actual_usage'}",
        usage=usage,
        range=span,
        days=share and share.days,
        out_of=share and share.out_of,
    )
    rounding = say("round.limits") if scaled else None
    source = cite_price(gas, "table", gas.tariff.rates)
    return say.line("table", gas.table.name, how, source, rounding=rounding)


def basic_charge_line(say: Words, gas: GasCharge) -> Line:
    """Give the table's basic charge, prorated if the period is."""
    share = gas.proration
    how = say("basic_charge.how", table=gas.table.name, basic=amount(gas.table.basic_sen))
    rounding = None
    if share:
        how += say("times_days", days=share.days, out_of=share.out_of)
        rounding = say("round.yen" if share.basic_unit_sen == SEN_PER_YEN else "round.sen")
    if gas.tariff.charge.cut_to_yen == "each_part":
        rounding = say("round.yen")
    source = cite_price(gas, "basic_charge", gas.tariff.rates)
    return say.line("basic_charge", say.sen(gas.basic_sen), how, source, rounding=rounding)


def _subsidy(say: Words, gas: GasCharge) -> Line:
    how = say("subsidy.how", month=say.month(gas.prices.bill_month))
    assumed = say("subsidy.assumed")
    if (tax := gas.tariff.tax).is_added:
        without_tax = say("subsidy.before_tax", yen=gas.prices.subsidy_per_m3, tax=tax.percent)
        how = say.sentences(how, without_tax)
        assumed = say.sentences(assumed, say("subsidy.before_tax.assumed"))
    line = say.line("subsidy", say.per_m3(gas.subsidy_sen), how, events=[gas.prices.id])
    return replace(line, assumed=assumed)


def _unit_price(say: Words, gas: GasCharge) -> Line:
    how = say("unit_price.how", table=gas.table.name, unit=gas.table.unit)
    if sen := gas.adjustment.sen:
        how += say("unit_price.adjustment", sign="+" if sen > 0 else "−", yen=from_sen(abs(sen)))
    if gas.subsidy_sen:
        how += say("unit_price.subsidy", yen=from_sen(gas.subsidy_sen))
    source = cite_rates(gas, "unit_price")
    return say.line("unit_price", say.per_m3(gas.unit_price_sen), how, source)


def _volumetric_charge(say: Words, usage: int, gas: GasCharge) -> Line:
    how = say("volumetric_charge.how", unit=from_sen(gas.unit_price_sen), usage=usage)
    source = cite_price(gas, "volumetric_charge", gas.tariff.rates)
    rounding = say("round.yen") if gas.tariff.charge.cut_to_yen == "each_part" else None
    return say.line(
        "volumetric_charge", say.sen(gas.volumetric_sen), how, source, rounding=rounding
    )
