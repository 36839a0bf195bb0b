"""Making changes as every door does."""

from handlers.usecases.changing import carry_out, plan_change
from handlers.usecases.signature import Signature

CLERK = Signature("clerk", "checked")


async def make(store, change, signature=CLERK, fingerprint=None):
    return (await carry_out(store, change, signature, fingerprint)).result


async def effect_of(store, change):
    return (await plan_change(store, change)).effect
