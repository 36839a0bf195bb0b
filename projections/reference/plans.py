"""The published tariff versions, with their assumptions."""

from datetime import date

from lifecycle.interface.views import View
from lifecycle.reference import Reference


class Source(View, frozen=True):
    """Where one section's values come from."""

    section: str
    clause: str | None
    assumed: str | None
    assumed_ja: str | None


class PlanVersion(View, frozen=True):
    plan: str
    name: str
    area: str
    document: str
    in_force_from: date
    digest: str
    sources: list[Source]


def plan_versions(reference: Reference) -> list[PlanVersion]:
    return [
        PlanVersion(
            plan,
            tariff.name,
            tariff.area,
            tariff.document,
            tariff.in_force_from,
            reference.sources[plan, tariff.in_force_from].digest,
            [
                Source(name, s.clause, s.assumed, s.assumed_ja)
                for name, s in tariff.sections().items()
            ],
        )
        for plan, versions in sorted(reference.tariffs.items())
        for tariff in reversed(versions)
    ]
