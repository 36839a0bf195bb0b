"""Commands that list the plans, and check, publish and withdraw tariff versions."""

import sys
from datetime import date
from pathlib import Path

from cyclopts import App
from msgspec.structs import asdict, astuple

from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.changes import run_change
from handlers.cli.effects import show_plan
from handlers.cli.inputs import read_tariff
from handlers.cli.output import print_json, print_line, print_table, warn
from handlers.cli.running import AsJson, By, actor, connected
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import StalePreviewError, figures_of, plan_change
from handlers.usecases.reference import tariffs as publishing
from handlers.usecases.reference.tariffs import NO_REASON, PublishTariff
from handlers.usecases.reference.upgrading import pending_upgrade
from handlers.usecases.reference.withdrawing import WithdrawTariff
from lifecycle.errors import RefusedError
from lifecycle.money import rounded_up
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from lifecycle.wording import Phrases
from projections.reference.forecast import RevenueForecast
from projections.reference.plans import plan_versions, tariff_file

_LONGEST_BAR = 30

tariffs = App(name="tariffs", help="Check, publish and withdraw tariff versions.")


async def plans(*, as_json: AsJson = False) -> None:
    """List the plans and their published versions."""
    async with connected() as store:
        upgrade = await pending_upgrade(store)
        reference = await store.reference.current()
    versions = plan_versions(reference)
    if as_json:
        for version in versions:
            print_json(version)
    else:
        rows = ((v.plan, v.name, v.area, v.in_force_from, v.digest[:12]) for v in versions)
        print_table("Plans", ["~Id", "~Name", "Area", "From", "Digest"], rows)
    if upgrade:
        warn("this release has newer rules or tariffs; see `lifecycle upgrade --dry-run`")


@tariffs.command
async def show(plan: str, day: date | None = None, /, *, shipped: bool = False) -> None:
    """Print a plan's latest version as TOML, to start a new one from.

    Args:
        day: The version in force from this day instead, even if it was withdrawn.
        shipped: The file in the installed package, not the published one.
    """
    reference = shipped_reference()
    if not shipped:
        async with connected() as store:
            reference = await store.reference.current()
    sys.stdout.write(tariff_file(reference, plan, day).text)


@tariffs.command
async def check(file: Path, /, *, as_json: AsJson = False) -> None:
    """Check a tariff file: its doubts, old and new bills, and a forecast of revenue."""
    change = PublishTariff(read_tariff(file).text)
    async with connected() as store:
        plan = await plan_change(store, change)
    if as_json:
        _print_impact(plan)
    else:
        _show(plan)


@tariffs.command
async def publish(file: Path, /, *, checked: bool = False, acting: Acting = UNSIGNED) -> None:
    """Add a plan or a dated version, and correct the bills that it changes.

    Args:
        checked: Publish it though it is doubtful. --yes does not say this.
    """
    change = PublishTariff(read_tariff(file).text, checked)
    acting = acting.with_default_reason(NO_REASON)
    async with connected() as store:
        try:
            plan, _ = await act(store, change, acting, needs_yes=_needs_confirming, show=_show)
        except RefusedError as error:
            if acting.as_json:
                _print_impact(await plan_change(store, change))
            elif acting.yes and not isinstance(error, StalePreviewError):
                _show(await plan_change(store, change))  # --yes skipped the preview
            raise
    if acting.as_json:
        _print_impact(plan)
    elif not (acting.dry_run or plan.idle):
        print_line("Published.")


@tariffs.command
async def withdraw(plan: str, day: date, /, *, acting: Acting = UNSIGNED) -> None:
    """Take back the version in force from a day, and correct the bills that it priced."""
    acting = acting.with_default_reason(NO_REASON)
    await run_change(WithdrawTariff(plan, day), acting, needs_yes=True)


@tariffs.command
async def holidays(*, by: By = None) -> None:
    """Adopt the installed calendar of national holidays, from 60 days ahead."""
    async with connected() as store:
        changed = await publishing.publish_holidays(store, actor(by))
    print_line(f"{len(changed)} days changed {' '.join(map(str, changed[:10]))}".rstrip())


def _needs_confirming(plan: Plan[TariffVersion]) -> bool:
    return bool(plan.details.needs_confirming)


def _print_impact(plan: Plan[TariffVersion]) -> None:
    print_json(asdict(plan.details) | figures_of(plan))


def _show(plan: Plan[TariffVersion]) -> None:
    show_plan(plan)
    if plan.details.forecast:
        _show_revenue(plan.details.forecast)


def _show_revenue(forecast: RevenueForecast) -> None:
    english = Phrases("en")
    if not forecast.bills:
        print_line(english("forecast.none"))
        return
    print_line("")
    print_line(english("forecast.title"))
    months = {"first": forecast.first_month, "last": forecast.last_month}
    print_line(english("forecast.covers", bills=forecast.bills, **months))
    if forecast.sample:
        print_line(english("forecast.sample", **asdict(forecast.sample)))
    most = max((band.contracts for band in forecast.spread), default=1)
    rows = (
        (
            english("forecast.band", low=band.from_percent, high=band.to_percent),
            band.contracts,
            "█" * rounded_up(_LONGEST_BAR * band.contracts, most),
        )
        for band in forecast.spread
    )
    print_table(english("forecast.spread"), [english("forecast.change"), ">Contracts", ""], rows)
    columns = ["~Contract", ">Bills", ">Before", ">After", ">Difference"]
    print_table(english("forecast.hardest_hit"), columns, map(astuple, forecast.hardest_hit))
