"""The price of a period inside which a new version of its plan comes into force."""

from datetime import date
from typing import NamedTuple

from msgspec.structs import asdict, replace

from lifecycle.dates import DAY
from lifecycle.interface.events import FuelPrices
from lifecycle.pricing.gas import GasCharge, Part, add_up, price_gas
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import basic_charge_sen
from lifecycle.tariffs.model import Tariff


class Span(NamedTuple):
    """The days of a period that one version prices."""

    tariff: Tariff
    start: date
    end: date


def price_revised(
    versions: list[Tariff], last: Tariff, prices: FuelPrices, period: Period, usage: int
) -> GasCharge:
    """Price a period as each version's `[revision]` says. The arguments are as for `spans_of`."""
    spans = spans_of(versions, last, period)
    wholes = [price_gas(span.tariff, prices, period, usage) for span in spans]
    newest = wholes[-1]
    if newest.tariff is not last:
        newest = replace(newest, kept_by=last)
    parts = _parts(spans, wholes, period, usage)
    if len({_what_prices(part, newest) for part in parts}) == 1:
        return newest
    amounts = add_up(
        newest.tariff,
        [each.rule for each in newest.discounts],
        usage=usage,
        basic_sen=sum(part.basic_sen * part.days for part in parts) // period.days,
        volumetric_sen=sum(part.unit_price_sen * part.usage for part in parts),
        unadjusted_sen=sum(part.whole.table.unit_sen * part.usage for part in parts),
    )
    return replace(newest, parts=parts, **asdict(amounts))


def spans_of(versions: list[Tariff], last: Tariff, period: Period) -> list[Span]:
    """Say which version prices which days, oldest first.

    `versions` are the plan's, newest first, and `last` is in force on the period's last day.
    """
    spans: list[Span] = []
    end, tariff = period.end, last
    for older in versions[versions.index(last) + 1 :]:
        rule = tariff.revision
        if rule is None or tariff.in_force_from <= period.start:
            break
        if rule.split == "by_days":
            if older.tax.prices != tariff.tax.prices:
                break  # prices with and without tax cannot be added together
            spans.append(Span(tariff, start=tariff.in_force_from, end=end))
            end = tariff.in_force_from - DAY
        elif rule.until and period.closed_on > rule.until:
            break
        tariff = older
    return [Span(tariff, start=period.start, end=end), *reversed(spans)]


def _what_prices(part: Part, newest: GasCharge) -> tuple[int, ...]:
    """The figures of a part that bear on the bill. Parts that agree on them need no sharing."""
    if any(each.rule.base == "before_adjustment" for each in newest.discounts):
        return part.unit_price_sen, part.basic_sen, part.whole.table.unit_sen
    return part.unit_price_sen, part.basic_sen


def _parts(
    spans: list[Span], wholes: list[GasCharge], period: Period, usage: int
) -> tuple[Part, ...]:
    """Share the usage among the spans by days. The odd m³ go to the later ones."""
    parts, shared = [], 0
    for span, whole in zip(spans, wholes, strict=True):
        so_far = usage * ((span.end - period.start).days + 1) // period.days
        part = Part(
            whole=whole,
            start=span.start,
            end=span.end,
            days=(span.end - span.start).days + 1,
            usage=so_far - shared,
            unit_price_sen=whole.unit_price_sen,
            basic_sen=basic_charge_sen(whole.table, whole.proration),
        )
        parts.append(part)
        shared = so_far
    return tuple(parts)
