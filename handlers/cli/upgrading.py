"""`upgrade`: adopting the rules and tariffs of the installed release."""

from handlers.cli.acting import UNSIGNED, Acting, act
from handlers.cli.effects import show_plan
from handlers.cli.output import print_json, print_line, print_table, say
from handlers.cli.running import connected
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import figures_of
from handlers.usecases.reference.upgrading import AdoptUpgrade, Upgrade


async def upgrade(*, acting: Acting = UNSIGNED) -> None:
    """Adopt the installed rules and shipped tariff settings, after showing what would change."""
    acting = acting.with_default_reason("upgrade")
    async with connected() as store:
        plan, _ = await act(store, AdoptUpgrade(), acting, needs_yes=True, show=_show)
    if acting.as_json:
        found = plan.work
        print_json(
            {"waits": found.waits, "upgrade": found, "effect": plan.effect, **figures_of(plan)}
        )
    elif not (acting.dry_run or plan.idle):
        print_line("Adopted.")


def _show(plan: Plan[Upgrade]) -> None:
    found = plan.work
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
    show_plan(plan)
