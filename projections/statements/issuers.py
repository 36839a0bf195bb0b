"""Who issues the statements. Each change is journalled, so that an old one reprints as it was."""

import datetime as dt

import msgspec
from msgspec import Struct

from lifecycle.dates import instant_of
from lifecycle.store.store import Store

SET_ISSUER = "set_issuer"


class Retailer(Struct, frozen=True):
    name: str | None
    registration_number: str | None
    contact: str | None
    payment_note: str | None = None


class IssuerRecord(Struct, frozen=True, omit_defaults=True):
    """One change of issuer. `configured` is there if the environment's settings made it."""

    issuer: Retailer
    since: dt.datetime
    configured: Retailer | None = None


class Issuers(Struct, frozen=True):
    """The records in the order of the journal. `configured` stands in until there is one."""

    records: list[IssuerRecord]
    configured: Retailer

    def at(self, instant: int) -> Retailer:
        """The issuer of a bill issued then. Bills older than every record take the earliest."""
        if not self.records:
            return self.configured
        instant = max(instant, min(instant_of(record.since) for record in self.records))
        return next(r.issuer for r in reversed(self.records) if instant_of(r.since) <= instant)

    def is_always(self, issuer: Retailer, *, since: int) -> bool:
        """Whether every bill issued from then on has this issuer already."""
        changes = (instant_of(record.since) for record in self.records)
        return all(self.at(max(since, instant)) == issuer for instant in (since, *changes))


async def load_issuers(store: Store, configured: Retailer) -> Issuers:
    await store.actions.refresh()
    records = [
        msgspec.convert(entry.item.details, IssuerRecord)
        for entry in store.actions.entries
        if entry.item.action == SET_ISSUER
    ]
    return Issuers(records, configured)
