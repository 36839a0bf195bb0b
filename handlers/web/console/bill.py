"""One bill: its explanation, its revisions, and the statement to print."""

from litestar import get
from msgspec import UNSET, Struct

from handlers.issuer import issuers_of
from handlers.usecases.statements.sheets import render_sheet
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.console.rendering import Page, asked, phrases_for, render
from lifecycle.explain.lines import Words
from lifecycle.journal.decisions import bill_id
from projections.history.explaining import explain
from projections.history.known_history import load_past
from projections.history.replay import Revision, revisions
from projections.history.workings import Recorded, Workings
from projections.statements.papers import paper_for
from projections.statements.statement import full_view

_COMPARED = (
    *("end", "plan", "bill_month", "reading", "usage", "held_for", "table", "basic_charge"),
    *("adjustment_per_m3", "subsidy_per_m3", "unit_price", "discount", "gas_charge"),
    *("service_fees", "clawback", "termination_fee", "total", "tax_included"),
)


class _Asked(Struct):
    contract: str
    id: str
    revision: int | None = None


async def _find(request: Call) -> tuple[Workings, Recorded]:
    wanted = asked(request.query_params, _Asked)
    past = await load_past(request.store, wanted.contract)
    workings = Workings(past, Words(phrases_for(request).language))
    return workings, workings.find(wanted.id, wanted.revision)


def _differs(history: list[Revision], name: str) -> bool:
    return len({getattr(one.bill, name) for one in history} - {UNSET, None}) > 1


@get("/bill", opt=STAFF)
async def show_bill(request: Call) -> Page:
    workings, shown = await _find(request)
    past = workings.past
    history = revisions(past, bill_id(past.contract, shown.row.bill))
    return render(
        request,
        "bill",
        say=workings.say,
        bill=full_view(workings, shown),
        shown=shown,
        latest=workings.history_of(shown.row.bill)[-1],
        revision=shown.row.revision if shown.is_issue else None,
        explanation=explain(workings, shown),
        history=history,
        compared=[name for name in _COMPARED if name == "total" or _differs(history, name)],
        payable_by=workings.payable_by(shown),
    )


@get("/statement", opt=STAFF)
async def show_statement(request: Call) -> Page:
    workings, shown = await _find(request)
    paper = paper_for(workings, shown, await issuers_of(request.store, request.runtime.settings))
    sheet = render_sheet(paper, None, workings.say.language)
    revision = shown.row.revision if shown.is_issue else None
    return render(request, "statement", paper=paper, sheet=sheet, revision=revision)
