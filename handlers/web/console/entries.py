"""What an operator types in: the form, a preview of what it would change, then the entry."""

from collections.abc import Mapping
from typing import Any, get_args

import msgspec
from litestar import get, post
from litestar.params import FromPath
from msgspec import Struct

from handlers.usecases.publishing import manual_entries
from handlers.usecases.publishing.manual_entries import MoveOutEntry, OperatorEntry
from handlers.web.common.access import OPERATOR
from handlers.web.common.call import Call
from handlers.web.common.inputs import validated
from handlers.web.common.problems import problem_of
from handlers.web.console.forms import as_typed, finished
from handlers.web.console.rendering import Page, asked, link, render
from handlers.web.console.session import own_page
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.interface.events import MoveOutReason
from lifecycle.reference import Reference
from projections.contracts.view import contract_view
from projections.history.known_history import Past, load_past
from projections.history.quotes import quote

_SHAPES: dict[str, Any] = {shape.__struct_config__.tag: shape for shape in get_args(OperatorEntry)}


class _Contract(Struct):
    contract: str


class _Signed(Struct):
    entry: str  # as JSON, so that what is entered is exactly what was previewed
    reason: str = ""
    back: str = ""


@get("/enter/{kind:str}", opt=OPERATOR)
async def show_entry(request: Call, kind: FromPath[str]) -> Page:
    if kind not in _SHAPES:
        raise NotFoundError("Not Found")
    given = as_typed(request.query_params)
    past = None
    if kind != "fuel_prices":
        past = await load_past(request.store, asked(given, _Contract).contract)
    values = _subject(past, request.store.reference.cached) | {
        "effect": None,
        "fault": None,
        "leaving": None,
    }
    if "back" in given:
        values["back"] = own_page(given["back"])
    status = 200
    if "preview" in given:
        try:
            entry = _entry(kind, given)
            values["effect"] = effect = await manual_entries.preview_entry(request.store, entry)
            values["refused"] = any(p.event == entry.id for p in effect.first_problems)
            if past and isinstance(entry, MoveOutEntry) and not values["refused"]:
                # The effect leaves the fee out while the last bill waits for its reading.
                values["leaving"] = quote(past, entry.date, entry.cause, entry.reading).leaving
            values["fields"] = {"entry": msgspec.json.encode(entry).decode()}
        except (InvalidEventError, NotFoundError, RefusedError) as error:
            status, values["fault"] = problem_of(error).status, error.sentence
    return render(request, "entry", status=status, kind=kind, given=given, **values)


def _subject(past: Past | None, reference: Reference) -> dict[str, object]:
    """What the form is about, and the choices that it leaves."""
    if past is None:
        latest = reference.prices[max(reference.prices)] if reference.prices else None
        return {"view": None, "readings": [], "latest": latest, "back": link("/prices")}
    view, tariffs = contract_view(past.contract, past.ledger.values()), reference.tariffs
    area = tariffs[view.plan][0].area if view.plan else None
    return {
        "view": view,
        "latest": None,
        "readings": manual_entries.correctable_readings(past),
        "reasons": get_args(MoveOutReason),
        "plans": [p for p in sorted(tariffs) if tariffs[p][0].area == area and p != view.plan],
        "back": link("/contract", id=past.contract),
    }


def _entry(kind: str, given: Mapping[str, Any]) -> OperatorEntry:
    """Its id is made here, with the preview: sent twice, the entry is known the second time."""
    shape = _SHAPES[kind]
    fields = {name: given[name] for name in shape.__struct_fields__ if name in given}
    entry: OperatorEntry = asked({**fields, "id": manual_entries.new_entry_id()}, shape)
    return entry


@post("/enter", opt=OPERATOR)
async def enter(request: Call) -> Page:
    form = asked(await request.form(), _Signed)
    entry = validated(lambda: msgspec.json.decode(form.entry, type=OperatorEntry))
    entered = await manual_entries.enter(request.store, entry, request.signed(form.reason))
    waits = entered.prices and entered.prices.status == "waiting"
    return finished(form.back, "enter_waiting" if waits else "enter")


ROUTES = [show_entry, enter]
