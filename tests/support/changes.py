"""Making changes as every door does."""

from handlers.streams.applying import apply_all
from handlers.usecases.changes.change import Plan
from handlers.usecases.changes.changing import carry_out, plan_change
from handlers.usecases.changes.signature import Signature
from handlers.usecases.reference.tariffs import NO_REASON, PublishTariff

CLERK = Signature("clerk", "checked")


async def make(store, change, signature=CLERK, fingerprint=None):
    return (await carry_out(store, change, signature, fingerprint)).result


async def effect_of(store, change):
    return (await plan_change(store, change)).effect


async def impact_of(store, version):
    return (await PublishTariff(version.text).make_plan(store)).details


async def publish_tariff(store, version, actor):
    """Journal a version with no preview and no second person, and correct its bills."""
    await PublishTariff(version.text).commit(store, Plan(work=version), Signature(actor, NO_REASON))
    await apply_all(store)
