"""Publishing a tariff version, after seeing what it would do to the bills already issued."""

from datetime import date, timedelta

from msgspec import Struct, field

from handlers import clock
from handlers.streams.applying import apply_all
from handlers.usecases.preview import Effect, preview
from lifecycle.reference import Holidays, Reference, TariffVersion
from lifecycle.store.store import Store
from lifecycle.tariffs.loading import parse_tariff
from projections.reference.notices import short_notices

_HOLIDAY_NOTICE = timedelta(days=60)  # beyond the due date of any bill already issued


class Impact(Struct):
    plan: str
    in_force_from: date
    digest: str
    already_published: bool
    backdated: bool
    contracts: int = 0
    bills: int = 0
    difference: int = 0  # yen that customers would owe more
    short_notice: list[str] = field(default_factory=list)
    effect: Effect = field(default_factory=Effect)

    @property
    def needs_confirming(self) -> bool:
        return not self.already_published and bool(
            self.backdated or self.contracts or self.short_notice
        )


async def impact_of(store: Store, version: TariffVersion) -> Impact:
    before = await store.reference.current()
    before.check_fits(parse_tariff(version.text))
    backdated = version.plan in before.tariffs and version.in_force_from <= clock.today()
    about = version.plan, version.in_force_from, version.digest
    impact = Impact(*about, _is_current(before, version), backdated)
    if impact.already_published:
        return impact
    effect = await preview(store, items=[version])
    impact.contracts, impact.bills = effect.contracts, effect.bills
    impact.difference, impact.effect = effect.difference, effect
    impact.short_notice = short_notices(parse_tariff(version.text), before, clock.today())
    return impact


async def publish_tariff(store: Store, version: TariffVersion, actor: str) -> None:
    def unless_current() -> list[TariffVersion]:
        store.reference.cached.check_fits(parse_tariff(version.text))
        return [] if _is_current(store.reference.cached, version) else [version]

    await store.reference.append(unless_current, actor, clock.now())
    await apply_all(store)


async def publish_holidays(store: Store, actor: str) -> list[date]:
    """Adopt the installed calendar for days that no issued bill depends on. Returns the changes."""
    calendar = Holidays.known_since(clock.today() + _HOLIDAY_NOTICE)
    stored = (await store.reference.current()).holidays
    changed = sorted({day for day in stored if day >= calendar.since} ^ set(calendar.days))
    if changed:
        log = store.reference
        await log.append(
            lambda: [calendar] * (log.cached.items[-1] != calendar), actor, clock.now()
        )
    return changed


def _is_current(reference: Reference, version: TariffVersion) -> bool:
    current = reference.sources.get((version.plan, version.in_force_from))
    return current is not None and current.digest == version.digest
