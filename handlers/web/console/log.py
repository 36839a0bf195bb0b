"""What people did, across the store."""

import datetime as dt
from collections.abc import AsyncIterator
from functools import partial
from typing import Any, NamedTuple

from litestar import get
from litestar.response import Stream
from msgspec import Struct
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.files import Format
from handlers.usecases.changes.policy import policy_in_words
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.downloads import rows_file
from handlers.web.common.inputs import checked_day
from handlers.web.console.downloads import wording_for
from handlers.web.console.paging import PAGE_ROWS, PageNumber, paging
from handlers.web.console.phrases import PagePhrases
from handlers.web.console.rendering import Page, asked, phrases_for, render
from lifecycle.reference import Reference
from lifecycle.rules.prices import PriceLimits
from lifecycle.wording import Sentence, Text
from projections.audit import action_log
from projections.audit.action_log import LogEntry, LogFilter
from projections.audit.deeds import latest_deeds
from projections.history.naming import names_in, prices_name
from projections.months.closed import CLOSE_MONTH
from projections.paging import every_item
from projections.queue.approvals import SET_POLICY, Policy

_AT_ONCE = 1000
# What a person needs of an entry. A download as JSON Lines has the rest, such as a tariff's text.
_DETAILS = (
    *("difference", "increases", "decreases", "approved_by", "approver_reason", "asked_by"),
    *("date", "month", "bill_month", "plan", "option", "in_force_from", "reading", "lng", "lpg"),
    *("subsidy_per_m3", "amount", "reason", "waive_fee", "verdict", "reasons", "rows", "rejected"),
    *("estimated", "electricity_never_supplied", "electricity_contract_id", "delayed_by_retailer"),
    *("number", "sent_to", "over_yen", *PriceLimits.__struct_fields__),
    *("crm_revision", "crm_total", "our_total"),
)
_IN_COLUMNS = ("difference", "increases", "decreases", "approved_by", "approver_reason")
_NOT_IN_NAMES = ("waive_fee", "reasons", "electricity_never_supplied", "delayed_by_retailer")


class _Told(NamedTuple):
    """One entry of a deed: what it was about, and its other details."""

    contract: str | None
    what: Text | None
    details: dict[str, Any]


class _Wanted(Struct):
    by: str | None = None
    kind: str | None = None
    contract: str | None = None
    date_from: dt.date | None = None
    date_to: dt.date | None = None

    def filter(self) -> LogFilter:
        first, last = checked_day(self.date_from, "date_from"), checked_day(self.date_to, "date_to")
        since = clock.parse_instant(str(first), start_of_day=True) if first else None
        until = clock.parse_instant(str(last)) if last else None
        return LogFilter(self.by, self.kind, self.contract, since, until)


class _Shown(Struct):
    page: PageNumber = 1
    format: Format = "csv"


@get("/log", opt=STAFF)
async def show_log(request: Call) -> Page:
    wanted, store = asked(request.query_params, _Wanted), request.store
    page = asked(request.query_params, _Shown).page
    found = await latest_deeds(store, wanted.filter(), page * PAGE_ROWS + 1)
    place = paging(request, page, len(found))
    deeds = found[place.offset :][:PAGE_ROWS]
    entries = [entry for deed in deeds for entry in (deed.line, *deed.facts) if entry]
    names = await names_in(store, (entry.contract for entry in entries))
    letters = [entry.subject or "" for entry in entries if entry.kind.endswith("dead_letter")]
    names[""] = {
        letter.id: Sentence("named.letter", place=letter.place or "", cause=letter.cause)
        for letter in await store.dead_letters.read(letters)
    }
    return render(
        request,
        "log",
        wanted=asdict(wanted),
        deeds=deeds,
        told=partial(_told, names, await store.reference.current()),
        paging=place._replace(of=None) if place.next else place,
        people=await action_log.log_people(store),
        kinds=await action_log.log_kinds(store),
    )


def _told(names: dict[str, dict[str, Sentence]], reference: Reference, entry: LogEntry) -> _Told:
    """An entry in values, where the journal has ids. The names of no contract are letters'."""
    given = entry.details.get("change", {}) | entry.details  # a request holds what it asks for
    details = {n: given[n] for n in _DETAILS if given.get(n) is not None and n not in _IN_COLUMNS}
    contract = entry.contract or given.get("contract")
    if entry.kind.endswith("dead_letter"):
        return _Told(None, names[""].get(entry.subject or ""), {})
    if entry.kind == SET_POLICY:
        return _Told(None, policy_in_words(Policy(given["on"], given["over_yen"])), {})
    if name := names.get(contract or "", {}).get(entry.id):
        return _Told(contract, name, {n: details[n] for n in _NOT_IN_NAMES if n in details})
    if prices := reference.sent_prices.get(given.get("prices", entry.id)):
        name = prices_name(prices)
        if "verdict" in given:
            name = Sentence("named.verdict", verdict=given["verdict"], what=name)
        return _Told(None, name, {})
    if entry.kind == CLOSE_MONTH:
        details["total"] = given["totals"]["total"]["total"]
    if "change" in given:
        return _Told(contract, Sentence(f"enter.{given['change']['type']}"), details)
    is_id = entry.contract or entry.subject in (entry.id, *map(str, details.values()))
    return _Told(contract, None if is_id else entry.subject, details)


@get("/log/download", opt=STAFF)
async def download_log(request: Call) -> Stream:
    wanted = asked(request.query_params, _Wanted).filter()
    shown, t = asked(request.query_params, _Shown), phrases_for(request)

    async def rows() -> AsyncIterator[dict[str, object]]:
        read = partial(action_log.log_page, request.store, wanted)
        async for entry in every_item(read, _AT_ONCE):
            row = entry if shown.format == "jsonl" else _for_reading(t, entry)
            yield asdict(row) | {"at": entry.at.isoformat(timespec="seconds")}

    wording = wording_for(t, id="event")
    return await rows_file("log", LogEntry.__struct_fields__, rows(), shown.format, wording)


def _for_reading(t: PagePhrases, entry: LogEntry) -> LogEntry:
    details = {name: entry.details[name] for name in _DETAILS if name in entry.details}
    subject = None if entry.subject in (entry.id, *details.values()) else entry.subject
    reason = entry.reason and t.worded(entry.reason)
    return replace(entry, subject=subject, reason=reason, details=details)
