"""A month's statements, as documents to print or as a data file."""

from typing import Annotated

from litestar import Router, get, post
from litestar.di import NamedDependency, Provide
from litestar.params import FromQuery, QueryParameter
from litestar.response import Stream

from handlers.files import columns_of
from handlers.usecases.statements.batches import Batch
from handlers.web.api.entries import file_in
from handlers.web.common.access import STAFF
from handlers.web.common.call import Call
from handlers.web.common.inputs import Column, instant
from handlers.web.common.statements import (
    MOST_ADDRESSEE_BYTES,
    STATEMENT_MEDIA_TYPES,
    StatementFormat,
    statements_file,
)
from lifecycle.interface.limits import checked_month
from lifecycle.wording import Language

_PATH = "/v1/exports/statements"
_OPTIONS = {**STAFF, "media_types": STATEMENT_MEDIA_TYPES}
_Since = Annotated[
    str | None,
    QueryParameter(description="Only those issued, corrected or withdrawn from this day or time."),
]


async def _batch(
    request: Call, month: FromQuery[str], since: _Since = None, lang: FromQuery[Language] = "ja"
) -> Batch:
    return Batch(
        store=request.store,
        settings=request.runtime.settings,
        month=checked_month(month),
        since=instant(since, "since", start_of_day=True),
        language=lang,
    )


@get(_PATH, opt=_OPTIONS)
async def download_statements(
    batch: NamedDependency[Batch], format: FromQuery[StatementFormat] = "jsonl"
) -> Stream:
    """A month's statements with no addressees. Over 1,000 in `html` come as a zip of parts."""
    return await statements_file(batch, format, None)


@post(_PATH, opt={**_OPTIONS, "file_body": True}, status_code=200, request_max_body_size=None)
async def download_addressed_statements(
    request: Call,
    batch: NamedDependency[Batch],
    format: FromQuery[StatementFormat] = "jsonl",
    unaddressed: Annotated[bool, QueryParameter(description="Only those it lacks.")] = False,
    column: Column = None,
) -> Stream:
    """The same, addressed from the table in the body, which is not stored.

    Its columns are `contract` or `customer`, `name`, `postal_code` and `address`. The header
    `X-Unaddressed` counts the bills that it lacks.
    """
    batch.only_unaddressed = unaddressed
    addressees = "addressees", await file_in(request, MOST_ADDRESSEE_BYTES)
    return await statements_file(batch, format, addressees, columns_of(column or ()))


ROUTER = Router(
    "/",
    route_handlers=[download_statements, download_addressed_statements],
    dependencies={"batch": Provide(_batch)},
)
