"""A period inside which a new version of its plan comes into force."""

from datetime import date

from msgspec.structs import replace

from lifecycle.dates import DAY
from lifecycle.interface.events import FuelPrices
from lifecycle.pricing.gas import GasCharge, Part, price_gas, rounded_charge
from lifecycle.pricing.period import Period
from lifecycle.pricing.proration import basic_charge_sen
from lifecycle.tariffs.model import Tariff

_Span = tuple[Tariff, date, date]


def price_revised(
    versions: list[Tariff], last: Tariff, prices: FuelPrices, period: Period, usage: int
) -> GasCharge:
    """`versions` are the plan's, newest first; `last` is in force on the period's last day."""
    spans = _spans(versions[versions.index(last) :], period)
    wholes = [price_gas(tariff, prices, period, usage) for tariff, _, _ in spans]
    newest = wholes[-1]
    if newest.tariff is not last:
        newest = replace(newest, kept_by=last)
    parts = _parts(spans, wholes, period, usage)
    if len({(part.unit_price_sen, part.basic_sen) for part in parts}) == 1:
        return newest
    basic = sum(part.basic_sen * part.days for part in parts) // period.days
    volumetric = sum(part.unit_price_sen * part.usage for part in parts)
    basic, volumetric, before_discount, discount = rounded_charge(newest.tariff, basic, volumetric)
    return replace(
        newest,
        basic_sen=basic,
        volumetric_sen=volumetric,
        before_discount=before_discount,
        discount=discount,
        yen=before_discount - discount,
        parts=parts,
    )


def _spans(versions: list[Tariff], period: Period) -> list[_Span]:
    """Which version prices which days, oldest first."""
    spans: list[_Span] = []
    end = period.end
    for tariff in versions:
        rule = tariff.revision
        if rule is None or tariff.in_force_from <= period.start or tariff is versions[-1]:
            break
        if rule.split == "by_days":
            spans.append((tariff, tariff.in_force_from, end))
            end = tariff.in_force_from - DAY
        elif rule.until and period.closed_on > rule.until:
            break
    return [(tariff, period.start, end), *reversed(spans)]


def _parts(
    spans: list[_Span], wholes: list[GasCharge], period: Period, usage: int
) -> tuple[Part, ...]:
    parts, shared = [], 0
    for (_, start, end), whole in zip(spans, wholes, strict=True):
        so_far = usage * ((end - period.start).days + 1) // period.days
        basic = basic_charge_sen(whole.table, whole.proration)
        days = (end - start).days + 1
        parts.append(Part(whole, start, end, days, so_far - shared, whole.unit_price_sen, basic))
        shared = so_far
    return tuple(parts)
