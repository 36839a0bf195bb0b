"""Checks on what a request carries. Each refusal names its field."""

from datetime import date
from typing import Annotated

from litestar.params import QueryParameter

from handlers import clock
from lifecycle.errors import InvalidEventError, refusal
from lifecycle.interface.limits import FIRST_DAY, LAST_DAY
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.lists.listings import Filter, checked_for

MAX_BODY_BYTES = 2 * 1024 * 1024
MAX_BATCH_EVENTS = 1000
MAX_PAGE = 1000

Limit = Annotated[int, QueryParameter(ge=1, le=MAX_PAGE, description="The most items to return.")]
Cursor = Annotated[str | None, QueryParameter(description="`next` from the page before.")]


Column = Annotated[
    list[str] | None,
    QueryParameter(description="HEADING=FIELD says what a column is; HEADING= ignores it."),
]


def checked_day(day: date | None, field: str) -> date | None:
    if day and not FIRST_DAY <= day <= LAST_DAY:
        raise refusal(field, Sentence("refused.day_range", first=FIRST_DAY, last=LAST_DAY))
    return day


def instant(text: str | None, field: str, *, start_of_day: bool = False) -> int | None:
    """The instant that a day or a time in a request stands for."""
    try:
        return None if text is None else clock.parse_instant(text, start_of_day=start_of_day)
    except InvalidEventError as error:
        raise refusal(field, error.sentence) from None


async def checked_filter(store: Store, name: str, wanted: Filter) -> Filter:
    """Refuse a mistyped filter, since an empty list would look like an answer."""
    if wanted.plan is not None and wanted.plan not in (await store.reference.current()).tariffs:
        raise refusal("plan", Sentence("refused.no_plan"))
    checked_day(wanted.date_from, "date_from")
    checked_day(wanted.date_to, "date_to")
    return checked_for(name, wanted)
