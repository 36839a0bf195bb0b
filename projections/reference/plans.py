"""The published tariff versions, with their assumptions."""

from datetime import date

from lifecycle.errors import NotFoundError
from lifecycle.interface.views import View
from lifecycle.reference import Reference
from lifecycle.reference_items import TariffVersion
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence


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


def tariff_file(reference: Reference, plan: str, day: date | None = None) -> TariffVersion:
    """A plan's latest version; or the last that was published for `day`, even if withdrawn."""
    published = _last_of_each_day(reference, plan)
    if day is None and plan in reference.tariffs:
        day = reference.tariffs[plan][0].in_force_from
    if day is None or not published:
        raise NotFoundError(Sentence("stored.problem.unknown_plan", plan=plan))
    if day not in published:
        raise NotFoundError(Sentence("tariff.no_version", plan=plan, day=day, days=[*published]))
    return published[day]


def withdrawn_days(reference: Reference, plan: str) -> list[date]:
    return [
        day for day in _last_of_each_day(reference, plan) if (plan, day) not in reference.sources
    ]


def _last_of_each_day(reference: Reference, plan: str) -> dict[date, TariffVersion]:
    versions = (item for item in reference.items if isinstance(item, TariffVersion))
    return {version.in_force_from: version for version in versions if version.plan == plan}
