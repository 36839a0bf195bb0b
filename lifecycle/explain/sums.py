"""The lines from the basic and volumetric charges to the gas charge: discounts, and added tax."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.explain.citing import Source, cite, cite_price
from lifecycle.explain.lines import Line, Words, amount
from lifecycle.pricing.discounts import Discounted, month_number
from lifecycle.pricing.gas import GasCharge
from lifecycle.pricing.period import Period


def sum_lines(say: Words, period: Period, gas: GasCharge) -> Iterator[Line]:
    """Add the two charges, take each discount off, and add tax to prices that lack it."""
    tariff, to_yen = gas.tariff, say("round.yen")
    is_discounted = bool(tariff.discount or gas.discounts)
    last_key = "before_tax" if tariff.tax.is_added else "gas_charge"
    yield say.line(
        "before_discount" if is_discounted else last_key,
        say("yen", yen=gas.before_discount),
        sum_of(say, {"basic_charge": gas.basic_sen, "volumetric_charge": gas.volumetric_sen}),
        cite_price(gas, "charge", tariff.charge),
        rounding=None if tariff.charge.cut_to_yen == "each_part" else to_yen,
    )
    clause = None
    if tariff.discount:
        source = cite(tariff, "discount", tariff.discount)
        clause = source.clause
        how = say("discount.how", yen=gas.before_discount, percent=tariff.discount.percent)
        yield say.line("discount", say("yen", yen=gas.plain_discount), how, source, rounding=to_yen)
    for discount in gas.discounts:
        yield _discount_line(say, period, gas, discount)
    net = gas.before_discount - gas.discount
    if is_discounted:
        how = say("discounted.how", yen=gas.before_discount, discount=gas.discount)
        yield say.line(last_key, say("yen", yen=net), how, Source(clause))
    if gas.tax_added is not None:
        source = cite(tariff, "tax", tariff.tax)
        how = say("tax_added.how", yen=net, percent=tariff.tax.percent)
        yield say.line("tax_added", say("yen", yen=gas.tax_added), how, source, rounding=to_yen)
        how = say("taxed.how", yen=net, tax=gas.tax_added)
        yield say.line("gas_charge", say("yen", yen=gas.yen), how, Source(source.clause))


def sum_of(say: Words, parts: dict[str, int], if_none: str = "nothing_to_pay") -> str:
    """Write amounts in sen as a sum, each named by its key. Those of 0 are left out."""
    terms = (say("named", name=say(key), value=say.sen(sen)) for key, sen in parts.items() if sen)
    return " + ".join(terms) or say(if_none)


def _discount_line(say: Words, period: Period, gas: GasCharge, discount: Discounted) -> Line:
    rule = discount.rule
    is_given = bool(period.usage or rule.at_zero_usage)
    rounding = None
    if is_given and rule.percent is not None:
        rounding = say("round.yen_up" if rule.rounding == "up" else "round.yen")
    line = say.line(
        "discount",
        say("yen", yen=discount.yen),
        say.sentences(*_working(say, period, gas, discount)) if is_given else say("discount.zero"),
        Source(rule.clause, (rule,)),
        rounding=rounding,
        events=[period.option.event] if rule.option and period.option else [],
    )
    is_fixed = rule.percent is None or discount.capped < discount.rounded
    if is_given and is_fixed and (gas.proration or gas.parts):
        line = replace(line, assumed=say.sentences(line.assumed, say("discount.assumed")))
    return replace(line, label=line.label + say("aside", text=rule.name))


def _working(say: Words, period: Period, gas: GasCharge, discount: Discounted) -> Iterator[str]:
    """Say who has the discount, how it is worked out, and what limited it."""
    rule = discount.rule
    if rule.option:
        yield say("discount.option", option=rule.option)
    if rule.first_months:
        number = max(month_number(gas.tariff, rule, period), 1)
        yield say("discount.first_months", number=number, months=rule.first_months)
    if rule.percent is None:
        yield say("discount.amount", yen=discount.rounded)
    else:
        yield say(
            "discount.percent",
            base=say(f"discount.base.{rule.base}", yen=amount(discount.base_sen)),
            percent=f"{rule.percent.normalize():f}",
            yen=discount.rounded,
        )
    if discount.capped < discount.rounded:
        yield say("discount.capped", cap=discount.capped)
    if discount.yen < discount.capped:
        yield say("discount.nothing_left", yen=discount.yen)
