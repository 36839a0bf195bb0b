"""The operator's queue and actions. Each is journalled under the token's name."""

from litestar import get, post
from litestar.params import FromPath
from msgspec import Struct

from handlers import clock
from handlers.streams.admission import Receipt
from handlers.usecases.changes.signature import Signature
from handlers.usecases.queue import corrections
from handlers.web.api.changes import Reason, changing, make
from handlers.web.api.events import Answer, answer, outcome_of
from handlers.web.common.access import OPERATOR, STAFF, with_body
from handlers.web.common.call import Call
from lifecycle.alerts import HeldReason
from lifecycle.interface.views import ContractView
from projections.follower.health import Health, health
from projections.lists.queries import get_contract
from projections.queue.summary import Attention, CodeStatus, code_status, count_waiting


class ReasonToConfirm(Reason, frozen=True):
    """Why a held bill is confirmed.

    `held_for` and `usage` are what the person was shown. No other reason is passed.
    """

    held_for: tuple[HeldReason, ...] | None = None
    usage: int | None = None


class Status(Struct, frozen=True):
    attention: Attention
    codes: CodeStatus
    handlers: Health


ACTION = with_body(OPERATOR, Reason)
_CONTRACT = "/v1/contracts/{contract:str}"
_LETTER = "/v1/dead-letters/{letter:str}"


async def _signature(request: Call) -> Signature:
    return request.signed((await request.body_as(Reason)).reason)


async def _answer(request: Call, receipt: Receipt) -> Answer:
    contract, event = receipt.contract, receipt.id
    outcome = await outcome_of(request.store, contract, event) if contract and event else None
    return answer(receipt, outcome)


@get("/v1/status", opt=STAFF)
async def get_status(request: Call) -> Status:
    """What waits for an operator, the code stock, and how far behind the handlers are."""
    store = request.store
    return Status(
        await count_waiting(store), await code_status(store), await health(store, clock.now())
    )


@post(_CONTRACT + "/events/{event:str}/retract", opt=changing(), status_code=200)
async def retract_event(request: Call, contract: FromPath[str], event: FromPath[str]) -> Answer:
    """Take back a wrong event. It stays in the journal, and no longer counts."""
    receipt = await make(request, corrections.Retract(contract, event))
    return await _answer(request, receipt)


@post(_CONTRACT + "/bills/{bill:str}/confirm", opt=changing(ReasonToConfirm), status_code=200)
async def confirm_bill(request: Call, contract: FromPath[str], bill: FromPath[str]) -> Answer:
    """Release a bill that is held only because it is doubtful."""
    asked = await request.body_as(ReasonToConfirm)
    change = corrections.Confirm(contract, bill, asked.held_for, asked.usage)
    receipt = await make(request, change, asked)
    return await _answer(request, receipt)


@post(_CONTRACT + "/retry", opt=ACTION, status_code=200)
async def retry_contract(request: Call, contract: FromPath[str]) -> ContractView:
    """Decide a contract again. `parked` is null in the answer if that freed it."""
    await corrections.retry_contract(request.store, contract, await _signature(request))
    return await get_contract(request.store, contract)


@post(_CONTRACT + "/prime-codes/{ref:str}/write-off", opt=ACTION, status_code=200)
async def write_off_code(
    request: Call, contract: FromPath[str], ref: FromPath[str]
) -> ContractView:
    """Take a flagged code off the queue. It is never reused."""
    await corrections.write_off_code(request.store, contract, ref, await _signature(request))
    return await get_contract(request.store, contract)


@post(_LETTER + "/retry", opt=changing(), status_code=200)
async def retry_dead_letter(request: Call, letter: FromPath[str]) -> Answer:
    """Send a letter's bytes in again, and close it if they are taken."""
    receipt = await make(request, corrections.RetryDeadLetter(letter))
    return await _answer(request, receipt)


@post(_LETTER + "/dismiss", opt=ACTION, status_code=204)
async def dismiss_dead_letter(request: Call, letter: FromPath[str]) -> None:
    """Take a letter off the queue. Its bytes are kept."""
    await corrections.dismiss_dead_letter(request.store, letter, await _signature(request))
