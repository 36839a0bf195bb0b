"""An uploaded file of gift codes. Unlike a file of events it is never stored."""

import asyncio
import base64
from itertools import islice
from typing import Unpack

from msgspec import Struct

from handlers.files import CodeRow, Columns, ReadOptions, on_disk, read_codes
from handlers.settings import Settings
from handlers.streams.applying import apply_all
from handlers.usecases.codes import Imported, import_codes, open_cipher
from handlers.usecases.publishing.upload_state import BadRow
from handlers.usecases.publishing.uploads import file_name
from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.store.store import Store
from lifecycle.wording import Language, Sentence
from projections.queue.summary import code_status

MAX_CODE_FILE_BYTES = 1024 * 1024
MAX_CODES = 10_000


class CodeFile(Struct, frozen=True):
    """A checked file. `ticket` is its valid codes, encrypted; `owed` customers wait for one."""

    new: int
    duplicates: int
    owed: int
    bad_rows: list[BadRow]
    warnings: list[str]
    ticket: str


async def check_code_file(
    store: Store,
    settings: Settings,
    name: str,
    data: bytes,
    language: Language = "en",
    columns: Columns | None = None,
) -> CodeFile:
    """Count the new codes and name the bad rows, and store nothing."""
    if len(data) > MAX_CODE_FILE_BYTES:
        raise InvalidEventError(
            Sentence("refused.file_too_large", size=len(data), limit=MAX_CODE_FILE_BYTES)
        )
    warnings: list[str] = []
    rows = await asyncio.to_thread(
        _read, data, name=file_name(name), columns=columns, warn=warnings.append, language=language
    )
    if len(rows) > MAX_CODES:
        raise InvalidEventError(Sentence("refused.file_too_long", limit=MAX_CODES))
    codes = [row.code for row in rows if row.code]
    cipher = await open_cipher(store, settings, may_create=True)
    new = sum([await store.pool.sealed(ref) is None for ref in set(map(cipher.ref, codes))])
    text = "\n".join(codes)
    return CodeFile(
        new=new,
        duplicates=len(codes) - new,
        owed=(await code_status(store)).owed,
        bad_rows=[BadRow(row.place, row.error) for row in rows if row.error],
        warnings=warnings,
        ticket=f"{cipher.ref(text)}.{base64.urlsafe_b64encode(cipher.seal(text)).decode()}",
    )


async def import_code_file(store: Store, settings: Settings, ticket: str, who: str) -> Imported:
    """Add a checked file's codes, and issue those that are owed. Safe to repeat."""
    cipher = await open_cipher(store, settings)
    ref, _, sealed = ticket.partition(".")
    try:
        codes = cipher.unseal(ref, base64.urlsafe_b64decode(sealed)).split()
    except (ValueError, LifecycleError):
        raise InvalidEventError(Sentence("refused.damaged_ticket"), "ticket") from None
    imported = await import_codes(store, settings, codes, who)
    await apply_all(store)
    return imported


def _read(data: bytes, **options: Unpack[ReadOptions]) -> list[CodeRow]:
    """The file's rows, up to one more than is allowed."""
    with on_disk(data) as path:
        try:
            return list(islice(read_codes(path, **options), MAX_CODES + 1))
        except LifecycleError as error:
            raise InvalidEventError(str(error)) from None
