"""Names and addresses for statements. They come from a file each time, and are never stored."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Unpack
from unicodedata import normalize

from msgspec import Struct

from handlers.files import ReadOptions, TableKind, read_table
from lifecycle.store.scratch import Scratch, open_scratch
from lifecycle.wording import Phrases

_TABLE = TableKind(
    one_of=("contract", "customer"), required=("name",), optional=("postal_code", "address")
)
_POSTAL_CODE = re.compile("〒? ?([0-9]{3})[-‐−ー ]?([0-9]{4})")
_MOST_WARNINGS = 20
_ROWS_BETWEEN_PAUSES = 1000
_HONORIFICS = ("様", "さま", "御中", "殿")
_COMPANIES = ("会社", "法人", "組合", "(株)", "（株）", "㈱", "(有)", "（有）", "㈲")


class Addressee(Struct, frozen=True):
    name: str
    postal_code: str | None = None
    address: str | None = None

    @property
    def with_honorific(self) -> str:
        if self.name.endswith(_HONORIFICS):
            return self.name
        is_company = any(word in self.name for word in _COMPANIES)
        return f"{self.name} {'御中' if is_company else '様'}"


class AddressBook:
    """The rows of an addressees' table. `warnings` has the first things that were wrong with it."""

    def __init__(self, rows: Scratch[Addressee]) -> None:
        self._rows = rows
        self.warnings: list[str] = []

    async def read(self, path: Path, **options: Unpack[ReadOptions]) -> None:
        """Take in a table. A bad row is only a warning: its bill is then listed as unaddressed."""

        def note(text: str) -> None:
            if len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(text)
            options["warn"](text)

        t = Phrases(options.get("language", "en"))
        noting: ReadOptions = {**options, "warn": note}
        rows = read_table(path, _TABLE, **noting)
        for number, (place, values, error) in enumerate(rows):
            if error:
                note(f"{place}: {error}")
                continue
            code = values.get("postal_code")
            if code and (found := _POSTAL_CODE.fullmatch(normalize("NFKC", code))):
                code = f"{found[1]}-{found[2]}"
            elif code:
                note(t("statements.odd_postal_code", place=place))
            field = "contract" if "contract" in values else "customer"
            addressee = Addressee(values["name"], code, values.get("address"))
            self._rows.add([(f"{field}:{values[field]}", addressee)])
            if number % _ROWS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)  # a server bills on the same event loop
        for key, addressees in self._rows.groups():
            if len(set(addressees)) > 1:
                note(t("statements.two_addressees", id=key.partition(":")[2]))

    def find(self, contract: str, customer: str | None) -> Addressee | None:
        """The contract's own row, or else its customer's. Rows that disagree give nobody."""
        keys = f"contract:{contract}", f"customer:{customer or ''}"
        found = self._rows.under(keys)
        rows = found[keys[0]] or found[keys[1]]
        return rows[0] if len(set(rows)) == 1 else None


@contextmanager
def open_address_book() -> Iterator[AddressBook]:
    """An empty book, in a temporary file that goes when it is closed."""
    with open_scratch(Addressee) as rows:
        yield AddressBook(rows)
