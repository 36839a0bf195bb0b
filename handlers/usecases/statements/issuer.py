"""Saying who issues the statements, and how to pay."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Annotated
from unicodedata import normalize

import msgspec
from msgspec import Meta
from msgspec.structs import asdict, replace

from handlers import clock
from handlers.issuer import issuers_of
from handlers.settings import Settings
from handlers.usecases.changes.change import Change, Form, Plan
from handlers.usecases.changes.changing import log_change
from handlers.usecases.changes.signature import Signature, new_id
from lifecycle.dates import JAPAN, in_japan, instant_of
from lifecycle.interface.limits import FIRST_DAY
from lifecycle.journal.records import Action
from lifecycle.store.store import Store
from lifecycle.wording import Sentence
from projections.statements.issuers import SET_ISSUER, IssuerRecord, Issuers, Retailer

_Line = Annotated[str, Meta(min_length=1, max_length=200)]  # so that a statement fits its page
_NOTHING = "-"


class SetIssuer(Change[IssuerRecord, Retailer], frozen=True, tag=SET_ISSUER):
    """The issuer of bills from now on, or from `since`. A field left out stays; `-` clears it."""

    name: _Line | None = None
    registration_number: _Line | None = None
    contact: _Line | None = None
    payment_note: _Line | None = None
    since: dt.date | None = None

    @classmethod
    async def form(cls, store: Store, given: Mapping[str, str]) -> Form:
        return Form(defaults=asdict((await _issuers(store)).at(clock.now())))

    async def catch_up(self, store: Store) -> None:
        """No event bears on it."""

    async def make_plan(self, store: Store) -> Plan[IssuerRecord]:
        issuers, now = await _issuers(store), clock.now()
        old = issuers.at(now)
        new = replace(old, **self._changed_fields())
        since = dt.datetime.combine(self.since, dt.time(), JAPAN) if self.since else in_japan(now)
        moved = [
            Sentence("issuer.moves", name=name, old=getattr(old, name) or "–", new=value or "–")
            for name, value in asdict(new).items()
            if value != getattr(old, name)
        ]
        if not issuers.records:
            reach = Sentence("issuer.for_all")
        elif self.since:
            reach = Sentence("issuer.since", day=self.since)
        else:
            reach = Sentence("issuer.from_now")
        return Plan(
            work=IssuerRecord(new, since),
            notes=[*moved, reach],
            binds=(old, new),
            refusal=self._fault(new),
            idle=issuers.is_always(new, since=instant_of(since)),
            moves_money=False,
        )

    async def commit(
        self, store: Store, plan: Plan[IssuerRecord], signature: Signature
    ) -> Retailer:
        if not plan.idle:
            name, details = plan.work.issuer.name, msgspec.to_builtins(plan.work)
            action = Action(new_id(SET_ISSUER), SET_ISSUER, subject=name, details=details)
            await log_change(store, plan, signature, action)
        return plan.work.issuer

    def _changed_fields(self) -> dict[str, str | None]:
        fields: dict[str, str | None] = {}
        for name in Retailer.__struct_fields__:
            if text := getattr(self, name):
                plain = normalize("NFKC", text).strip()
                fields[name] = None if plain in (_NOTHING, "ー") else text
        if number := fields.get("registration_number"):
            fields["registration_number"] = re.sub("[- ]", "", normalize("NFKC", number)).upper()
        return fields

    def _fault(self, issuer: Retailer) -> Sentence | None:
        number = issuer.registration_number
        if number and not re.fullmatch("T[0-9]{13}", number):
            return Sentence("issuer.bad_number")
        if self.since and not FIRST_DAY <= self.since <= clock.today():
            return Sentence("issuer.bad_day", first=FIRST_DAY)
        return None


async def _issuers(store: Store) -> Issuers:
    """The environment counts too, since no process may have journalled its settings yet."""
    return await issuers_of(store, Settings.from_environment())
