"""The issuer that the environment names, and its way into the journal."""

import msgspec
from msgspec.structs import asdict, replace

from handlers.settings import Settings
from lifecycle.dates import in_japan
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from projections.statements.issuers import SET_ISSUER, IssuerRecord, Issuers, Retailer, load_issuers

_SETTINGS = "setup"  # who the log says did it


async def issuers_of(store: Store, settings: Settings) -> Issuers:
    configured = Retailer(
        name=settings.retailer_name,
        registration_number=settings.retailer_registration_number,
        contact=settings.retailer_contact,
        payment_note=settings.retailer_payment_note,
    )
    return await load_issuers(store, configured)


async def note_configured_issuer(store: Store, settings: Settings, since: int) -> None:
    """Journal the settings that have changed since a process last did so.

    One that is unset or unchanged is left alone, so a restart does not undo what a clerk entered.
    """
    issuers = await issuers_of(store, settings)
    noted = [record.configured for record in issuers.records if record.configured]
    before = noted[-1] if noted else Retailer(name=None, registration_number=None, contact=None)
    changed = {
        name: value
        for name, value in asdict(issuers.configured).items()
        if value not in (None, getattr(before, name))
    }
    if changed:
        issuer = replace(issuers.at(since), **changed)
        record = IssuerRecord(issuer, in_japan(since), replace(before, **changed))
        # Workers that start together make the same id, so only one of them is recorded.
        name = f"{SET_ISSUER}-settings-{len(issuers.records) + 1}"
        action = Action(name, SET_ISSUER, subject=issuer.name, details=msgspec.to_builtins(record))
        await store.actions.record(action, _SETTINGS, since)
