"""Names and addresses for statements. They come from a file each time, and are never stored."""

from msgspec import Struct

from lifecycle.store.scratch import Scratch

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
    def __init__(self, rows: Scratch[Addressee]) -> None:
        self._rows = rows

    def find(self, contract: str, customer: str | None) -> Addressee | None:
        """The contract's own row, or else its customer's."""
        keys = [f"contract:{contract}", f"customer:{customer or ''}"]
        found = self._rows.under(keys)
        return next((found[key][0] for key in keys if found[key]), None)
