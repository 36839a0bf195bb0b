"""Files to save: a whole projection, or the journal."""

import asyncio
import re
from collections.abc import AsyncIterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from datetime import date
from tempfile import TemporaryFile
from typing import BinaryIO, Protocol
from urllib.parse import quote

import msgspec
from litestar import Response
from litestar.response import Stream

from handlers.files import Format, open_writer
from handlers.web.common.inputs import checked_filter
from lifecycle.errors import NotFoundError
from lifecycle.reference import Reference
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.lists import listings
from projections.lists.exports import EXPORTS, columns_of, export_rows
from projections.lists.listings import Filter
from projections.reference.plans import tariff_file

MEDIA_TYPES = {
    "csv": "text/csv",
    "jsonl": "application/jsonl",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
TOML = "application/toml"
_CHUNK_BYTES = 256 * 1024
_NOT_IN_FILE_NAMES = re.compile(r'[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069/\\:*?"<>|]')


class Wording(Protocol):
    """A spreadsheet's headings and values in a reader's language."""

    def heading(self, column: str) -> str: ...

    def row(self, row: Mapping[str, object]) -> Mapping[str, object]: ...


def filters_of(name: str) -> list[str]:
    if name not in EXPORTS:
        raise NotFoundError(Sentence("refused.no_list", name=name, choices=list(EXPORTS)))
    return listings.filters_of(name)


async def export_filter(store: Store, name: str, wanted: Filter) -> Filter:
    filters_of(name)
    return await checked_filter(store, name, wanted)


def attachment(file_name: str) -> dict[str, str]:
    """The header that names a download: plainly for old clients, and escaped (RFC 6266)."""
    name = _NOT_IN_FILE_NAMES.sub("_", file_name)
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
    value = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Disposition": value}


def json_file(stem: str, value: object) -> Response[bytes]:
    text, headers = msgspec.json.encode(value), attachment(f"{stem}.json")
    return Response(text, media_type="application/json", headers=headers)


def tariff_download(reference: Reference, plan: str, day: date | None) -> Response[bytes]:
    version = tariff_file(reference, plan, day)
    headers = attachment(f"{plan}-{version.in_force_from}.toml")
    return Response(version.text.encode(), media_type=TOML, headers=headers)


async def export_file(
    store: Store, name: str, wanted: Filter, format: Format, wording: Wording | None = None
) -> Stream:
    await export_filter(store, name, wanted)
    stem = "_".join(filter(None, (name, wanted.month, wanted.plan, wanted.customer)))
    rows = export_rows(store, name, wanted)
    return await rows_file(stem, columns_of(name), rows, format, wording)


async def rows_file(
    stem: str,
    columns: Sequence[str],
    rows: AsyncIterable[Mapping[str, object]],
    format: Format,
    wording: Wording | None = None,
) -> Stream:
    """Send rows as a file.

    It is written whole first, so a failure never passes for a short file.
    """
    wording = None if format == "jsonl" else wording  # which is for programs
    headings = {column: wording.heading(column) for column in columns} if wording else None
    with ExitStack() as on_failure:
        file = on_failure.enter_context(TemporaryFile())
        with ExitStack() as writing:
            writer = writing.enter_context(open_writer(format, file, columns, headings))
            async for row in rows:
                writer.write(wording.row({c: row.get(c) for c in columns}) if wording else row)
            # Zipping a workbook would hold up the handlers, which share this event loop.
            await asyncio.to_thread(writing.pop_all().close)
        on_failure.pop_all()
    return saved_file(file, f"{stem}.{format}", MEDIA_TYPES[format])


def saved_file(file: BinaryIO, name: str, media_type: str) -> Stream:
    """Send a temporary file from its start, and then close it."""
    return Stream(_chunks(file), media_type=media_type, headers=attachment(name))


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
