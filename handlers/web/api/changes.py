"""Any change, the policy, and the changes that wait for a second person."""

from typing import Annotated, Any

from litestar import get, post
from litestar.params import FromPath
from msgspec import Meta, Struct

from handlers.usecases.changes import approving
from handlers.usecases.changes.change import Change, Result
from handlers.usecases.changes.change_types import AnyChange
from handlers.usecases.changes.changing import Made, Preview, carry_out, plan_change
from handlers.web.common.access import OPERATOR, STAFF, Access, with_body
from handlers.web.common.call import Call
from projections.queue.approvals import Approval, Policy, current_policy, waiting_approvals

Why = Annotated[str, Meta(min_length=1, max_length=2000, description="It goes into the journal")]
Fingerprint = Annotated[
    str | None, Meta(description="The preview's. If the effect has changed, the answer is 409")
]

_APPROVAL = "/v1/approvals/{approval_id:str}"


class Reason(Struct, frozen=True, forbid_unknown_fields=True):
    """The reason for a change. It goes into the journal."""

    reason: Why
    fingerprint: Fingerprint = None


class ChangeToPreview(Struct, frozen=True, forbid_unknown_fields=True):
    change: AnyChange
    reason: Why | None = None


class ChangeToMake(Reason, frozen=True, kw_only=True):
    change: AnyChange


class ApprovalList(Struct, frozen=True):
    items: list[Approval]


class ApprovalPreview(Struct, frozen=True):
    """A change that waits for approval. `preview` is what approving would do now."""

    approval: Approval
    preview: Preview


def changing(body: type[Struct] = Reason) -> Access:
    """The options of a route that makes a change, and so may answer 202 or 409 in its place."""
    return {**with_body(OPERATOR, body), "change": True}


async def make(request: Call, change: Change[Any, Result], asked: Reason | None = None) -> Result:
    """Carry out a change under the token's name, with the body's reason and fingerprint."""
    if asked is None:
        asked = await request.body_as(Reason)
    signature = request.signed(asked.reason)
    return (await carry_out(request.store, change, signature, asked.fingerprint)).result


async def make_and_report(request: Call, change: Change[Any, Any], asked: Reason) -> Made:
    """Carry out a change, and answer with its effect as well as its result."""
    done = await carry_out(request.store, change, request.signed(asked.reason), asked.fingerprint)
    return Made.of(done.plan, done.result)


@post("/v1/changes/preview", opt=with_body(OPERATOR, ChangeToPreview), status_code=200)
async def preview_change(request: Call) -> Preview:
    """What any change would do. Nothing is stored."""
    asked = await request.body_as(ChangeToPreview)
    return Preview.of(await plan_change(request.store, asked.change))


@post("/v1/changes", opt=changing(ChangeToMake), status_code=200)
async def make_change(request: Call) -> Made:
    """Make any change under the token's name. Sending it again does nothing twice."""
    asked = await request.body_as(ChangeToMake)
    return await make_and_report(request, asked.change, asked)


@get("/v1/policy", opt=STAFF)
async def get_policy(request: Call) -> Policy:
    """Whether a second operator must approve. The change `set_policy` sets it."""
    return await current_policy(request.store)


@get("/v1/approvals", opt=STAFF)
async def list_approvals(request: Call) -> ApprovalList:
    """The changes that wait for a second operator, oldest first."""
    return ApprovalList(list((await waiting_approvals(request.store)).values()))


@get(_APPROVAL, opt=STAFF)
async def get_approval(request: Call, approval_id: FromPath[str]) -> ApprovalPreview:
    """A change that waits, and what it would do now."""
    approval, _ = await approving.find_approval(request.store, approval_id)
    plan = await approving.plan_approval(request.store, approval_id)
    return ApprovalPreview(approval, Preview.of(plan))


@post(_APPROVAL + "/approve", opt=with_body(OPERATOR, Reason), status_code=200)
async def approve_change(request: Call, approval_id: FromPath[str]) -> Made:
    """Carry out another's change. With no `fingerprint`, it must do what its author saw."""
    asked = await request.body_as(Reason)
    signature = request.signed(asked.reason)
    done = await approving.approve(request.store, approval_id, signature, asked.fingerprint)
    return Made.of(done.plan, done.result)


@post(_APPROVAL + "/decline", opt=with_body(OPERATOR, Reason), status_code=204)
async def decline_change(request: Call, approval_id: FromPath[str]) -> None:
    """Take a change out of the queue, unmade. Its author may do so too."""
    asked = await request.body_as(Reason)
    await approving.decline(request.store, approval_id, request.signed(asked.reason))
