"""A list of what to act on: each row is a contract, and perhaps its bill, alert or event."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal, Unpack

from handlers.files.faults import CellError
from handlers.files.readers.named_fields import ReadOptions, TableKind, read_table
from handlers.files.tables.cells import read_id
from handlers.files.tables.dates import read_day, read_month
from lifecycle.errors import InvalidEventError
from projections.queue.items import Target

Listed = Literal["bill", "event", "subject"]

# The columns that may say which item is meant, the most exact first.
_NAMED_BY: dict[Listed, tuple[str, ...]] = {
    "bill": ("bill", "subject", "event", "bill_month"),
    "event": ("event", "subject", "bill"),
    "subject": ("subject",),
}
_ID_WITH_LETTER = re.compile(r"(?=.*[A-Za-z])[\w-]+", re.ASCII)
_BAD_ROWS_NAMED = 20


def read_list(path: Path, listed: Listed, **options: Unpack[ReadOptions]) -> list[Target]:
    """The items of a list, with or without a header. Raises LifecycleError if any row is bad."""
    if path.is_file() and path.stat().st_size < 8 and not path.read_bytes().strip():
        return []  # a script found nothing to list
    kind = TableKind(
        one_of=("contract", "subject"),
        optional=_NAMED_BY[listed],
        positional=("contract", "subject"),
    )
    targets, faults = [], []
    for place, values, error in read_table(path, kind, **options):
        try:
            if error:
                faults.append(f"{place}: {error}")
            else:
                targets.append(Target(values.get("contract"), _subject(values, listed)))
        except CellError as fault:
            faults.append(f"{place}: {values['subject']!r} {fault}")
    if faults:
        raise InvalidEventError("\n".join(faults[:_BAD_ROWS_NAMED]))
    return targets


def _subject(values: dict[str, str], listed: Listed) -> str | None:
    field = next((field for field in _NAMED_BY[listed] if field in values), None)
    if field != "subject":
        return values[field] if field else None
    text = values[field]
    # A bill may also be named by its first day or its month.
    if listed == "bill" and not _is_plainly_id(text):
        with suppress(CellError):
            return read_day(text).isoformat()
        with suppress(CellError):
            return read_month(text)
    return read_id(text)


def _is_plainly_id(text: str) -> bool:
    """Whether text is an id even if it reads as a date too, as r7-6 and 45818 do."""
    if text.isdecimal():
        return not text.startswith("20")
    try:
        return bool(_ID_WITH_LETTER.fullmatch(read_id(text)))
    except CellError:
        return False
