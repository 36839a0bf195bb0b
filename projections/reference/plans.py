"""The published tariff versions, with their assumptions."""

from datetime import date

from lifecycle.interface.views import View
from lifecycle.reference import Reference
from lifecycle.tariffs.model import Tariff


class Source(View, frozen=True):
    """Where one section's values come from."""

    section: str
    clause: str | None
    assumed: str | None
    assumed_ja: str | None


class PlanVersion(View, frozen=True):
    """One published version of a plan, with the options that a contract on it can choose."""

    plan: str
    name: str
    area: str
    document: str
    in_force_from: date
    digest: str
    sources: list[Source]
    options: tuple[str, ...] = ()


def plan_versions(reference: Reference) -> list[PlanVersion]:
    """Every published version, by plan and then oldest first."""
    return [
        PlanVersion(
            plan=plan,
            name=tariff.name,
            area=tariff.area,
            document=tariff.document,
            in_force_from=tariff.in_force_from,
            digest=reference.sources[plan, tariff.in_force_from].digest,
            sources=_sources(tariff),
            options=tuple(tariff.options),
        )
        for plan, versions in sorted(reference.tariffs.items())
        for tariff in reversed(versions)
    ]


def _sources(tariff: Tariff) -> list[Source]:
    """The source of each section. A season or a discount goes by its own name."""
    sections = [*tariff.sections().items()]
    sections += [(each.name, each) for each in tariff.rates.seasons if each.names_source]
    sections += [(each.name, each) for each in tariff.discounts]
    return [
        Source(section=name, clause=each.clause, assumed=each.assumed, assumed_ja=each.assumed_ja)
        for name, each in sections
    ]
