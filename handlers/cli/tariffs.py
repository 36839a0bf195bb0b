"""`plans` and `tariffs`."""

import sys
from pathlib import Path

from cyclopts import App

from handlers.cli.acting import Acting, Yes, ask
from handlers.cli.effects import show_forecast
from handlers.cli.inputs import read_tariff, warn
from handlers.cli.output import print_json, print_line, print_table
from handlers.cli.running import AsJson, By, actor, connected
from handlers.streams.applying import apply_all
from handlers.usecases.reference import tariffs as publishing
from handlers.usecases.reference.upgrading import pending_upgrade
from lifecycle.errors import NotFoundError
from lifecycle.reference import shipped_reference
from lifecycle.wording import Sentence
from projections.reference.plans import plan_versions

tariffs = App(name="tariffs", help="Check and publish tariff versions.")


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
async def show(plan: str, /, *, shipped: bool = False) -> None:
    """Print a plan's latest version as TOML, to start a new one from.

    Args:
        shipped: The file in the installed package, not the published one.
    """
    reference = shipped_reference()
    if not shipped:
        async with connected() as store:
            reference = await store.reference.current()
    if plan not in reference.tariffs:
        raise NotFoundError(Sentence("stored.problem.unknown_plan", plan=plan))
    sys.stdout.write(reference.sources[plan, reference.tariffs[plan][0].in_force_from].text)


@tariffs.command
async def check(file: Path, /, *, as_json: AsJson = False) -> None:
    """Check a tariff file, and show what publishing it would change."""
    version = read_tariff(file)
    async with connected() as store:
        _show_impact(await publishing.impact_of(store, version), as_json)


@tariffs.command
async def publish(
    file: Path,
    /,
    *,
    yes: Yes = False,
    reason: str | None = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Add a plan or a dated version, and correct the bills that it changes.

    Args:
        reason: Why; it goes into the journal.
    """
    version = read_tariff(file, reason)
    async with connected() as store:
        await apply_all(store)  # so that the figures include what is still in the streams
        impact = await publishing.impact_of(store, version)
        _show_impact(impact, as_json)
        if impact.needs_confirming and not yes:
            ask(Acting(), needs_yes=True)
        await publishing.publish_tariff(store, version, actor(by))
    if not (as_json or impact.already_published):
        print_line("Published.")


@tariffs.command
async def holidays(*, by: By = None) -> None:
    """Adopt the installed calendar of national holidays, from 60 days ahead."""
    async with connected() as store:
        changed = await publishing.publish_holidays(store, actor(by))
    print_line(f"{len(changed)} days changed {' '.join(map(str, changed[:10]))}".rstrip())


def _show_impact(impact: publishing.Impact, as_json: bool) -> None:
    if as_json:
        print_json(impact)
        return
    print_line(f"{impact.plan} from {impact.in_force_from} is valid (digest {impact.digest[:12]}).")
    if impact.already_published:
        print_line("It is already published.")
        return
    show_forecast(impact.effect)
    for why in impact.short_notice:
        print_line(f"Short notice: {why}.")
