"""One bill: its explanation, its revisions, and the statement to print."""

from litestar import get
from msgspec import UNSET, Struct

from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.retailer import retailer_in
from handlers.web.console.rendering import Page, asked, phrases_for, render
from lifecycle.errors import RefusedError
from lifecycle.explain.lines import Words
from lifecycle.journal.decisions import bill_id
from projections.contracts.view import contract_view
from projections.history.explaining import explain
from projections.history.known_history import load_past
from projections.history.replay import Revision, revisions
from projections.history.statement import full_view, statement
from projections.history.workings import Recorded, Workings

_COMPARED = (
    *("end", "plan", "bill_month", "reading", "usage", "held_for", "table", "basic_charge"),
    *("adjustment_per_m3", "subsidy_per_m3", "unit_price", "discount", "gas_charge"),
    *("service_fees", "clawback", "termination_fee", "total", "tax_included", "due_on"),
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


def _render(
    request: Call, template: str, workings: Workings, shown: Recorded, **values: object
) -> Page:
    past, history = workings.past, workings.history_of(shown.row.bill)
    return render(
        request,
        template,
        status=200,
        say=workings.say,
        view=contract_view(past.contract, past.ledger.values()),
        bill=full_view(workings, shown),
        shown=shown,
        latest=history[-1],
        revision=shown.row.revision if shown.is_issue else None,
        explanation=explain(workings, shown),
        **values,
    )


def _differs(history: list[Revision], name: str) -> bool:
    return len({getattr(one.bill, name) for one in history} - {UNSET, None}) > 1


@get("/bill", opt=STAFF)
async def show_bill(request: Call) -> Page:
    workings, shown = await _find(request)
    history = revisions(workings.past, bill_id(workings.past.contract, shown.row.bill))
    compared = [name for name in _COMPARED if name == "total" or _differs(history, name)]
    values = {"history": history, "compared": compared, "payable_by": workings.payable_by(shown)}
    return _render(request, "bill", workings, shown, **values)


@get("/statement", opt=STAFF)
async def show_statement(request: Call) -> Page:
    workings, shown = await _find(request)
    if shown.row.action == "withdrawn":
        shown = workings.replaced_by(shown) or shown
    printed = statement(workings, shown, retailer_in(request.runtime.settings))
    if printed is None:
        name = bill_id(workings.past.contract, shown.row.bill)
        raise RefusedError(f"bill {name} is not issued, so it has no statement")
    return _render(request, "statement", workings, shown, statement=printed)


ROUTES = [show_bill, show_statement]
