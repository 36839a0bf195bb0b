"""Commands for any change, for the policy, and for the changes that wait for a second person."""

from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from cyclopts import App, Parameter

from handlers.cli.acting import UNSIGNED, Acting, act, ask
from handlers.cli.effects import show_plan
from handlers.cli.output import (
    answer,
    answer_each,
    exit_for_usage,
    print_json,
    print_line,
    print_table,
    say,
)
from handlers.cli.running import AsJson, By, Reason, connected, signed
from handlers.usecases.changes import approving
from handlers.usecases.changes.change import Change, Plan, Result, Work
from handlers.usecases.changes.change_types import CHANGE_TYPES, change_from
from handlers.usecases.changes.changing import Made, Preview
from handlers.usecases.changes.policy import policy_in_words
from handlers.usecases.changes.signature import new_id
from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence
from projections.queue.approvals import SET_POLICY, Approval, current_policy, waiting_approvals

approvals = App(name="approvals", help="List, approve or decline what waits for a second person.")


async def change(kind: str | None = None, /, *fields: str, acting: Acting = UNSIGNED) -> int:
    """Make any change that the console has a form for. Without a kind, list them.

    Args:
        kind: Such as meter_read.
        fields: Each as NAME=VALUE, such as contract=C-1 date=2025-07-10 reading=1060.
    """
    if kind not in CHANGE_TYPES:
        _list_kinds()
        return 0 if kind is None else 2
    given = {"id": new_id("entry")} if "id" in CHANGE_TYPES[kind].__struct_fields__ else {}
    for field in fields:
        name, equals, value = field.partition("=")
        if not equals:
            raise InvalidEventError(f"write {field} as NAME=VALUE")
        given[name] = value
    await run_change(change_from({**given, "type": kind}), acting, needs_yes=True)
    return 0


async def run_change(
    change: Change[Work, Result],
    acting: Acting,
    *,
    needs_yes: bool | Callable[[Plan[Work]], bool],
) -> Result | None:
    """Open the store, make a change and say how it ended. A dry run has no result."""
    acting.require_reason()
    async with connected() as store:
        plan, result = await act(store, change, acting, needs_yes=needs_yes)
    report_change(plan, result, acting)
    return result


def report_change(plan: Plan[Any], result: object, acting: Acting) -> None:
    """Say how a change ended, or that it was only a dry run."""
    if acting.as_json:
        print_json(Preview.of(plan) if acting.dry_run else Made.of(plan, result))
    elif acting.dry_run:
        print_line(f"Nothing was changed (dry run). Fingerprint: {plan.effect.fingerprint}")
    else:
        print_line(str(Sentence(f"done.{'nothing' if plan.idle else plan.done}")))


def _list_kinds() -> None:
    rows = []
    for kind, shape in CHANGE_TYPES.items():
        fields = (f.name if f.required else f"[{f.name}]" for f in msgspec.structs.fields(shape))
        rows.append((kind, " ".join(name for name in fields if name != "id")))
    print_table("Kinds of change", ["Kind", "~Fields"], rows)


async def policy(
    *,
    on: bool = False,
    off: bool = False,
    over_yen: Annotated[int | None, Parameter(alias="--over")] = None,
    acting: Acting = UNSIGNED,
) -> None:
    """Show whether a second operator must approve large or sensitive changes, or set that.

    The command line's names (--by) are not authenticated; the API's and the console's are.

    Args:
        on: Fuel prices, tariffs, waivers, credits, closes and large changes will wait.
        off: Nothing will wait. This is journalled too.
        over_yen: What counts as large: rises and falls added together. Turns the policy on.
    """
    if on and off:
        exit_for_usage("give --on or --off, not both")
    if on or off or over_yen is not None:
        asked = change_from({"type": SET_POLICY, "on": not off, "over_yen": over_yen})
        await run_change(asked, acting, needs_yes=False)
        return
    async with connected() as store:
        found = await current_policy(store)
    answer(found, lambda: say(str(policy_in_words(found))), as_json=acting.as_json)


@approvals.default
@approvals.command(name="list")
async def list_waiting(*, as_json: AsJson = False) -> None:
    """List the changes that wait, with the figures that their authors saw."""
    async with connected() as store:
        waiting = list((await waiting_approvals(store)).values())
    answer_each(waiting, _show_requests, if_none="Nothing waits for approval.", as_json=as_json)


def _show_requests(approvals: list[Approval]) -> None:
    for approval in approvals:
        _show_request(approval)


def _show_request(approval: Approval) -> None:
    asked = {name: v for name, v in approval.change.items() if v is not None and name != "id"}
    what = " ".join(f"{name}={str(value)[:60]}" for name, value in asked.items())
    print_line(f"{approval.id}  {approval.asked_at:%Y-%m-%d %H:%M}  {approval.asked_by}  {what}")
    figures = f"{approval.increases:+,} and {-approval.decreases:+,} yen"
    print_line(f"  {approval.bills:,} bills, {figures}  ({approval.reason})")


@approvals.command
async def approve(approval_id: str, /, *, acting: Acting = UNSIGNED) -> None:
    """Carry out another person's change, after showing what it would do now.

    With --yes and no --fingerprint, it must still do what its author saw.
    """
    acting.require_reason()
    async with connected() as store:
        approval, _ = await approving.find_approval(store, approval_id)
        plan, result = await approving.plan_approval(store, approval_id), None
        if not acting.as_json:
            _show_request(approval)
            show_plan(plan)
        if not acting.dry_run:
            fingerprint = acting.fingerprint
            if not (acting.yes or fingerprint):
                ask(acting, needs_yes=True)
                fingerprint = plan.effect.fingerprint
            done = await approving.approve(store, approval_id, acting.signature, fingerprint)
            plan, result = done.plan, done.result
    report_change(plan, result, acting)


@approvals.command(name=["decline", "reject"])
async def decline(approval_id: str, /, *, reason: Reason, by: By = None) -> None:
    """Take a change out of the queue, unmade. Its author may do so too."""
    async with connected() as store:
        await approving.decline(store, approval_id, signed(by, reason))
    print_line(str(Sentence("done.decline")))
