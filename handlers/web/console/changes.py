"""The pages of every change: its form, its preview, and the second person's."""

from secrets import token_hex
from typing import Any

import msgspec
from litestar import get, post
from litestar.params import FromPath
from msgspec import Struct

from handlers.usecases.changes import approving
from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.change_types import CHANGE_TYPES, change_from
from handlers.usecases.changes.changing import (
    AwaitingApprovalError,
    StalePreviewError,
    carry_out,
    plan_change,
)
from handlers.usecases.changes.policy import policy_in_words
from handlers.validating import validated
from handlers.web.common.access import OPERATOR, STAFF
from handlers.web.common.call import Call
from handlers.web.common.problems import problem_of
from handlers.web.console.change_forms import change_of, controls_of
from handlers.web.console.forms import finished
from handlers.web.console.rendering import ROOT, Page, asked, link, render
from handlers.web.console.session import own_page
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.wording import Sentence
from projections.contracts.view import contract_view
from projections.history.known_history import load_pasts
from projections.queue.approvals import current_policy, waiting_approvals

# Besides /change, the addresses that forms have had in a release.
_POSTED_TO = ["/change", "/enter", "/prices/review", "/queue/act", "/upgrade", "/month/close"]
_LONGEST_FACT = 200
# The plan says in words what each of these stands for.
_IDS = ("id", "prices_id", "import_id", "upload", "corrects", "event", "alert", "letter")


class _Described(Struct):
    change: str  # as JSON, so that what is done is exactly what was previewed
    reason: str = ""
    back: str = ROOT


class _Confirmed(_Described, kw_only=True):
    fingerprint: str


class _Verdict(Struct):
    id: str
    decline: bool = False
    fingerprint: str | None = None
    reason: str = ""


def change_page(
    request: Call,
    change: Change[Any, Any] | None,
    plan: Plan[Any] | None,
    *,
    back: str,
    template: str = "change",
    status: int = 200,
    **values: object,
) -> Page:
    """A preview with the form that confirms it. `template` may extend change.html."""
    shown: dict[str, object] = {
        **dict.fromkeys(("fault", "view", "form", "approval")),
        "plan": plan,
        "back": own_page(back),
        "post_to": "/change",
        "reason": "",
        "facts": {},
    }
    if change:
        shown |= {"kind": change.kind(), "change": msgspec.json.encode(change).decode()}
    return render(request, template, status=status, **(shown | values))


def _facts(change: Change[Any, Any]) -> dict[str, object]:
    """What a change asks for, as far as that can be read at a glance."""
    return {
        name: value
        for name, value in msgspec.structs.asdict(change).items()
        if value is not None
        and value is not False
        and name not in _IDS
        and not isinstance(value, list | Struct)
        and len(str(value)) < _LONGEST_FACT
    }


@get(["/change/{kind:str}", "/enter/{kind:str}"], opt=OPERATOR)
async def show_form(request: Call, kind: FromPath[str]) -> Page:
    if kind not in CHANGE_TYPES:
        raise NotFoundError(Sentence("refused.no_page"))
    store, shape, given = request.store, CHANGE_TYPES[kind], dict(request.query_params.items())
    form = await shape.form(store, given)
    controls = controls_of(shape, form, sorted(store.reference.cached.tariffs))
    fixed = {name: given[name] for name in form.hidden if given.get(name)}
    offered = [control for control in controls if control.name not in fixed]
    form_id = given.get("form") or token_hex(8)
    change = plan = fault = view = None
    status = 200
    if "preview" in given or not offered:
        try:
            change = change_of(shape, controls, given, form_id)
            plan = await plan_change(store, change)
        except (InvalidEventError, NotFoundError, RefusedError) as error:
            status, fault = problem_of(error).status, error.sentence
    else:
        given = {name: str(value) for name, value in form.defaults.items() if value} | given
    contract = fixed.get("contract")
    if contract and (past := (await load_pasts(store, [contract])).get(contract)):
        view = contract_view(contract, past.ledger.values())
    return change_page(
        request,
        change,
        plan,
        back=given.get("back") or (link("/contract", id=contract) if view else _home_of(kind)),
        status=status,
        kind=kind,
        form={"controls": offered, "hidden": fixed | {"form": form_id}, "notes": form.notes},
        given=given,
        fault=fault,
        view=view,
        post_to="/enter",
    )


def _home_of(kind: str) -> str:
    return link("/prices") if "price" in kind else ROOT


@get("/change", opt=OPERATOR)
async def resume_change(request: Call) -> Page:
    """Show a change again that could not be sent, as when the session had ended."""
    sent = asked(request.query_params, _Described)
    change = _change_in(sent)
    plan = await plan_change(request.store, change)
    return change_page(
        request, change, plan, back=sent.back, reason=sent.reason, facts=_facts(change)
    )


@post(_POSTED_TO, opt={**OPERATOR, "resumes": True})
async def make_change(request: Call) -> Page:
    sent = asked(await request.form(), _Confirmed)
    change, signature = _change_in(sent), request.signed(sent.reason)
    try:
        done = await carry_out(request.store, change, signature, sent.fingerprint)
    except StalePreviewError as stale:
        return change_page(
            request,
            change,
            stale.plan,
            back=sent.back,
            status=409,
            fault=stale.sentence,
            reason=sent.reason,
            facts=_facts(change),
        )
    except AwaitingApprovalError:
        return finished(sent.back, "waiting")
    if sent.back == ROOT and done.plan.contract:
        return _finished(link("/contract", id=done.plan.contract), done.plan)
    return _finished(sent.back, done.plan)


def _change_in(sent: _Described) -> Change[Any, Any]:
    return change_from(validated(lambda: msgspec.json.decode(sent.change, type=dict[str, Any])))


def _finished(back: str, plan: Plan[Any]) -> Page:
    return finished(back, "nothing") if plan.idle else finished(back, plan.done, plan.count)


@get("/approvals", opt=STAFF)
async def show_approvals(request: Call) -> Page:
    waiting = await waiting_approvals(request.store)
    policy = policy_in_words(await current_policy(request.store))
    return render(request, "approvals", approvals=list(waiting.values()), policy=policy)


@get("/approval", opt=STAFF)
async def show_approval(request: Call) -> Page:
    return await _approval_page(request, asked(request.query_params, _Verdict))


@post("/approval", opt=OPERATOR)
async def settle_approval(request: Call) -> Page:
    verdict, store = asked(await request.form(), _Verdict), request.store
    signature, back = request.signed(verdict.reason), link("/approvals")
    if verdict.id not in await waiting_approvals(store):
        return finished(back, "nothing")
    if verdict.decline:
        await approving.decline(store, verdict.id, signature)
        return finished(back, "decline")
    try:
        done = await approving.approve(store, verdict.id, signature, verdict.fingerprint)
    except StalePreviewError as stale:
        return await _approval_page(request, verdict, stale)
    return _finished(back, done.plan)


async def _approval_page(
    request: Call, verdict: _Verdict, stale: StalePreviewError | None = None
) -> Page:
    approval, change = await approving.find_approval(request.store, verdict.id)
    plan, fault = None, stale.sentence if stale else None
    try:
        plan = await approving.plan_approval(request.store, approval.id)
    except (InvalidEventError, NotFoundError, RefusedError) as error:
        fault = error.sentence  # it can no longer be done, but can still be declined
    return change_page(
        request,
        change,
        plan,
        back=link("/approvals"),
        template="approval",
        status=409 if stale else 200,
        approval=approval,
        is_author=approving.is_author(approval, request.user.name),
        fault=fault,
        reason=verdict.reason,
        facts=_facts(change),
    )
