"""Making a change from the command line: show it, ask, and carry it out."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Self

from cyclopts import Parameter
from rich.console import Console
from rich.prompt import Confirm

from handlers.cli.effects import show_plan
from handlers.cli.output import answer, exit_for_usage
from handlers.cli.running import AsJson, By, signed
from handlers.usecases.changes.change import Change, Plan, Result, Work
from handlers.usecases.changes.changing import (
    AwaitingApprovalError,
    StalePreviewError,
    Waiting,
    carry_out,
    plan_change,
)
from handlers.usecases.changes.signature import Signature
from lifecycle.errors import RefusedError
from lifecycle.store.store import Store
from lifecycle.wording import Text

DryRun = Annotated[bool, Parameter(help="Only show what it would change.")]
Yes = Annotated[bool, Parameter(alias=["-y", "--confirm"], help="Go on without being asked.")]
Fingerprint = Annotated[str | None, Parameter(help="A dry run's: do just what that showed.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Acting:
    """The options of every command that changes something."""

    reason: Annotated[str | None, Parameter(alias="--why", help="Why; it is journalled.")] = None
    dry_run: DryRun = False
    yes: Yes = False
    fingerprint: Fingerprint = None
    by: By = None
    as_json: AsJson = False

    @property
    def signature(self) -> Signature:
        return signed(self.by, self.reason or "")

    def require_reason(self) -> None:
        """End the command if it has no --reason, unless it is a dry run."""
        if self.reason is None and not self.dry_run:
            exit_for_usage("say why, with --reason")

    def with_default_reason(self, reason: Text) -> Self:
        return replace(self, reason=self.reason or str(reason))


UNSIGNED = Acting()


async def act(
    store: Store,
    change: Change[Work, Result],
    acting: Acting,
    *,
    needs_yes: bool | Callable[[Plan[Work]], bool] = False,
    show: Callable[[Plan[Work]], None] = show_plan,
) -> tuple[Plan[Work], Result | None]:
    """Show a change and make it. A dry run has no result, and with --json nothing is shown.

    A terminal is always asked first. Without one it goes ahead, unless it `needs_yes`.
    A change that has to wait for a second person ends the command here, with status 0.
    """
    fingerprint, shown = acting.fingerprint, None

    def show_once(plan: Plan[Work]) -> None:
        if not acting.as_json and shown != plan.effect.fingerprint:
            show(plan)

    if acting.dry_run or (not (acting.yes or fingerprint) and (needs_yes or has_terminal())):
        plan = await plan_change(store, change)
        show_once(plan)
        if acting.dry_run:
            return plan, None
        fingerprint = shown = plan.effect.fingerprint
        if not (plan.idle or plan.refusal):
            ask(acting, needs_yes=needs_yes(plan) if callable(needs_yes) else needs_yes)
    try:
        done = await carry_out(store, change, acting.signature, fingerprint)
    except StalePreviewError as stale:
        show_once(stale.plan)
        raise
    except AwaitingApprovalError as waiting:
        show_once(waiting.plan)
        answer(Waiting(waiting.approval), str(waiting), as_json=acting.as_json)
        raise SystemExit(0) from None
    show_once(done.plan)
    return done.plan, done.result


def ask(acting: Acting, *, needs_yes: bool) -> None:
    """Raise unless the person agrees, or nobody is there and none has to."""
    if has_terminal() and (needs_yes or not acting.as_json):
        if not Confirm.ask("Go on?", console=Console(stderr=True)):
            raise RefusedError("nothing was done")
    elif needs_yes:
        raise RefusedError("nothing was done; confirm it with --yes")


def has_terminal() -> bool:
    return not sys.stdin.closed and sys.stdin.isatty()
