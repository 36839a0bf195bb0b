"""Publishing a tariff version, after seeing what it would do to bills past and to come."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.streams.price_admission import price_limits
from handlers.usecases.changes.change import Change, Plan, Table
from handlers.usecases.changes.effects import Effect
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from lifecycle.errors import DatabaseUnavailableError
from lifecycle.reference import Reference
from lifecycle.reference_items import Holidays, TariffVersion
from lifecycle.rules.tariff_doubts import (
    SampleBill,
    TariffDoubt,
    drops_ending,
    latest_prices,
    sample_bills,
    tariff_doubts,
    version_before,
)
from lifecycle.store.store import Store
from lifecycle.tariffs.loading import parse_tariff
from lifecycle.tariffs.model import Tariff
from lifecycle.wording import Sentence
from projections.months.closed import closed_months
from projections.reference.forecast import RevenueForecast, forecast_revenue
from projections.reference.notices import short_notices

NO_REASON = "none given"  # the command has never asked for one

_HOLIDAY_NOTICE = timedelta(days=60)  # beyond the due date of any bill already issued


class Impact(Struct):
    """What publishing a version would do. `forecast` is null while the database is down."""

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
    doubts: list[TariffDoubt] = field(default_factory=list)
    sample_bills: list[SampleBill] = field(default_factory=list)
    later_version: date | None = None  # it stands, and this one ends the day before
    forecast: RevenueForecast | None = None

    @property
    def needs_confirming(self) -> bool:
        return not self.already_published and bool(
            self.backdated or self.contracts or self.short_notice
        )


class PublishTariff(Change[TariffVersion, None], frozen=True, tag="publish_tariff"):
    """Add a plan or a dated version, from its file's text. A doubtful one needs `checked`."""

    text: str
    checked: bool = False

    async def make_plan(self, store: Store) -> Plan[TariffVersion]:
        version, tariff = TariffVersion.of(self.text), parse_tariff(self.text)
        reference, day = await store.reference.current(), tariff.in_force_from
        reference.check_fits(tariff)
        impact = Impact(
            plan=tariff.id,
            in_force_from=day,
            digest=version.digest,
            already_published=_is_current(reference, version),
            backdated=tariff.id in reference.tariffs and day <= clock.today(),
        )
        plan = Plan(
            work=version,
            notes=[Sentence("tariff.valid", plan=tariff.id, day=day, digest=version.digest[:12])],
            details=impact,
            guards={"tariff"},
            done="publish_tariff",
            subject=tariff.id,
        )
        with suppress(DatabaseUnavailableError):
            impact.forecast = await forecast_revenue(store, tariff)
        if impact.forecast and impact.forecast.bills:
            plan.notes.append(Sentence("forecast.revenue", **asdict(impact.forecast)))
        if impact.already_published:
            plan.idle, plan.moves_money = True, False
            plan.notes.append(Sentence("tariff.already_published"))
            return plan
        effect = plan.effect = impact.effect = await preview(store, items=[version])
        impact.contracts, impact.bills = effect.contracts, effect.bills
        impact.difference = effect.difference
        _place_among_versions(plan, tariff, reference)
        await _compare_with_version_before(store, plan, tariff, reference)
        plan.notes += await closed_month_notes(store, effect)
        plan.binds = version.digest, impact.doubts, impact.later_version
        if impact.doubts and not self.checked:
            plan.refusal = Sentence("tariff.needs_checking")
        return plan

    async def commit(self, store: Store, plan: Plan[TariffVersion], signature: Signature) -> None:
        note = None if signature.why == NO_REASON else signature.why
        version = replace(plan.work, note=note)

        def unless_current() -> list[TariffVersion]:
            store.reference.cached.check_fits(parse_tariff(version.text))
            return [] if _is_current(store.reference.cached, version) else [version]

        await store.reference.append(unless_current, signature.who, clock.now())


def _place_among_versions(plan: Plan[TariffVersion], tariff: Tariff, reference: Reference) -> None:
    """Say which versions it replaces or gives way to, and whether its notice is short."""
    day = tariff.in_force_from
    if (tariff.id, day) in reference.sources:
        plan.notes.append(Sentence("tariff.replaces"))
    later = [each for each in reference.tariffs.get(tariff.id, []) if each.in_force_from > day]
    if later:
        plan.details.later_version = later[-1].in_force_from
    for each in reversed(later):
        plan.notes.append(Sentence("tariff.later_stands", plan=tariff.id, day=each.in_force_from))
        if drops_ending(tariff, each):
            plan.notes.append(Sentence("tariff.later_reopens"))
    for why in short_notices(tariff, reference, clock.today()):
        plan.details.short_notice.append(str(why))
        plan.notes.append(Sentence("tariff.short_notice", why=why))


async def _compare_with_version_before(
    store: Store, plan: Plan[TariffVersion], tariff: Tariff, reference: Reference
) -> None:
    """Add to the plan the sample bills of both versions, and the doubts that they raise."""
    limits, prices = await price_limits(store), latest_prices(reference)
    bills = sample_bills(version_before(reference, tariff), tariff, prices, limits)
    plan.details.sample_bills = bills
    plan.tables.append(side_by_side(bills))
    for doubt, words in tariff_doubts(reference, tariff, bills, limits):
        plan.details.doubts.append(doubt)
        plan.notes.append(Sentence("tariff.doubtful", why=words))
    if prices:
        plan.notes.append(Sentence("tariff.priced_at", month=prices.bill_month))
    else:
        plan.notes.append(Sentence("tariff.priced_at_base"))


def side_by_side(bills: Sequence[SampleBill]) -> Table:
    """Sample bills as a preview's table, without the columns that would say nothing."""
    columns = ["usage", "table", "before", "after", "difference"]
    if any(bill.option for bill in bills):
        columns.insert(0, "option")
    if any(len(bill.months) < 12 for bill in bills):
        columns.insert(0, "in_months")
    if any(bill.doubtful for bill in bills):
        columns.append("doubtful")
    rows = []
    for bill in bills:
        shown = {
            "in_months": list(map(str, bill.months)),
            "doubtful": "!" if bill.doubtful else None,
        }
        figures = asdict(bill) | shown
        rows.append({name: figures[name] for name in columns})
    return Table("tariff.side_by_side", columns, rows)


async def closed_month_notes(store: Store, effect: Effect) -> list[Sentence]:
    """A note that names the closed months whose money an effect changes, if there are any."""
    closed = await closed_months(store)
    months = [month for month in effect.months if month in closed]
    return [Sentence("tariff.months_closed", months=months)] if months else []


async def publish_holidays(store: Store, actor: str) -> list[date]:
    """Adopt the installed calendar for days that no issued bill depends on. Returns the changes."""
    calendar = Holidays.known_since(clock.today() + _HOLIDAY_NOTICE)
    stored = (await store.reference.current()).holidays
    changed = sorted({day for day in stored if day >= calendar.since} ^ set(calendar.days))

    def unless_just_adopted() -> list[Holidays]:
        return [] if store.reference.cached.items[-1] == calendar else [calendar]

    if changed:
        await store.reference.append(unless_just_adopted, actor, clock.now())
    return changed


def _is_current(reference: Reference, version: TariffVersion) -> bool:
    current = reference.sources.get((version.plan, version.in_force_from))
    return current is not None and current.digest == version.digest
