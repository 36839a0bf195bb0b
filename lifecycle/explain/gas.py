"""The lines that explain a gas charge."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.explain.lines import Line, Words
from lifecycle.money import SEN_PER_YEN, from_sen
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import Period


def gas_lines(say: Words, period: Period, gas: GasCharge) -> Iterator[Line]:
    yield _average(say, gas)
    yield _adjustment(say, gas)
    yield _proration(say, period, gas)
    yield _table(say, period.usage or 0, gas)
    yield _basic_charge(say, gas)
    yield from _unit_price(say, gas)
    yield from _charge(say, period.usage or 0, gas)


def _average(say: Words, gas: GasCharge) -> Line:
    rule, worked = gas.tariff.adjustment, gas.adjustment
    how = say(
        "average.how",
        lng=worked.lng,
        alpha=rule.lng_weight,
        lpg=worked.lpg,
        beta=rule.lpg_weight,
        weighted=worked.weighted,
    )
    if worked.average != worked.rounded:
        how += say("average.capped", rounded=worked.rounded, cap=rule.cap)
    first = say("round.inputs", unit=rule.round_inputs_to) if rule.round_inputs_to > 1 else ""
    rounding = first + say("round.half_up", unit=rule.round_average_to)
    value = say("average.value", yen=worked.average)
    return say.line("average", value, how, rule, rounding, [gas.prices.id])


def _adjustment(say: Words, gas: GasCharge) -> Line:
    rule, worked = gas.tariff.adjustment, gas.adjustment
    how = say(
        "adjustment.how",
        average=worked.average,
        base=rule.base_price,
        difference=worked.difference,
        rate=rule.per_100_yen,
        tax=gas.tariff.tax.percent,
        exact=f"{worked.exact.normalize():f}",
    )
    unit = rule.cut_difference_to
    rounding = (say("round.difference", unit=unit) if unit > 1 else "") + say("round.floor_sen")
    value = say("per_m3", yen=from_sen(worked.sen))
    return say.line("adjustment", value, how, rule, rounding, [gas.prices.id])


def _proration(say: Words, period: Period, gas: GasCharge) -> Line:
    share, tariff = gas.proration, gas.tariff
    if share is None:
        how = say("proration.whole", days=period.days)
        return say.line("proration", say("proration.none"), how, tariff.proration)
    cycle = share.cycle
    how = say(
        f"proration.{share.basis}",
        days=share.days,
        out_of=share.out_of,
        suspended=share.suspended_days,
        start=cycle and cycle.start,
        end=cycle and cycle.end,
    )
    if cycle and cycle.assumed:
        how += say("proration.assumed")
    value = f"{share.days} / {share.out_of}"
    if share.basis != "suspension":
        return say.line("proration", value, how, tariff.proration)
    outages = [outage.event for outage in period.outages if outage.first <= period.end]
    return say.line("proration", value, how, tariff.suspension, events=outages)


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
    return say.line("table", gas.table.name, how, gas.tariff.rates, rounding)


def _basic_charge(say: Words, gas: GasCharge) -> Line:
    share = gas.proration
    how = say("basic_charge.how", table=gas.table.name, basic=gas.table.basic)
    rounding = None
    if share:
        how += f" × {share.days} / {share.out_of}"
        rounding = say("round.yen" if share.basic_unit_sen == SEN_PER_YEN else "round.sen")
    if gas.tariff.charge.cut_to_yen == "each_part":
        rounding = say("round.yen")
    value = say("yen", yen=from_sen(gas.basic_sen))
    return say.line("basic_charge", value, how, gas.tariff.rates, rounding)


def _unit_price(say: Words, gas: GasCharge) -> Iterator[Line]:
    subsidy = from_sen(gas.subsidy_sen)
    if subsidy:
        how = say("subsidy.how", month=gas.prices.bill_month)
        line = say.line("subsidy", say("per_m3", yen=subsidy), how, None, events=[gas.prices.id])
        yield replace(line, assumed=say("subsidy.assumed"))
    how = say(
        "unit_price.how",
        table=gas.table.name,
        unit=gas.table.unit,
        adjustment=from_sen(gas.adjustment.sen),
        subsidy=subsidy,
    )
    value = say("per_m3", yen=from_sen(gas.unit_price_sen))
    yield say.line("unit_price", value, how, gas.tariff.rates)


def _charge(say: Words, usage: int, gas: GasCharge) -> Iterator[Line]:
    tariff, to_yen = gas.tariff, say("round.yen")
    volumetric = from_sen(gas.volumetric_sen)
    each_part = tariff.charge.cut_to_yen == "each_part"
    how = f"{from_sen(gas.unit_price_sen):,} × {usage:,} m³"
    value = say("yen", yen=volumetric)
    yield say.line("volumetric_charge", value, how, tariff.rates, to_yen if each_part else None)
    how = f"{from_sen(gas.basic_sen):,} + {volumetric:,}"
    key = "before_discount" if tariff.discount else "gas_charge"
    value = say("yen", yen=gas.before_discount)
    yield say.line(key, value, how, tariff.charge, None if each_part else to_yen)
    if tariff.discount:
        how = f"{gas.before_discount:,} × {tariff.discount.percent}%"
        yield say.line("discount", say("yen", yen=gas.discount), how, tariff.discount, to_yen)
        how = f"{gas.before_discount:,} − {gas.discount:,}"
        yield say.line("gas_charge", say("yen", yen=gas.yen), how, tariff.charge)
