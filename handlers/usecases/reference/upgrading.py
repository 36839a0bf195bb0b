"""Adopting the installed rules and shipped tariffs. Installing a release does neither."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import takewhile
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from handlers import clock
from handlers.usecases.changes.change import Change, Plan
from handlers.usecases.changes.preview import preview
from handlers.usecases.changes.signature import Signature
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import Edition, ReferenceItem, TariffVersion
from lifecycle.store.redis.logs import ReferenceLog
from lifecycle.store.store import SETUP, Store
from lifecycle.wording import Sentence

_AS_SHIPPED = "As shipped: "  # starts the note of a version that an upgrade adopted
_WORDING = re.compile(r"^lines\.|(clause|assumed|assumed_ja)$")


class TariffChange(Struct, frozen=True):
    """A tariff version, with the `settings` that this release changes and that it lacks."""

    plan: str
    in_force_from: date
    settings: list[str]


class Upgrade(Struct, frozen=True):
    """What an upgrade would adopt. It never touches the retailer's own versions, `kept`."""

    from_edition: int
    to_edition: int
    adopted: list[TariffChange]
    kept: list[TariffChange]

    @property
    def waits(self) -> bool:
        return self.from_edition < self.to_edition or bool(self.adopted)


async def upgrade_of(store: Store) -> Upgrade:
    await store.reference.refresh()
    return _upgrade(store.reference)


async def pending_upgrade(store: Store) -> Upgrade | None:
    upgrade = await upgrade_of(store)
    return upgrade if upgrade.waits else None


class AdoptUpgrade(Change[Upgrade, None], frozen=True, tag="upgrade"):
    """Adopt the installed rules and the shipped tariffs' settings."""

    async def make_plan(self, store: Store) -> Plan[Upgrade]:
        upgrade = await upgrade_of(store)
        notes = []
        if not upgrade.waits:
            notes.append(Sentence("upgrade.up_to_date", edition=upgrade.to_edition))
        elif upgrade.from_edition < upgrade.to_edition:
            old, new = upgrade.from_edition, upgrade.to_edition
            notes.append(Sentence("upgrade.editions", old=old, new=new))
        if upgrade.kept:
            notes.append(Sentence("upgrade.kept", plans=sorted({v.plan for v in upgrade.kept})))
        return Plan(
            work=upgrade,
            effect=await preview(store, items=_reference_items(upgrade, "")),
            notes=notes,
            details=upgrade,
            binds=upgrade,
            guards={"tariff"},
            idle=not upgrade.waits,
            moves_money=upgrade.waits,
            done="upgrade",
        )

    async def commit(self, store: Store, plan: Plan[Upgrade], signature: Signature) -> None:
        # In one append, so that no contract is decided on half of it.
        log = store.reference
        await log.append(
            lambda: _reference_items(_upgrade(log), signature.why), signature.who, clock.now()
        )


def _reference_items(upgrade: Upgrade, why: str) -> list[ReferenceItem]:
    shipped = shipped_reference().sources
    items: list[ReferenceItem] = [
        replace(shipped[change.plan, change.in_force_from], note=_AS_SHIPPED + why)
        for change in upgrade.adopted
    ]
    if upgrade.from_edition < upgrade.to_edition:
        items.append(Edition(upgrade.to_edition, why))
    return items


def _upgrade(log: ReferenceLog) -> Upgrade:
    """Compare the stored edition and tariffs with those that this release ships."""
    stored, shipped = log.cached, shipped_reference()
    taken = list(_taken_as_shipped(log))
    untouched = [_settings(v.text) for v in (*taken, *shipped.sources.values())]
    own = [v for v in stored.sources.values() if _settings(v.text) not in untouched]
    seen = {item.digest for item in stored.items if isinstance(item, TariffVersion)}
    adopted, kept = [], []
    for (plan, day), new in shipped.sources.items():
        bases = [version for version in taken if version.plan == plan]
        changed = _changed(bases, new)
        edits = [version for version in own if version.plan == plan]
        # A shipped version must not follow one of the retailer's either: it would end it.
        if new.digest not in seen and all(edit.in_force_from > day for edit in edits):
            adopted.append(TariffChange(plan, day, _lacking(changed, "")))
        for edit in edits:
            if lacking := _lacking(_changed(bases[:1], new), edit.text):
                kept.append(TariffChange(plan, edit.in_force_from, lacking))
    return Upgrade(stored.edition, shipped.edition, adopted, kept)


def _taken_as_shipped(log: ReferenceLog) -> Iterator[TariffVersion]:
    """The stored versions that came from a release, at set-up or by an upgrade."""
    first = len(list(takewhile(lambda entry: entry.actor == SETUP, log.entries)))
    for number, entry in enumerate(log.entries):
        if isinstance(item := entry.item, TariffVersion) and (
            number < first or (item.note or "").startswith(_AS_SHIPPED)
        ):
            yield item


def _settings(text: str) -> dict[str, Any]:
    """Each value under its dotted name."""
    flat: dict[str, Any] = {}
    for name, value in tomllib.loads(text).items():
        inner = value.items() if isinstance(value, dict) else [("", value)]
        flat |= {f"{name}.{key}".rstrip("."): each for key, each in inner}
    return flat


def _changed(bases: Sequence[TariffVersion], new: TariffVersion) -> dict[str, Any]:
    """The settings in which `new` differs from the last of `bases`, wording aside."""
    old = _settings(bases[-1].text) if bases else {}
    return {
        name: value
        for name, value in _settings(new.text).items()
        if old.get(name) != value and not _WORDING.search(name)
    }


def _lacking(changed: dict[str, Any], text: str) -> list[str]:
    """Those of the changed settings that a tariff file lacks, as it would spell them."""
    has = _settings(text)
    return [
        f"{name} = {msgspec.json.encode(value).decode()}"
        for name, value in changed.items()
        if has.get(name) != value
    ]
