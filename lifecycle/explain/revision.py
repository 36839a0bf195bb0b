"""The lines for a period inside which a new version of the tariff came into force."""

from collections.abc import Iterator

from msgspec.structs import replace

from lifecycle.explain.citing import Source, cite
from lifecycle.explain.gas import basic_charge_line, price_lines
from lifecycle.explain.lines import Line, Words, amount
from lifecycle.explain.sums import sum_lines
from lifecycle.money import from_sen
from lifecycle.pricing.gas import GasCharge, Part
from lifecycle.pricing.period import Period
from lifecycle.reference import Reference


def revision_line(say: Words, reference: Reference, period: Period, gas: GasCharge) -> Line | None:
    """Say how a revision inside the period bears on its price. None if none does."""
    new = gas.kept_by or gas.tariff
    old = reference.in_force(period.plan, period.start)
    if old is None or new.in_force_from <= period.start:
        return None
    if gas.parts:
        days = say.listed(_span(say, part) for part in gas.parts)
        how = say("revision.by_days", parts=days)
    elif gas.kept_by and new.revision:
        how = say("revision.previous", until=new.revision.until)
    elif (
        new.revision is None or new.revision.split == "previous" or old.tax.prices != new.tax.prices
    ):
        how = say("revision.last_day")
    elif old.tax.percent != new.tax.percent:
        how = ""
    else:
        return None
    if old.tax.percent != new.tax.percent:
        rates = {"old": old.tax.percent, "new": new.tax.percent, "used": gas.tariff.tax.percent}
        how = say.sentences(how, say("revision.tax", **rates))
    value = say("revision.value", version=new.in_force_from)
    return say.line("revision", value, how, cite(new, "revision", new.revision))


def split_gas_lines(say: Words, period: Period, gas: GasCharge, kind: str) -> Iterator[Line]:
    """Explain a period that several versions share. What they agree on is said only once."""
    by_key: dict[str, list[tuple[Part, Line]]] = {}
    for part in reversed(gas.parts):
        for line in _part_lines(say, period, part, kind):
            by_key.setdefault(line.key, []).insert(0, (part, line))
    for found in by_key.values():
        agreed = len({(line.value, line.formula) for _, line in found}) == 1
        if agreed and len(found) == len(gas.parts):
            yield found[-1][1]
            continue
        for part, line in found:
            days = say("span", start=part.start, end=part.end)
            yield replace(line, label=line.label + say("aside", text=days))
    source = cite(gas.tariff, "revision", gas.tariff.revision)
    yield from _shared_charges(say, period, gas, source)
    yield from sum_lines(say, period, gas)


def _span(say: Words, part: Part) -> str:
    return say("period.value", start=part.start, end=part.end, days=part.days)


def _part_lines(say: Words, period: Period, part: Part, kind: str) -> Iterator[Line]:
    """One version's prices. Its basic charge gets a line only if it is prorated before sharing."""
    for line in price_lines(say, period, part.whole, kind):
        if line.key != "basic_charge":
            yield line
        elif part.whole.proration:
            line = basic_charge_line(say, replace(part.whole, basic_sen=part.basic_sen))
            yield replace(line, key="prorated_basic", label=say("prorated_basic"))


def _shared_charges(say: Words, period: Period, gas: GasCharge, source: Source) -> Iterator[Line]:
    parts, each_part = gas.parts, gas.tariff.charge.cut_to_yen == "each_part"
    value = " + ".join(say("m3", usage=part.usage) for part in parts)
    how = say("usage_shares.how", usage=period.usage, days=" : ".join(str(p.days) for p in parts))
    yield say.line("usage_shares", value, how, source, rounding=say("round.shares"))
    terms = (say("basic_charge.part", basic=amount(p.basic_sen), days=p.days) for p in parts)
    how = say("basic_charge.shared", terms=" + ".join(terms), days=period.days)
    rounding = say("round.yen" if each_part else "round.sen")
    yield say.line("basic_charge", say.sen(gas.basic_sen), how, source, rounding=rounding)
    how = " + ".join(
        say("volumetric_charge.how", unit=from_sen(p.unit_price_sen), usage=p.usage) for p in parts
    )
    cut = say("round.yen") if each_part else None
    yield say.line("volumetric_charge", say.sen(gas.volumetric_sen), how, source, rounding=cut)
