"""`upgrade`."""

from handlers.cli.effects import DryRun, Yes, agreed, show_forecast
from handlers.cli.output import print_json, print_line, print_table, say
from handlers.cli.running import AsJson, By, connected, signed
from handlers.streams.applying import apply_all
from handlers.usecases.preview import Effect
from handlers.usecases.reference.upgrading import (
    Upgrade,
    adopt_upgrade,
    preview_upgrade,
    upgrade_of,
)
from lifecycle.errors import RefusedError


async def upgrade(
    *,
    dry_run: DryRun = False,
    yes: Yes = False,
    reason: str = "upgrade",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Adopt the installed rules and shipped tariff settings, after showing what would change.

    Args:
        reason: Why; it goes into the journal.
    """
    signature = signed(by, reason)
    async with connected() as store:
        found = await upgrade_of(store)
        if found.waits and not dry_run:
            await apply_all(store)  # so that the figures include what is still in the streams
        effect = await preview_upgrade(store, found)
        if as_json:
            print_json({"waits": found.waits, "upgrade": found, "effect": effect})
        else:
            _show(found, effect)
        if dry_run or not found.waits:
            return
        if not (yes or agreed("Adopt?")):
            raise RefusedError("nothing was adopted; confirm it with --yes")
        await adopt_upgrade(store, signature)
    if not as_json:
        print_line("Adopted.")


def _show(found: Upgrade, effect: Effect) -> None:
    if not found.waits:
        print_line(f"Up to date: edition {found.to_edition} of the rules. Nothing to adopt.")
    elif found.from_edition < found.to_edition:
        print_line(f"The rules go from edition {found.from_edition} to {found.to_edition}.")
    print_table(
        "Shipped tariffs to adopt",
        ["Plan", "From", "~Changes"],
        ((c.plan, c.in_force_from, c.settings or "wording only") for c in found.adopted),
    )
    print_table(
        "Your own versions, which stay as they are",
        ["Plan", "From", "~Shipped settings that they lack"],
        ((c.plan, c.in_force_from, c.settings) for c in found.kept),
    )
    if found.kept:
        say("To take one, copy it from `tariffs show PLAN --shipped` and publish your file again.")
    if found.waits:
        say()
        show_forecast(effect)
