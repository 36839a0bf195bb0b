"""Questions about one contract."""

from datetime import date
from typing import Annotated

from litestar import get
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Struct

from handlers import clock
from handlers.issuer import issuers_of
from handlers.web.common.access import ANY_ROLE, STAFF
from handlers.web.common.call import Call
from handlers.web.common.inputs import checked_day, instant
from lifecycle.explain.lines import Explanation, Words
from lifecycle.interface.events import MAX_READING, MoveOutReason
from lifecycle.interface.views import BillView, ContractView
from lifecycle.wording import Language
from projections.audit.verifying import Report, verify
from projections.history import quotes
from projections.history.explaining import explain_bill, explain_contract
from projections.history.known_history import KnownHistory, load_past
from projections.history.replay import Replay, Revision, replay, revisions
from projections.history.workings import Workings
from projections.lists import queries
from projections.statements.statement import Statement, full_view, statement

KnownAt = Annotated[
    str | None, QueryParameter(description="As known at this time: ISO 8601, Japan's by default.")
]
Through = Annotated[date | None, QueryParameter(description="As it stood on this business date.")]
Reading = Annotated[int | None, QueryParameter(ge=0, le=MAX_READING)]

_CONTRACT = "/v1/contracts/{contract:str}"
_BILL = _CONTRACT + "/bills/{bill:str}"


class BillHistory(Struct, frozen=True):
    """A bill and its revisions. `bill` is null once it has been withdrawn.

    Only an issued bill has `payable_by` and `statement`.
    """

    bill: BillView | None
    revisions: list[Revision]
    payable_by: date | None = None
    statement: Statement | None = None


async def _past(request: Call, contract: str, known_at: str | None) -> KnownHistory:
    return await load_past(request.store, contract, instant(known_at, "known_at"))


@get(_CONTRACT, opt=ANY_ROLE)
async def get_contract(request: Call, contract: FromPath[str]) -> ContractView:
    """The contract as it stands."""
    return await queries.get_contract(request.store, contract)


@get(_CONTRACT + "/history", opt=ANY_ROLE)
async def get_history(
    request: Call,
    contract: FromPath[str],
    known_at: KnownAt = None,
    through: Through = None,
    lang: FromQuery[Language] = "en",
) -> Replay:
    """Each journal entry with what it changed, and the view that results."""
    day = checked_day(through, "through")
    return replay(await _past(request, contract, known_at), through=day, language=lang)


@get(_CONTRACT + "/bills", opt=ANY_ROLE)
async def get_bills(request: Call, contract: FromPath[str]) -> list[BillView]:
    """The current revision of each bill that stands."""
    return (await queries.get_contract(request.store, contract)).bills


@get(_BILL, opt=ANY_ROLE)
async def get_bill(
    request: Call, contract: FromPath[str], bill: FromPath[str], lang: FromQuery[Language] = "en"
) -> BillHistory:
    """One bill, with everything decided about it, oldest first, and what its statement prints."""
    past = await load_past(request.store, contract)
    found, workings = revisions(past, bill), Workings(past, Words(lang))
    latest = workings.find(bill)
    if not latest.row.stands:
        return BillHistory(None, found)
    issuers = await issuers_of(request.store, request.runtime.settings)
    printed = statement(workings, latest, issuers.at(latest.entry.at))
    return BillHistory(full_view(workings, latest), found, workings.payable_by(latest), printed)


@get(_BILL + "/explanation", opt=ANY_ROLE)
async def get_bill_explanation(
    request: Call,
    contract: FromPath[str],
    bill: FromPath[str],
    revision: Annotated[int | None, QueryParameter(ge=1)] = None,
    known_at: KnownAt = None,
    lang: FromQuery[Language] = "en",
) -> Explanation:
    """Each figure of a bill with its clause, and why it differs from last month and last year."""
    return explain_bill(await _past(request, contract, known_at), bill, revision, lang)


@get(_CONTRACT + "/explanations", opt=ANY_ROLE)
async def get_explanations(
    request: Call,
    contract: FromPath[str],
    known_at: KnownAt = None,
    lang: FromQuery[Language] = "en",
) -> list[Explanation]:
    """Every bill that stands, then each fallback, then the end of the contract."""
    return explain_contract(await _past(request, contract, known_at), lang)


@get(_CONTRACT + "/quote", opt=ANY_ROLE)
async def get_quote(
    request: Call,
    contract: FromPath[str],
    on: Annotated[date | None, QueryParameter(description="The day of leaving.")] = None,
    reason: FromQuery[MoveOutReason] = "cancellation",
    reading: Reading = None,
) -> quotes.Quote:
    """What leaving would cost, and what past usage would have cost on the area's other plans."""
    past = await load_past(request.store, contract)
    day = checked_day(on, "on") or quotes.default_day(past, clock.today())
    return quotes.quote(past, day, reason, reading)


@get(_CONTRACT + "/verification", opt=STAFF)
async def get_verification(request: Call, contract: FromPath[str]) -> Report:
    """Check the contract's hash chain, decisions, projections and codes against its journal."""
    return await verify(request.store, contract)
